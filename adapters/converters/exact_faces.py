"""Facets and vertices of a zonotope in exact arithmetic, straight from its generators."""

from __future__ import annotations

import itertools
import math
import operator
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction

from ddreach import Zonotope

from .rational import Number, Row, dot, integers, null_space, opposite, primitive

# Products of integers in one search for facets: some seconds. A budget above a few thousand
# rows raises it, since the caller then asks for that much work.
_MAX_WORK = 10**7
_WORK_PER_ROW = 2000


class _OverBudget(Exception):
    pass


class ExactZonotope:
    """A zonotope as integers over one denominator, with parallel generators added up."""

    def __init__(self, zonotope: Zonotope) -> None:
        rows = [zonotope.center.tolist(), *zonotope.generators.T.tolist()]
        (self.center, *columns), self.denominator = integers(rows)
        lengths: Counter[Row] = Counter()
        for column in filter(any, columns):
            lengths[_unsigned(primitive(column))] += math.gcd(*column)
        self.generators = [tuple(length * x for x in way) for way, length in lengths.items()]

    def support(self, normal: Sequence[Number]) -> Fraction:
        (row,), denominator = integers([normal])
        reach = sum(abs(dot(row, generator)) for generator in self.generators)
        return Fraction(dot(row, self.center) + reach, denominator * self.denominator)

    def across(self) -> list[Row]:
        """Return a basis of the directions that the set lacks."""
        return null_space(self.generators, len(self.center))[0]

    def facet_normals(self, budget: int) -> list[Row] | None:
        """Return a normal for each pair of facets, or None if there are more than ``budget``."""
        try:
            return [normal for normal, _ in _facets(self.generators, len(self.center), budget)]
        except _OverBudget:
            return None

    def vertices(self, budget: int) -> list[list[Fraction]] | None:
        """Return each vertex once, or None if there are more than ``budget``."""
        try:
            corners = _vertices(self.center, self.generators, budget)
        except _OverBudget:
            return None
        return [[Fraction(x, self.denominator) for x in corner] for corner in corners]


def _unsigned(row: Row) -> Row:
    return max(row, opposite(row))


def _step(point: Row, generator: Row, times: int) -> Row:
    return tuple(x + times * g for x, g in zip(point, generator, strict=True))


def _facets(generators: list[Row], dim: int, budget: int) -> Iterator[tuple[Row, list[int]]]:
    """Yield each pair of facets as a normal and its products with the generators."""
    if not generators:
        return
    # A zonotope has at least two facets for each direction among its generators.
    if 2 * len(generators) > budget:
        raise _OverBudget
    states = null_space(generators, dim)[1]
    rank = len(states)
    projected = [tuple(generator[state] for state in states) for generator in generators]
    seen: set[Row] = set()
    for tried, chosen in enumerate(itertools.combinations(projected, rank - 1)):
        if tried * (rank**3 + 100) > max(_MAX_WORK, _WORK_PER_ROW * budget):
            raise _OverBudget
        normal, *more = null_space(chosen, rank)[0]
        if not more and (normal := _unsigned(normal)) not in seen:
            seen.add(normal)
            if 2 * len(seen) > budget:
                raise _OverBudget
            entries = dict(zip(states, normal, strict=True))
            lifted = tuple(entries.get(state, 0) for state in range(dim))
            yield lifted, [dot(normal, generator) for generator in projected]


def _vertices(center: Row, generators: list[Row], budget: int) -> list[Row]:
    """Every vertex lies on a facet, which is a zonotope of one dimension less."""
    if 2 * len(generators) > budget:
        raise _OverBudget
    states = null_space(generators, len(center))[1]
    if 2 ** len(states) > budget:
        raise _OverBudget
    if len(states) == len(generators):
        corners = [center]
        for generator in generators:
            corners = [_step(corner, generator, sign) for corner in corners for sign in (-1, 1)]
        return corners
    if len(states) == 2:
        return _outline(center, generators, *states)
    found: set[Row] = set()
    # A zonotope has no more facets than vertices, so one budget serves both.
    for _, products in _facets(generators, len(center), budget):
        middle = center
        for generator, product in zip(generators, products, strict=True):
            middle = _step(middle, generator, (product > 0) - (product < 0))
        within = list(itertools.compress(generators, map(operator.not_, products)))
        for corner in _vertices(middle, within, budget):
            found |= {corner, _step(opposite(corner), center, 2)}
        if len(found) > budget:
            raise _OverBudget
    return sorted(found)


def _outline(center: Row, generators: list[Row], x: int, y: int) -> list[Row]:
    """Walk counter-clockwise around a polygon that states x and y tell apart."""
    edges = [edge if (edge[y], edge[x]) > (0, 0) else opposite(edge) for edge in generators]
    edges.sort(key=lambda edge: (edge[y] != 0, Fraction(-edge[x], edge[y] or 1)))
    corner = center
    for edge in edges:
        corner = _step(corner, edge, -1)
    corners = []
    for sign, edge in itertools.product((2, -2), edges):
        corners.append(corner)
        corner = _step(corner, edge, sign)
    return corners
