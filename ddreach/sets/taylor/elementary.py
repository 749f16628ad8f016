"""Polynomials that follow an elementary function over a range, with a proven error.

Each range gets the best of three: an economised Taylor series, a line with the slope of the chord,
and a constant. NaN marks a candidate that fails, until ``approximation`` turns it into inf.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from ...arrays import Array
from ...tolerances import ELEMENTARY, EPS, ROUNDED_EXPONENT, TINY, rounding

# The series has this many terms beyond the degree, which are then economised.
_EXTRA_TERMS = 10

# No line or constant is tried against a series whose error is below this share of its variation.
_CLOSE = 0.05


def approximation(
    function: str | Fraction,
    center: Array,
    radius: Array,
    degree: int,
    *,
    nonnegative: bool = False,
) -> tuple[Array, Array]:
    """Return ``coefficients``, with a last axis of ``degree + 1``, and ``errors`` such that

        |f(center + radius·t) − Σ coefficients[j]·t^j| ≤ errors  for all |t| ≤ 1,

    in exact arithmetic. ``function`` is "sin", "cos", "tanh", "exp", "log", "abs" or the exponent
    of a power. An exponent that is no integer needs an argument of at least 0. Where a range leaves
    the domain, is not finite or overflows, the error is inf and the coefficients are 0.

    With ``nonnegative`` the caller vouches that the true argument is at least 0, and the bound is
    claimed only there.
    """
    f = _function(function)
    shape = np.shape(center)
    center, radius = np.asarray(center, float).ravel(), np.asarray(radius, float).ravel()
    with np.errstate(all="ignore"):
        if degree == 0:
            coefficients, errors = _constant(f, *_ends(center, radius, nonnegative))
        else:
            coefficients, errors = _best(f, center, radius, degree, nonnegative)
        failed = ~np.isfinite(errors + radius + center)
    coefficients[failed], errors[failed] = 0.0, np.inf
    return coefficients.reshape(*shape, degree + 1), errors.reshape(shape)


def _best(
    f: _Function, center: Array, radius: Array, degree: int, nonnegative: bool
) -> tuple[Array, Array]:
    coefficients, errors = f.polynomial(center, radius, degree)
    close = errors < _CLOSE * abs(coefficients[:, 1:]).sum(axis=1)
    if close.all():
        return coefficients, errors
    errors[np.isnan(errors)] = np.inf
    low, high = _ends(center, radius, nonnegative)
    constant = _constant(f, low, high)
    line = _line(f, center, radius, low, high)
    # The line does not notice a pole between the ends.
    line[1][~np.isfinite(constant[1])] = np.inf
    for other, other_errors in (constant, line):
        better = other_errors < errors
        coefficients[better] = 0.0
        coefficients[better, : other.shape[1]] = other[better]
        errors[better] = other_errors[better]
    return coefficients, errors


def _ends(center: Array, radius: Array, nonnegative: bool) -> tuple[Array, Array]:
    """Return the ends, rounded outwards. Each keeps its sign, so an end of exactly 0 stays."""
    low, high = center - radius, center + radius
    outwards = EPS * (radius > 0)
    low, high = low - outwards * abs(low), high + outwards * abs(high)
    if nonnegative:
        return np.maximum(low, 0.0), np.maximum(high, 0.0)
    return low, high


def _constant(f: _Function, low: Array, high: Array) -> tuple[Array, Array]:
    least, most = f.extremes(low, high)
    allowance = f.accuracy * np.maximum(abs(least), abs(most)) + TINY
    return (least / 2 + most / 2)[:, None], most / 2 - least / 2 + allowance


def _line(
    f: _Function, center: Array, radius: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """Bound the distance from a line with the slope of the chord.

    On each side of 0, f is convex or concave, so it lies between its chord and any tangent there.
    Both are straight: their values at the ends of that side bound the distance.
    """
    ends = np.array([low, np.clip(0.0, low, high), high])
    values = f.value(ends)
    slope = (values[2] - values[0]) / (high - low)
    starts, stops = ends[:2], ends[1:]
    touches = np.fmin(np.fmax(f.points_with_slope(slope), starts), stops)
    touched = f.value(touches)
    # A side that is a single point needs no tangent, and a root has none at 0.
    tangents = np.where(starts < stops, f.derivative(touches), 0.0)
    heights = np.vstack([values, *(touched + tangents * (x - touches) for x in (starts, stops))])
    runs = np.vstack([ends, starts, stops]) - center
    gaps = heights - slope * runs
    least, most = gaps.min(axis=0), gaps.max(axis=0)
    size = abs(np.vstack([heights, touched])).max(axis=0) + abs(slope) * abs(runs).max(axis=0)
    allowance = 4 * f.accuracy * size + TINY * (1 + radius)
    coefficients = np.column_stack([least / 2 + most / 2, slope * radius])
    return coefficients, most / 2 - least / 2 + allowance


@cache
def _economisation(degree: int) -> tuple[Array, Array, Array]:
    """Return matrices that take a series in t to the powers that stay and to the Chebyshev
    coefficients that go, and the weight of each term's relative error in both."""
    count = degree + 1 + _EXTRA_TERMS
    to_chebyshev, to_powers = np.zeros((count, count)), np.zeros((degree + 1, degree + 1))
    for k, unit in enumerate(np.eye(count)):
        to_chebyshev[k, : k + 1] = chebyshev.poly2cheb(unit)
        if k <= degree:
            to_powers[k, : k + 1] = chebyshev.cheb2poly(unit)
    kept, dropped = to_chebyshev[:, : degree + 1], to_chebyshev[:, degree + 1 :]
    gains = kept @ abs(to_powers).sum(axis=1) + dropped.sum(axis=1)
    # Term k is a product of at most k + 1 rounded factors.
    return kept @ to_powers, dropped, gains * np.arange(1, count + 1)


