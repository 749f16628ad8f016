"""Candidates whose rows are tied: by parameters that they share, and by noise that is no box."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, midpoint_radius, positive
from ..sets import Zonotope, box
from ..tolerances import HUGE, INTERIOR
from .candidates import CALL_BUDGET, REPLAY_COST, Candidates, within_noise
from .consistency.constraints import Constraints, JointConstraints, Maximizer
from .least_squares.noise_frame import NoiseFrame


class TiedCandidates(Candidates):
    """The vectors p within ``ranges`` for which ``targets − (p @ parts) @ terms`` is in the noise.

    ``parts`` is by state, parameter and term. ``terms`` and ``targets`` have a column for each
    transition, ``ranges`` has a lower and an upper row, and ``error`` is the rounding of the log.
    """

    def __init__(
        self,
        parts: Array,
        terms: Array,
        targets: Array,
        ranges: Array,
        noise: Zonotope,
        error: Array,
    ) -> None:
        self._parts, self._terms, self._targets = parts, terms, targets - noise.center[:, None]
        self._ranges, self._noise, self._error = ranges, noise, error
        self._replays, self.vary = 0, ranges.size > 0
        super().__init__(ranges[0])
        if self.vary:
            constraints = self._constraints()
            self._inner = constraints.deepest(1.0)
            self._maximize = Maximizer(constraints, self._inner)
            self.center = self._parameters(self._inner.x)

    def work(self) -> int:
        return self._replays + (self._maximize.work if self.vary else 0)

    def farthest(self, gradient: Array) -> Array:
        direction = gradient @ self._axes
        if not (np.isfinite(direction).all() and direction.any()):
            return self.center
        x = self._maximize(direction, CALL_BUDGET)
        return self._parameters(x + INTERIOR * (self._inner.x - x))

    def fits(self, theta: Array) -> bool:
        self._replays += REPLAY_COST * (self._terms.size + self._targets.size)
        if not ((self._ranges[0] <= theta) & (theta <= self._ranges[1])).all():
            return False
        return within_noise([self._residuals(theta).T], self._noise, 2 * self._error)

    def _residuals(self, parameters: Array) -> Array:
        return self._targets - (parameters @ self._parts) @ self._terms

    def _parameters(self, x: Array) -> Array:
        return np.clip(self._origin + self._axes @ x, *self._ranges)

    def _constraints(self) -> Constraints:
        """Choose p = origin + axes @ x, so that all that fit lie in the unit ball of x."""
        frame = NoiseFrame(self._noise.generators, self._error)
        error = np.abs(frame.inverse) @ self._error + frame.error + 1 / HUGE
        inward = frame.inverse / (frame.widths + error)[:, None]
        middle, radii = midpoint_radius(*self._ranges)
        radii, count = positive(radii), self._terms.shape[1]
        parts = np.einsum("ai,ipt->apt", inward, self._parts) * radii[:, None]
        # Least squares, in which the ranges settle what the log leaves open.
        triangle = np.eye(len(radii), len(radii) + 1) / np.sqrt(len(radii))
        for part, residuals in zip(parts, inward @ self._residuals(middle), strict=True):
            rows = np.vstack([part @ self._terms, residuals]).T / np.sqrt(count)
            triangle = np.linalg.qr(np.vstack([triangle, rows]), mode="r")
        inverse = np.linalg.inv(triangle[:-1, :-1])
        shift, axes = inverse @ triangle[:-1, -1], inverse * np.sqrt(len(parts) + 1)
        self._origin, self._axes = middle + radii * shift, radii[:, None] * axes

        noise = None
        if not frame.exact:
            noise = np.hstack([inward @ frame.generators, box(error / (frame.widths + error))])
        sizes = positive(np.abs(self._terms).max(axis=1))
        residuals = inward @ self._residuals(self._origin)
        joint = JointConstraints(self._terms / sizes[:, None], residuals, noise)
        to_rows = (parts * sizes).swapaxes(1, 2).reshape(-1, len(radii)) @ axes
        return _Mapped(joint, to_rows, (np.vstack([axes, -axes]), 1 + np.append(-shift, shift)))


class _Mapped(Constraints):
    """The constraints on ``to_rows @ x``, and a prior on x."""

    def __init__(self, joint: Constraints, to_rows: Array, prior: tuple[Array, Array]) -> None:
        self._joint, self._to_rows, self.prior = joint, to_rows, prior
        self.size, self.scale, self.cost = to_rows.shape[1], joint.scale, joint.cost

    def _data_cuts(self, x: Array, level: float) -> tuple[Array, Array]:
        A, b = self._joint.cuts(self._to_rows @ x, level)
        return A @ self._to_rows, b
