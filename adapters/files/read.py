"""An unsafe or safe set from a file."""

from __future__ import annotations

from collections.abc import Iterable

from ddreach import DDReachError, Polyhedron, Region

from ..converters.representation import as_polyhedron
from . import cdd_reader, geojson
from .text import PathLike, as_path, naming, read_json, read_text


def read_set(path: PathLike, dims: Iterable[int] | None = None) -> Polyhedron | Region:
    """Read a set from cdd's .ine or .ext, or from GeoJSON (.geojson or .json).

    ``dims`` lists the states that the file's coordinates stand for; without it they are all the
    states. The result is a ``Polyhedron`` for a cdd file without ``dims``, and else a ``Region``.
    Numbers are read and converted exactly, without pycddlib.
    """
    file = as_path(path, "path")
    suffix = file.suffix.lower()
    with naming(file):
        if suffix in (".geojson", ".json"):
            return Region(geojson.pieces(read_json(file)), dims=dims)
        if suffix not in (".ine", ".ext"):
            raise DDReachError("The name of a set's file must end in .ine, .ext or .geojson.")
        # cddlib reads an unmarked .ext as inequalities, which its author can hardly have meant.
        found = cdd_reader.parse(read_text(file), default="H" if suffix == ".ine" else None)
        polyhedron = as_polyhedron(found)
        return polyhedron if dims is None else Region(polyhedron, dims=dims)
