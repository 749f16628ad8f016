"""From logs to transitions."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ddreach import DDReachError, Trajectories
from ddreach.arrays import Array, Indices
from ddreach.limits import MAX_STATES, require_at_most
from ddreach.provenance import Origin, Provenance
from ddreach.text import printable
from ddreach.trajectories import assembled

from .clock import Period, require_same
from .columns import Column
from .files import FILE_ERRORS, find_files, pair_files, unreadable
from .formats import open_tables
from .leave_out import LeaveOut
from .notes import Notes, quoted, some
from .options import Key, Options, as_key, as_keys, wrong
from .pairing import read_inputs
from .roles import likely, single
from .runs import NAMED, Links
from .table import Table, folded, require_room


def read_log(
    paths: Any,
    states: Any,
    inputs: Any = None,
    time: str | int | None = None,
    run: str | int | None = None,
    *,
    input_files: Any = None,
    sheet: str | int | None = None,
    variable: str | None = None,
    transpose: bool | None = None,
    header_line: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    leave_out: Any = None,
) -> Trajectories:
    """Read delimited text, .xlsx, .mat, .npy or .npz files, or DataFrames.

    No transition is formed across two files or runs, a gap in time, a restart of the clock or a
    missing value. The result's ``notes`` say what was left out and what was guessed, and one
    ``UserWarning`` is issued if anything was left out. An ambiguous file is refused, with the
    option that settles it.

    Parameters
    ----------
    paths
        A path, a glob or a DataFrame, or a list of them.
    states, inputs
        Columns, by name or by number from 0. The name of a matrix in a .mat or .npz file stands
        for all its columns.
    time
        The column of times, as numbers in any unit or as dates. Without it, gaps go unseen.
    run
        The column that tells runs apart. They may be interleaved.
    input_files
        The files that hold the inputs, one for each of ``paths``, paired by folder or by the
        number or label in their names.
    sheet
        The sheet of a workbook, by name or by number from 0.
    variable
        The matrix of a .mat or .npz file that column numbers refer to.
    transpose
        True if the columns of the file are time steps, False if its rows are.
    header_line
        The line that holds the names, from 1 as in an editor; 0 if there is none.
    delimiter
        One sign, or "tab" or "blanks".
    decimal
        "." or ",". The other one may then group thousands.
    encoding
        The encoding of text without a byte-order mark, such as "cp1251".
    leave_out
        Rows not to use, by the numbers that messages give them: ``[57, "120-135"]``. With several
        logs, map each file's name to such a list, or write "rig.csv, line 57".
    """
    options = Options(
        sheet, variable, transpose, header_line, delimiter, decimal, encoding, leave_out
    )
    reader = Reader(states, inputs, time, run, options)
    data = reader.read(paths, input_files)
    if lost := reader.notes.sentences(warnings_only=True):
        warnings.warn(" ".join(lost), UserWarning, stacklevel=2)
    return data


class Reader:
    """Collects the transitions of one table after another."""

    def __init__(self, states: Any, inputs: Any, time: Any, run: Any, options: Options) -> None:
        self.states, self.inputs = as_keys(states, "states"), as_keys(inputs, "inputs")
        self.time, self.run = as_key(time, "time"), as_key(run, "run")
        if not self.states:
            raise wrong("states", "at least one column, by name or number", states)
        self.options, self.notes = options, Notes()
        self.periods: list[Period] = []
        self.chosen: dict[str, list[Key]] = {}  # a key for each single column of the first table
        self._parts: list[tuple[Array, Array, Array, Indices]] = []
        self._origins: list[Origin] = []
        self._count = 0
        self._units: dict[str, tuple[str, str]] = {}
        self._names: dict[str, tuple[list[str], str]] = {}

    def read(self, paths: Any, input_files: Any = None) -> Trajectories:
        if input_files is not None and not self.inputs:
            raise DDReachError("`input_files` needs `inputs`, the columns to take from them.")
        logs = as_logs(paths, "paths", self.notes)
        marks = [key for key in (self.time, self.run) if key is not None]
        keys = [*self.states, *(self.inputs if input_files is None else []), *marks]
        partners = _partners(logs, input_files, self.notes)
        leave_out = LeaveOut(self.options.leave_out, logs, list(filter(None, partners)))
        for (source, log), partner in zip(logs, partners, strict=True):
            with unreadable(source, FILE_ERRORS), np.errstate(all="ignore"):
                tables = open_tables(log, source, self.options, keys, self.notes)
                input_tables = self._input_tables(partner, tables)
                leave_out.mark(source, tables)
                if partner:
                    leave_out.mark(partner[0], input_tables)
                for pair in zip(tables, input_tables, strict=True):
                    self._add(*pair)
        period = self._common_period()
        if not self._count:
            reasons = " ".join(self.notes.sentences(warnings_only=True))
            raise DDReachError(
                f"No transition is left in {logs[0][0]}{' or the other logs' * (len(logs) > 1)}: "
                f"a run needs two complete rows in succession. {reasons}".strip()
            )
        x, u, x_next, run_lengths = (
            part[0] if len(part) == 1 else np.concatenate(part)
            for part in zip(*self._parts, strict=True)
        )
        self._parts = []
        state_names = _unique(self._names["states"][0], "x", [])
        keys = self.chosen["states"]
        if not any(self._names["states"][0]) and len(keys) == len(state_names):
            named = [f"{name} is column {key}" for name, key in zip(state_names, keys, strict=True)]
            self.notes.add("States without a name", f"{some(named, 12)}.")
        return assembled(
            x,
            u,
            x_next,
            run_lengths,
            state_names=state_names,
            input_names=_unique(self._names["inputs"][0], "u", state_names),
            notes=self.notes.sentences(),
            period=period,
            provenance=Provenance(tuple(self._origins)),
        )

    def _common_period(self) -> float | None:
        try:
            require_same(self.periods)
        except DDReachError as error:
            if self.time is not None:
                raise
            self.notes.add("The columns that look like the time", str(error), warn=True)
            return None
        if not self.periods:
            return None
        means, counts = zip(*((period.mean, period.count) for period in self.periods), strict=True)
        # Further digits are the rounding of the stamps.
        return float(f"{np.average(means, weights=counts):.9g}")

    def _compare_units(self, table: Table, columns: list[Column]) -> None:
        for column in (column for column in columns if column.index < len(table.units)):
            unit = table.units[column.index].strip(" []()").replace("°", "deg")
            title = table.title(column.index)
            known, source = self._units.setdefault(folded(title), (unit, table.source))
            if unit and known and unit.replace(" ", "") != known.replace(" ", ""):
                raise DDReachError(
                    f"The unit of {title} is {quoted(known)} in {source}, but {quoted(unit)} in "
                    f"{table.source}. Convert the logs to one unit, and spell it alike."
                )

    def _input_tables(self, partner: tuple[str, Any] | None, tables: list[Table]) -> list[Table]:
        if partner is None:
            return tables
        source, log = partner
        with unreadable(source, FILE_ERRORS):
            found = open_tables(log, source, self.options, self.inputs, self.notes)
        if len(found) != len(tables):
            raise DDReachError(
                f"{source} in `input_files` holds {len(found)} runs, and its states {len(tables)}."
            )
        return found

    def _add(self, table: Table, input_table: Table) -> None:
        states = self._columns(table, self.states, "states")
        inputs = self._columns(input_table, self.inputs, "inputs")
        own = states + inputs if input_table is table else states
        for columns, holder in ((own, table), (inputs, input_table)):
            _require_distinct(columns, holder)
        time = single(table, self.time, "time", "time")
        run = single(table, self.run, "run", "label")
        taken = [column.index for column in (*own, time, run) if column]
        unnamed_time = None if time else likely(table, "time", taken)
        unnamed_run = None if run else likely(table, "run", taken)
        count = table.read([*own, *filter(None, (time, run, unnamed_time, unnamed_run))])
        self._compare_units(table, own)
        if unnamed_time and unnamed_time.fault:
            if unnamed_time.mixed:
                fault = unnamed_time.fault.partition(" Correct")[0]
                text = f"{fault} The row was used all the same: remove it if it is a total."
                self.notes.add("A column that looks like the time", text, warn=True)
            unnamed_time = None
        x = _stacked(states, table, count)
        if input_table is table:
            u = _stacked(inputs, table, count)
        else:
            u = read_inputs(input_table, inputs, table, count, time or unnamed_time, run)
            unwanted = np.flatnonzero(input_table.unwanted(len(inputs[0].values())))
            self.notes.left_out("row", NAMED, unwanted, input_table.place)
        links = Links(table, count, run, self.notes)
        if time:
            _stacked([time], table, count)
            links.cut_by_clock(time, x)
        else:
            links.cut_without_clock(unnamed_time)
        links.cut_at_missing(x, u)
        if unnamed_run:
            links.check_unnamed_run(unnamed_run)
        before, after = links.before[links.kept], links.after[links.kept]
        if count < 2:
            self.notes.add(table.source, "was left out: it has fewer than two rows.", warn=True)
        self._count += len(before)
        require_room(self._count + 1, x.shape[1] + u.shape[1], "the logs")
        if len(before):
            starts = np.flatnonzero(before[1:] != after[:-1]) + 1
            lengths = np.diff(starts, prepend=0, append=len(before))
            self._parts.append((x[before], u[before], x[after], lengths))
            self._origins.append(table.origin(before, after))
        self.periods += links.periods

    def _columns(self, table: Table, keys: list[Key], argument: str) -> list[Column]:
        indices = [index for key in keys for index in table.find(key, argument)]
        require_at_most(len(indices), MAX_STATES, argument, "Choose fewer columns.")
        names = [table.names[index] for index in indices]
        self.chosen.setdefault(argument, [k for key in keys for k in table.spelt(key, argument)])
        known, source = self._names.setdefault(argument, (names, table.source))
        # A number finds a column in any file, also in one whose columns are in another order.
        clash = len(known) != len(names) or any(
            a and b and folded(a) != folded(b) and not table.groups
            for a, b in zip(known, names, strict=True)
        )
        if clash:
            raise DDReachError(
                f"`{argument}` gives {', '.join(map(quoted, known))} in {source}, but "
                f"{', '.join(map(quoted, names))} in {table.source}. Choose the columns by name, "
                "and name them alike in all files."
            )
        if not any(known):
            self._names[argument] = names, table.source
        return [Column(index, "number") for index in indices]


def as_logs(value: Any, argument: str, notes: Notes) -> list[tuple[str, Any]]:
    """Return each file or DataFrame once, with what to call it."""
    several = isinstance(value, Sequence | Iterator) and not isinstance(value, str | bytes)
    items = list(value) if several else [value]
    frame = getattr(sys.modules.get("pandas"), "DataFrame", ())
    if not items or not all(isinstance(i, (str, frame)) or hasattr(i, "__fspath__") for i in items):
        raise wrong(argument, "a path, a glob or a DataFrame, or a list of them", value)
    logs: dict[Any, tuple[str, Any]] = {}
    for index, item in enumerate(items):
        for log in [item] if isinstance(item, frame) else find_files(item):
            if isinstance(log, Path):
                source, status = printable(str(log)), log.stat()
                identity: Any = (status.st_dev, status.st_ino or log.resolve())
            else:
                source = f"DataFrame {index} of `{argument}`" if several else "the DataFrame"
                identity = id(log)
            if identity in logs:
                notes.add(source, "is named twice, and was read once.")
            logs.setdefault(identity, (source, log))
    return list(logs.values())


def _partners(logs: list[tuple[str, Any]], input_files: Any, notes: Notes) -> Sequence[Any]:
    if input_files is None:
        return [None] * len(logs)
    partners = as_logs(input_files, "input_files", notes)
    if all(isinstance(log, Path) for _, log in logs + partners):
        files = pair_files([log for _, log in logs], [log for _, log in partners])
        return [(printable(str(file)), file) for file in files]
    if len(partners) != len(logs):
        raise DDReachError(f"`input_files` must hold {len(logs)} logs, one for each of `paths`.")
    return partners


def _require_distinct(columns: list[Column], table: Table) -> None:
    indices = [column.index for column in columns]
    if len(set(indices)) < len(indices):
        twice = table.title(max(indices, key=indices.count))
        raise DDReachError(f"`states` and `inputs` take {twice} twice. Give each column once.")


def _stacked(columns: list[Column], table: Table, count: int) -> Array:
    for column in columns:
        if count > 1 and np.isnan(column.values()).all():
            raise DDReachError(
                f"{table.source}, {table.title(column.index)} has no values. Choose another."
            )
    return np.column_stack([np.zeros((count, 0)), *(column.values() for column in columns)])


def _unique(names: list[str], letter: str, taken: list[str]) -> list[str]:
    """Name the columns that have no name of their own as Trajectories would."""
    result: list[str] = []
    for index, name in enumerate(names, 1):
        if not name or names.count(name) > 1 or name in taken:
            name = f"{name} {letter}{index}".strip()
            while name in (*names, *taken, *result):
                name += "'"
        result.append(name)
    return result
