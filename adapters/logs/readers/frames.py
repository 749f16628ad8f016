"""DataFrames of pandas, and whatever offers an Arrow stream, such as those of Polars."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from ddreach import DDReachError

from ..dates import is_stamp
from ..table import Run, Table, require_room
from . import arrow
from .base import Request
from .index import mark_seams


def is_frame(value: Any) -> bool:
    return _is_pandas(value) or (hasattr(value, "__arrow_c_stream__") and hasattr(value, "schema"))


def _is_pandas(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("pandas"), "DataFrame", ()))


def runs(request: Request) -> list[Run]:
    """The index comes after the columns, if it has a name or holds times."""
    frame, source = request.log, request.source
    if not _is_pandas(frame):
        return [[arrow.from_stream(request)]]
    parts = [label if isinstance(label, tuple) else (label,) for label in frame.columns]
    names = [" ".join(map(str, part)) for part in parts]
    if names == [str(index) for index in range(len(names))]:
        names = [""] * len(names)
    if not names:
        raise DDReachError(f"{source} has no columns.")
    require_room(len(frame), 1, source)
    series = [frame.iloc[:, index] for index in range(len(names))]
    levels = []
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        dated = values.dtype.kind in "mM" or _holds_periods(values)
        if level == frame.index.nlevels - 1 and len(values):  # those above may be keys of concat
            dated = dated or is_stamp(str(values[0]))
        if (name is not None or dated) and str(name) not in names:
            names.append("index" if name is None else str(name))
            series.append(values)
        ordinals = values.asi8 if _holds_periods(values) else _plain(values)
        levels.append(("index" if dated and name is None else name, ordinals))
    table = Table(source, names, lambda index: _plain(series[index]))
    table.numbered = len(parts)
    mark_seams(table, levels, request.names)
    return [[table]]


def _holds_periods(values: Any) -> bool:
    return str(values.dtype).startswith("period[")


def _plain(values: Any) -> np.ndarray:
    if _holds_periods(values):
        return values.array.to_timestamp().to_numpy()
    if getattr(values.dtype, "tz", None):
        return values.array.tz_convert(None).to_numpy()
    return values.to_numpy()
