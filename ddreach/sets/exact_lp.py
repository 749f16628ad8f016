"""The support function of a polyhedron in exact arithmetic, so that no tolerance decides it.

In a large problem HiGHS says which rows to try first. That saves pivots, and changes no result.
"""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from ..arrays import Array, Indices, Mask, exact, lengths, positive
from ..lp import LinearProgram

# Up to this many coefficients, exact pivots are quicker than starting the solver.
_SMALL = 200


def support(A: Array, b: Array, direction: Array) -> float:
    """Return the largest ``direction @ x`` on ``A x <= b``, rounded up; -inf if there is no x."""
    value = _dual_minimum(A, b, direction, _guess(A, b, direction)[1])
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
    # The point with the largest margin, and the rows that limit it, settle all clear cases.
    upwards = np.eye(A.shape[1] + 1)[-1]
    margins = np.vstack([np.column_stack([A, np.abs(A).max(axis=1)]), upwards])
    point, tight = _guess(margins, np.append(b, 1 + np.abs(b).min(initial=1)), upwards)
    if point is not None:
        if (exact(A) @ exact(point[:-1]) <= exact(b)).all():
            return False
        if point[-1] < 0 and _has_unbounded_dual(A[tight[:-1]], b[tight[:-1]]):
            return True
    return _has_unbounded_dual(A, b)


def _has_unbounded_dual(A: Array, b: Array) -> bool:
    """The sum of the rows is a direction that has a λ. So has 0, but the simplex stalls on it."""
    first = _guess(A, b, (A / len(b)).sum(axis=0))[1]
    return _dual_minimum(A, b, exact(A).sum(axis=0), first) == -math.inf


def _guess(A: Array, b: Array, direction: Array) -> tuple[Array | None, Mask]:
    """Return the solver's optimum and the rows that are nearest to it, or None and no rows."""
    tight = np.zeros(len(b), dtype=bool)
    if A.size <= _SMALL:
        return None, tight
    with np.errstate(all="ignore"):
        units = positive(np.abs(A).max(axis=0))
        scale = positive(lengths(A / units, 1))
        size = np.median(np.abs(b) / scale) or 1.0
        rows, bounds = A / units / scale[:, None], b / scale / size
        cost = direction / units
        if not (np.isfinite(cost).all() and np.isfinite(bounds).all()):
            return None, tight
        program = LinearProgram.free(len(units))
        program.add_rows(rows, -np.inf, bounds)
        solution = program.minimize(-cost / positive(np.abs(cost).max()))
        if solution is None or not np.isfinite(point := solution.x * size / units).all():
            return None, tight
    tight[np.argsort(bounds - rows @ solution.x)[: len(units) + 1]] = True
    return point, tight | (solution.multipliers > 0)


def _dual_minimum(A: Array, b: Array, direction: Array, first: Mask) -> Fraction | float | None:
    """Minimise b·λ over λ ≥ 0 with Aᵀλ = direction by the two-phase simplex; None if no λ."""
    m, n = A.shape
    table = np.zeros((n + 2, m + 1), dtype=object)
    for column in range(m):
        table[: n + 1, column] = _integers([*A[column], b[column]])[0]
    table[:n, m], denominator = _integers(list(direction))
    table[:n][direction < 0] *= -1
    table[n + 1] = -table[:n].sum(axis=0)
    simplex = _Simplex(table, n, first)
    simplex.minimize(n + 1)
    if simplex.table[n + 1, m] != 0:
        return None
    simplex.drop_artificial_variables()
    if not simplex.minimize(n):
        return -math.inf
    return Fraction(-simplex.table[n, m], simplex.divisor * denominator)


def _integers(values: list[float | Fraction]) -> tuple[list[int], int]:
    ratios = [value.as_integer_ratio() for value in values]
    common = max(denominator for _, denominator in ratios)
    return [numerator * (common // denominator) for numerator, denominator in ratios], common


class _Simplex:
    """A tableau of integers over one divisor (Bareiss), with artificial variables to start."""

    def __init__(self, table: Any, rows: int, preferred: Mask) -> None:
        self.preferred = preferred
        self.table = table
        self.divisor = 1
        self.basis = list(range(-rows, 0))

    def minimize(self, objective: int) -> bool:
        """Pivot to the optimum of that row; False if it is unbounded."""
        stalled = 0
        while len(falling := np.flatnonzero(self.table[objective, :-1] < 0)):
            # Bland's rule cannot cycle, but is slow: it takes over only when progress stops.
            likely = self._likely(falling)
            steepest = likely[np.argmin(self.table[objective, likely])]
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
                column = int(self._likely(columns)[0])
                if self.table[row, column] < 0:
                    self.table[row] *= -1
                self._pivot(row, column)

    def _likely(self, columns: Indices) -> Indices:
        return columns[self.preferred[columns]] if self.preferred[columns].any() else columns

    def _pivot(self, row: int, column: int) -> None:
        kept, pivot = self.table[row].copy(), self.table[row, column]
        self.table = (self.table * pivot - np.outer(self.table[:, column], kept)) // self.divisor
        self.table[row], self.divisor, self.basis[row] = kept, pivot, column
