"""What the index of a DataFrame tells: dropna, a filter, concat and sorting leave their trace."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..clock import find_period, regular
from ..table import NEW_KEY, Table, folded

_JUMP = "a jump in the DataFrame's index"


def mark_seams(table: Table, levels: Sequence[tuple[Any, Any]], asked: Sequence[str]) -> None:
    """``levels`` are names with values. One that is ``asked`` for has its own meaning."""
    named = [name is not None and folded(str(name)) in map(folded, asked) for name, _ in levels]
    for (name, values), taken in zip(levels[:-1], named, strict=False):
        labels = values.astype(str) if values.dtype.hasobject else values
        changes = (np.flatnonzero(labels[1:] != labels[:-1]) + 1).tolist()
        if name is None:  # the keys of concat
            table.hard_seams.setdefault(NEW_KEY, []).extend(changes)
        elif not taken and not named[-1]:
            table.soft_seams.setdefault(_JUMP, []).extend(changes)
    values = levels[-1][1]
    if values.dtype.kind not in "iuf" or len(values) < 3 or (named[-1] and len(levels) > 1):
        return
    steps = np.diff(values.astype(float))
    if not np.isnan(steps).any():
        odd = ~regular(steps, find_period(steps)) & (steps != 0)
        table.soft_seams.setdefault(_JUMP, []).extend((np.flatnonzero(odd) + 1).tolist())
        table.unordered = len(levels) == 1 and bool(np.mean(steps < 0) > 1 / 3)
