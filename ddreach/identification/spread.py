"""Bounds on how differently the models of a row act on a zonotope ⟨c, G⟩, all whitened.

The *spread* of a difference v of two rows is ‖Gᵀv‖₁, so v·z lies within v·c ± its spread. The two
*sides* of a range are the bounds on v·z and on −v·z.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, largest, positive
from ..limits import blocks
from ..sets import faces
from ..tolerances import INTERIOR

SIDES = np.array([1.0, -1.0])

# Tuning: a cap takes the one of these shares that suits this many points best, supposing that their
# spread is this share of its bound.
_CAP_SHARES = np.linspace(0, 1, 11)
_CAP_POINTS = 400
_USUAL_SPREAD = 0.85

# Tuning: two spreads below this, in units of the noise, are not worth using the generators.
_FAINT = 0.2

# Tuning: the points that meet the generators first.
_SCOUTS = 64


class Range(NamedTuple):
    """(δ − nominal)·z lies from ``lower`` to ``upper``, for every δ of the row and z of the set."""

    nominal: Array
    lower: float
    upper: float

    @property
    def width(self) -> float:
        return self.upper - self.lower


def range_around(nominal: Array, sides: Array) -> Range:
    return Range(nominal, -float(sides[1]), float(sides[0]))


class Hull(NamedTuple):
    """The points ``middle + offsets``, and a sample of the offsets that guides all choices."""

    middle: Array
    offsets: Array
    sample: Array


class Cap(NamedTuple):
    """±v·c is at most ``limits`` on the polytope, so also at most any mean of itself and these.

    That mean, with the ``shares`` on the limits, is still affine in the offset v.
    """

    limits: Array
    shares: Array

    def applied(self, sides: Array) -> Array:
        return sides * (1 - self.shares[:, None]) + (self.shares * self.limits)[:, None]


class Outline(NamedTuple):
    """What one set makes of the sample of a hull, as far as it shows without the generators."""

    hull: Hull
    cap: Cap | None
    sides: Array  # ±v·c for each offset v, with the cap applied
    spreads: Array  # a bound on the spread of each
    width: float  # of the range that these give
    center_width: float  # of the range without the spreads


def _outline(hull: Hull, cap: Cap | None, sides: Array, spreads: Array) -> Outline:
    widths = sum((sides + spreads).max(axis=1).tolist()), sum(sides.max(axis=1).tolist())
    return Outline(hull, cap, sides, spreads, *widths)


class WhiteSet:
    """A zonotope, with an ellipsoidal bound on the spread.

    By Cauchy-Schwarz, ‖Gᵀv‖₁² ≤ (Σ w) Σ (g·v)² / w for any weights w. With w = ‖g‖ that is
    Σ_k (stretch_k axes_k·v)², or ‖probes @ v‖².
    """

    def __init__(self, center: Array, generators: Array) -> None:
        self.center, self.generators = center, generators
        self.both_ways = SIDES[:, None] * center
        unit = float(positive(np.abs(generators).max(initial=0.0)))
        scaled = generators / unit
        weights = np.sqrt(np.einsum("ij,ij->j", scaled, scaled))
        squares, axes = np.linalg.eigh(scaled / positive(weights) @ scaled.T * weights.sum())
        # Longest first. The floor covers the error of the small eigenvalues.
        self.axes = axes.T[::-1]
        self.stretch = unit * np.sqrt(np.maximum(squares[::-1], 0) + INTERIOR**2 * squares[-1])
        self.stretch *= 1 + INTERIOR
        self.probes = self.axes * self.stretch[:, None]
        self._all_probes = np.concatenate([self.both_ways, self.probes])
        self.lengths = unit * weights

    def outline(self, hull: Hull) -> Outline:
        return _outline(hull, None, *self._seen(hull.sample, None))

    def _seen(self, offsets: Array, shift: Array | None) -> tuple[Array, Array]:
        """Return ±v·c, and a bound on the spread of v − shift, for each offset v."""
        sides, squares = np.empty((2, offsets.shape[1])), np.empty(offsets.shape[1])
        for block in blocks(len(squares), len(offsets)):
            along = self._all_probes @ offsets[:, block]
            sides[:, block], along = along[:2], along[2:]
            if shift is not None:
                along -= (self.probes @ shift)[:, None]
            np.einsum("ij,ij->j", along, along, out=squares[block])
        return sides, np.sqrt(squares, out=squares)

    def faint_ranges(self, middles: Array, offsets: Array) -> list[Range | None]:
        """Return the range over each hull whose spread is faint, and None for the others.

        This is the first half of ``over_hull``, for many at once: hull i has ``offsets[:, i]``.
        """
        sides, spreads = self._seen(offsets.reshape(len(offsets), -1), None)
        spreads = spreads.reshape(offsets.shape[1:])
        ends = sides.reshape(2, *spreads.shape) + spreads
        at_ends = spreads[np.arange(len(spreads)), ends.argmax(axis=2)].sum(axis=0).tolist()
        return [
            Range(middle, -below, above) if spread < _FAINT else None
            for middle, spread, above, below in zip(
                middles, at_ends, *ends.max(axis=2).tolist(), strict=True
            )
        ]

    def capped(self, outline: Outline, caps: Array) -> Outline:
        """Take in that δ·c and −δ·c are at most ``caps`` on the polytope itself."""
        if not np.isfinite(caps).all():
            return outline
        limits, shares = caps - self.both_ways @ outline.hull.middle, []
        for side, limit in zip(outline.sides, limits, strict=True):
            top = largest(outline.spreads + side / 2, _CAP_POINTS)
            ends = side[top] + _USUAL_SPREAD * outline.spreads[top]
            best = (ends - np.outer(_CAP_SHARES, side[top] - limit)).max(axis=1).argmin()
            shares.append(_CAP_SHARES[best])
        cap = Cap(limits, np.array(shares))
        return _outline(outline.hull, cap, cap.applied(outline.sides), outline.spreads)

    def over_hull(self, outline: Outline, shift: Array | None = None) -> Range:
        """Return the range around the middle of a hull, or around a row that is ``shift`` from it.

        Each side is convex in δ, so it is greatest at a point.
        """
        hull, sides, spreads = outline.hull, outline.sides, outline.spreads
        if shift is not None or hull.sample is not hull.offsets:
            sides, spreads = self._seen(hull.offsets, shift)
            sides = sides if outline.cap is None else outline.cap.applied(sides)
        ends = sides + spreads
        seeds = ends.argmax(axis=1)
        if shift is None:
            if spreads[seeds[0]] + spreads[seeds[1]] < _FAINT:
                return Range(hull.middle, -float(ends[1, seeds[1]]), float(ends[0, seeds[0]]))
            shift = np.zeros_like(hull.middle)

        def exactly(chosen: Indices) -> Array:
            spreads = faces.reaches(hull.offsets.T[chosen] - shift, self.generators)
            return (sides[:, chosen] + spreads).max(axis=1)

        # Only points whose bound beats what others attain need the generators. A share of them
        # goes first, to raise that bar.
        attained = exactly(seeds)
        open_ = np.flatnonzero(~((ends[0] <= attained[0]) & (ends[1] <= attained[1])))
        if len(open_) > 2 * _SCOUTS:
            scouts = np.concatenate([open_[largest(side[open_], _SCOUTS // 2)] for side in ends])
            attained = np.maximum(attained, exactly(scouts))
            open_ = open_[~(ends[:, open_] <= attained[:, None]).all(axis=0)]
        if len(open_):
            attained = np.maximum(attained, exactly(open_))
        return range_around(hull.middle + shift, attained - self.both_ways @ shift)

    def spread_over_box(self, radii: Array, ball: float, extents: Array) -> float:
        """Bound the spread where |axes_k·v| ≤ radii_k and ‖v‖ ≤ ball: the longest axes fill first.

        ``extents`` is the spread of each axis.
        """
        radii = np.minimum(radii, ball)
        used = np.diff(np.minimum(np.cumsum(radii**2), ball**2), prepend=0.0)
        by_ellipsoid = np.linalg.norm(self.stretch * np.sqrt(used))
        return min(float(by_ellipsoid), float(radii @ extents)) * (1 + INTERIOR)
