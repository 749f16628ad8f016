"""What windows show of each row of the model, and of the noise, by linear programs.

"Windows" in docs/method.md has the proof.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Indices, largest, lengths, positive
from ..errors import InconsistentDataError
from ..lp import LinearProgram
from ..progress import counted
from ..tolerances import INTERIOR, rounding
from .allowance import LONGEST_ROW
from .consistent import ConsistentModels
from .interior import deepest
from .regression import Regression
from .windows import RowLog, Sensor, Windows, row_logs

# Tuning: multiplications for the rounds of all rows, and as many for their outlines: seconds.
_BUDGET = 15 * 10**8
_SOLVE_SET_UP = 500_000

# Tuning: the rounds end when the doubt shrinks by less than this share.
_MAX_ROUNDS = 8
_WORTH_A_ROUND = 0.1

# Tuning: how often one program takes more windows, and by what share they must be broken.
_SOLVES = 6
_EXCESS = 0.01

# Tuning: the directions in which a row's polytope is outlined, and the constraints that are kept,
# for each of its coefficients.
_DIRECTIONS = 16
_KEPT = 40

# Tuning: the rounds of an estimate, and the programs of each.
_ESTIMATE_ROUNDS = 4
_ESTIMATE_SOLVES = 30

# Tuning: noise that the sensor could hide counts up to this share of the estimate without one.
_HIDDEN_SHARE = 0.2


def narrow(consistent: ConsistentModels, noise: Array, sensor: Array, run_lengths: Indices) -> None:
    """Add what windows show to each row. ``noise`` and ``sensor`` are generators of W and V."""
    regression, rank = consistent.regression, consistent.frame.rank
    logs = row_logs(regression.white, consistent.residuals, run_lengths)
    # Proof: each transition's rounding, and as much again for the change of basis below.
    allowances = 2 * consistent.error / consistent.extents + LONGEST_ROW * regression.slop
    for i in counted(rank, "Summing over windows"):
        row, known = consistent.inward[i], consistent.rows[i].prior
        each_step = np.abs(row @ noise).sum() + allowances[i] + INTERIOR
        polytope = _Polytope(next(logs), _unbounded(regression, row, sensor), each_step, known)
        polytope.bound_images(_BUDGET // rank)
        consistent.restrict(i, *polytope.outline(_BUDGET // rank))


def least_noise(regression: Regression, sensor: Array, radii: Array, runs: Indices) -> Array:
    """Estimate each state's noise: what the sensor cannot explain, or else what it could hide.

    ``radii`` are the estimate without a sensor, and the result is no larger.
    """
    n, size = regression.theta.shape
    explained = np.abs(sensor).sum(axis=1) + np.abs(regression.theta[:, :n] @ sensor).sum(axis=1)
    units = positive(radii + explained)
    logs = row_logs(regression.white, regression.residuals / units[:, None], runs)
    needed, hidden = radii.copy(), np.zeros(n)
    for i in counted(n, "Estimating the noise"):
        log, seen = next(logs), _unbounded(regression, np.eye(n)[i] / units[i], sensor)
        x = np.zeros(size)
        for _ in range(_ESTIMATE_ROUNDS):
            # Without doubt a chord is a tangent, so what meets it meets the true bound.
            seen = seen._replace(image=seen.fitted + x @ seen.probes, doubt=0 * seen.doubt)
            windows = Windows(log, seen)
            hidden[i] = windows.hidden(x) * units[i]
            if (least := _least_noise(windows, size)) is None:
                break
            x, needed[i] = least[:-1], min(needed[i], least[-1] * units[i])
    # The second term stands for the transitions that the windows have skipped.
    return np.max([needed, radii - explained, hidden.clip(0, _HIDDEN_SHARE * radii)], axis=0)


def _least_noise(windows: Windows, size: int) -> Array | None:
    """Return δ and then the least noise, which is negative if the sensor explains more than all."""
    side = np.full(size + 1, LONGEST_ROW)
    program, point = LinearProgram(-side, side), np.append(np.zeros(size), -LONGEST_ROW)
    for _ in range(_ESTIMATE_SOLVES):
        A, b = windows.cuts(point[:-1], point[-1] + INTERIOR, 0.0)
        if not len(b):
            return point
        program.add_rows(np.column_stack([A, -np.ones(len(b))]), -np.inf, b)
        if (solution := program.minimize_last()) is None:
            return None
        point = solution.x
    return None


def _unbounded(regression: Regression, row: Array, sensor: Array) -> Sensor:
    """Return how the sensor enters a row, of whose δ only the length is bounded."""
    n = len(sensor)
    fitted, probes = row @ (regression.theta[:, :n] @ sensor), regression.whiten[:, :n] @ sensor
    return Sensor(row @ sensor, fitted, probes, fitted, LONGEST_ROW * lengths(probes, 0))


class _Polytope:
    """The constraints ``A δ <= b`` that were found for one row. The true δ meets them all."""

    def __init__(
        self, log: RowLog, sensor: Sensor, each_step: float, known: tuple[Array, Array]
    ) -> None:
        self._log, self._sensor, self._each_step = log, sensor, each_step
        self._A, self._b = known[0], known[1] + INTERIOR
        self._needed = np.ones(len(self._b), dtype=bool)
        self._vertices: list[Array] = []
        self._work = 0

    def bound_images(self, budget: int) -> None:
        """Bound c·A g for each generator g. That tightens the windows, and they tighten it."""
        for _ in range(_MAX_ROUNDS):
            self._start_round()
            sensor = self._sensor
            lower, upper = sensor.image - sensor.doubt, sensor.image + sensor.doubt
            for g, probe in enumerate(sensor.probes.T):
                if self._work < budget:
                    upper[g] = min(upper[g], sensor.fitted[g] + self._support(probe))
                    lower[g] = max(lower[g], sensor.fitted[g] - self._support(-probe))
            doubt = np.abs(upper - lower) / 2
            self._sensor = sensor._replace(image=(upper + lower) / 2, doubt=doubt)
            if not doubt.sum() < (1 - _WORTH_A_ROUND) * sensor.doubt.sum():
                break

    def outline(self, budget: int) -> tuple[Array, Array]:
        """Return the constraints that a search in many directions meets, with unit normals."""
        size, rng = self._A.shape[1], np.random.default_rng(0)
        self._start_round()
        self._work = 0
        for _ in range(_DIRECTIONS * size // 2):
            if self._work < budget:
                direction = _evenly(rng.normal(size=(size,)), self._vertices)
                self._support(direction)
                self._support(-direction)
        sizes = lengths(self._A, 1)
        A, b = self._A / positive(sizes)[:, None], self._b / positive(sizes)
        if not self._vertices:
            return A, b
        # Those that came nearest to a vertex, against the polytope's extent in their direction.
        slacks = b[:, None] - A @ np.array(self._vertices).T
        nearness = -slacks.min(axis=1) / positive(slacks.mean(axis=1))
        kept = largest(nearness, _KEPT * size)
        return A[kept], b[kept]

    def _start_round(self) -> None:
        """Make windows from the present bounds, and a program from what has decided a bound."""
        self._windows = Windows(self._log, self._sensor)
        self._A, self._b = self._A[self._needed], self._b[self._needed]
        self._needed = np.zeros(len(self._b), dtype=bool)
        side = np.full(self._A.shape[1], LONGEST_ROW)
        self._program = LinearProgram(-side, side)
        self._program.add_rows(self._A, -np.inf, self._b)
        self._vertices = []

    def _support(self, direction: Array) -> float:
        """Bound ``direction @ δ`` from above; inf if the solver fails."""
        unit = float(positive(np.abs(direction).max()))
        for _ in range(_SOLVES):
            solution = self._program.minimize(-direction / unit)
            self._work += self._program.work() + self._windows.cost + _SOLVE_SET_UP
            if solution is None:
                self._refuse_if_empty()
                return np.inf
            duals = np.maximum(solution.multipliers, 0) * unit
            bound = _dual_bound(self._A, self._b, duals, direction)
            A, b = self._windows.cuts(solution.x, self._each_step, _EXCESS)
            if not len(b):
                break
            b = b + self._each_step
            self._A, self._b = np.vstack([self._A, A]), np.append(self._b, b)
            self._needed = np.append(self._needed, np.zeros(len(b), dtype=bool))
            self._program.add_rows(A, -np.inf, b)
        self._needed[np.flatnonzero(duals)] = True
        if solution is not None:
            self._vertices.append(solution.x)
        return bound

    def _refuse_if_empty(self) -> None:
        """A failed program proves nothing, but a positive lower bound on the level does."""
        A, b = self._A, self._b

        def cuts(x: Array, level: float) -> tuple[Array, Array]:
            broken = A @ x - b > level
            return A[broken], b[broken]

        if len(b) and deepest(cuts, A.shape[1], max(LONGEST_ROW, -b.min())).lower > 0:
            raise InconsistentDataError("No model fits the windows of the log.")


def _dual_bound(A: Array, b: Array, duals: Array, direction: Array) -> float:
    """Weak duality: for any λ ≥ 0, d·δ <= λ·b + ‖d − λ A‖₁ max |δ|. Its rounding is added."""
    unexplained = np.abs(direction - duals @ A).sum()
    terms = duals @ (np.abs(b) + np.abs(A).sum(axis=1)) + np.abs(direction).sum()
    return float(duals @ b + LONGEST_ROW * unexplained + rounding(sum(A.shape)) * terms)


def _evenly(direction: Array, vertices: list[Array]) -> Array:
    """Turn a random direction, so that it is evenly spread for a polytope with these vertices."""
    if len(vertices) < 2 * len(direction):
        return direction
    squares, axes = np.linalg.eigh(np.atleast_2d(np.cov(np.array(vertices).T)))
    return np.asarray(axes @ (direction / np.sqrt(np.abs(squares) + INTERIOR**2)))
