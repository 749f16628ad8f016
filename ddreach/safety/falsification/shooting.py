"""Single shooting: the run of one system that comes closest to a target."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...reachability import ReachSets, Run, Simulator
from ...tolerances import HUGE, INTERIOR
from ..specification import Target
from .targets import Approach, deepest_point

# A run that is not affine in its factors is aimed this often, each time along the best so far.
_ROUNDS = 6
_SHARES = (1.0, 0.3)


class Shot(NamedTuple):
    parameters: Array
    run: Run
    miss: float
    pull: Array


class Shooter:
    """One shot is exact for a linear system, unless a controller ``saturates``."""

    def __init__(self, sets: ReachSets) -> None:
        self.simulator, self._aiming = Simulator(sets), 0
        self.saturates = sets.controller is not None and sets.controller.saturates

    @property
    def work(self) -> float:
        return self.simulator.work + self._aiming

    def closest(self, target: Target, parameters: Array, pull: Array | None = None) -> Shot | None:
        """Return the run that comes closest to the target, or that follows ``pull``."""
        factors = np.zeros(self.simulator.factors(target.step))
        run = self.simulator.run(parameters, target.step, factors)
        if run.simulation.affine and not self.saturates:
            if (found := self._along(target, run, factors, pull)) is None:
                return None
            run = self.simulator.run(parameters, target.step, found.factors)
            return Shot(parameters, run, found.miss, found.pull)

        best = self._judged(target, parameters, run)
        for _ in range(_ROUNDS if pull is None else 1):
            if best is None or not factors.size:
                break
            if (found := self._along(target, best.run, factors, pull)) is None:
                break
            best = best._replace(pull=found.pull)
            for share in _SHARES:
                moved = factors + share * (found.factors - factors)
                run = self.simulator.run(parameters, target.step, moved)
                trial = self._judged(target, parameters, run)
                if trial and (pull is not None or trial.miss < best.miss - INTERIOR):
                    best, factors = trial._replace(pull=found.pull), moved
                    break
            else:
                break
            if best.miss < 0:
                break
        return best

    def gradient(self, target: Target, shot: Shot) -> Array:
        """Return the derivative of ``pull @ view`` by the entries of [A B offset]."""
        run, (n, columns) = shot.run, shot.parameters.shape
        by_states = self.simulator.derivatives(run, target.weights)[1]
        costates = np.reshape([shot.pull @ by for by in by_states], (-1, n))
        features = np.hstack([run.signals[:-1, :n], run.inputs, np.ones((len(costates), 1))])
        return costates.T @ features[:, :columns]

    def _along(
        self, target: Target, run: Run, factors: Array, pull: Array | None
    ) -> Approach | None:
        """Aim as if the run were affine in its factors."""
        slopes = self.simulator.derivatives(run, target.weights)[0]
        return self._aimed(target, target.view(run.signals) - slopes @ factors, slopes, pull)

    def _judged(self, target: Target, parameters: Array, run: Run) -> Shot | None:
        found = self._aimed(
            target, target.view(run.signals), np.zeros((target.reached.dim, 0)), None
        )
        return found and Shot(parameters, run, found.miss, found.pull)

    def _aimed(
        self, target: Target, center: Array, generators: Array, pull: Array | None
    ) -> Approach | None:
        if not np.abs(np.column_stack([center, generators])).max() < HUGE:
            return None
        if pull is not None:
            return Approach(np.sign(pull @ generators), np.inf, pull, 0)
        found = deepest_point(target, center, generators)
        self._aiming += found.cost
        return found
