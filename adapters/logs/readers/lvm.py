"""LabVIEW's .lvm: delimited text in segments, whose headers may hold the only times."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ddreach import DDReachError
from ddreach.arrays import Array

from ..columns import Column
from ..dates import Stamps
from ..roles import is_time_name
from ..table import Run
from .base import Request
from .grid import Grid
from .layout import trimmed
from .text import TextFile

# A line of data starts with a number or with the delimiter.
_TAGGED = re.compile(r"\n((?!NaN|Inf)[A-Za-z*][^\n]*)")
_NAMES = "X_Value"


@dataclass
class _Segment:
    first: int  # the first line of its header
    last: int = 0  # the line of names
    tags: dict[str, list[str]] = field(default_factory=dict)  # whole lines, by their first cell

    def number(self, tag: str, column: int) -> float:
        with suppress(LookupError, ValueError):
            return float(self.tags[tag][column].replace(",", "."))
        return np.nan


def recognises(request: Request) -> bool:
    return bool(re.match(rb"\W{0,4}LabVIEW Measurement", request.head[:100].replace(b"\0", b"")))


def runs(request: Request) -> list[Run]:
    options = request.options
    found = re.search(rb"[\r\n]Separator([\t,;])", request.head.replace(b"\0", b""))
    delimiter = options.delimiter or (found[1].decode() if found else "\t")
    options = replace(options, delimiter=delimiter)
    file = TextFile(replace(request, options=options))
    segments, special = _segments(file, delimiter, request.source)
    tags = segments[0].tags
    decimal = [mark for mark in tags.get("Decimal_Separator", [])[1:2] if mark in (".", ",")]
    options.decimal = options.decimal or next(iter(decimal), None)
    options.header_line = segments[0].last
    aside = [(segment.first, segment.last) for segment in segments[1:]]
    aside += [span for span in special if span[0] > segments[0].last]
    return [[_Measurement(replace(request, options=options), file, segments, aside)]]


def _segments(
    file: TextFile, delimiter: str, source: str
) -> tuple[list[_Segment], list[tuple[int, int]]]:
    """Return the headers, and the lines of special blocks. The file's header joins the first."""
    segments, special = [_Segment(1)], []
    start, opened = 0, None
    with closing(file.blocks()) as blocks:
        for block in blocks:
            text, line, place = f"\n{block}", start, 0
            for match in _TAGGED.finditer(text):
                line, place = line + text.count("\n", place, match.end()), match.end()
                cells = match[1].split(delimiter)
                if cells[0] == "***Start_Special***":
                    opened = line
                elif opened and cells[0] == "***End_Special***":
                    special.append((opened, line))
                    opened = None
                elif not opened:
                    if segments[-1].last and cells[0] in ("Channels", "Notes", "Test_Name", _NAMES):
                        segments.append(_Segment(line))
                    segments[-1].tags[cells[0]] = cells
                    if cells[0] == _NAMES:
                        segments[-1].last = line
            start += block.count("\n")
    if not segments[0].last:
        raise DDReachError(f"{source} has no line that starts with {_NAMES}. Is the file whole?")
    for segment in segments:
        segment.last = segment.last or start + 1  # the file ends within this header
        names = segment.tags.get(_NAMES, segments[0].tags[_NAMES])
        if trimmed(names) != trimmed(segments[0].tags[_NAMES]):
            raise DDReachError(
                f"{source}, line {segment.last} names other channels than line {segments[0].last}. "
                "Save each kind of segment as a file of its own."
            )
    return segments, special


class _Measurement(Grid):
    def __init__(
        self,
        request: Request,
        file: TextFile,
        segments: list[_Segment],
        aside: list[tuple[int, int]],
    ) -> None:
        super().__init__(request, file.rows, file.text(padded=True), aside)
        self._segments, tags = segments, segments[0].tags
        self._columns = tags.get("X_Columns", ["", "One"])[1].strip()
        self.units = ["", *tags.get("Y_Unit_Label", [""])[1:]]
        if self._columns == "Multi":
            self.clocks = [index for index, name in enumerate(self.names) if name == _NAMES]
        elif self._columns == "No" and not np.isnan(segments[0].number("Delta_X", 1)):
            self.computed = True
            # A channel of times knows of gaps, and Delta_X is often just the default of 1.
            if any(map(is_time_name, self.names[1:])):
                self.names[0] = ""
            else:
                self.clocks = [0]

    def read(self, columns: Sequence[Column]) -> int:
        channels = [column.index for column in columns if column.role == "number"] or [1]
        if self._columns != "Multi":
            self._require_one_rate([1, *channels] if self._columns == "One" else channels)
        count = super().read(columns)
        for column in columns:
            if self.computed and column.index == 0:
                column.fill(self._times(channels[0]))
        return count

    def _require_one_rate(self, channels: list[int]) -> None:
        """Rows line up channels by their samples' numbers. A single value has no rate."""
        segment = self._segments[0]
        waves = [index for index in channels if segment.number("Samples", index) > 1]
        steps = {segment.number("Delta_X", index): index for index in waves}
        if len(steps := {step: index for step, index in steps.items() if step > 0}) > 1:
            rates = " and ".join(
                f"{self.title(index)} every {step:g}" for step, index in steps.items()
            )
            raise DDReachError(
                f"{self.source} has {rates}, so its rows are not moments. Save it with one X "
                "column for each channel, or as TDMS."
            )

    def _times(self, channel: int) -> Array:
        segments = self._segments
        starts = np.array([segment.number("X0", channel) for segment in segments])
        if len(segments) > 1 and np.ptp(starts) == 0:  # so each counts from its own date and time
            stamps, moments = Stamps(), np.full((len(segments), 2), [0, np.nan])
            for moment, segment in zip(moments, segments, strict=True):
                with suppress(LookupError, ValueError):
                    date, time = (segment.tags[tag][channel] for tag in ("Date", "Time"))
                    moment[:] = stamps.split(f"{date} {time}")
            midnights = stamps.seconds(moments * [1, 0])
            starts += np.nan_to_num(midnights - midnights[0] + (moments[:, 1] - moments[0, 1]))
        steps = np.array([segment.number("Delta_X", channel) for segment in segments])
        names = np.array([segment.last for segment in segments])
        own = np.searchsorted(names, self.lines) - 1
        return np.nan_to_num(starts)[own] + steps[own] * (self.lines - names[own] - 1)
