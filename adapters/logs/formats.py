"""Choosing the reader for a file by its content, whatever its extension."""

from __future__ import annotations

import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ddreach import DDReachError

from .columns import Column
from .files import unreadable
from .grid import SHORT
from .matrices import load_mat, load_npy, load_npz
from .notes import Notes
from .options import Key, Options
from .table import Table, from_frame
from .text import open_text
from .variables import as_tables
from .workbook import open_workbook

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"\x89HDF": "an HDF5 file. Export it as CSV or .npz",
    b"PAR1": "a Parquet file. Load it with pandas and pass the DataFrame, or export it as CSV",
    b"\x80\x04\x95": "a pickle, which is never loaded. Save it as CSV or .npz",
    b"\x80\x05\x95": "a pickle, which is never loaded. Save it as CSV or .npz",
}


def open_tables(
    log: Any, source: str, options: Options, keys: Sequence[Key], notes: Notes
) -> list[Table]:
    """Return the tables of a file or DataFrame. ``keys`` help to choose a sheet or variable."""
    if not isinstance(log, Path):
        table = from_frame(log, source)
    else:
        with unreadable(source), log.open("rb") as file:
            head = file.read(256)
        for magic, what in _FOREIGN.items():
            if head.startswith(magic):
                raise DDReachError(f"{source} is {what}.")
        zipped = head.startswith(b"PK\x03\x04")
        members = _members(log, source) if zipped else []
        load = None
        if head.startswith(b"\x93NUMPY"):
            load = load_npy
        elif zipped and all(name.endswith(".npy") for name in members):
            load = load_npz
        elif (log.suffix.lower() == ".mat" or head.startswith(b"MATLAB ")) and b"\0" in head:
            # Without a zero byte it is text, as from MATLAB's save -ascii.
            load = load_mat
        if load:
            return as_tables(load(log, source), source, options, keys, notes)
        if zipped and "xl/workbook.xml" not in members:
            raise DDReachError(
                f"{source} is an archive, not an .xlsx workbook. Unpack it, or save it as .xlsx "
                "or CSV."
            )
        table = (open_workbook if zipped else open_text)(log, source, options, keys, notes)
    if not options.transpose:
        return [table]
    return as_tables({"": [_matrix(table)]}, source, options, keys, notes)


def _members(path: Path, source: str) -> list[str]:
    with unreadable(source), zipfile.ZipFile(path) as archive:
        return archive.namelist()


def _matrix(table: Table) -> Any:
    columns = [Column(index, "number") for index in range(table.numbered)]
    table.read(columns)
    if table.soft_seams.get(SHORT):
        raise DDReachError(
            f"The lines of {table.source} differ in length, so it cannot be transposed. Fill the "
            "short ones up with NaN."
        )
    return np.column_stack([column.values() for column in columns])
