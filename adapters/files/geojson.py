"""Projections written as GeoJSON, and GeoJSON read as a set. Coordinates are plain x and y."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from ddreach import DDReachError, Polyhedron, ReachSets, Zonotope
from ddreach.arrays import as_array

from ..converters import with_shapely
from .text import is_numbers

# How deep the positions lie in the `coordinates` of each type.
_DEPTHS = {"Point": 0, "LineString": 1, "Polygon": 2}
_MEMBERS = {"FeatureCollection": "features", "GeometryCollection": "geometries"}


def projection_text(sets: ReachSets, dims: tuple[int, ...]) -> str:
    """Return one feature for each step. A single state is drawn against the step."""
    import shapely

    features = []
    for step, member in enumerate(sets):
        flat = member.project(dims)
        shape = with_shapely.to_shapely(
            flat if len(dims) == 2 else Zonotope([step]).cartesian_product(flat)
        )
        features.append(
            {
                "type": "Feature",
                "properties": {"step": step, "basis": member.basis},
                "geometry": shapely.orient_polygons(shape).__geo_interface__,
            }
        )
    collection = {
        "writer": "ddreach",
        "type": "FeatureCollection",
        "basis": sets.basis,
        "dims": dims,
        "axes": ["step"] * (2 - len(dims)) + [sets.state_names[state] for state in dims],
        "features": features,
    }
    return json.dumps(collection) + "\n"


def pieces(document: Any) -> list[Polyhedron]:
    """Return the convex pieces of all geometries in a GeoJSON document."""
    import shapely

    try:
        return with_shapely.pieces(shapely.GeometryCollection(list(_geometries(document))))
    except RecursionError:
        raise DDReachError("The collections are nested too deeply. Flatten them.") from None


def _geometries(node: Any) -> Iterator[Any]:
    """Check the structure here: shapely's reader would close a cut-off ring, or skip a null."""
    kind = node.get("type") if isinstance(node, dict) else None
    if not isinstance(kind, str):
        raise DDReachError(
            "Each GeoJSON object needs a `type`, and each feature a `geometry`. "
            "A sets.json from export_sets is read by load_sets."
        )
    if kind == "Feature":
        yield from _geometries(node.get("geometry"))
    elif kind in _MEMBERS:
        for member in _nonempty(node.get(_MEMBERS[kind]), kind):
            yield from _geometries(member)
    elif (single := kind.removeprefix("Multi")) in _DEPTHS:
        coordinates = node.get("coordinates")
        for part in [coordinates] if kind == single else _nonempty(coordinates, kind):
            yield _geometry(single, _positions(part, _DEPTHS[single], kind))
    else:
        raise DDReachError(f"{kind[:40]!r} is not a GeoJSON type. Use Polygon, for example.")


def _nonempty(value: Any, kind: str) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise DDReachError(f"A {kind} is empty or is not nested as GeoJSON asks. Correct it.")
    return value


def _positions(value: Any, depth: int, kind: str) -> Any:
    if depth:
        return [_positions(item, depth - 1, kind) for item in _nonempty(value, kind)]
    if not is_numbers(value) or len(value) != 2:
        raise DDReachError(
            f"Each position of a {kind} must be two numbers, [x, y], without an altitude. Check "
            "also how deep its `coordinates` are nested."
        )
    return as_array(value, "coordinates").tolist()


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
