"""An outer description of one row's polytope, small enough to use at every step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..lp import LinearProgram
from ..tolerances import INTERIOR, rounding
from . import hull
from .constraints import RowConstraints
from .interior import Depth
from .pool import BOX, SMALL_POOL, Pool, normals_near, pooled

# Tuning: vertices that overshoot by less than this are as good as linear programs.
_SHARP = 1.15

# Tuning: what a linear program costs before its first pivot, in multiplications.
_PROGRAM_SET_UP = 10_000


@dataclass(frozen=True)
class RowSet:
    """The whitened rows δ that fit the data: they lie in the hull of ``middle + offsets``.

    ``offsets`` has no columns if no hull was found, and a ``sharp`` hull is close to exact.
    """

    pool: Pool
    level: float
    middle: Array
    offsets: Array
    sharp: bool

    @property
    def program_cost(self) -> int:
        """The multiplications of one linear program, roughly."""
        size = len(self.middle)
        return _PROGRAM_SET_UP + min(len(self.pool.slack), SMALL_POOL * size) * size**2

    def supports(self, directions: Array) -> Array:
        """Bound ``direction @ δ`` from above for each row, by linear programs; inf on failure.

        The bound is weak duality: for any λ ≥ 0 it is λ·slack, plus the part of the direction
        that λ leaves unexplained times the side of the box.
        """
        pool, size = self.pool, len(self.middle)
        kept = pool.ranking[: SMALL_POOL * size]
        A, slack = pool.A[kept], pool.slack[kept]
        program = LinearProgram.free(size)
        program.add_rows(pool.normals[kept], -np.inf, 1.0)
        bounds = np.full(len(directions), np.inf)
        for index, direction in enumerate(directions):
            cost = direction @ pool.frame
            if (unit := np.abs(cost).max()) == 0:
                bounds[index] = 0.0
            elif solution := program.minimize(-cost / unit):
                duals = np.maximum(solution.multipliers, 0) * unit / slack
                unexplained = np.abs(direction - duals @ A).sum()
                unexplained += rounding(len(duals)) * (duals @ np.abs(A)).sum()
                reach = duals @ slack + 2 * BOX * self.level * unexplained
                bounds[index] = direction @ pool.center + reach * (1 + INTERIOR)
        return bounds


def row_set(constraints: RowConstraints, depth: Depth, level: float) -> RowSet:
    """Pool the constraints, and enclose them by their vertices or else by the simplex."""
    level = max(level, depth.upper + INTERIOR)  # so that the polytope has an interior
    pool = pooled(constraints, depth.x, level)
    vertices = _vertices(constraints, level, pool)
    sharp = vertices is not None and vertices.overshoot <= _SHARP
    points = vertices.points if vertices else _simplex(pool)
    if points is None:
        return RowSet(pool, level, pool.center, np.zeros((constraints.size, 0)), sharp)
    columns = pool.frame @ points.T
    middle = (columns.min(axis=1) + columns.max(axis=1)) / 2
    return RowSet(pool, level, pool.center + middle, columns - middle[:, None], sharp)


def _vertices(constraints: RowConstraints, level: float, pool: Pool) -> hull.Vertices | None:
    def more_normals(points: Array) -> Array:
        return normals_near(constraints, level, pool, *hull.enclosing_ellipsoid(points))

    return hull.outer_vertices(pool.normals[pool.ranking], None if pool.complete else more_normals)


def _simplex(pool: Pool) -> Array | None:
    size = len(pool.center)
    box, nearest = pool.normals[-2 * size :], pool.normals[pool.ranking[: SMALL_POOL * size]]
    return hull.simplex(np.vstack([box, nearest]))
