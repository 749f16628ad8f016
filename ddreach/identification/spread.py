"""Bounds on how differently the models of a row act on a zonotope ⟨c, G⟩, all whitened.

The *spread* of a difference v of two rows is ‖Gᵀv‖₁, so v·z lies within v·c ± its spread.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, largest, positive
from ..sets import faces
from ..tolerances import INTERIOR

# All tuning, since any nominal row is sound.
# The nominal row minimises the radius plus this share of the width of its own image. At 0 the
# next set ignores that image; at 1 the nominal row may shrink until the states decorrelate.
_IMAGE_WEIGHT = 0.7
# The search for it: its steps, and the points and generators that stand in for all.
_NOMINAL_STEPS = 24
_NOMINAL_POINTS = 40
_NOMINAL_GENERATORS = 80
# Its step k moves by 1 / (k + this) of the spread.
_FIRST_DIVISOR = 3
# It treats no axis as shorter than this, in squares and against the longest.
_SHORTEST_AXIS = 1e-4


class Range(NamedTuple):
    """(δ − nominal)·z lies from ``lower`` to ``upper``, for every δ of the row and z of the set."""

    nominal: Array
    lower: float
    upper: float

    @property
    def width(self) -> float:
        return self.upper - self.lower


class WhiteSet:
    """A zonotope, with an ellipsoidal bound on its support.

    By Cauchy-Schwarz, ‖Gᵀv‖₁² ≤ (Σ w) Σ (g·v)² / w for any weights w. With w = ‖g‖ that is
    Σ_k (stretch_k axes_k·v)².
    """

    def __init__(self, center: Array, generators: Array) -> None:
        self.center, self.generators = center, generators
        unit = float(positive(np.abs(generators).max(initial=0.0)))
        scaled = generators / unit
        self._weights = weights = np.sqrt(np.einsum("ij,ij->j", scaled, scaled))
        squares, axes = np.linalg.eigh(scaled / positive(weights) @ scaled.T * weights.sum())
        # Longest first. The floor covers the error of the small eigenvalues.
        self.axes = axes.T[::-1]
        self.stretch = unit * np.sqrt(np.maximum(squares[::-1], 0) + INTERIOR**2 * squares[-1])
        self.stretch *= 1 + INTERIOR
        self.total_length = unit * float(weights.sum())
        self._probes = np.concatenate([center[None], self.axes * self.stretch[:, None]])

    def _outline(self, offsets: Array) -> tuple[Array, Array]:
        """Return v·c and a bound on the spread for each column v, without using the generators."""
        along = self._probes @ offsets
        return along[0], np.sqrt(np.einsum("ij,ij->j", along[1:], along[1:]))

    def over_points(self, offsets: Array, nominal: Array, enough: float = 0.0) -> Range:
        """Return the range over the hull of ``nominal + offsets``. It is attained at a column.

        The ellipsoidal bound stands in for the generators if it is below ``enough``.
        """
        middle, spread = self._outline(offsets)
        above, below = spread + middle, spread - middle
        seeds = [above.argmax(), below.argmax()]
        if spread[seeds[0]] + spread[seeds[1]] < enough:
            return Range(nominal, -float(below[seeds[1]]), float(above[seeds[0]]))
        seen = faces.reaches(offsets.T[seeds], self.generators)
        # Only points whose bound beats those two need the generators.
        open_ = (above >= seen[0] + middle[seeds[0]]) | (below >= seen[1] - middle[seeds[1]])
        open_[seeds] = True
        spread, middle = faces.reaches(offsets.T[open_], self.generators), middle[open_]
        return Range(nominal, float((middle - spread).min()), float((middle + spread).max()))

    def spread_over_box(self, radii: Array, ball: float) -> float:
        """Bound ‖Gᵀv‖₁ where |axes_k·v| ≤ radii_k and ‖v‖ ≤ ball: the longest axes fill first."""
        radii = np.minimum(radii, ball)
        used = np.diff(np.minimum(np.cumsum(radii**2), ball**2), prepend=0.0)
        by_axis = radii @ faces.reaches(self.axes, self.generators)
        by_ellipsoid = np.linalg.norm(self.stretch * np.sqrt(used))
        return min(float(by_ellipsoid), float(by_axis)) * (1 + INTERIOR)

    def cost(self, option: Range, image: Array) -> float:
        """Return what ``best_shift`` minimises."""
        own = np.abs(image + option.nominal @ self.generators).sum()
        return option.width / 2 + _IMAGE_WEIGHT * float(own)

    def best_shift(self, offsets: Array, image: Array) -> Array:
        """Move the nominal row to shrink the next set, by subgradient steps on a few points.

        Any nominal row is sound. ``image`` is what the present one makes of the generators.
        """
        generators, image = self._condensed(image)
        kept = self._telling_points(offsets, generators @ np.sign(image))
        images, middle = offsets.T[kept] @ generators, self._outline(offsets)[0][kept]
        squares = self.stretch**2 + _SHORTEST_AXIS * self.stretch[0] ** 2
        metric = self.axes.T / squares @ self.axes @ generators
        shift = best = np.zeros(len(offsets))
        least, ones = np.inf, np.ones(len(image))
        for step in range(_NOMINAL_STEPS):
            moved = shift @ generators
            differences, own = images - moved, image + moved
            spread = np.abs(differences) @ ones
            high, low = (spread + middle).argmax(), (spread - middle).argmax()
            size = (spread[high] + spread[low]) / 2
            cost = size + (middle[high] - middle[low]) / 2 + _IMAGE_WEIGHT * (np.abs(own) @ ones)
            if cost < least:
                best, least = shift, cost
            pull = np.sign(differences[high]) + np.sign(differences[low])
            descent = metric @ (pull / 2 - _IMAGE_WEIGHT * np.sign(own))
            shift = shift + descent * (size / (step + _FIRST_DIVISOR))
        return best

    def _telling_points(self, offsets: Array, image_slope: Array) -> Indices:
        """Choose the points that are likely to end the range, wherever the nominal row moves."""
        middle, spread = self._outline(offsets)
        slope, along = image_slope @ offsets, self.axes @ offsets
        chosen = [along.argmax(axis=1), along.argmin(axis=1)]
        for side in (middle, -middle):
            chosen.append(largest(spread + side, _NOMINAL_POINTS))
            chosen.append(largest(spread + side + slope, _NOMINAL_POINTS // 2))
        return np.unique(np.concatenate(chosen))

    def _condensed(self, image: Array) -> tuple[Array, Array]:
        """Keep the longest generators, stretched to stand in for the rest."""
        longest = largest(self._weights, _NOMINAL_GENERATORS)
        stretch = self._weights.sum() / self._weights[longest].sum()
        return self.generators[:, longest] * stretch, image[longest] * stretch
