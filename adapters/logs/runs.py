"""Deciding which rows follow one another, and so form transitions."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ddreach import DDReachError
from ddreach.arrays import Array, Indices, Mask
from ddreach.text import plural

from . import clock
from .columns import Column
from .notes import Notes, quoted
from .table import Table

# Runs that take turns do so every few rows. After longer stretches, a label is being used again.
_LONG_STRETCH = 5

# Of very many runs, those with the shortest and the longest mean steps are compared, and a sample
# of the others shows the usual jitter.
_EXTREMES = 30

NAMED = "that `leave_out` names"


class Links:
    """Each row with the next row of its run, less the pairs that were cut."""

    def __init__(self, table: Table, count: int, run: Column | None, notes: Notes) -> None:
        self.table, self.run, self.notes = table, run, notes
        self.labels = run.values() if run else np.zeros(count)
        order = np.argsort(self.labels, kind="stable")
        same = self.labels[order[:-1]] == self.labels[order[1:]]
        self.before: Indices = order[:-1][same]
        self.after: Indices = order[1:][same]
        self.kept: Mask = np.ones(len(self.before), dtype=bool)
        self.periods: list[clock.Period] = []
        self.unlabelled = np.flatnonzero(np.isnan(self.labels))
        unwanted = table.unwanted(count)
        unlabelled = self.unlabelled[~unwanted[self.unlabelled]]
        if run and 2 * len(unlabelled) > count:
            raise DDReachError(
                f"{table.cell(run.index, None, unlabelled[0])}: the run has no label here, "
                "nor in most rows. Fill the labels down to every row."
            )
        notes.left_out("row", "without a run label", unlabelled, table.place)
        notes.left_out("row", NAMED, np.flatnonzero(unwanted), table.place)
        self.kept &= ~(unwanted[self.before] | unwanted[self.after])
        self.cut(self._crossing(table.hard_seams), "across a repeated header")

    def cut(self, bad: Mask, why: str, rows: Indices | None = None) -> None:
        lost = (self.after if rows is None else rows)[bad & self.kept]
        self.notes.left_out("transition", why, np.sort(lost), self.table.place)
        self.kept &= ~bad

    def _crossing(self, seams: Sequence[int] | Indices) -> Mask:
        if not len(seams):
            return np.zeros(len(self.before), dtype=bool)
        ordered = np.sort(seams)
        passed = np.searchsorted(ordered, [self.before, self.after], side="right")
        return passed[0] != passed[1]

    def steps(self, time: Column) -> Array:
        return time.values()[self.after] - time.values()[self.before]

    def cut_by_clock(self, time: Column, states: Array) -> None:
        steps = self.steps(time)
        period = clock.find_period(steps)
        repeats = steps == 0
        repeats[repeats] = (states[self.before[repeats]] != states[self.after[repeats]]).any(axis=1)

        def place(link: int) -> str:
            return self.table.cell(time.index, None, self.after[link])

        self._measure(steps, " s" * time.dated)
        clock.require_regular(time.values()[self.before], steps, repeats, period, place)
        for why, bad in clock.faults(steps, period).items():
            self.cut(bad, why)
        # Of two different rows with one time, either may be the one that belongs to the run.
        twins = np.concatenate([self.before[repeats], self.after[repeats]])
        self.cut(np.isin(self.before, twins) | np.isin(self.after, twins), "at a repeated time")
        used = steps[self.kept]
        if len(used) and np.abs(used / period - 1).max() > 0.105:
            span = f"from {used.min():.4g} to {used.max():.4g}"
            self.notes.add(self.table.source, f"time steps {span} were taken for one period.")

    def _measure(self, steps: Array, unit: str) -> None:
        """Find the period of the table, and refuse runs in it that have different ones."""
        self.periods = clock.measure(steps, self.table.source, unit)
        clock.require_steady(steps, lambda link: self.table.place(self.before[link]), unit)
        fresh = np.flatnonzero((self.before[1:] != self.after[:-1]) | (steps[:-1] < 0)) + 1
        if not len(fresh):
            return
        ends, forward = np.concatenate([[0], fresh, [len(steps)]]), steps > 0
        counts = np.add.reduceat(forward, ends[:-1], dtype=np.intp)
        means = np.add.reduceat(np.where(forward, steps, 0), ends[:-1]) / counts
        ranked = [run for run in np.argsort(means) if counts[run] >= clock.TELLING]
        middle = slice(_EXTREMES, -_EXTREMES)
        ranked[middle] = ranked[middle][:: len(ranked) // (10 * _EXTREMES) + 1]
        periods = []
        for run in ranked:
            source = f"the run at {self.table.place(self.before[ends[run]])}"
            periods += clock.measure(steps[ends[run] : ends[run + 1]], source, unit)
        clock.require_same(periods)

    def cut_without_clock(self, unnamed: Column | None) -> None:
        """Cut wherever rows may be lost, unless a column that looks like a clock shows none is."""
        doubtful: Mask = np.ones(len(self.before), dtype=bool)
        if self.table.unordered and not (unnamed or self.run):
            raise DDReachError(
                f"The index of {self.table.source} often goes back, so its rows may be sorted or "
                "shuffled. Use sort_index(), name `time`, or reset_index(drop=True) if the order "
                "is right."
            )
        if unnamed:
            steps = self.steps(unnamed)
            doubtful = ~clock.regular(steps, clock.find_period(steps))
            self.periods = clock.measure(steps, self.table.source, "")
        for why, seams in self.table.soft_seams.items():
            self.cut(self._crossing(seams) & doubtful, f"across {why}")
        self.cut(self._crossing(self.unlabelled) & doubtful, "across a row without a run label")
        if (apart := self.after - self.before > 1).any():
            stretches = np.diff(np.flatnonzero(np.diff(self.labels, prepend=-1, append=-1)))
            if np.median(stretches) >= _LONG_STRETCH:
                self.cut(apart & doubtful, "where an earlier run label comes back")
        if unnamed and (odd := doubtful & self.kept).any():
            self._warn(unnamed, "time", f"shows {plural(int(odd.sum()), 'irregular step')}", odd)

    def check_unnamed_run(self, column: Column) -> None:
        labels = column.values()
        odd = (np.abs(labels[self.before] - labels[self.after]) > 0) & self.kept
        if odd.any() and len(column.labels) <= len(labels) / 2:
            self._warn(column, "run", f"changes {plural(int(odd.sum()), 'time')}", odd)

    def _warn(self, column: Column, argument: str, finding: str, odd: Mask) -> None:
        name = quoted(self.table.names[column.index])
        self.notes.add(
            self.table.place(self.after[odd].min()),
            f"column {name} looks like the {argument} and {finding}, the first here. The rows "
            f"were joined all the same: name it in `{argument}` to split them there.",
            warn=True,
        )

    def cut_at_missing(self, states: Array, inputs: Array) -> None:
        """The input in the last row of a run is not needed, so it may be missing."""
        no_state, no_input = (np.isnan(values).sum(axis=1) > 0 for values in (states, inputs))
        early = no_state[self.before] | no_input[self.before]
        rows = np.where(early, self.before, self.after)
        self.cut(early | no_state[self.after], "at a missing value", rows)
