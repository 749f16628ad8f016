"""NumPy's .npy and .npz files, without pickles and after a look at sizes."""

from __future__ import annotations

import math
import zipfile
from typing import IO, Any

import numpy as np

from ..table import Run
from .base import Request
from .tree import Unusable, require_fit, require_numbers
from .variables import as_runs

_PICKLED = Unusable("holds Python objects, which are never unpickled. Save arrays of numbers")


def recognises(request: Request) -> bool:
    packed = bool(request.members) and all(name.endswith(".npy") for name in request.members)
    return packed or request.head.startswith(b"\x93NUMPY")


def runs(request: Request) -> list[Run]:
    tree = {}
    with request.reading(), request.path.open("rb") as file:
        if not request.members:
            tree[""] = _array(file, request.path.stat().st_size, request.source)
        else:
            archive = zipfile.ZipFile(file)
            require_numbers(sum(part.file_size for part in archive.infolist()) // 8, request.source)
            for part in archive.infolist():
                with archive.open(part) as member:
                    array = _array(member, part.file_size, request.source)
                tree[part.filename.removesuffix(".npy")] = array
    return as_runs(tree, request)


def _array(file: IO[bytes], size: int, source: str) -> Any:
    form = np.lib.format
    first = form.read_magic(file) == (1, 0)
    shape, _, dtype = (form.read_array_header_1_0 if first else form.read_array_header_2_0)(file)
    if dtype.hasobject:
        return _PICKLED
    require_fit(shape, source)
    if math.prod(shape) * dtype.itemsize > size:
        raise ValueError("it is shorter than its header says")
    file.seek(0)
    return form.read_array(file, allow_pickle=False)