def _products(first: Array | float, ratio: Array, factors: Array) -> Array:
    """Return rows of terms, each of which is the one before times ``ratio`` and its factor."""
    terms = np.empty((len(ratio), len(factors) + 1))
    terms[:, 0], terms[:, 1:] = first, ratio[:, None] * factors
    return terms.cumprod(axis=1)


def _geometric(first: Array, ratio: Array) -> Array:
    """Bound the sum of a series from its first term and a bound on the ratio of its terms."""
    # Away from 1, so that the rounding of the ratio hardly matters.
    return np.where(ratio < 0.99, abs(first) / (1 - ratio), np.inf)


class _Function:
    """By default a function is monotone."""

    accuracy = ELEMENTARY

    def value(self, x: Array) -> Array:
        raise NotImplementedError

    def derivative(self, x: Array) -> Array:
        """Return NaN unless the function is convex or concave on each side of 0."""
        return np.full_like(x, np.nan)

    def points_with_slope(self, slope: Array) -> Array:
        """Propose where the derivative is ``slope``: for both sides of 0, or in a row for each."""
        return slope

    def series(self, center: Array, radius: Array, count: int) -> tuple[Array, Array, Array]:
        """Return ``count`` Taylor terms in t, the sizes that scale their rounding, and a bound on
        the remainder."""
        raise NotImplementedError

    def extremes(self, low: Array, high: Array) -> tuple[Array, Array]:
        first, last = self.value(low), self.value(high)
        return np.minimum(first, last), np.maximum(first, last)

    def polynomial(self, center: Array, radius: Array, degree: int) -> tuple[Array, Array]:
        kept, dropped, weights = _economisation(degree)
        terms, sizes, remainder = self.series(center, radius, len(kept))
        allowance = (self.accuracy + rounding(len(kept))) * (sizes @ weights) + TINY
        # No Chebyshev polynomial exceeds 1. The 1% covers the rounding of the remainder.
        return terms @ kept, abs(terms @ dropped).sum(axis=1) + 1.01 * remainder + allowance


class _Wave(_Function):
    """The sine, advanced by a number of quarter turns."""

    def __init__(self, quarters: int) -> None:
        self.quarters = quarters

    def value(self, x: Array) -> Array:
        return np.cos(x) if self.quarters else np.sin(x)

    def _slope(self, x: Array) -> Array:
        return -np.sin(x) if self.quarters else np.cos(x)

    def extremes(self, low: Array, high: Array) -> tuple[Array, Array]:
        least, most = super().extremes(low, high)
        # A range shorter than π holds a crest or a trough only if the slope changes its sign.
        wide, first, last = high - low > 3.14, self._slope(low), self._slope(high)
        least[wide | ((first < 0) & (last > 0))] = -1.0
        most[wide | ((first > 0) & (last < 0))] = 1.0
        return least, most

    def series(self, center: Array, radius: Array, count: int) -> tuple[Array, Array, Array]:
        value, slope = self.value(center), self._slope(center)
        cycle = np.array([value, slope, -value, -slope]).T
        scales = _products(1.0, radius, 1 / np.arange(1, count + 1))
        terms = cycle[:, np.arange(count) % 4] * scales[:, :-1]
        return terms, abs(terms), scales[:, -1]


class _Exp(_Function):
    def value(self, x: Array) -> Array:
        return np.exp(x)

    derivative = value

    def points_with_slope(self, slope: Array) -> Array:
        return np.log(slope)

    def series(self, center: Array, radius: Array, count: int) -> tuple[Array, Array, Array]:
        value, scales = np.exp(center), _products(1.0, radius, 1 / np.arange(1, count + 1))
        terms = value[:, None] * scales[:, :-1]
        return terms, terms, _geometric((value + TINY) * scales[:, -1], radius / (count + 1))


