"""The columns of times and of run labels: named by the user, or evident from their names."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ddreach.text import printable

from .columns import Column, Role
from .options import Key, wrong
from .table import Table

_USUAL_NAMES = {
    # A capital T is a temperature.
    "time": r"(?:t|(?i:time|time[ _]?stamp|date[ _]?time|date|zeit|epoch|elapsed|millis|seconds))"
    r"(?:[ _/]*[(\[].*|[ _/]+(?i:[mµun]?s|secs?|seconds|min|utc))?|(?i:time)_\w+",
    "run": r"(?i:(?:run|trial|episode|experiment|traj(?:ectory)?|track|batch)[ _]?(?:id|no)?|id)",
}


def single(table: Table, key: Key | None, argument: str, role: Role) -> Column | None:
    if key is None:
        return None
    if len(found := table.find(key, argument)) > 1:
        raise wrong(argument, f'one column, such as "{printable(table.names[found[0]])}"', key)
    return Column(found[0], role)


def likely(table: Table, argument: str, taken: Sequence[int]) -> Column | None:
    """Return a column that by its name is the ``time`` or the ``run``."""
    # Beside a time of day, a date alone is not the clock.
    for index, name in sorted(enumerate(table.names), key=lambda pair: pair[1].lower() == "date"):
        dated = argument == "time" and table.arrays and table.arrays[index].dtype.kind in "mM"
        if index not in taken and (dated or re.fullmatch(_USUAL_NAMES[argument], name)):
            return Column(index, "time" if argument == "time" else "label", needed=False)
    return None
