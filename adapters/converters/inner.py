"""The generators of a polyhedron, exactly, and as floats that never lie outside it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ddreach import DDReachError, Polyhedron
from ddreach.arrays import Array, positive
from ddreach.tolerances import EPS, TINY, rounding

from .double_description import cone_of, near_one
from .rational import Row, dot, unit_rows, whole

# A point that rounding puts outside moves towards the middle by the first share that brings it in.
_SHARES = [0.0, *(EPS * 4.0 ** np.arange(26))]


class Generators(NamedTuple):
    """Rows ``(d, d x)`` with d > 0 for points, and ``(0, x)`` for rays and lines."""

    points: list[Row]  # none for an empty set
    rays: list[Row]
    lines: list[Row]


def exact_rows(polyhedron: Polyhedron) -> list[Row]:
    return [whole(row) for row in np.column_stack([polyhedron.b, -polyhedron.A]).tolist()]


def generators(polyhedron: Polyhedron, effort: float = 1.0) -> Generators:
    """Raise ``TooLargeError`` beyond ``effort`` times the usual budget of an exact conversion."""
    cone = cone_of([*exact_rows(polyhedron), unit_rows(polyhedron.dim + 1)[0]], effort)
    rays = sorted(cone.rays)
    if not (points := [ray for ray in rays if ray[0]]):
        return Generators([], [], [])
    return Generators(points, [ray for ray in rays if not ray[0]], cone.lines)


def as_fractions(row: Row) -> list[Fraction]:
    """Return cdd's row. A ray is scaled by a power of two, so that short numbers stay floats."""
    scale = row[0] or 1 << (max(map(abs, row)).bit_length() - 1)
    return [Fraction(value, scale) for value in row]


def as_floats(rows: Sequence[Row], size: int) -> Array:
    try:
        return np.array([as_fractions(row) for row in rows], dtype=float).reshape(-1, size)
    except OverflowError:
        raise DDReachError(
            "This set has a vertex beyond the range of floating point. Use other units, or leave "
            "out the bounds that stand for infinity."
        ) from None


def rounded_inwards(
    rows: list[Row], found: Generators, snap: Callable[[Array], Array] = np.asarray
) -> tuple[Array, bool]:
    """Return the generators as floats, and whether all of them meet all rows exactly.

    They may not, since an oblique plane can hold no floats at all. ``snap`` rounds further.
    """
    everything = [*found.points, *found.rays, *found.lines]
    points, rays, lines = (as_floats(part, len(everything[0])) for part in found)
    flat = [not any(dot(row, each) for each in everything) for row in rows]
    strict = Rows(row for row, is_flat in zip(rows, flat, strict=True) if not is_flat)
    outwards = rays.sum(axis=0)
    middle = middle_of(points) + positive(np.abs(points[:, 1:]).max()) * outwards
    table = np.vstack(
        [strict.pulled(points, middle, snap), strict.pulled(rays, outwards, snap), snap(lines)]
    )
    return table, all(map(Rows(rows).hold, [*table, *-snap(lines)]))


def middle_of(points: Array) -> Array:
    """Return the mean, with a constant coordinate exactly as it is."""
    return points[0] + ((points - points[0]) / len(points)).sum(axis=0)


class Rows:
    """The exact test ``row · y >= 0`` for vectors of floats."""

    def __init__(self, rows: Iterable[Row]) -> None:
        self._rows = list(rows)
        self._floats = np.array([near_one(row) for row in self._rows])

    def hold(self, vector: Array) -> bool:
        if not self._rows:
            return True
        error = rounding(len(vector)) * (np.abs(self._floats) @ np.abs(vector))
        error += TINY * (1 + np.abs(vector).max())
        exact = whole(vector.tolist())
        doubtful = np.flatnonzero(~(self._floats @ vector > error))
        return all(dot(self._rows[index], exact) >= 0 for index in doubtful)

    def pulled(self, vectors: Array, middle: Array, snap: Callable[[Array], Array]) -> Array:
        """Move each vector towards the middle until it meets the rows; not at all if none does."""
        moved = snap(vectors).copy()
        for index, vector in enumerate(vectors):
            trials = (snap(vector + share * (middle - vector)) for share in _SHARES)
            moved[index] = next(filter(self.hold, trials), moved[index])
        return moved + 0.0
