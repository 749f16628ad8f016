"""An unsafe or safe set from a file."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ddreach import DDReachError, Polyhedron, Region

from ..converters.representation import as_polyhedron
from . import cdd_reader, geojson
from .text import PathLike, as_path, naming, read_json, read_text


def read_set(path: PathLike, dims: Iterable[int] | None = None) -> Polyhedron | Region:
    """Read a set from cdd's .ine or .ext, or from GeoJSON (.geojson or .json).

    ``dims`` lists the states that the file's coordinates stand for; without it they are all the
    states, or those of an exported projection. The result is a ``Polyhedron`` for a cdd file
    without ``dims``, and else a ``Region``. Numbers are converted exactly, without pycddlib.
    """
    file = as_path(path, "path")
    suffix = file.suffix.lower()
    with naming(file):
        if suffix in (".geojson", ".json"):
            document = read_json(file)
            found_pieces, own = geojson.pieces(document), _exported(document, "dims")
            if len(own) == 1:
                raise DDReachError(
                    "This export draws one state against the step, so it is no set of states. "
                    "Use the .ine file of a step."
                )
            return Region(found_pieces, dims=own if dims is None and own else dims)
        if suffix not in (".ine", ".ext"):
            raise DDReachError("The name of a set's file must end in .ine, .ext or .geojson.")
        # cddlib reads an unmarked .ext as inequalities, which its author can hardly have meant.
        found = cdd_reader.parse(read_text(file), default="H" if suffix == ".ine" else None)
        polyhedron = as_polyhedron(found)
        return polyhedron if dims is None else Region(polyhedron, dims=dims)


def exported_names(path: Path) -> list[str]:
    """Return the names of the axes, if this readable file of a set is from an export."""
    if path.suffix.lower() in (".geojson", ".json"):
        names = _exported(read_json(path), "axes")
    else:
        line = re.search(r"^\* states: (.*)", read_text(path), re.MULTILINE)
        try:
            names = json.loads(f"[{','.join(line[1].split())}]") if line else []
        except (ValueError, RecursionError):
            names = []
    return names if all(isinstance(name, str) for name in names) else []


def _exported(document: dict[str, Any], key: str) -> list[Any]:
    value = document.get(key) if document.get("writer") == "ddreach" else None
    return value if isinstance(value, list) else []
