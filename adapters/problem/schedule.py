"""A table from the step or the time of each change to what holds from then on."""

from __future__ import annotations

import re
from typing import Any

import ddreach as dd
from ddreach.times import steps_exactly

from . import sets
from .table import Table

_STEP = re.compile("[0-9]{1,9}")


def is_schedule(value: Any) -> bool:
    return isinstance(value, dict) and any(key[:1] in "0123456789" for key in value)


def changes(
    table: Table, key: str, size: int, each: str, step_seconds: float | None
) -> dict[int, dd.Zonotope]:
    """Return the sets by step. Neither an earlier nor a later change is safer, so none is moved."""
    found: dict[int, dd.Zonotope] = {}
    for when, item in table.entries[key].items():
        if is_schedule(item):  # TOML reads 1.5s as the key 5s within the table 1
            raise table.wrong(key, 'a schedule with quotes around a time such as "1.5s"')
        with table.blamed():
            step = int(when) if _STEP.fullmatch(when) else steps_exactly(when, step_seconds, key)
        if step in found:
            raise table.wrong(key, "a schedule that names each step once")
        found[step] = sets.zonotope(item, f"{table.place} {key}[{step}]", size, each)
    if 0 not in found:
        raise table.wrong(key, "a schedule with a value at step 0")
    return found
