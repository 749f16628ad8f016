"""Reach steps on the exact set of consistent models, one row at a time."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ..arrays import Array, lengths
from ..progress import counted
from ..sets import Basis, Enclosure, MatrixZonotope, Zonotope, faces, unchecked_enclosure
from .consistent import ConsistentModels
from .model_set import ModelSet
from .pool import SMALL_POOL
from .row_set import RowSet, row_set
from .spread import Range, WhiteSet

# All tuning: they choose among bounds, each of which is sound.

# A range below this share of the noise is not worth more work.
_NEGLIGIBLE = 0.1

# Moving the nominal row wins about a third of what the generators add to the range.
_WORTH_TUNING = 0.25

# Multiplications for the linear programs of one step, over all rows: a few tenths of a second.
_PROGRAM_BUDGET = 2 * 10**7

# `matrix_zonotope` is asked for once, so it may take as long as this many steps.
_MATRIX_STEPS = 20

# Multiplications in one unit of `effort`.
_UNIT_OF_EFFORT = 50_000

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
        self._rows: list[RowSet | None] = [None] * len(consistent.rows)
        if rank * SMALL_POOL * size**3 <= _POLYTOPE_BUDGET:
            for i in counted(rank, "Fitting"):
                self._rows[i] = row_set(consistent.rows[i], consistent.depths[i], self._level)
        rough = sum(row.program_cost for row in self._rows if row and not row.sharp)
        self.effort = 1 + rank // 2 + min(_PROGRAM_BUDGET, 2 * size * rough) // _UNIT_OF_EFFORT
        # The mean square of the residuals is their least one plus ‖δ − least squares‖².
        least = np.einsum("ij,ij->i", consistent.residuals, consistent.residuals) / white.shape[1]
        least = (least - np.sum(self._least_squares**2, axis=1)) / self._level**2
        self._balls = self._level * np.sqrt(np.maximum(self._level**2 - least, self._level - 1))
        self._longest = float(np.sqrt(np.einsum("ij,ij->j", white, white).max()))

    def enclose(self, center: Array, generators: Array) -> Enclosure:
        consistent = self.consistent
        frame, rank = consistent.frame, consistent.frame.rank
        columns, in_rows, in_states = self._whitened(center, generators)
        white = WhiteSet(columns[:, 0], columns[:, 1:])
        images = frame.along @ self._regression.theta @ generators / consistent.extents[:, None]

        @cache
        def gains() -> tuple[float, float]:
            """Theorem 2's factors for c and for G: a pass over the log, which all rows share."""
            return self._gain(white.center[:, None]), self._gain(white.generators)

        ranges = [self._range(i, white, images[i], gains) for i in range(len(images))]
        nominal, lower, upper = map(np.array, zip(*ranges, strict=True))
        theta = consistent.model(nominal)
        radii = ((upper - lower) / 2 + in_rows) * consistent.extents
        # Directions without noise have no generator, so their ranges count as rounding.
        errors = consistent.error + np.append(np.zeros(rank), radii[rank:])
        return unchecked_enclosure(
            theta @ center + consistent.axes @ (upper + lower) / 2 + self._noise_center,
            theta,
            self._noise,
            frame.basis[:, :rank] * radii[:rank],
            np.abs(frame.basis) @ errors + in_states,
            self._aligned and frame.exact,
        )

    def _range(
        self, i: int, white: WhiteSet, image: Array, gains: Callable[[], tuple[float, float]]
    ) -> Range:
        row, fitted, ball = self._rows[i], self._least_squares[i], self._balls[i]
        options = []
        if row is not None and row.offsets.size:
            options.append(self._over_hull(row, white, image))
            if row.sharp or options[0].width < _NEGLIGIBLE:
                return options[0]
        length = float(np.linalg.norm(white.center))
        at_center, spread = ball * length, ball * white.stretch[0]
        # ‖H z‖₁ ≥ ‖z‖ / longest, so this tells when Theorem 2 cannot win without computing it.
        floor = (length + white.total_length) / self._longest
        hopeless = any(option.width < 2 * floor for option in options)
        if i < self.consistent.frame.rank and not hopeless:
            at_center = min(at_center, self._level * gains()[0])
            spread = min(spread, self._level * gains()[1])
        options.append(Range(fitted, -at_center - spread, at_center + spread))
        if row is not None and min(option.width for option in options) > _WORTH_TUNING:
            options += self._by_programs(i, row, white, spread)
        return min(options, key=lambda option: option.width)

    def _over_hull(self, row: RowSet, white: WhiteSet, image: Array) -> Range:
        plain = white.over_points(row.offsets, row.middle, _NEGLIGIBLE * 2)
        if plain.width - np.ptp(white.center @ row.offsets) < _WORTH_TUNING:
            return plain
        shift = white.best_shift(row.offsets, image + row.middle @ white.generators)
        tuned = white.over_points(row.offsets - shift[:, None], row.middle + shift)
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
        if row.offsets.size:
            reach = min(reach, np.linalg.norm(row.offsets.T + row.middle - middle, axis=1).max())
        spread = white.spread_over_box((upper[1:] - lower[1:]) / 2, float(reach))
        spreads = [(fitted, shared), (middle, spread)]
        if row.offsets.size:
            spreads.append((row.middle, faces.reaches(row.offsets.T, white.generators).max()))
        return [
            Range(at, lower[0] - at @ white.center - spread, upper[0] - at @ white.center + spread)
            for at, spread in spreads
        ]

    def _bounds(self, i: int, directions: Array, programs: int) -> tuple[Array, Array]:
        """Bound δ·d for each direction d, the first few by linear programs."""
        row = self._rows[i]
        middle, reach = directions @ self._least_squares[i], self._balls[i] * lengths(directions, 1)
        lower, upper = middle - reach, middle + reach
        if row is not None and row.offsets.size:
            along = directions @ row.offsets + (directions @ row.middle)[:, None]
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
        programs = size if 2 * n * size * cost <= _MATRIX_STEPS * _PROGRAM_BUDGET else 0
        bounds = [self._bounds(i, whiten.T, programs) for i in range(n)]
        lower, upper = np.array(bounds).swapaxes(0, 1)
        center = self._regression.theta + consistent.axes @ (lower + upper) / 2
        stack = np.einsum("ni,il,lk->ilnk", consistent.axes, (upper - lower) / 2, np.eye(size))
        return self._assemble(center, stack.reshape(-1, n, size), np.zeros(n), basis)
