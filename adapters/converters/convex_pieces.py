"""Planar shapes as unions of few convex polyhedra. Every decision is made in integers."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from ddreach import Polyhedron
from ddreach.sets import Basis

from .rational import Row, box_rows, dot, is_sliver, primitive, rounded_polyhedron, whole

# A point is (d, d x, d y) with d > 0, so its product with a row (b, -a) has the sign of b - a·x.
Ring = list[Row]
Edge = tuple[Row, Row]


def as_path(coordinates: Iterable[Sequence[float]]) -> list[Row]:
    """Return exact points, without immediate repeats."""
    points = [whole([1, *point]) for point in coordinates]
    return [point for index, point in enumerate(points) if not index or point != points[index - 1]]


def as_ring(coordinates: Iterable[Sequence[float]], *, hole: bool = False) -> Ring:
    """Return a closed simple path without its last point, with the inside on its left."""
    ring = as_path(coordinates)[:-1]
    common = max((point[0] for point in ring), default=1)  # all are powers of two
    area = sum((a[1] * b[2] - a[2] * b[1]) * (common**2 // (a[0] * b[0])) for a, b in _edges(ring))
    return ring[::-1] if (area < 0) != hole else ring


def is_convex(ring: Ring) -> bool:
    turns = [_turn(ring[index - 2], ring[index - 1], point) for index, point in enumerate(ring)]
    return any(turns) and min(turns) >= 0


def tiles(triangles: list[Ring], rings: list[Ring]) -> bool:
    """Tell whether the triangles cover the inside of the rings exactly once, and nothing else.

    If the edges of the triangles cancel down to the rings, both wind around each point equally
    often. That gives equal areas, and also rules out a gap that an overlap makes up for.
    """
    ends: Counter[tuple[Row, Row]] = Counter()
    for sign, group in ((1, triangles), (-1, rings)):
        for start, end in (edge for ring in group for edge in _edges(ring)):
            # Counting the ends on each line lets two short edges cancel a long one.
            line = max(_line(start, end), _line(end, start))
            ends[line, start] -= sign
            ends[line, end] += sign
    return bool(triangles) and not any(ends.values())


def merged(triangles: list[Ring]) -> Iterator[Ring]:
    """Remove each diagonal that leaves a convex piece (Hertel and Mehlhorn, 1983)."""
    after: dict[Edge, Row] = {}
    before: dict[Edge, Row] = {}
    for ring in triangles:
        for index, edge in enumerate(_edges(ring)):
            after[edge] = before[edge] = ring[(index + 2) % 3]
    diagonals = [(a, b) for a, b in after if a < b and (b, a) in after]
    for a, b in sorted(diagonals, key=_length, reverse=True):
        corners = (before[a, b], a, after[b, a]), (before[b, a], b, after[a, b])
        if all(_turn(*corner) >= 0 for corner in corners):
            del after[a, b], after[b, a]
            for first, middle, last in corners:
                after[first, middle], before[middle, last] = last, first
    while after:
        edge, ring = next(iter(after)), []
        while edge in after:
            ring.append(edge[0])
            edge = edge[1], after.pop(edge)
        yield ring


def polyhedron(points: list[Row], basis: Basis) -> Polyhedron:
    """Return a point, a segment or a convex ring as inequalities.

    A row depends only on the line, so pieces that share an edge get opposite rows there.
    """
    rows = [_line(*edge) for edge in _edges(points)] if len(points) > 1 else []
    if is_sliver(points):
        rows += box_rows(points)
    return rounded_polyhedron(dict.fromkeys(rows), 2, basis)


def _edges(ring: Ring) -> Iterator[Edge]:
    return zip(ring, ring[1:] + ring[:1], strict=True)


def _cross(a: Row, b: Row) -> Row:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def _line(start: Row, end: Row) -> Row:
    """Return the row that is positive on the left of the edge."""
    return primitive(_cross(start, end))


def _turn(a: Row, b: Row, c: Row) -> int:
    """Return a number that is positive for a left turn, and 0 on a straight line."""
    return dot(_cross(a, b), c)


def _length(edge: Edge) -> float:
    return math.dist(*((x / d, y / d) for d, x, y in edge))
