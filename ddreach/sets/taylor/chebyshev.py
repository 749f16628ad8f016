"""Products of Chebyshev polynomials, in which Taylor models are written.

Each lies in [−1, 1], so a sum of them is a zonotope. And dropping one loses far less than dropping
the power that it begins with. All tables here are exact in floating point.
"""

from __future__ import annotations

import itertools
from functools import cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices

# Tuning. Up to so many factors: the degree of the polynomial, and that of its generators.
_DEGREES = {2: (5, 3), 4: (4, 2), 7: (3, 1), 12: (2, 1)}
MAX_FACTORS = max(_DEGREES)


class _Products(NamedTuple):
    """T_left T_right holds ``weights`` times T_result. Sorted by the result."""

    left: Indices
    right: Indices
    result: Indices
    weights: Array


class Chebyshev:
    """The T_e(a) = Π T_eᵢ(aᵢ) up to a degree: 1, the factors aᵢ, then the rest by their degree.

    Generators use only the first ``low`` of them.
    """

    def __init__(self, factors: int, degree: int, low_degree: int) -> None:
        self.factors, self.degree = factors, degree
        self.exponents = np.array(
            [
                np.bincount(np.array(term, dtype=np.intp), minlength=factors)
                for order in range(degree + 1)
                for term in itertools.combinations_with_replacement(range(factors), order)
            ]
        )
        self.degrees = self.exponents.sum(axis=1)
        self.size, self.low = len(self.degrees), int(np.sum(self.degrees <= low_degree))
        self._products = left, right, result, weights = self._multiplied()
        self._starts = np.searchsorted(result, np.arange(self.size))
        self.most_terms = int(np.bincount(result).max())

        kept = np.zeros((self.size, self.size))
        np.add.at(kept, (left, right), weights)
        low = (right < self.low) & (result < self.low)
        table = np.zeros((left[low].max() + 1, self.low, self.low))
        table[left[low], result[low], right[low]] = weights[low]
        self._table = table.reshape(len(table), -1)
        # The share of each product that lies beyond the degree.
        self.lost, self.lost_low = 1 - kept, np.ones((self.size, self.low))
        self.lost_low[: len(table)] -= table.sum(axis=1)

    def _multiplied(self) -> _Products:
        """Apply T_m T_n = (T_m+n + T_|m−n|) / 2 to one factor after another."""
        left, right = np.divmod(np.arange(self.size**2), self.size)
        keys, weights = np.zeros_like(left), np.ones(len(left))
        digits = (2 * self.degree + 1) ** np.arange(self.factors)
        for digit, exponents in zip(digits, self.exponents.T, strict=True):
            m, n = exponents[left], exponents[right]
            both = (m > 0) & (n > 0)
            weights[both] /= 2
            keys = np.append(keys + digit * (m + n), (keys + digit * abs(m - n))[both])
            left, right, weights = (np.append(each, each[both]) for each in (left, right, weights))
        known = self.exponents @ digits
        order = np.argsort(known)
        result = order[np.minimum(np.searchsorted(known[order], keys), self.size - 1)]
        kept = np.flatnonzero(known[result] == keys)
        kept = kept[np.argsort(result[kept], kind="stable")]
        return _Products(left[kept], right[kept], result[kept], weights[kept])

    def product(self, first: Array, second: Array) -> Array:
        """Multiply polynomials along the last axis, and leave out what is ``lost``."""
        left, right, _, weights = self._products
        terms = first.take(left, axis=-1) * weights * second.take(right, axis=-1)
        return np.add.reduceat(terms, self._starts, axis=-1)

    def times_low(self, polynomials: Array) -> Array:
        """Return the matrices that multiply generators by these, but for what is ``lost_low``."""
        flat = polynomials[..., : len(self._table)] @ self._table
        return flat.reshape(*flat.shape[:-1], self.low, self.low)

    @cache  # noqa: B019  (there are few bases, and they live for ever)
    def substitution(self, scale: float, shift: float) -> tuple[Array, float]:
        """Return, for each factor a, the matrix that puts ``scale * a + shift`` in its place,
        and the most that it enlarges a sum of sizes. It is exact for multiples of 1/16.
        """
        times = (np.eye(self.degree + 1, k=1) + np.eye(self.degree + 1, k=-1)) / 2
        times[1, 0] = 1.0
        times = scale * times + shift * np.eye(len(times))
        columns = [np.eye(len(times))[0], times[:, 0]]
        while len(columns) < len(times):
            columns.append(2 * times @ columns[-1] - columns[-2])
        return self._along_each(np.array(columns).T), float(np.abs(columns).sum(axis=1).max())

    @cache  # noqa: B019
    def derivative(self) -> Array:
        """Return, for each factor, the matrix that differentiates by it."""
        return self._along_each(np.polynomial.chebyshev.chebder(np.eye(self.degree + 1)))

    def _along_each(self, matrix: Array) -> Array:
        matrix = np.pad(matrix, [(0, self.degree + 1 - len(matrix)), (0, 0)])
        differs = self.exponents.T[:, :, None] != self.exponents.T[:, None, :]
        others_agree = differs.sum(axis=0) == differs
        return matrix[self.exponents.T[:, :, None], self.exponents.T[:, None, :]] * others_agree


@cache
def chebyshev(factors: int) -> Chebyshev:
    return Chebyshev(factors, *_DEGREES[min(most for most in _DEGREES if most >= factors)])
