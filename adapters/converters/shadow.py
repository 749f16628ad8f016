"""The projection of a polyhedron on one or two states, as points that lie inside it."""

from __future__ import annotations

import contextlib

import numpy as np

from ddreach import Polyhedron, TooLargeError
from ddreach.arrays import Array

from .double_description import cone_of
from .inner import Generators, as_floats, generators, rounded_inwards
from .probing import CUT_OFF, Probe
from .rational import Row, opposite, primitive, unit_rows, whole

# The share of the usual budget for exact vertices: a few seconds. A solver takes over after it.
EFFORT = 0.03


def known_generators(polyhedron: Polyhedron) -> Generators | None:
    """Return the exact generators, or None if they take long. An empty set never does."""
    if polyhedron.is_empty():
        return Generators([], [], [])
    with contextlib.suppress(TooLargeError):
        return generators(polyhedron, EFFORT if polyhedron.dim > 2 else 1.0)
    return None


def shadow(
    polyhedron: Polyhedron, found: Generators | None, states: tuple[int, ...]
) -> tuple[Array, float | None]:
    """Return points whose hull is the projection, and where an unbounded one is cut off."""
    if found is None:
        probe = Probe(polyhedron, states)
        proposed = probe.outline() if len(states) == 2 else probe.spread(2)
        inside = probe.inside(proposed)
        # A set on an oblique plane may hold no floats at all.
        return (inside if len(inside) == len(proposed) else proposed)[:, list(states)], probe.cut
    if not found.points:
        return np.zeros((0, len(states))), None
    points, rays = (
        sorted({primitive([row[0], *(row[state + 1] for state in states)]) for row in part})
        for part in (found.points, [*found.rays, *found.lines, *map(opposite, found.lines)])
    )
    rows, cut = _dual([*points, *rays]), None
    if any(map(any, rays)):
        cut = CUT_OFF * max(1.0, float(np.abs(as_floats(points, len(states) + 1)).max()))
        axes = unit_rows(len(states))
        rows += [whole([cut, *side]) for axis in axes for side in (axis, opposite(axis))]
    corners = Generators(cone_of(rows).rays, [], [])
    return rounded_inwards(rows, corners)[0][:, 1:], cut


def _dual(rows: list[Row]) -> list[Row]:
    cone = cone_of(rows)
    return [*cone.rays, *cone.lines, *map(opposite, cone.lines)]
