"""An unsafe or safe set from a file."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ddreach import DDReachError, Polyhedron, Region
from ddreach.sets import Basis
from ddreach.text import printable

from ..converters.representation import as_polyhedron
from . import cdd_reader, comments, geojson_reader, polyhedron_json
from .text import PathLike, as_path, naming, read_json, read_text

_ONLY_A_PART = "It holds only a part of the exported set. For all of it, read the .ine file."


def read_set(path: PathLike, dims: Iterable[int] | None = None) -> Polyhedron | Region:
    """Read a set from the file ``path``: cdd's .ine or .ext, GeoJSON, or a polyhedron's JSON.

    ``dims`` lists the states that the file's coordinates stand for; without it they are all the
    states, or those of an exported projection. The result is a ``Region`` for GeoJSON or with
    ``dims``, and else a ``Polyhedron``. It has the basis that the file states. Numbers are
    converted exactly, without pycddlib. What is left out, such as altitudes, gives a warning.
    """
    found, notes = set_and_notes(as_path(path, "path"), dims)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return found


def set_and_notes(file: Path, dims: Iterable[int] | None) -> tuple[Polyhedron | Region, list[str]]:
    notes: list[str] = []
    with naming(file):
        if file.suffix.lower() in (".ine", ".ext"):
            found: Polyhedron | Region = _from_cdd(file, notes)
        elif file.suffix.lower() not in (".geojson", ".json"):
            raise DDReachError("The name of a set's file must end in .ine, .ext or .geojson.")
        elif polyhedron_json.is_polyhedron(document := read_json(file)):
            found = polyhedron_json.stored_polyhedron(document)
        else:
            found, dims = _from_geojson(document, dims, notes), None
        found = found if dims is None else Region(found, dims=dims)
    return found, [printable(f"{file}: {note}") for note in dict.fromkeys(notes)]


def _from_cdd(file: Path, notes: list[str]) -> Polyhedron:
    text = read_text(file)
    # cddlib reads an unmarked .ext as inequalities, which its author can hardly have meant.
    given = cdd_reader.parse(text, default="H" if file.suffix.lower() == ".ine" else None)
    if comments.states_a_part(text):
        notes.append(_ONLY_A_PART)
    elif given.kind == "V" and not given.rows and (dim := len(exported_names(file))):
        return _nothing(dim, comments.stated_basis(text))
    return as_polyhedron(given, comments.stated_basis(text))


def _from_geojson(document: Any, dims: Iterable[int] | None, notes: list[str]) -> Region:
    pieces, own = geojson_reader.pieces(document, notes), _exported(document, "dims")
    if len(own) == 1:
        raise DDReachError(
            "This export draws one state against the step, so it is no set of states. "
            "Use an .ine file."
        )
    if not (pieces or own):
        raise DDReachError("No feature has a geometry, so there is no set to check.")
    if any(geojson_reader.stated(each, "cut_off_at") for each in _exported(document, "features")):
        notes.append(_ONLY_A_PART)
    pieces = pieces or [_nothing(2, geojson_reader.stated_basis(document, "guaranteed"))]
    return Region(pieces, dims=own if dims is None and own else dims)


def _nothing(dim: int, basis: Basis) -> Polyhedron:
    return Polyhedron([0] * dim, [-1], basis=basis)


def exported_names(path: Path) -> list[str]:
    """Return the names of the axes, if this readable file of a set is from an export."""
    if path.suffix.lower() in (".geojson", ".json"):
        document = read_json(path)
        names = _exported(document, "axes") or _exported(document, "state_names")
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
