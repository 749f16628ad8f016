"""Taylor models and their arithmetic. docs/proofs/taylor.md has the proof of each operation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ...arrays import Array, Indices, Mask, positive
from ...tolerances import TINY, rounding
from .chebyshev import Chebyshev
from .elementary import approximation

# Tuning: the terms of a series that add up to less than this share of it join the remainder.
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True, eq=False)
class Taylor:
    """Quantities ``c(a) + g(a) @ b ± errors``, by piece and row, with all a and b in [−1, 1].

    The *factors* a enter through polynomials, and the many b linearly. Each operation gives a
    result that holds for the same a and b as its operands, with its rounding in ``errors``.
    """

    basis: Chebyshev
    c: Array  # by piece, row and polynomial of the basis
    g: Array  # by piece, row, low polynomial and generator
    errors: Array

    def __len__(self) -> int:
        return len(self.c)

    def __getitem__(self, pieces: Indices | Mask) -> Taylor:
        return Taylor(self.basis, self.c[pieces], self.g[pieces], self.errors[pieces])

    def rows(self, chosen: slice | Indices) -> Taylor:
        return Taylor(self.basis, self.c[:, chosen], self.g[:, chosen], self.errors[:, chosen])

    @property
    def columns(self) -> int:
        """The coefficients of each row, but for the constant."""
        return int(self.basis.size - 1 + self.basis.low * self.g.shape[3])

    @cached_property
    def norms(self) -> Array:
        """The sum over the generators of the size of each coefficient."""
        return np.abs(self.g) @ np.ones(self.g.shape[3])

    @cached_property
    def spread(self) -> Array:
        """A bound on the part that the generators make."""
        return self.norms.sum(axis=2)

    @cached_property
    def size(self) -> Array:
        return np.abs(self.c).sum(axis=2) + self.spread + self.errors

    @cached_property
    def radii(self) -> Array:
        """A bound on the distance from the constant term."""
        radii = np.abs(self.c[..., 1:]).sum(axis=2) + self.spread + self.errors
        return radii + self.slack(radii)

    def slack(self, size: Array, terms: int = 0) -> Array:
        """Bound the rounding of an operation whose ``terms`` add up to ``size`` in magnitude."""
        return rounding(terms + 2 * (self.basis.size + self.g.shape[3])) * size + TINY

    def constant(self, value: Array | float) -> Taylor:
        """Return one row with this value, in as many pieces."""
        zero = Taylor(self.basis, *(np.zeros_like(x[:, :1]) for x in (self.c, self.g, self.errors)))
        zero.c[..., 0] = value
        return zero

    def shifted(self, offsets: Array | float, errors: Array | float = 0.0) -> Taylor:
        c = self.c.copy()
        c[..., 0] += offsets
        errors = self.errors + errors
        return replace(self, c=c, errors=errors + self.slack(np.abs(c[..., 0]) + errors))

    def scaled(self, factors: Array | float) -> Taylor:
        """Multiply by numbers, each of which may itself have been rounded once."""
        by = np.broadcast_to(factors, self.errors.shape)
        errors = np.abs(by) * self.errors + self.slack(np.abs(by) * self.size)
        return Taylor(self.basis, self.c * by[..., None], self.g * by[..., None, None], errors)

    def mapped(self, matrix: Array) -> Taylor:
        """Return ``matrix @ self``, with one matrix for all pieces or one for each."""
        count, rows, low, p = self.g.shape
        g = matrix @ self.g.reshape(count, rows, low * p)
        sizes = np.abs(matrix)
        errors, size = ((sizes @ each[..., None])[..., 0] for each in (self.errors, self.size))
        g = g.reshape(count, matrix.shape[-2], low, p)
        return Taylor(self.basis, matrix @ self.c, g, errors + self.slack(size, rows))

    def __add__(self, other: Taylor) -> Taylor:
        errors = self.errors + other.errors + self.slack(self.size + other.size)
        return Taylor(self.basis, self.c + other.c, self.g + other.g, errors)

    def __mul__(self, other: Taylor) -> Taylor:
        basis = self.basis
        c = basis.product(self.c, other.c)
        left, right = np.abs(self.c), np.abs(other.c)
        errors = np.einsum("prm,prm->pr", left @ basis.lost, right)
        errors += np.einsum("prm,prm->pr", left @ basis.lost_low, other.norms)
        errors += np.einsum("prm,prm->pr", right @ basis.lost_low, self.norms)
        errors += self.errors * other.size + other.errors * (self.size - self.errors)
        errors += self.slack(4 * self.size * other.size, basis.most_terms)
        below, above = self._crossed(other)
        c[..., 0] += (above - below) / 2
        if other is self:
            g = basis.times_low(2 * self.c) @ self.g
        else:
            g = basis.times_low(self.c) @ other.g + basis.times_low(other.c) @ self.g
        return Taylor(basis, c, g, errors + (above + below) / 2)

    def _crossed(self, other: Taylor) -> tuple[Array, Array]:
        """Bound how far below and above 0 the product of the two parts ``g(a) @ b`` can be.

        With p and q each scaled to at most 1, that is 4 p q = (p + q)² − (p − q)².
        """
        most = self.spread * other.spread
        if other is self:
            return 0 * most, most
        p, q = (each.g / positive(each.spread)[..., None, None] for each in (self, other))
        apart, together = (replace(self, g=each).spread for each in (p - q, p + q))
        return most * apart**2 / 4, most * together**2 / 4

    def __pow__(self, exponent: int) -> Taylor:
        if exponent == 1:
            return self
        root = self ** (exponent // 2)
        return root * root * self if exponent % 2 else root * root

    def through(self, function: str | Fraction, *, nonnegative: bool = False) -> Taylor:
        """Apply a function of ``approximation``. Outside its domain, the errors are infinite."""
        middle, radii = self.c[..., 0], self.radii
        unit = replace(self, c=self.c * (self.basis.degrees > 0)).scaled(1 / radii)
        line, curve = (
            unit._series(*approximation(function, middle, radii, degree, nonnegative=nonnegative))
            for degree in (1, self.basis.degree)
        )
        # Powers of the generators go into the remainder, and may make it larger than a line's.
        better = curve.errors < line.errors
        return Taylor(
            self.basis,
            np.where(better[..., None], curve.c, line.c),
            np.where(better[..., None, None], curve.g, line.g),
            np.where(better, curve.errors, line.errors),
        )

    def _series(self, coefficients: Array, errors: Array) -> Taylor:
        """Return a polynomial of these quantities, whose true values lie in [−1, 1]."""
        tails = np.cumsum(np.abs(coefficients[..., :0:-1]), axis=2)[..., ::-1]
        degree = max(int((tails > _NEGLIGIBLE * tails[..., :1]).any(axis=(0, 1)).sum()), 1)
        powers, total = [self], self.scaled(coefficients[..., 1])
        for j in range(2, degree + 1):
            powers.append(powers[j // 2 - 1] * powers[(j + 1) // 2 - 1])
            total += powers[-1].scaled(coefficients[..., j])
        left_out = np.abs(coefficients[..., degree + 1 :]).sum(axis=2)
        return total.shifted(coefficients[..., 0], errors + left_out)


def stacked(parts: Sequence[Taylor], axis: int) -> Taylor:
    """Join pieces along axis 0, or rows along axis 1."""
    if len(parts) == 1:
        return parts[0]
    arrays = zip(*((each.c, each.g, each.errors) for each in parts), strict=True)
    return Taylor(parts[0].basis, *(np.concatenate(each, axis=axis) for each in arrays))
