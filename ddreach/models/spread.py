"""Bounds on how differently the models of a row act on a zonotope ⟨c, G⟩, all whitened."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, positive
from ..sets import faces
from ..tolerances import INTERIOR
from .constraints import largest

# The nominal row minimises the radius plus this share of the width of its own image. At 0 the
# next set ignores that image; at 1 the nominal row may shrink until the states decorrelate.
_IMAGE_WEIGHT = 0.7
_NOMINAL_STEPS = 24
_NOMINAL_POINTS = 120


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
        weights = np.sqrt(np.einsum("ij,ij->j", scaled, scaled))
        squares, axes = np.linalg.eigh(scaled / positive(weights) @ scaled.T * weights.sum())
        # Longest first. The floor covers the error of the small eigenvalues.
        self.axes = axes.T[::-1]
        self.stretch = unit * np.sqrt(np.maximum(squares[::-1], 0) + INTERIOR**2 * squares[-1])
        self.stretch *= 1 + INTERIOR
        self._root = self.axes.T * self.stretch

    def spread_bound(self, points: Array) -> Array:
        """Bound ‖Gᵀv‖₁ for each row v, without touching the generators."""
        along = points @ self._root
        return np.sqrt(np.einsum("ij,ij->i", along, along))

    def over_points(self, points: Array, nominal: Array) -> Range:
        """Return the exact range over the hull of the points. It is attained at one of them."""
        points = points - nominal
        middle, bound = points @ self.center, self.spread_bound(points)
        seeds = [(bound + middle).argmax(), (bound - middle).argmax()]
        seen = faces.reaches(points[seeds], self.generators)
        # Only points whose bound beats those two need the generators.
        open_ = (bound + middle >= (seen + middle[seeds]).max()) | (
            bound - middle >= (seen - middle[seeds]).max()
        )
        open_[seeds] = True
        spread, middle = faces.reaches(points[open_], self.generators), middle[open_]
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
        """Return what ``best_nominal`` minimises."""
        own = np.abs(image + option.nominal @ self.generators).sum()
        return option.width / 2 + _IMAGE_WEIGHT * float(own)

    def best_nominal(self, points: Array, start: Array, image: Array) -> Array:
        """Move the nominal row to shrink the next set, by subgradient steps on a few points.

        Any nominal row is sound. ``image`` is what the row δ = 0 makes of the generators.
        """
        middle = (points - start) @ self.center
        bound = self.spread_bound(points - start)
        along = points @ self.axes.T
        chosen = [largest(bound + side * middle, _NOMINAL_POINTS // 2) for side in (1, -1)]
        slope = points @ (self.generators @ np.sign(image + start @ self.generators))
        chosen += [largest(slope + bound + side * middle, _NOMINAL_POINTS // 4) for side in (1, -1)]
        kept = np.unique(np.concatenate([*chosen, along.argmax(axis=0), along.argmin(axis=0)]))
        images, middle = points[kept] @ self.generators, middle[kept]
        metric = self.axes.T / (self.stretch**2 + 1e-4 * self.stretch[0] ** 2) @ self.axes
        nominal, best, least = start, start, np.inf
        for step in range(_NOMINAL_STEPS):
            own = nominal @ self.generators
            differences = images - own
            spread = np.abs(differences).sum(axis=1)
            ends = [(spread + middle).argmax(), (spread - middle).argmax()]
            radius = (spread[ends].sum() + middle[ends[0]] - middle[ends[1]]) / 2
            if (cost := radius + _IMAGE_WEIGHT * np.abs(image + own).sum()) < least:
                best, least = nominal, cost
            signs = (
                _IMAGE_WEIGHT * np.sign(image + own) - np.sign(differences[ends]).sum(axis=0) / 2
            )
            nominal = nominal - metric @ (self.generators @ signs) * spread[ends].mean() / (
                step + 3
            )
        return best
