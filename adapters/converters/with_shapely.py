"""Conversions to and from shapely geometries, on two of the states."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ddreach import DDReachError, Polyhedron, Region, Zonotope
from ddreach.arrays import as_dims
from ddreach.reachability import as_reach_sets

from . import convex_pieces
from .convex_pieces import Ring
from .outer import magnitudes
from .rational import Row

# GEOS multiplies coordinates, and its answers mean nothing once the products overflow.
_LARGEST = 1e150

_MIRRORS = [np.diag([x, y])[::way] for x in (1, -1) for y in (1, -1) for way in (1, -1)]


def as_plane(dims: Any, dim: int | None = None) -> tuple[int, ...]:
    plane = as_dims(dims, dim)
    if len(plane) != 2 or plane[0] == plane[1]:
        raise DDReachError(f"`dims` must list two different states, not {list(plane)}.")
    return plane


def to_shapely(Z: Zonotope | Iterable[Zonotope], dims: Iterable[int] = (0, 1)) -> Any:
    """Return the projection of a zonotope on two states, or the union of those of a sequence.

    A projection is a valid Polygon, or a LineString or a Point where it is degenerate. It is exact
    up to the rounding of its vertices, and costs O(p log p). The union holds the sets at the
    steps, not the motion between them.

    >>> to_shapely(dd.Zonotope([0, 0, 5], [[1], [2], [3]])).wkt
    'LINESTRING (-1 -2, 1 2)'
    """
    import shapely

    members = as_reach_sets(Z)
    plane = as_plane(dims, members.dim)
    shapes = []
    for member in members:
        flat = member.project(plane)
        with np.errstate(over="ignore"):
            _require_in_range(magnitudes(flat))
        corners = flat.vertices()
        # Rounding can make an outline cross itself, but never a hull. A line is the cheapest
        # geometry to carry the points, and needs two.
        shapes.append(shapely.linestrings(np.vstack([corners, corners[:1]])).convex_hull)
    return shapes[0] if len(shapes) == 1 else shapely.union_all(shapes)


def from_shapely(geometry: Any, dims: Iterable[int] = (0, 1)) -> Region:
    """Return any valid geometry as a union of convex pieces, with x and y on the states ``dims``.

    Polygons may be non-convex and have holes. Their pieces are proved to cover them exactly.
    Each segment of a line and each point is a flat piece.

    >>> import shapely
    >>> from_shapely(shapely.Polygon([(0, 0), (2, 0), (2, 2), (1, 1), (0, 2)]), dims=(3, 1))
    <Region: 2 pieces, on states [3, 1]>
    """
    return Region(pieces(geometry), dims=as_plane(dims))


def convert(value: Any) -> Any:
    """The plugin for ``check``. x and y are the first two states, as in ``from_shapely``."""
    import shapely

    return from_shapely(value) if isinstance(value, shapely.Geometry) else NotImplemented


def pieces(geometry: Any) -> list[Polyhedron]:
    import shapely

    if not isinstance(geometry, shapely.Geometry):
        raise DDReachError(
            f"`geometry` must be a shapely geometry, not a {type(geometry).__name__}."
        )
    if geometry.is_empty:
        raise DDReachError(
            "This geometry is empty, so it describes no set to check. Look at the operation "
            "that made it."
        )
    return [convex_pieces.polyhedron(points) for points in _convex_parts(geometry)]


def _require_in_range(coordinates: Any) -> None:
    if not (np.abs(coordinates) < _LARGEST).all():
        raise DDReachError(
            f"shapely needs coordinates that are numbers below {_LARGEST:g}, and these are not. "
            "Use other units, or a Polyhedron for an unbounded set."
        )


def _convex_parts(geometry: Any) -> Iterator[list[Row]]:
    import shapely

    if geometry.is_empty:
        return
    if geometry.geom_type == "GeometryCollection":
        # Members may overlap. Their union would round the crossings, so they stay apart.
        for member in geometry.geoms:
            yield from _convex_parts(member)
        return
    if geometry.has_z:
        raise DDReachError(
            "This geometry has z coordinates, and a set here has two states. Drop them with "
            "shapely.force_2d if the set holds at every height."
        )
    _require_in_range(shapely.get_coordinates(geometry))
    if not geometry.is_valid:
        raise DDReachError(
            f"This geometry is not valid: {shapely.is_valid_reason(geometry)}. Repair it with "
            "shapely.make_valid and look at the result; `buffer(0)` can lose parts of it."
        )
    for part in shapely.get_parts(geometry):
        if part.is_empty:
            continue
        if part.geom_type == "Polygon":
            yield from _convex_rings(part)
        else:
            path = convex_pieces.as_path(shapely.get_coordinates(part).tolist())
            yield from map(list, itertools.pairwise(path)) if len(path) > 1 else [path]


def _convex_rings(polygon: Any) -> Iterable[Ring]:
    import shapely

    rings = [
        convex_pieces.as_ring(shapely.get_coordinates(ring).tolist(), hole=index > 0)
        for index, ring in enumerate(shapely.get_rings(polygon))
        if not ring.is_empty
    ]
    if len(rings) == 1 and convex_pieces.is_convex(rings[0]):
        return rings
    # GEOS fails on some polygons with holes, depending on which way they face. Mirroring is exact.
    for mirror in _MIRRORS:
        try:
            mirrored = shapely.transform(polygon, lambda points, mirror=mirror: points @ mirror)
            found = shapely.constrained_delaunay_triangles(mirrored)
        except shapely.errors.GEOSException:
            continue
        corners = (shapely.get_coordinates(found) @ mirror.T).reshape(-1, 4, 2).tolist()
        triangles = list(filter(convex_pieces.is_convex, map(convex_pieces.as_ring, corners)))
        if convex_pieces.tiles(triangles, rings):
            return convex_pieces.merged(triangles)
    raise DDReachError(
        "shapely found no triangles that cover this polygon exactly. Split it into simpler "
        "polygons, and pass them as a GeometryCollection."
    )
