"""NI's TDMS, through npTDMS: a table for the channels of a group that were sampled together."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from ..roles import is_time_name
from ..table import Run, Table, require_room
from .base import Request


def recognises(request: Request) -> bool:
    return request.head.startswith(b"TDSm") and b"\0" in request.head[4:12]


def runs(request: Request) -> list[Run]:
    nptdms = request.library("nptdms", "a TDMS file", "tdms")
    with request.reading():
        file = nptdms.TdmsFile.open(request.stack.enter_context(request.path.open("rb")))
        channels = [one for group in file.groups() for one in group.channels() if len(one)]
        starts = [start for one in channels if (start := _start(one)) is not None]
        together = defaultdict(list)
        # A channel of times knows of gaps, and a waveform's step is often just the default of 1.
        timed = {
            (one.group_name, len(one))
            for one in channels
            if one.dtype.kind == "M" or is_time_name(one.name)
        }
        for channel in channels:
            require_room(len(channel), 1, request.source)
            stamped = (channel.group_name, len(channel)) in timed
            axis = None if stamped else _axis(channel, min(starts, default=None))
            together[channel.group_name, len(channel), axis].append(channel)
        if file.file_status.incomplete_final_segment:
            request.note("is cut short. What it holds was read.", warn=True)
    groups = [group for group, _, _ in together]
    return [
        [
            _table(members, axis, groups.count(group) > 1, request)
            for (group, _, axis), members in together.items()
        ]
    ]


def _start(channel: Any) -> Any:
    start = channel.properties.get("wf_start_time")
    # LabVIEW writes the start of its era, 1904, for a waveform with relative times.
    return start if isinstance(start, np.datetime64) and start > np.datetime64("1905") else None


def _axis(channel: Any, earliest: Any) -> tuple[float, float] | None:
    """Return the first time of a waveform and its step, in seconds."""
    if not (step := channel.properties.get("wf_increment")):
        return None
    start = _start(channel)
    delay = 0.0 if start is None else (start - earliest) / np.timedelta64(1, "s")
    return float(delay + channel.properties.get("wf_start_offset", 0)), float(step)


def _table(channels: list[Any], axis: Any, several: bool, request: Request) -> Table:
    group = channels[0].group_name
    source = f"{request.source}, group {group!r}"
    if several:
        source += f" with {channels[0].name!r}"
    names = [f"{group}/{channel.name}" for channel in channels]

    def load(index: int) -> Any:
        if index == len(channels):
            return axis[0] + axis[1] * np.arange(len(channels[0]))
        with request.reading():
            return np.asarray(channels[index][:])

    table = Table(source, [*names, f"{group}/time"] if axis else names, load)
    table.unit, table.nested = "sample", True
    table.units = [str(channel.properties.get("unit_string", "")) for channel in channels]
    if axis:
        table.clocks, table.time_unit, table.computed = [len(channels)], " s", True
    return table
