"""Reach steps on the exact set of consistent models, one row at a time.

This is set-membership identification; docs/proofs/sources.md has a source.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...progress import counted
from ...sets import Basis, Enclosure, MatrixZonotope, Zonotope, unchecked_enclosure
from ..consistency.consistent import ConsistentModels
from ..least_squares.allowance import LONGEST_ROW
from ..polytopes.programs import supports
from ..polytopes.row_set import row_set
from ..polytopes.working_set import SMALL_WORKING_SET
from .model_set import ModelSet
from .ranges import Rows, Step, program_cost
from .spread import WhiteSet

# All tuning.

# Multiplications for the polytopes of all rows; beyond it only the shared bounds are used.
_POLYTOPE_BUDGET = 4 * 10**9

# Multiplications for the programs of `matrix_zonotope`, and how far above the least they may stop.
_MATRIX_BUDGET = 10**9
_MATRIX_ACCURACY = 1e-8

# The milliseconds that a row with a rough hull adds to a step, or so.
_ROUGH_EFFORT = 3


class SetMembership(ModelSet):
    """Each row gets the narrowest of several sound ranges.

    They come from the hull of its polytope, from linear programs where that hull is rough, and
    from two bounds around least squares that all rows share: a ball, and Theorem 2.
    """

    def __init__(self, consistent: ConsistentModels, noise: Zonotope) -> None:
        super().__init__(consistent, noise)
        white = self._regression.white
        rank, size = consistent.frame.rank, len(white)
        polytopes = []
        if rank * SMALL_WORKING_SET * size**3 <= _POLYTOPE_BUDGET:
            for i in counted(rank, "Fitting"):
                polytopes.append(row_set(consistent.rows[i], consistent.depths[i], self._level))
        self.effort = 1 + rank // 2 + _ROUGH_EFFORT * sum(not row.sharp for row in polytopes)
        # The mean square of the residuals is their least one plus ‖δ − least squares‖².
        least = np.einsum("ij,ij->i", consistent.residuals, consistent.residuals) / white.shape[1]
        least = (least - np.sum(self._least_squares**2, axis=1)) / self._level**2
        balls = self._level * np.sqrt(np.maximum(self._level**2 - least, self._level - 1))
        longest = float(np.sqrt(np.einsum("ij,ij->j", white, white).max()))
        self._rows = Rows(tuple(polytopes), self._least_squares, balls, noisy=rank, longest=longest)

    def hull(self, i: int) -> tuple[Array, Array] | None:
        """Return a middle, and offsets from it whose convex hull holds row i; None if rough."""
        if i >= self._rows.noisy:
            # Only rounding moves such a row, so the cross-polytope around all true rows will do.
            axes = np.eye(len(self._regression.white))
            return np.zeros(len(axes)), LONGEST_ROW * len(axes) ** 0.5 * np.hstack([axes, -axes])
        row = self._rows.polytopes[i] if self._rows.polytopes else None
        return (row.hull.middle, row.hull.offsets) if row and row.sharp and row.hull else None

    def _theorem_2(self, columns: Array) -> float:
        return self._level * self._gain(columns)

    def enclose(self, center: Array, generators: Array) -> Enclosure:
        consistent = self.consistent
        frame, rank = consistent.frame, consistent.frame.rank
        columns, in_rows, in_states = self._whitened(center, generators)
        white = WhiteSet(columns[:, 0], columns[:, 1:])
        images = frame.along @ self._regression.theta @ generators / consistent.extents[:, None]
        ranges = Step(self._rows, white, images, self._theorem_2).ranges()
        nominal, lower, upper = map(np.array, zip(*ranges, strict=True))
        theta = consistent.model(nominal)
        radii = ((upper - lower) / 2 + in_rows) * consistent.extents
        # Directions without noise have no generator, so their ranges count as rounding.
        errors = consistent.error + np.append(np.zeros(rank), radii[rank:])
        return unchecked_enclosure(
            center=theta @ center + consistent.axes @ (upper + lower) / 2 + self._noise_center,
            slope=theta,
            noise=self._noise,
            unknown=frame.basis[:, :rank] * radii[:rank],
            errors=np.abs(frame.basis) @ errors + in_states,
            aligned=self._aligned and frame.exact,
        )

    def matrix_zonotope(self, basis: Basis) -> MatrixZonotope:
        """Bound each coefficient of each row: the tightest interval matrix for box noise."""
        consistent, directions = self.consistent, self._regression.whiten.T
        n, size = self._regression.theta.shape
        self._require_room(n * size)
        extents = np.array([self._rows.extents(i, directions) for i in range(n)])
        if 2 * n * size * program_cost(size) <= _MATRIX_BUDGET:
            both = np.vstack([directions, -directions])
            for i, row in enumerate(self._rows.polytopes):
                bounds = supports([row.programs], both, _MATRIX_ACCURACY, narrowed=False)
                extents[i] = np.minimum(extents[i], bounds.reshape(2, size))
        above, below = extents.swapaxes(0, 1)
        center = self._regression.theta + consistent.axes @ (above - below) / 2
        stack = np.einsum(
            "ni,il,lk->ilnk", consistent.axes, np.abs(above + below) / 2, np.eye(size)
        )
        return self._assemble(center, stack.reshape(-1, n, size), np.zeros(n), basis)
