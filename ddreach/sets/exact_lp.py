"""The support function of a polyhedron in exact arithmetic, so that no tolerance decides it."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from ..arrays import Array


def support(A: Array, b: Array, direction: Array) -> float:
    """Return the largest ``direction @ x`` on ``A x <= b``, rounded up; -inf if there is no x."""
    value = _dual_minimum(A, b, direction)
    if value is None:
        return -math.inf if is_empty(A, b) else math.inf
    if isinstance(value, float):
        return value
    return round_up(value)


def round_up(value: Fraction) -> float:
    try:
        nearest = float(value)
    except OverflowError:
        return math.inf if value > 0 else math.nextafter(-math.inf, 0)
    return nearest if nearest >= value else math.nextafter(nearest, math.inf)


def difference_down(finite: float, other: float) -> float:
    if math.isinf(other):
        return -other
    return 0.0 - round_up(Fraction(other) - Fraction(finite))


def is_empty(A: Array, b: Array) -> bool:
    """Farkas' lemma: empty exactly if some λ ≥ 0 has Aᵀλ = 0 and b·λ < 0."""
    return _dual_minimum(A, b, np.zeros(A.shape[1])) == -math.inf


def _dual_minimum(A: Array, b: Array, direction: Array) -> Fraction | float | None:
    """Minimise b·λ over λ ≥ 0 with Aᵀλ = direction by the two-phase simplex; None if no λ."""
    m, n = A.shape
    table = np.zeros((n + 2, m + 1), dtype=object)
    for column in range(m):
        table[: n + 1, column] = _integers([*A[column], b[column]])[0]
    table[:n, m], denominator = _integers(list(direction))
    table[:n][direction < 0] *= -1
    table[n + 1] = -table[:n].sum(axis=0)
    simplex = _Simplex(table, n)
    simplex.minimize(n + 1)
    if simplex.table[n + 1, m] != 0:
        return None
    simplex.drop_artificial_variables()
    if not simplex.minimize(n):
        return -math.inf
    return Fraction(-simplex.table[n, m], simplex.divisor * denominator)


def _integers(values: list[float]) -> tuple[list[int], int]:
    ratios = [float(value).as_integer_ratio() for value in values]
    common = max(denominator for _, denominator in ratios)
    return [numerator * (common // denominator) for numerator, denominator in ratios], common


class _Simplex:
    """A tableau of integers over one divisor (Bareiss), with artificial variables to start."""

    def __init__(self, table: Any, rows: int) -> None:
        self.table = table
        self.divisor = 1
        self.basis = list(range(-rows, 0))

    def minimize(self, objective: int) -> bool:
        """Pivot to the optimum of that row; False if it is unbounded."""
        stalled = 0
        while len(falling := np.flatnonzero(self.table[objective, :-1] < 0)):
            # Bland's rule cannot cycle, but is slow: it takes over only when progress stops.
            steepest = falling[np.argmin(self.table[objective, falling])]
            column = falling[0] if stalled > 2 * len(self.basis) else steepest
            ratios = [
                (Fraction(self.table[row, -1], self.table[row, column]), variable, row)
                for row, variable in enumerate(self.basis)
                if self.table[row, column] > 0
            ]
            if not ratios:
                return False
            ratio, _, row = min(ratios)
            stalled = stalled + 1 if ratio == 0 else 0
            self._pivot(row, int(column))
        return True

    def drop_artificial_variables(self) -> None:
        for row, variable in enumerate(self.basis):
            if variable < 0 and len(columns := np.flatnonzero(self.table[row, :-1] != 0)):
                if self.table[row, columns[0]] < 0:
                    self.table[row] *= -1
                self._pivot(row, int(columns[0]))

    def _pivot(self, row: int, column: int) -> None:
        kept, pivot = self.table[row].copy(), self.table[row, column]
        self.table = (self.table * pivot - np.outer(self.table[:, column], kept)) // self.divisor
        self.table[row], self.divisor, self.basis[row] = kept, pivot, column
