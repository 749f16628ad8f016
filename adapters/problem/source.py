"""The [data] table: the problem's log, and other logs that are read in the same way."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import ddreach as dd
from ddreach.times import unlike_periods

from ..logs import find_files
from ..logs.options import Options
from ..logs.read import Clock, Reader
from .table import Table

_COLUMNS = ("states", "inputs", "time", "run")


class Source:
    """``files`` grows by each file that is read, so that no output overwrites one."""

    def __init__(self, table: Table, base: Path) -> None:
        table.need("files", "the paths of the log, relative to this file")
        table.need("states", "the columns that hold the states")
        self._table, self._base = table, base
        self.has_period = "period" in table
        self.files: list[Path] = []
        self.data, self.clock = self._read(table, base)

    def read_another(
        self, files: Any, input_files: Any, base: Path | None = None, leave_out: Any = None
    ) -> dd.Trajectories:
        """Read the same columns from other files. Those have their own rows to leave out."""
        if "input_files" in self._table and not input_files:
            raise dd.DDReachError("[data] has `input_files`, so this log needs its own as well.")
        own = {"files": files, "input_files": input_files or None, "leave_out": leave_out}
        entries = self._table.entries | own
        other, _ = self._read(Table(entries, "The other log", entries), base or self._base)
        if (other.state_dim, other.input_dim) != (self.data.state_dim, self.data.input_dim):
            raise dd.DDReachError("This log must have as many states and inputs as that of [data].")
        if periods := unlike_periods(other, self.data):
            raise dd.DDReachError(
                f"This log has a period of {periods[0]}, and that of [data] {periods[1]}. "
                "Set `period` in [data] to put both on one grid."
            )
        return other

    def _read(self, table: Table, base: Path) -> tuple[dd.Trajectories, Clock | None]:
        options = dict(table.entries)
        for key in ("files", "input_files"):
            if options.get(key) is not None:
                with table.blamed(key):
                    options[key] = find_files(options[key], base)
                self.files += options[key]
        files, input_files = options.pop("files"), options.pop("input_files", None)
        states, inputs, time, run = (options.pop(key, None) for key in _COLUMNS)
        with table.blamed():
            reader = Reader(states, inputs, time, run, Options(**options))
            return reader.read(files, input_files), reader.clock
