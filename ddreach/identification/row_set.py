"""An outer description of one row's polytope, small enough to use at every step."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, largest
from ..limits import blocks
from ..lp import LinearProgram
from ..tolerances import EPS, INTERIOR, rounding
from . import hull
from .constraints import RowConstraints
from .interior import Depth, round_center

_POOL_ROUNDS = 4
_POOL_SIZE = 3000

# Vertices that overshoot by less than this are as good as linear programs.
_SHARP = 1.15


class RowSet:
    """The whitened rows δ that fit the data: they lie in the hull of ``middle + offsets``.

    ``offsets`` has no columns if no hull was found, and a ``sharp`` hull is close to exact. Of all
    constraints, only those nearest to a central point are kept, which only enlarges the set.
    """

    def __init__(self, constraints: RowConstraints, depth: Depth, level: float) -> None:
        self._level = level = max(level, depth.upper + INTERIOR)
        size = constraints.size
        # A rough centre does for vertices if the pool holds every row. Otherwise the centre
        # decides which rows are kept.
        all_pooled = 2 * len(constraints.residuals) <= _POOL_SIZE
        rounds = 2 if all_pooled and size <= 7 else 8
        A, b = self._pool(constraints, depth.x, np.eye(size), 30 * size)
        x = depth.x
        for _ in range(_POOL_ROUNDS):
            center = round_center(A, b, x, rounds)
            core = largest(center.weights[: -2 * size], 3 * size)
            # Rows outside the pool may cut the new centre off, so go only part of the way.
            share = self._free_share(constraints, x, center.x)
            x = x + share * (center.x - x)
            settled = share == 1
            more, bounds = self._pool(
                constraints, x, center.frame, _POOL_SIZE if settled else 30 * size
            )
            A, b = _distinct(np.vstack([A[core], more]), np.append(b[core], bounds))
            if settled:
                break
        self.center = x
        self._frame = center.frame
        slack, polar = self._relative(A, b)
        nearness = np.sum(polar**2, axis=1)
        nearness[: len(core)] = np.inf
        ranking = np.argsort(-nearness, kind="stable")

        def more_rows(vertices: Array) -> Array:
            mean, shape = hull.enclosing_ellipsoid(vertices)
            rows = self._pool(constraints, x, self._frame @ shape, _POOL_SIZE, self._frame @ mean)
            return self._relative(*_distinct(*rows))[1]

        complete = all_pooled and settled
        found = hull.outer_vertices(polar[ranking], None if complete else more_rows)
        self.sharp = found is not None and found[1] <= _SHARP
        points = found[0] if found else _simplex(polar, ranking)
        self.middle, self.offsets = x, np.zeros((size, 0))
        if points is not None:
            columns = self._frame @ points.T
            middle = (columns.min(axis=1) + columns.max(axis=1)) / 2
            self.middle, self.offsets = x + middle, columns - middle[:, None]
        kept = ranking[: 30 * size]
        self._A, self._slack, self._polar = A[kept], slack[kept], polar[kept]

    def _relative(self, A: Array, b: Array) -> tuple[Array, Array]:
        """Return the slacks at the centre, rounded up, and the rows as ``polar @ u <= 1``."""
        x = self.center
        slack = b - A @ x + rounding(len(x)) * (np.abs(b) + np.abs(A) @ np.abs(x))
        slack = np.maximum(slack, EPS)  # a negative slack would turn its row around
        return slack, A @ self._frame / slack[:, None]

    @property
    def program_cost(self) -> int:
        """The multiplications of one linear program, roughly."""
        return 10_000 + self._polar.size * self._polar.shape[1]

    def supports(self, directions: Array) -> Array:
        """Bound ``direction @ δ`` from above for each row, by linear programs; inf on failure.

        The bound is weak duality: for any λ ≥ 0 it is λ·slack, plus the part of the direction
        that λ leaves unexplained times the diameter of the set.
        """
        program = LinearProgram.free(len(self.center))
        program.add_rows(self._polar, -np.inf, 1.0)
        bounds = np.full(len(directions), np.inf)
        for index, direction in enumerate(directions):
            cost = direction @ self._frame
            if (size := np.abs(cost).max()) == 0:
                bounds[index] = 0.0
            elif solution := program.minimize(-cost / size):
                duals = np.maximum(solution.multipliers, 0) * size / self._slack
                rest = np.abs(direction - duals @ self._A).sum()
                rest += rounding(len(duals)) * (duals @ np.abs(self._A)).sum()
                reach = duals @ self._slack + 2.5 * self._level * rest
                bounds[index] = direction @ self.center + reach * (1 + INTERIOR)
        return bounds

    def _pool(
        self,
        constraints: RowConstraints,
        x: Array,
        frame: Array,
        count: int,
        shift: Array | None = None,
    ) -> tuple[Array, Array]:
        """Return the prior, a box, and the rows that most nearly cut an ellipsoid, seen from x.

        The ellipsoid is ``x + shift + frame @ u`` for ‖u‖ <= 1.
        """
        white, size = constraints.white, constraints.size
        probes = np.vstack([frame.T, x, 0 * x if shift is None else shift])
        # The far side of a slab matters too where data are few, or the noise bound is loose.
        depths = np.empty((2, white.shape[1]))
        for block in blocks(white.shape[1], size):
            along = probes @ white[:, block]
            reach = np.sqrt(np.einsum("ij,ij->j", along[:size], along[:size]))
            errors = constraints.residuals[block] - along[size]
            depths[0, block] = (reach - along[-1]) / (self._level - errors)
            depths[1, block] = (reach + along[-1]) / (self._level + errors)
        sides, transitions = np.divmod(largest(depths.ravel(), count), white.shape[1])
        A, b = constraints.rows(transitions, 1.0 - 2 * sides)
        known, bounds = constraints.prior
        # The mean square of the residuals is at most level², which keeps δ in a ball.
        return (
            np.vstack([A, known, np.eye(size), -np.eye(size)]),
            np.concatenate([b, bounds - 1, np.full(2 * size, 0.25 * self._level)]) + self._level,
        )

    def _free_share(self, constraints: RowConstraints, start: Array, end: Array) -> float:
        """Return 1 if the end is well inside all rows, else a share of the way that is."""
        worst, probes = 0.0, np.array([start, start - end])
        for block in blocks(len(constraints.residuals), len(start)):
            predicted, change = probes @ constraints.white[:, block]
            room = self._level - np.sign(change) * (constraints.residuals[block] - predicted)
            worst = max(worst, float((np.abs(change) / room).max()))
        return 1.0 if worst < 0.8 else 0.6 / worst


def _distinct(A: Array, b: Array) -> tuple[Array, Array]:
    """Drop repeated rows, each of which would multiply the vertices around it."""
    keys = b + (A * np.sqrt(np.arange(2, A.shape[1] + 2))).sum(axis=1)
    first = np.sort(np.unique(keys, return_index=True)[1])
    return A[first], b[first]


def _simplex(polar: Array, ranking: Array) -> Array | None:
    """Return ``outer_points`` for the few rows that shape the polytope: fewer are tighter."""
    size = polar.shape[1]
    fence = np.vstack([polar[-2 * size :], polar[ranking[: 30 * size]]])
    center = round_center(fence, np.ones(len(fence)), np.zeros(size), rounds=6)
    for count in (3 * size, 8 * size):
        chosen = largest(center.weights, count)
        rows, x, weights = fence[chosen], center.x, center.weights[chosen]
        for _ in range(12):
            shifted = rows @ center.frame / (1 - rows @ x)[:, None]
            weights = weights / weights.sum()
            inverse = np.linalg.pinv((shifted.T * weights) @ shifted, hermitian=True)
            step = -inverse @ (weights @ shifted)
            x = x + center.frame @ step * (0.6 / max(np.abs(shifted @ step).max(), 0.6))
            weights = weights * np.sum(shifted @ inverse * shifted, axis=1) ** 0.5
        points = hull.outer_points(rows @ center.frame / (1 - rows @ x)[:, None], weights)
        if points is not None:
            return x + points @ center.frame.T
    return None
