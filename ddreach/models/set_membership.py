"""Reach steps on the exact set of consistent models, one row at a time."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from ..arrays import Array, lengths
from ..progress import counted
from ..sets.matrix_zonotope import MatrixZonotope
from ..sets.zonotope import Basis, Zonotope
from .consistent import ConsistentModels
from .enclosure import Enclosure
from .model_set import ModelSet
from .row_set import RowSet
from .spread import Range, WhiteSet

# A range below this share of the noise is not worth more work.
_NEGLIGIBLE = 0.1

# Multiplications for the linear programs of one step, over all rows: a few tenths of a second.
_PROGRAM_BUDGET = 5 * 10**7

# Multiplications for the polytopes of all rows; beyond it only the shared bounds are used.
_POLYTOPE_BUDGET = 4 * 10**9


class SetMembership(ModelSet):
    """Each row gets the narrowest of several sound ranges.

    They come from the hull of its polytope, from linear programs where that hull is rough, and
    from two bounds around least squares that all rows share: a ball, and Theorem 2.
    """

    def __init__(self, consistent: ConsistentModels, noise: Zonotope) -> None:
        super().__init__(consistent, noise)
        white = self._regression.white
        rank, size = consistent.frame.rank, len(white)
        affordable = rank * 30 * size**3 <= _POLYTOPE_BUDGET
        self._rows: list[RowSet | None] = [None] * len(consistent.rows)
        for i in counted(rank * affordable, "Fitting"):
            if consistent.depths[i].upper < 2:
                self._rows[i] = RowSet(consistent.rows[i], consistent.depths[i], self._level)
        self._middles = [_middle(row) for row in self._rows]
        # The mean square of the residuals is their least one plus ‖δ − least squares‖².
        least = np.einsum("ij,ij->i", consistent.residuals, consistent.residuals) / white.shape[1]
        least = (least - np.sum(self._least_squares**2, axis=1)) / self._level**2
        self._balls = self._level * np.sqrt(np.maximum(self._level**2 - least, self._level - 1))
        self._longest = float(np.sqrt(np.einsum("ij,ij->j", white, white).max()))

    def enclose(self, center: Array, generators: Array) -> Enclosure:
        consistent, whiten = self.consistent, self._regression.whiten
        frame, rank = consistent.frame, consistent.frame.rank
        white = WhiteSet(whiten @ center, whiten @ generators)
        images = frame.inverse @ self._regression.theta @ generators / consistent.extents[:, None]
        gains = functools.cache(
            lambda: (self._gain(white.center[:, None]), self._gain(white.generators))
        )
        ranges = [self._range(i, white, images[i], gains) for i in range(len(images))]
        nominal, lower, upper = map(np.array, zip(*ranges, strict=True))
        theta = consistent.model(nominal)
        in_rows, in_states = self._blur(center, generators)
        radii = ((upper - lower) / 2 + in_rows) * consistent.extents
        dust = consistent.error + radii * (np.arange(len(radii)) >= rank)
        return Enclosure(
            theta @ center + consistent.axes @ (upper + lower) / 2 + self._noise_center,
            theta,
            self._noise,
            frame.basis[:, :rank] * radii[:rank],
            np.abs(frame.basis) @ dust + in_states,
            self._aligned and frame.exact,
        )

    def _range(
        self, i: int, white: WhiteSet, image: Array, gains: Callable[[], tuple[float, float]]
    ) -> Range:
        row, fitted, ball = self._rows[i], self._least_squares[i], self._balls[i]
        length = float(np.linalg.norm(white.center))
        at_center, spread = ball * length, ball * white.stretch[0]
        options = [Range(fitted, -at_center - spread, at_center + spread)]
        if i >= self.consistent.frame.rank:
            return options[0]
        if row is not None and row.points is not None:
            options.append(self._over_hull(row.points, self._middles[i], white, image))
        width = min(option.width for option in options)
        if width < _NEGLIGIBLE:
            return min(options, key=lambda option: option.width)
        # ‖H z‖₁ ≥ ‖z‖ / longest, so this tells when Theorem 2 cannot win without computing it.
        floor = (length + lengths(white.generators, 0).sum()) / self._longest
        if not (row and row.sharp) and width > 2 * floor:
            at_center = min(at_center, self._level * gains()[0])
            spread = min(spread, self._level * gains()[1])
            options[0] = Range(fitted, -at_center - spread, at_center + spread)
        if row is not None and not row.sharp:
            options += self._by_programs(i, row, white, spread)
        return min(options, key=lambda option: option.width)

    def _over_hull(self, points: Array, middle: Array, white: WhiteSet, image: Array) -> Range:
        plain = white.over_points(points, middle)
        if plain.width - np.ptp(points @ white.center) < _NEGLIGIBLE:
            return plain
        tuned = white.over_points(points, white.best_nominal(points, middle, image))
        return min(plain, tuned, key=lambda option: white.cost(option, image))

    def _by_programs(self, i: int, row: RowSet, white: WhiteSet, shared: float) -> list[Range]:
        """Bound δ·c exactly, and δ along the longest axes of the set, as the budget allows."""
        count = _PROGRAM_BUDGET // (2 * row.program_cost * self.consistent.frame.rank)
        if count == 0:
            return []
        directions = np.vstack([white.center, white.axes])
        lower, upper = self._bounds(i, directions, count)
        fitted, ball = self._least_squares[i], self._balls[i]
        middle = (lower[1:] + upper[1:]) / 2 @ white.axes
        reach = ball + np.linalg.norm(middle - fitted)
        if row.points is not None:
            reach = min(reach, np.linalg.norm(row.points - middle, axis=1).max())
        spread = white.spread_over_box((upper[1:] - lower[1:]) / 2, float(reach))
        spreads = [(fitted, shared), (middle, spread)]
        if row.points is not None:
            around = WhiteSet(0 * white.center, white.generators)
            spreads.append(
                (self._middles[i], around.over_points(row.points, self._middles[i]).upper)
            )
        return [
            Range(at, lower[0] - at @ white.center - spread, upper[0] - at @ white.center + spread)
            for at, spread in spreads
        ]

    def _bounds(self, i: int, directions: Array, programs: int) -> tuple[Array, Array]:
        """Bound δ·d for each direction d, the first few by linear programs."""
        row = self._rows[i]
        middle, reach = directions @ self._least_squares[i], self._balls[i] * lengths(directions, 1)
        lower, upper = middle - reach, middle + reach
        if row is not None and row.points is not None:
            along = directions @ row.points.T
            lower, upper = (
                np.maximum(lower, along.min(axis=1)),
                np.minimum(upper, along.max(axis=1)),
            )
        if row is not None and programs:
            first = directions[:programs]
            above, below = np.split(row.supports(np.vstack([first, -first])), 2)
            upper[:programs] = np.minimum(upper[:programs], above)
            lower[:programs] = np.maximum(lower[:programs], -below)
        return np.minimum(lower, upper), np.maximum(lower, upper)

    def matrix_zonotope(self, basis: Basis) -> MatrixZonotope:
        """Bound each coefficient of each row: the tightest interval matrix for box noise."""
        consistent, whiten = self.consistent, self._regression.whiten
        n, size = self._regression.theta.shape
        self._require_room(n * size)
        cost = max(row.program_cost if row else 0 for row in self._rows)
        programs = size * (2 * n * size * cost <= 20 * _PROGRAM_BUDGET)
        lower, upper = np.array([self._bounds(i, whiten.T, programs) for i in range(n)]).swapaxes(
            0, 1
        )
        center = self._regression.theta + consistent.axes @ (lower + upper) / 2
        stack = np.einsum("ni,il,lk->ilnk", consistent.axes, (upper - lower) / 2, np.eye(size))
        return self._assemble(center, stack.reshape(-1, n, size), np.zeros(n), basis)


def _middle(row: RowSet | None) -> Array:
    if row is None or row.points is None:
        return np.zeros(0)
    return (row.points.min(axis=0) + row.points.max(axis=0)) / 2
