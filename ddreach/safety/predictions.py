"""The counterexample of a calibrated model: a plan whose best prediction is not safe."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, frozen
from ..models import CalibratedModel
from ..reachability import ReachSets
from ..tolerances import INTERIOR
from .counterexample import Counterexample
from .obligations import Obligation
from .threats import Threat, aim

_THREATS = 12
_ROUNDS = 5
_SHARES = np.array([1.0, 0.5, 0.2])

# Derivatives are differences over this share of each generator.
_NUDGE = 1e-3

# Simulated steps for one search: a few seconds.
_BUDGET = 1_500_000


def search_predictions(
    sets: ReachSets, model: CalibratedModel, threats: list[Threat]
) -> Counterexample | None:
    """Try the middle of the sets, and then move the start and the plan towards each threat."""
    plans = _Plans(sets, model)
    obligations = list(dict.fromkeys(threat.obligation for threat in threats))
    middle = np.zeros(plans.size)
    if (found := plans.violation(middle, obligations)) or not plans.size:
        return found
    ranked = sorted(threats, key=lambda t: aim(t, t.reached.center, t.reached.generators).miss)
    chosen = [*threats[: _THREATS // 3], *ranked[: _THREATS // 2], *threats[-2:]]
    for threat in dict.fromkeys(chosen):
        factors, miss = middle, np.inf
        for _ in range(_ROUNDS):
            if plans.spent > _BUDGET:
                return None
            nudged = factors + _NUDGE * np.eye(plans.size + 1, plans.size, k=-1)
            ends = plans.states(nudged, threat.step)[:, -1]
            if not np.isfinite(ends).all():
                break
            slopes = (ends[1:] - ends[0]).T / _NUDGE
            target = aim(threat, ends[0] - slopes @ factors, slopes).factors
            trials = factors + _SHARES[:, None] * (target - factors)
            ends = plans.states(trials, threat.step)[:, -1]
            misses = np.nan_to_num([aim(threat, e, slopes[:, :0]).miss for e in ends], nan=np.inf)
            if not misses.min() < miss - INTERIOR:
                break
            factors, miss = trials[misses.argmin()], misses.min()
            if found := plans.violation(factors, obligations):
                return found
    return None


class _Plans:
    """Starts and plans, by the factors of the initial set and then of each step's inputs."""

    def __init__(self, sets: ReachSets, model: CalibratedModel) -> None:
        self._model, self._history, self._steps = model, sets.trace.history, len(sets) - 1
        self._sources = [sets[0], *filter(None, sets.inputs)]
        self._ends = np.cumsum([source.generators.shape[1] for source in self._sources])
        self.size, self.spent = int(self._ends[-1]), 0

    def states(self, factors: Array, steps: int) -> Array:
        self.spent += len(factors) * steps
        starts, plans = self._members(factors)
        return self._model.predict(self._history, starts, plans[:, :steps])

    def violation(self, factors: Array, obligations: list[Obligation]) -> Counterexample | None:
        states, plan = (
            self.states(factors[None], self._steps)[0],
            self._members(factors[None])[1][0],
        )
        for step, state in enumerate(states):
            if not np.isfinite(state).all():
                break
            for obligation in obligations:
                if obligation.applies(step) and obligation.violated_by(state):
                    run = states[: step + 1], plan[:step], np.zeros((step, len(state)))
                    states, inputs, noise = (frozen(array.copy()) for array in run)
                    return Counterexample(None, None, None, states, inputs, noise, obligation.name)
        return None

    def _members(self, factors: Array) -> tuple[Array, Array]:
        parts = zip(self._sources, np.split(factors, self._ends[:-1], axis=1), strict=True)
        starts, *inputs = (source.center + part @ source.generators.T for source, part in parts)
        shape = self._steps, len(factors), self._model.input_dim
        return starts, np.reshape(inputs, shape).swapaxes(0, 1)
