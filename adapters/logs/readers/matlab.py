"""MATLAB files up to version 7, through SciPy. Version 7.3 is HDF5."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..table import Run
from .base import Request
from .mat_tags import check_tags
from .tree import OPAQUE, as_cells, as_object, require_fit, require_numbers
from .variables import as_runs


def recognises(request: Request) -> bool:
    named = request.path.suffix.lower() == ".mat" or request.head.startswith(b"MATLAB ")
    # Without a zero byte it is text, as from save -ascii.
    return named and b"\0" in request.head[:256]


def runs(request: Request) -> list[Run]:
    from scipy.io import loadmat, matlab, whosmat

    path, source, tree = request.path, request.source, {}
    with request.reading(), path.open("rb") as file:
        require_numbers(path.stat().st_size // 4, source)
        if matlab.matfile_version(file)[0] == 1:
            check_tags(memoryview(path.read_bytes()), source)
        else:
            for _, shape, _ in whosmat(file):
                require_fit(shape, source)
        for name, value in loadmat(file).items():
            if name == "None" and isinstance(value, matlab.MatlabOpaque):
                name = _text(value.flat[0][0])  # SciPy leaves the name inside the object
            if not name.startswith("__"):
                tree[name] = _node(value)
    return as_runs(tree, request)


def _node(value: Any) -> Any:
    if type(value).__name__ == "MatlabOpaque":
        *_, kind = (part for part in value.flat[0].tolist() if isinstance(part, bytes | str))
        return as_object(_text(kind))
    if type(value) is not np.ndarray:
        return OPAQUE
    if fields := value.dtype.names:
        structs = [{field: _node(struct[field]) for field in fields} for struct in value.flat]
        return structs[0] if len(structs) == 1 else as_cells(structs, value.shape)
    if value.dtype.hasobject:
        return as_cells([_node(cell) for cell in value.flat], value.shape)
    return "".join(value.flat) if value.dtype.kind == "U" and value.size < 2 else value


def _text(word: bytes | str) -> str:
    return word.decode(errors="replace") if isinstance(word, bytes) else word
