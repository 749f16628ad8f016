"""Exact arithmetic on rows of integers, and the one rounding that takes them back to floats."""

from __future__ import annotations

import math
import operator
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np

from ddreach import DDReachError, Polyhedron
from ddreach.arrays import Array
from ddreach.sets import Basis
from ddreach.tolerances import TINY

Number = int | float | Fraction
Row = tuple[int, ...]

# A shape this much thinner than its coordinates are large is a sliver: one rounding of its rows
# could move a tip by more than 1e-10 of the coordinates.
_SLIVER = 1e-6


def integers(rows: Iterable[Iterable[Number]]) -> tuple[list[Row], int]:
    """Return the rows as integers, and the one denominator that they share."""
    ratios = [[value.as_integer_ratio() for value in row] for row in rows]
    common = math.lcm(*{below for row in ratios for _, below in row})
    return [tuple(above * (common // below) for above, below in row) for row in ratios], common


def primitive(row: Sequence[int]) -> Row:
    divisor = math.gcd(*row) or 1
    return tuple(value // divisor for value in row)


def whole(row: Iterable[Number]) -> Row:
    """Return the smallest positive multiple of the row that has only integers."""
    return primitive(integers([row])[0][0])


def opposite(row: Row) -> Row:
    return tuple(-value for value in row)


def dot(first: Sequence[int], second: Sequence[int]) -> int:
    return sum(map(operator.mul, first, second))


def cancel(row: Row, value: int, pivot: Row, pivot_value: int) -> Row:
    """Combine two rows so that a linear form with these values on them gives 0."""
    if value == 0:
        return row
    return primitive([pivot_value * x - value * y for x, y in zip(row, pivot, strict=True)])


def unit_rows(size: int) -> list[Row]:
    return [(0,) * index + (1,) + (0,) * (size - index - 1) for index in range(size)]


def null_space(rows: Iterable[Row], size: int) -> tuple[list[Row], list[int]]:
    """Return a basis of what is orthogonal to all rows, and columns that keep their rank."""
    basis = dict(enumerate(unit_rows(size)))
    for row in rows:
        values = {column: dot(row, vector) for column, vector in basis.items()}
        if (first := next((column for column in basis if values[column]), None)) is not None:
            pivot = basis.pop(first)
            basis = {at: cancel(old, values[at], pivot, values[first]) for at, old in basis.items()}
        if not basis:
            break
    return list(basis.values()), [column for column in range(size) if column not in basis]


def round_up(value: Fraction) -> float:
    nearest = float(value)
    return nearest if nearest >= value else math.nextafter(nearest, math.inf)


def rounded_polyhedron(rows: Iterable[Sequence[Number]], dim: int, basis: Basis) -> Polyhedron:
    """Return ``{x : row · (1, x) >= 0 for all rows}`` with each coefficient rounded once.

    The certificates of ``check`` allow for that, in an unsafe and in a safe set. Rows that are
    opposite before the rounding are opposite after it.
    """
    try:
        table = np.array([_rounded(row) for row in rows]).reshape(-1, dim + 1)
    except OverflowError:
        raise DDReachError(
            "This set has an inequality whose numbers differ by more than floating point can "
            "hold. Use other units, or leave out the bounds that stand for infinity."
        ) from None
    return Polyhedron(0.0 - table[:, 1:], table[:, 0], basis=basis)


def _rounded(row: Sequence[Number]) -> list[float]:
    if all(isinstance(value, float) for value in row):
        return list(map(float, row))
    exact = whole(row)
    scale = 1 << max(max(map(abs, exact[1:])).bit_length() - 1, 0)
    result = [value / scale for value in exact]
    # Below the normal range, rounding loses more than one unit in the last place.
    if any(abs(x) < TINY and Fraction(x) * scale != y for x, y in zip(result, exact, strict=True)):
        raise OverflowError
    return result


def scaled_rows(polyhedron: Polyhedron) -> tuple[Array, Array]:
    """Return the same set with each row's largest entry from 1 to 2, where no digit is lost."""
    table = np.column_stack([polyhedron.A, polyhedron.b])
    shifts = 1 - np.frexp(np.abs(polyhedron.A).max(axis=1, keepdims=True))[1]
    with np.errstate(over="ignore"):
        scaled = np.ldexp(table, shifts)
    kept = (np.ldexp(scaled, -shifts) == table).all(axis=1, keepdims=True)
    table = np.where(kept, scaled, table)
    return table[:, :-1], table[:, -1]


def box_rows(points: Sequence[Row]) -> list[Row]:
    """Return the rows of the box around points ``(d, d x)``, which each have a d > 0."""
    rows = []
    for state, axis in enumerate(unit_rows(len(points[0]) - 1), start=1):
        values = [Fraction(point[state], point[0]) for point in points]
        rows += [whole([max(values), *opposite(axis)]), whole([-min(values), *axis])]
    return rows


def is_sliver(points: Sequence[Row]) -> bool:
    """Tell whether the hull of points ``(d, d x)`` needs ``box_rows`` to stay bounded."""
    if len(points) < len(points[0]):
        return True
    try:
        table = np.array([[value / point[0] for value in point[1:]] for point in points])
    except OverflowError:
        return True
    table /= np.maximum(np.abs(table).max(axis=0), TINY)
    return bool(np.linalg.svd(table - table.mean(axis=0), compute_uv=False)[-1] < _SLIVER)
