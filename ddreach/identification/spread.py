"""Bounds on how differently the models of a row act on a zonotope ⟨c, G⟩, all whitened."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, largest, positive
from ..sets import faces
from ..tolerances import INTERIOR

# The nominal row minimises the radius plus this share of the width of its own image. At 0 the
# next set ignores that image; at 1 the nominal row may shrink until the states decorrelate.
_IMAGE_WEIGHT = 0.7
_NOMINAL_STEPS = 24
_NOMINAL_POINTS = 40
_NOMINAL_GENERATORS = 80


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
        self.gains: tuple[float, float] | None = None  # Theorem 2's, kept for the other rows
        self._probes = np.concatenate([center[None], self.axes * self.stretch[:, None]])

    def _outline(self, offsets: Array) -> tuple[Array, Array]:
        """Return v·c and a bound on ‖Gᵀv‖₁ for each column v, without touching the generators."""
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
        return min(float(np.linalg.norm(self.stretch * np.sqrt(used))), float(by_axis)) * (
            1 + INTERIOR
        )

    def cost(self, option: Range, image: Array) -> float:
        """Return what ``best_shift`` minimises."""
        own = np.abs(image + option.nominal @ self.generators).sum()
        return option.width / 2 + _IMAGE_WEIGHT * float(own)

    def best_shift(self, offsets: Array, image: Array) -> Array:
        """Move the nominal row to shrink the next set, by subgradient steps on a few points.

        Any nominal row is sound. ``image`` is what the present one makes of the generators.
        """
        generators, image = self._condensed(image)
        middle, bound = self._outline(offsets)
        slope = generators @ np.sign(image) @ offsets
        along = self.axes @ offsets
        chosen = [along.argmax(axis=1), along.argmin(axis=1)]
        for side in (middle, -middle):
            chosen += [
                largest(bound + side, _NOMINAL_POINTS),
                largest(bound + side + slope, _NOMINAL_POINTS // 2),
            ]
        kept = np.unique(np.concatenate(chosen))
        images, middle = offsets.T[kept] @ generators, middle[kept]
        metric = (
            self.axes.T / (self.stretch**2 + 1e-4 * self.stretch[0] ** 2) @ self.axes @ generators
        )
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
            shift = shift + metric @ (pull / 2 - _IMAGE_WEIGHT * np.sign(own)) * (size / (step + 3))
        return best

    def _condensed(self, image: Array) -> tuple[Array, Array]:
        """Keep the longest generators, stretched to stand in for the rest."""
        longest = largest(self._weights, _NOMINAL_GENERATORS)
        stretch = self._weights.sum() / self._weights[longest].sum()
        return self.generators[:, longest] * stretch, image[longest] * stretch
