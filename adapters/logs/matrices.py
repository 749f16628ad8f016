"""Loading the arrays of .mat, .npy and .npz files, without pickles and after a look at sizes."""

from __future__ import annotations

import math
import warnings
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from ddreach import DDReachError
from ddreach.limits import require_memory

from .files import unreadable
from .mat_tags import check_tags
from .table import require_room

# For each name, one array per run; or why the variable cannot be used.
Variables = dict[str, list[Any] | str]

_WAY_OUT = "Save a part of the log."
_PICKLED = "holds Python objects, which are never unpickled. Save arrays of numbers"
_OPAQUE = "is not a matrix, or a cell array or struct of matrices. Convert it, as with table2array"


def load_npy(path: Path, source: str) -> Variables:
    with unreadable(source), path.open("rb") as file:
        return _flattened("", _array(file, path.stat().st_size, source))


def load_npz(path: Path, source: str) -> Variables:
    variables: Variables = {}
    with unreadable(source), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        require_memory(size // 8, f"Reading {source}", _WAY_OUT)
        for member in archive.infolist():
            with archive.open(member) as file:
                array = _array(file, member.file_size, source)
            variables |= _flattened(member.filename.removesuffix(".npy"), array)
    return variables


def _array(file: IO[bytes], size: int, source: str) -> Any:
    form = np.lib.format
    first = form.read_magic(file) == (1, 0)
    shape, _, dtype = (form.read_array_header_1_0 if first else form.read_array_header_2_0)(file)
    if dtype.hasobject:
        return _PICKLED
    _require_fit(shape, source)
    if math.prod(shape) * dtype.itemsize > size:
        raise ValueError("it is shorter than its header says")
    file.seek(0)
    return form.read_array(file, allow_pickle=False)


def load_mat(path: Path, source: str) -> Variables:
    from scipy.io import loadmat, matlab, whosmat

    with unreadable(source), path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        if (version := matlab.matfile_version(file)[0]) == 2:
            raise DDReachError(
                f"{source} is a MATLAB 7.3 file, which is HDF5. Save it with save(..., '-v7')."
            )
        require_memory(path.stat().st_size // 4, f"Reading {source}", _WAY_OUT)
        if version == 1:
            check_tags(memoryview(path.read_bytes()), source)
        else:
            for _, shape, _ in whosmat(file):
                _require_fit(shape, source)
        variables: Variables = {}
        for name, value in loadmat(file).items():
            variables |= {} if name.startswith("__") else _flattened(name, value)
    return variables


def _require_fit(shape: tuple[int, ...], source: str) -> None:
    require_room(max(shape, default=0), 1, source)
    require_memory(math.prod(shape), f"Reading {source}", _WAY_OUT)


def _flattened(name: str, value: Any) -> Variables:
    """Give each field of a struct a dotted name, and each cell or element of it a run."""
    if type(value) is not np.ndarray:
        return {name: value if value is _PICKLED else _OPAQUE}
    if value.dtype.names:
        fields = [_flattened(f"{name}.{f}".lstrip("."), value[f]) for f in value.dtype.names]
        return {key: runs for field in fields for key, runs in field.items()}
    if not value.dtype.hasobject:
        return {name: [value]}
    if sum(length > 1 for length in value.shape) > 1:
        return {name: "is a cell array with rows and columns. Save a vector with one cell per run"}
    cells = [_flattened(name, cell) for cell in value.flat]
    variables: Variables = {}
    for key in cells[0] if cells else ():
        parts = [cell.get(key, _OPAQUE) for cell in cells]
        faults = [part for part in parts if isinstance(part, str)]
        variables[key] = faults[0] if faults else [run for part in parts for run in part]
    return variables
