"""Conversions to and from shapely geometries, on two of the states."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ddreach import DDReachError, Polyhedron, ReachSets, Region, Zonotope
from ddreach.arrays import Array, as_dims
from ddreach.reachability import as_reach_sets
from ddreach.sets import Basis, Pieces
from ddreach.trajectories import as_names

from . import convex_pieces, outlines
from .convex_pieces import Ring
from .marks import basis_of, marked
from .outer import magnitudes
from .rational import Row
from .shadow import known_generators, shadow

# GEOS multiplies coordinates, and its answers mean nothing once the products overflow.
_LARGEST = 1e150

# The pieces of all steps share this many corners, whose union takes a few seconds.
CORNERS = 500_000

_MIRRORS = [np.diag([x, y])[::way] for x in (1, -1) for y in (1, -1) for way in (1, -1)]


def as_plane(dims: Any) -> tuple[int, ...]:
    plane = as_dims(dims)
    if len(plane) != 2 or plane[0] == plane[1]:
        raise DDReachError(f"`dims` must list two different states, not {list(plane)}.")
    return plane


def as_states(keys: Any, names: Sequence[str]) -> tuple[int, ...]:
    """Return the numbers of states that are given by number or by name."""
    given = list(keys) if isinstance(keys, Iterable) and not isinstance(keys, str) else [keys]
    if unknown := [key for key in given if isinstance(key, str) and key not in names]:
        raise DDReachError(
            f"`dims` names {unknown[0]!r}, and the states are {list(names)}. For a set that does "
            "not know their names, give `state_names`."
        )
    return as_dims([names.index(key) if isinstance(key, str) else key for key in given], len(names))


def names_of(polyhedron: Polyhedron, given: Iterable[str] | None) -> tuple[str, ...]:
    """Safe starts and safe inputs know the ``names`` of their coordinates."""
    names = getattr(polyhedron, "names", None) if given is None else given
    return as_names(names, "state_names", "x", polyhedron.dim)


def to_shapely(
    Z: Zonotope | Iterable[Zonotope] | Polyhedron,
    dims: Iterable[int | str] = (0, 1),
    *,
    state_names: Iterable[str] | None = None,
) -> Any:
    """Return the projection of ``Z`` on two states; for several zonotopes, the union of theirs.

    A projection is a valid Polygon, or a LineString or a Point where it is degenerate. It is exact
    up to the rounding of its vertices, and costs O(p log p). The union holds the sets at the
    steps, not the motion between them. ``dims`` holds numbers or names: those of the reach sets,
    or ``state_names``.

    Reach sets that have pieces give the union of those, and so does ``sets.pieces[k]``. Beyond
    500,000 corners in all, neighbouring pieces are merged into polygons that contain them.

    The projection of a polyhedron is rounded inwards, and may be empty. An unbounded one is cut
    off far out, with a warning.

    >>> to_shapely(dd.Zonotope([0, 0, 5], [[1], [2], [3]])).wkt
    'LINESTRING (-1 -2, 1 2)'
    """
    import shapely

    if isinstance(Z, Polyhedron):
        plane = as_plane(as_states(dims, names_of(Z, state_names)))
        points, cut = shadow(Z, known_generators(Z), plane)
        if cut is not None:
            warnings.warn(
                f"This set is unbounded, and a geometry cannot be, so it is cut off at ±{cut:g}. "
                "Add bounds to choose where it ends.",
                stacklevel=2,
            )
        return marked(hull(points), Z.basis)
    members = as_reach_sets(Z)
    names = members.state_names if state_names is None else state_names
    plane = as_plane(as_states(dims, as_names(names, "state_names", "x", members.dim)))
    shapes = [step_shape(members, k, plane, CORNERS // len(members)) for k in range(len(members))]
    return marked(shapes[0] if len(shapes) == 1 else shapely.union_all(shapes), members.basis)


def step_shape(sets: ReachSets, step: int, plane: tuple[int, ...], corners: int) -> Any:
    """Return the union of a step's pieces, within that many corners, or else its whole set."""
    if sets.trace.pieces:
        return union(sets.trace.pieces[step].rows(plane), corners)
    flat = sets[step].project(plane)
    with np.errstate(over="ignore"):
        _require_in_range(magnitudes(flat))
    return hull(flat.vertices())


def union(flat: Pieces, corners: int) -> Any:
    import shapely

    _require_in_range([flat.centers, flat.radii])
    hulls = shapely.convex_hull(shapely.linestrings(outlines.outlines(flat, corners)))
    return hulls[0] if len(hulls) == 1 else shapely.union_all(hulls)


def hull(points: Array) -> Any:
    """Rounding can make an outline cross itself, but never a hull."""
    import shapely

    if not len(points):
        return shapely.Polygon()
    _require_in_range(points)
    # A line is the cheapest geometry to carry the points, and needs two.
    return shapely.linestrings(np.vstack([points, points[:1]])).convex_hull


def from_shapely(geometry: Any, dims: Iterable[int] = (0, 1)) -> Region:
    """Return a valid ``geometry`` as a union of convex pieces, with x and y on states ``dims``.

    Polygons may be non-convex and have holes. Their pieces are proved to cover them exactly.
    Each segment of a line and each point is a flat piece.

    >>> import shapely
    >>> from_shapely(shapely.Polygon([(0, 0), (2, 0), (2, 2), (1, 1), (0, 2)]), dims=(3, 1))
    <Region: 2 pieces, on states [3, 1]>
    """
    return Region(pieces(geometry, basis_of(geometry)), dims=as_plane(dims))


def convert(value: Any) -> Any:
    """The plugin for ``check``. x and y are the first two states, as in ``from_shapely``."""
    import shapely

    return from_shapely(value) if isinstance(value, shapely.Geometry) else NotImplemented


def pieces(geometry: Any, basis: Basis) -> list[Polyhedron]:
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
    return [convex_pieces.polyhedron(points, basis) for points in _convex_parts(geometry)]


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
