"""GeoJSON read as a set. Coordinates are plain x and y."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from ddreach import DDReachError, Polyhedron
from ddreach.arrays import as_array
from ddreach.sets import Basis

from ..converters import with_shapely
from .text import is_numbers

# How deep the positions lie in the `coordinates` of each type.
_DEPTHS = {"Point": 0, "LineString": 1, "Polygon": 2}
_MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}


def pieces(document: Any, notes: list[str]) -> list[Polyhedron]:
    """Return the convex pieces of all geometries, and add to ``notes`` what is left out."""
    try:
        return list(_pieces(document, "guaranteed", notes))
    except RecursionError:
        raise DDReachError("The collections are nested too deeply. Flatten them.") from None


def stated(node: Any, key: str) -> Any:
    """Return a property of a feature, or a member of any other object, or None."""
    if isinstance(node, dict) and node.get("type") == "Feature":
        node = node.get("properties")
    return node.get(key) if isinstance(node, dict) else None


def stated_basis(node: Any, inherited: Basis) -> Basis:
    own = stated(node, "basis")
    return own if own in ("guaranteed", "empirical") else inherited


def _pieces(node: Any, basis: Basis, notes: list[str]) -> Iterator[Polyhedron]:
    """Check the structure here: shapely's reader would close a cut-off ring."""
    kind = node.get("type") if isinstance(node, dict) else None
    if not isinstance(kind, str):
        raise DDReachError(
            "Each GeoJSON object needs a `type`, and each feature a `geometry`. "
            "A sets.json from export_sets is read by load_sets."
        )
    basis = stated_basis(node, basis)
    if kind == "Feature":
        if (geometry := node.get("geometry", "missing")) is not None:  # RFC 7946, 3.2
            yield from _pieces(geometry, basis, notes)
    elif kind in _MEMBERS:
        word = "Feature" if kind == "FeatureCollection" else "Geometry"
        for index, member in enumerate(_nonempty(node.get(_MEMBERS[kind]), kind)):
            with _blaming(f"{word} {index} (counted from 0)", stated(member, "name")):
                yield from _pieces(member, basis, notes)
    elif (single := kind.removeprefix("Multi")) in _DEPTHS:
        coordinates, depth = node.get("coordinates"), _DEPTHS[single]
        for index, part in enumerate(
            [coordinates] if kind == single else _nonempty(coordinates, kind)
        ):
            with contextlib.nullcontext() if kind == single else _blaming(f"{single} {index}"):
                shape = _geometry(single, _positions(part, depth, kind, notes))
                yield from with_shapely.pieces(shape, basis)
    else:
        raise DDReachError(f"{kind[:40]!r} is not a GeoJSON type. Use Polygon, for example.")


@contextlib.contextmanager
def _blaming(place: str, name: Any = None) -> Iterator[None]:
    try:
        yield
    except DDReachError as error:
        named = f", {name[:40]!r}" if isinstance(name, str) else ""
        raise type(error)(f"{place}{named}: {error}") from None


def _nonempty(value: Any, kind: str) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise DDReachError(f"A {kind} is empty or is not nested as GeoJSON asks. Correct it.")
    return value


def _positions(value: Any, depth: int, kind: str, notes: list[str]) -> Any:
    if depth:
        return [_positions(item, depth - 1, kind, notes) for item in _nonempty(value, kind)]
    if not is_numbers(value) or len(value) < 2:
        raise DDReachError(
            f"Each position of a {kind} must be numbers, [x, y]. Check also how deep its "
            "`coordinates` are nested."
        )
    if len(value) > 2:
        notes.append("The altitudes are left out, so the set holds at every height.")
    return as_array(value[:2], "coordinates").tolist()


def _geometry(kind: str, positions: Any) -> Any:
    import shapely

    if kind == "Point":
        return shapely.Point(positions)
    if kind == "LineString":
        if len(positions) < 2:
            raise DDReachError("A LineString needs two positions. Use a Point for one.")
        return shapely.LineString(positions)
    if any(len(ring) < 4 or ring[0] != ring[-1] for ring in positions):
        raise DDReachError("Each ring of a Polygon needs three positions and then its first again.")
    return shapely.Polygon(positions[0], positions[1:])
