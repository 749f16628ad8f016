"""What every format becomes: columns that are found by name or number, and read on demand."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np

from ddreach import DDReachError
from ddreach.arrays import Indices, Mask
from ddreach.limits import MAX_TRANSITIONS, require_at_most, require_memory
from ddreach.provenance import Origin
from ddreach.text import plural

from .clock import find_period, regular
from .columns import Column
from .notes import quoted, some
from .options import Key

MAX_COLUMNS = 16_384


class Table:
    """Columns of equal length. ``read`` fills the wanted ones, and finds the seams.

    A seam is the index of a row that may not follow on from the row before, with the reason. A
    clock can vouch for a soft seam, such as an empty line, but not for a hard one.
    """

    unit = "row"

    def __init__(self, source: str, names: Sequence[str], arrays: Sequence[Any] = ()) -> None:
        self.source = source
        self.names = [name.strip() for name in names]  # "" for a column without a name
        self.arrays = arrays
        self.numbered = len(names)  # the columns that a number can choose
        self.groups: dict[str, Sequence[int]] = {}  # a matrix's name stands for all its columns
        self.hint = ""  # why a name may be missing
        self.lines: Indices | None = None
        self.soft_seams: dict[str, Sequence[int]] = {}
        self.hard_seams: Sequence[int] = ()
        self.unordered = False  # whether an index shows that the rows were sorted or shuffled
        self.units: Sequence[str] = ()
        self.leave_out: list[tuple[int, int]] = []  # ranges of the numbers that `place` prints

    def read(self, columns: Sequence[Column]) -> int:
        """Fill the columns, and return the number of rows."""
        count = len(self.arrays[0])
        require_room(count, len(columns), self.source)
        unwanted = self.unwanted(count)
        for column in columns:
            cells = self.arrays[column.index]
            if self.leave_out and column.role != "label":
                cells = _emptied(cells, unwanted)
            column.add(cells, partial(self.cell, column.index, None))
        return count

    def unwanted(self, count: int) -> Mask:
        """Mark the rows that the user leaves out. ``read`` empties all their cells but labels."""
        mask = np.zeros(count, dtype=bool)
        numbers = np.arange(count) if self.lines is None and self.leave_out else self.lines
        for ends in self.leave_out:
            assert numbers is not None
            rows = np.searchsorted(numbers, ends)
            for end, row in zip(ends, rows, strict=True):
                if row == count or numbers[row] != end:
                    span = f" The data are in {self.unit}s {numbers[0]} to {numbers[-1]}."
                    raise DDReachError(
                        f"`leave_out` names {self.place(0, [end])}, which is no row of data.{span}"
                    )
            mask[rows[0] : rows[1] + 1] = True
        return mask

    def origin(self, before: Indices, after: Indices) -> Origin:
        """Say where the transitions between these rows are from."""
        ends: list[Any] = [
            (rows if self.lines is None else self.lines[rows]).astype(np.int32)
            for rows in (before, after)
        ]
        return Origin(f"{self.source}, {self.unit}", *ends)

    def place(self, row: int, lines: Any = None) -> str:
        lines = self.lines if lines is None else lines
        return f"{self.source}, {self.unit} {row if lines is None else lines[row]}"

    def cell(self, index: int, lines: Any, row: int) -> str:
        return f"{self.place(row, lines)}, {self.title(index)}"

    def title(self, index: int) -> str:
        return f"column {quoted(self.names[index]) if self.names[index] else index}"

    def find(self, key: Key, argument: str) -> Sequence[int]:
        """Return the columns that a name or a number stands for."""
        if isinstance(key, int):
            return [self._by_number(key, argument)]
        if found := self.named(key):
            if len(found) > 1:
                raise DDReachError(
                    f"{self.source} has {len(found)} columns named {quoted(key)}, numbers "
                    f"{some([str(group[0]) for group in found])}. Rename them, or give the "
                    f"number in `{argument}`."
                )
            return found[0]
        # A command line cannot tell the number 2 from the name "2".
        if key.isdecimal() and len(key) < 10 and not any(map(str.isdecimal, self.names)):
            return [self._by_number(int(key), argument)]
        known = {folded(name): name for name in (*self.groups, *self.names) if name}
        if not known:
            raise DDReachError(
                f"{self.source} has no header, so `{argument}` cannot name {quoted(key)}. Give "
                f"column numbers, from 0 to {self.numbered - 1}.{self.hint}"
            )
        near = [name for name in known if name.startswith(folded(key))]
        near = get_close_matches(folded(key), near or known, n=1, cutoff=0 if near else 0.5)
        guess = f" Did you mean {quoted(known[near[0]])}?" if near else ""
        raise DDReachError(
            f"{self.source} has no column {quoted(key)}, which `{argument}` names.{guess} Its "
            f"columns are {some([quoted(name) for name in self.names if name])}.{self.hint}"
        )

    def spelt(self, key: Key, argument: str) -> list[Key]:
        """Return a key for each column that ``key`` stands for, spelt as in the file."""
        by_name = isinstance(key, str) and self.named(key)
        return [self.names[index] if by_name else index for index in self.find(key, argument)]

    def named(self, key: str) -> list[Sequence[int]]:
        """Return what has this name. The exact spelling goes first: t and T may both be there."""
        known = [*self.groups.items(), *((name, [i]) for i, name in enumerate(self.names))]
        exact = [group for name, group in known if name == key.strip()]
        return exact or [group for name, group in known if folded(name) == folded(key)]

    def _by_number(self, index: int, argument: str) -> int:
        if index >= self.numbered:
            raise DDReachError(
                f"{self.source} has {plural(self.numbered, 'column')}, so `{argument}` cannot "
                f"hold {index}. Numbers start at 0.{self.hint}"
            )
        if str(index) in self.names and self.names[index] != str(index):
            raise DDReachError(
                f"In {self.source}, the column named {index} is not column number {index}. Give "
                f'`{argument}` as names in quotes, such as "{index}".'
            )
        return index


def _emptied(cells: Any, rows: Mask) -> Any:
    if cells.dtype.kind in "mM":
        return np.where(rows, np.array("NaT", cells.dtype), cells)
    return np.where(rows, np.nan if cells.dtype.kind in "biuf" else np.array(None), cells)


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def require_room(rows: int, columns: int, source: str) -> None:
    way_out = "Use a part of the log."
    require_at_most(rows - 1, MAX_TRANSITIONS, f"transitions in {source}", way_out)
    # The columns, the transitions cut from them, and the copy that Trajectories keeps.
    require_memory(rows * (5 * columns + 4), f"Reading {source}", way_out)


def from_frame(frame: Any, source: str) -> Table:
    """Take a DataFrame. Its index comes after the columns, if it has a name or holds times."""
    parts = [label if isinstance(label, tuple) else (label,) for label in frame.columns]
    names = [" ".join(map(str, part)) for part in parts]
    if names == [str(index) for index in range(len(names))]:
        names = [""] * len(names)
    if not names:
        raise DDReachError(f"{source} has no columns.")
    require_room(len(frame), 1, source)
    series = [frame.iloc[:, index] for index in range(len(names))]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if (name is not None or values.dtype.kind in "mM") and str(name) not in names:
            names.append("index" if name is None else str(name))
            series.append(values)
    table = Table(source, names, [_plain(values) for values in series])
    table.numbered = len(parts)
    if frame.index.dtype.kind in "iuf" and len(frame) > 2 and not frame.index.hasnans:
        # dropna, a filter, concat and sorting leave their trace in the index.
        steps = np.diff(frame.index.to_numpy(dtype=float))
        if odd := np.flatnonzero(~regular(steps, find_period(steps)) & (steps != 0)).tolist():
            table.soft_seams["a jump in the DataFrame's index"] = [row + 1 for row in odd]
        table.unordered = bool(np.mean(steps < 0) > 1 / 3)
    return table


def _plain(values: Any) -> Any:
    if getattr(values.dtype, "tz", None):
        return values.array.tz_convert(None).to_numpy()
    return values.to_numpy()