class _Log(_Function):
    def value(self, x: Array) -> Array:
        return np.log(x)

    def derivative(self, x: Array) -> Array:
        return 1 / x

    def points_with_slope(self, slope: Array) -> Array:
        return 1 / slope

    def series(self, center: Array, radius: Array, count: int) -> tuple[Array, Array, Array]:
        ratio = radius / center
        terms = _products(-1.0, -ratio, np.ones(count)) / np.maximum(np.arange(count + 1), 1)
        terms[:, 0] = np.log(center)
        return terms[:, :-1], abs(terms[:, :-1]), _geometric(terms[:, -1], ratio)


class _Tanh(_Function):
    def value(self, x: Array) -> Array:
        return np.tanh(x)

    def derivative(self, x: Array) -> Array:
        return np.cosh(x) ** -2.0

    def points_with_slope(self, slope: Array) -> Array:
        return np.outer([-1, 1], np.arccosh(slope**-0.5))

    def series(self, center: Array, radius: Array, count: int) -> tuple[Array, Array, Array]:
        table = _tanh_table(count)
        powers = _products(1.0, np.tanh(center), np.ones(count))
        scales = _products(1.0, radius, np.ones(count - 1))
        # tanh x = Σ 1/(x − p) over its poles p, and Σ 1/|p|² = 1. So term k is at most
        # radius^k / distance^(k − 1), with the distance to the nearest poles, ±iπ/2.
        ratio = radius / np.hypot(center, math.pi / 2)
        remainder = _geometric(radius * ratio ** (count - 1), ratio)
        return powers @ table * scales, abs(powers) @ abs(table) * scales, remainder


@cache
def _tanh_table(count: int) -> Array:
    """Return each Taylor coefficient of tanh as a column: a polynomial in tanh itself."""
    table, column = np.zeros((count + 1, count)), np.array([0.0, 1.0])
    for k in range(count):
        table[: k + 2, k] = column
        column = polynomial.polymul(polynomial.polyder(column), [1, 0, -1]) / (k + 1)
    return table


class _Abs(_Function):
    def value(self, x: Array) -> Array:
        return abs(x)

    def derivative(self, x: Array) -> Array:
        return np.array([[-1.0], [1.0]])

    def extremes(self, low: Array, high: Array) -> tuple[Array, Array]:
        return abs(np.clip(0.0, low, high)), np.maximum(-low, high)

    def polynomial(self, center: Array, radius: Array, degree: int) -> tuple[Array, Array]:
        coefficients = np.zeros((len(center), degree + 1))
        coefficients[:, 0], coefficients[:, 1] = abs(center), np.sign(center) * radius
        return coefficients, np.where(abs(center) >= radius, 0.0, np.inf)


class _Power(_Function):
    def __init__(self, exponent: Fraction) -> None:
        self.exponent, self.less_one = float(exponent), float(exponent - 1)
        self.whole = exponent.denominator == 1
        self.odd = self.whole and exponent.numerator % 2 == 1
        if self.exponent != exponent or self.less_one != exponent - 1:
            self.accuracy = ELEMENTARY + ROUNDED_EXPONENT

    def value(self, x: Array) -> Array:
        size = abs(x) ** self.exponent
        if self.whole:
            return np.copysign(size, x) if self.odd else size
        return np.where(x >= 0, size, np.nan)

    def derivative(self, x: Array) -> Array:
        slope = self.exponent * abs(x) ** self.less_one
        return slope if self.odd else slope * np.array([[-1.0], [1.0]])

    def points_with_slope(self, slope: Array) -> Array:
        return np.outer([-1, 1], abs(slope / self.exponent) ** np.reciprocal(self.less_one))

    def extremes(self, low: Array, high: Array) -> tuple[Array, Array]:
        least, most = super().extremes(low, high)
        zero = (low <= 0) & (high >= 0)
        if self.exponent < 0:
            most[zero] = np.inf
        elif self.exponent > 0:
            least[zero] = np.minimum(least[zero], 0.0)
        return least, most

    def series(self, center: Array, radius: Array, count: int) -> tuple[Array, Array, Array]:
        k = np.arange(count)
        factors = (self.exponent - k) / (k + 1)
        if self.whole and 0 <= self.exponent < count:
            # The binomial theorem, which also holds across 0.
            last = int(self.exponent)
            terms = _products(1.0, radius, factors[:-1])
            terms[:, : last + 1] *= _products(1.0, center, np.ones(last))[:, ::-1]
            return terms, abs(terms), np.zeros_like(center)
        ratio = radius / center
        terms = _products(self.value(center), ratio, factors)
        # No later factor is larger than this.
        growth = max(1.0, abs(self.exponent - count) / (count + 1))
        remainder = _geometric(terms[:, -1], growth * abs(ratio))
        return terms[:, :-1], abs(terms[:, :-1]), remainder


_NAMED = {
    "sin": _Wave(0),
    "cos": _Wave(1),
    "tanh": _Tanh(),
    "exp": _Exp(),
    "log": _Log(),
    "abs": _Abs(),
}


@lru_cache
def _function(function: str | Fraction) -> _Function:
    return _NAMED[function] if isinstance(function, str) else _Power(Fraction(function))
