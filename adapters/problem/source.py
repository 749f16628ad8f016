"""The [data] table: the problem's log, and other logs that are read in the same way."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import ddreach as dd
from ddreach.tolerances import SAME_PERIOD

from ..logs import find_files, read_log
from .table import Table


class Source:
    """``files`` grows by each file that is read, so that no output overwrites one."""

    def __init__(self, table: Table, base: Path) -> None:
        table.need("files", "the paths of the log, relative to this file")
        table.need("states", "the columns that hold the states")
        self._table, self._base = table, base
        self.files: list[Path] = []
        self.data = self._read(table, base)

    def read_another(
        self, files: Any, input_files: Any, base: Path | None = None
    ) -> dd.Trajectories:
        """Read the same columns from other files. The rows to leave out were the first log's."""
        if "input_files" in self._table and not input_files:
            raise dd.DDReachError("[data] has `input_files`, so this log needs its own as well.")
        own = {"files": files, "input_files": input_files or None, "leave_out": None}
        entries = self._table.entries | own
        other = self._read(Table(entries, "The other log", entries), base or self._base)
        if (other.state_dim, other.input_dim) != (self.data.state_dim, self.data.input_dim):
            raise dd.DDReachError("This log must have as many states and inputs as that of [data].")
        periods = self.data.period, other.period
        if periods[0] and periods[1] and abs(periods[1] / periods[0] - 1) > SAME_PERIOD:
            raise dd.DDReachError(
                f"This log has a period of {periods[1]:.4g}, and that of [data] {periods[0]:.4g}. "
                "Set `period` in [data] to put both on one grid."
            )
        return other

    def _read(self, table: Table, base: Path) -> dd.Trajectories:
        options = dict(table.entries)
        for key in ("files", "input_files"):
            if options.get(key) is not None:
                with table.blamed(key):
                    options[key] = find_files(options[key], base)
                self.files += options[key]
        with table.blamed(), warnings.catch_warnings():
            # The same sentences are in the notes, which the command prints.
            warnings.simplefilter("ignore", UserWarning)
            return read_log(options.pop("files"), **options)
