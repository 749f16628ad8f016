"""A first look at logs: what each column holds, and what it may be for."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import clock
from .columns import Column
from .files import FILE_ERRORS, unreadable
from .formats import open_tables
from .leave_out import LeaveOut
from .notes import Notes
from .options import Key, Options
from .roles import likely
from .table import Table, folded

_INPUT = re.compile(
    r"(?i)[uq][ _]?\[?\d*\]?(?: *[(\[].*)?"
    r"|.*(?:input|heater|cmd|command|control|throttle|steer|valve|pwm|duty).*"
)
_NO_SIGNAL = re.compile(r"(?i).*set ?_?point.*|sp\d*|ref(?:erence)?\d*")


@dataclass
class Summary:
    """One column, over all the tables that have it."""

    number: int
    name: str
    key: Key
    kind: str = "number"  # or "date", "text", "empty"
    lowest: float = np.inf
    highest: float = -np.inf
    missing: int = 0
    counts: bool = True  # whether it advances like a clock
    fault: str | None = None  # text among numbers

    @property
    def constant(self) -> bool:
        return self.kind == "number" and self.lowest == self.highest


@dataclass
class Survey:
    columns: list[Summary] = field(default_factory=list)
    rows: int = 0
    time: Key | None = None  # what looks like it
    run: Key | None = None

    def is_among(self, key: Key, keys: Sequence[Key | None]) -> bool:
        """Whether one of ``keys`` names this column, its number or its matrix."""
        column = next(column for column in self.columns if column.key == key)
        ways = {str(column.number), folded(column.name), folded(column.name.partition("[")[0])}
        return any(folded(str(other)) in ways for other in keys if other is not None)

    def guess(self, taken: Sequence[Key | None]) -> tuple[list[Key], list[Key]]:
        """Return states and inputs: the columns that vary, told apart by their names."""
        signals = [
            column
            for column in self.columns
            if column.kind == "number"
            and not (column.constant or column.counts or _NO_SIGNAL.fullmatch(column.name))
            and not self.is_among(column.key, taken)
        ]
        inputs = [column.key for column in signals if _INPUT.fullmatch(column.name)]
        states = [column.key for column in signals if column.key not in inputs]
        return (states, inputs) if states else (inputs, [])


def survey(
    logs: Sequence[tuple[str, Any]],
    options: Options,
    keys: Sequence[Key],
    notes: Notes,
    leave_out: LeaveOut,
) -> Survey:
    found = Survey()
    summaries: dict[Key, Summary] = {}
    for source, log in logs:
        with unreadable(source, FILE_ERRORS), np.errstate(all="ignore"):
            tables = open_tables(log, source, options, keys, notes)
            leave_out.mark(source, tables)
            for table in tables:
                _add(table, found, summaries)
    found.columns = list(summaries.values())
    if found.time is None:
        first = found.columns[0]
        clocks = [column for column in found.columns if column.kind == "date" and column.counts]
        clocks += [first] * (first.counts and not first.name and len(found.columns) > 1)
        found.time = clocks[0].key if clocks else None
    return found


def _add(table: Table, found: Survey, summaries: dict[Key, Summary]) -> None:
    columns = [Column(index, "time", needed=False) for index in range(len(table.names))]
    found.rows += table.read(columns)
    keys = [
        name if name and table.names.count(name) == 1 else index
        for index, name in enumerate(table.names)
    ]
    for column, name, key in zip(columns, table.names, keys, strict=True):
        summary = summaries.setdefault(key, Summary(column.index, name, key, "empty"))
        if column.fault or summary.kind == "text":
            summary.kind, summary.counts = "text", False
            summary.fault = summary.fault or (column.fault if column.mixed else None)
            continue
        values = column.values()
        present = values[~np.isnan(values)]
        summary.missing += len(values) - len(present)
        steps = np.diff(present)
        ticks = clock.regular(steps, clock.find_period(steps))
        summary.counts &= bool(len(steps) and ticks.mean() > 0.9)
        if len(present):
            summary.kind = "date" if column.dated else "number"
            summary.lowest = min(summary.lowest, float(present.min()))
            summary.highest = max(summary.highest, float(present.max()))
    if found.time is None and (time := likely(table, "time", [])):
        found.time = None if columns[time.index].fault else keys[time.index]
    if found.run is None and (run := likely(table, "run", [])):
        # An id that is new in every row numbers rows, not runs.
        found.run = None if summaries[keys[run.index]].counts else keys[run.index]
