"""The [[require]] tables."""

from __future__ import annotations

from collections.abc import Sequence

import ddreach as dd
from ddreach.expressions import horizon, parse_formula
from ddreach.times import steps_text

from .table import Table

FORMULA_KEYS = ("name", "formula")


def read_formulas(
    tables: Sequence[Table], names: Sequence[str], steps: float, step_seconds: float | None
) -> dict[str, str]:
    """Return the formulas by name. They are parsed here too, so that no slip waits for a fit."""
    found: dict[str, str] = {}
    for table in tables:
        text = table.need("formula", 'text such as "always[0:20](T1 <= 60)"')
        if not isinstance(text, str):
            raise table.wrong("formula", "one formula, as text")
        if not isinstance(name := table.entries.get("name", text), str):
            raise table.wrong("name", "text")
        if name in found:
            raise dd.DDReachError(f"{table.place} repeats {name!r:.80}. Give each its own `name`.")
        with table.blamed("formula"):
            if (needed := horizon(parse_formula(text, names, step_seconds))) > steps:
                raise dd.DDReachError(
                    f"It looks {steps_text(needed, step_seconds)} ahead, and [reach] has "
                    f"{steps_text(steps, step_seconds)}. Raise its `steps`, or shorten the "
                    "windows. Nested windows add up, and a rate takes one more step."
                )
        found[name] = text
    return found
