"""ASAM MDF, versions 2 to 4, through asammdf: a table for each channel group."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ddreach import DDReachError

from ..notes import quoted
from ..table import Run, Table, require_room
from .base import Request

# asammdf hands the formula of a conversion to an interpreter, so only arithmetic may get there.
_ARITHMETIC = re.compile(r"(?:X1?|\d[eE]|[-+/()\d.\s]|\*(?!\s*\*))*")


def recognises(request: Request) -> bool:
    return request.head.startswith((b"MDF     ", b"UnFinMF ")) and b"\0" in request.head


def runs(request: Request) -> list[Run]:
    asammdf = request.library("asammdf", "an ASAM MDF file", "mdf")
    with request.reading():
        # Given an open file, asammdf can neither change it nor go by its extension.
        file = request.stack.enter_context(request.path.open("rb"))
        mdf = request.stack.enter_context(asammdf.MDF(file, process_bus_logging=False))
        tables = [
            _table(mdf, number, request)
            for number, group in enumerate(mdf.groups)
            if group.channel_group.cycles_nr and group.channels
        ]
    return [tables]


def _table(mdf: Any, number: int, request: Request) -> Table:
    group = mdf.groups[number]
    source, master = f"{request.source}, group {number}", mdf.masters_db.get(number)
    require_room(group.channel_group.cycles_nr, 1, source)

    def load(index: int) -> Any:
        for channel in {index, index if master is None else master}:
            _require_arithmetic(group.channels[channel].conversion, source)
        with request.reading():
            if index == master:
                return mdf.get_master(number)
            signal = mdf.get(group=number, index=index, raw=True, ignore_invalidation_bits=True)
            values = signal.physical().samples
        # Among numbers, a code with a text such as "not available" has become NaN.
        if values.dtype.kind in "SUO":
            values = signal.samples
        if values.ndim > 1 or values.dtype.names:
            return np.full(len(values), "an array", dtype=object)
        if signal.invalidation_bits is not None and values.dtype.kind in "biuf":
            return np.where(np.asarray(signal.invalidation_bits), np.nan, values)
        return values

    # A name that several groups have gets the number of its group.
    names = [
        f"{number}/{channel.name}"
        if len({other for other, _ in mdf.channels_db.get(channel.name, ())}) > 1
        else channel.name
        for channel in group.channels
    ]
    table = Table(source, names, load)
    table.unit, table.nested = "sample", True
    table.units = [channel.unit or "" for channel in group.channels]
    if master is not None:
        table.clocks = [master]
    return table


def _require_arithmetic(conversion: Any, source: str, depth: int = 0) -> None:
    formula = getattr(conversion, "formula", None) or ""
    if not _ARITHMETIC.fullmatch(formula):
        raise DDReachError(
            f"{source} converts a channel with the formula {quoted(formula)}, which is not plain "
            "arithmetic and is never run. Export the physical values."
        )
    for inner in (getattr(conversion, "referenced_blocks", None) or {}).values():
        if depth < 50:
            _require_arithmetic(inner, source, depth + 1)
