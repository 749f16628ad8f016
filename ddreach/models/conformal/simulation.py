"""The best prediction of a calibrated model, as a single run."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from ...history import History
from ..simulation import Simulation

if TYPE_CHECKING:
    from .model import CalibratedModel

# Derivatives are differences over this share of half a signal's range.
_NUDGE = 1e-4

# The work of a step alone, and of one in a stack of runs.
_STEP, _STACKED_STEP = 4, 0.25


class BestPrediction(Simulation):
    """A ``plan`` is predicted whole. Under a controller, the predictor runs a step at a time."""

    def __init__(
        self, model: CalibratedModel, states: Array, history: History | None, plan: Array | None
    ) -> None:
        self._model, self._history, self._step = model, history, 0
        self._middle = np.split(model.units.middle, [model.state_dim])
        self._radius = np.split(model.units.radius, [model.state_dim])
        self._planned, self._slopes, self._pulled = None, np.zeros(0), np.zeros(1)
        if plan is not None:
            self._planned = model.predict(history, states[None], plan[None])[0]
        else:
            tube = model.best_tube(history)
            self._window = model.open_window(tube, history, states, model.steps)
            self._predictions = tube.predictor.stepwise(self._window, model.steps)

    def advance(self, states: Array, inputs: Array) -> Array:
        self._step += 1
        step, model = self._step, self._model
        self.work += _STEP
        if self._planned is not None:
            return self._planned[step]
        scaled = (inputs - self._middle[1]) / self._radius[1]
        self._window[0, step - model.steps - 2, model.state_dim :] = scaled
        return model.limited(self._middle[0] + self._radius[0] * next(self._predictions)[0])

    def pull_back(self, step: int, by_next: Array) -> tuple[Array, Array]:
        """The predictor keeps its own past, so only the start and the inputs act on it."""
        n, m = self._model.state_dim, self._model.input_dim
        self._pulled = self._pulled + by_next @ self._slopes[step]
        by_states = self._pulled[:, :n] * (step == 0)
        return by_states, self._pulled[:, n + step * m : n + (step + 1) * m]

    def linearize(self, states: Array, inputs: Array) -> None:
        """Find the derivatives of the outputs after each step, by the start and all inputs."""
        n, steps = self._model.state_dim, len(inputs)
        if not steps:
            return
        nudges = _NUDGE * np.concatenate([self._radius[0], np.tile(self._radius[1], steps)])
        tried = np.append(states[0], inputs) + np.vstack([0 * nudges, np.diag(nudges)])
        plans = tried[:, n:].reshape(len(tried), steps, self._model.input_dim)
        runs = self._model.predict(self._history, tried[:, :n], plans)[:, 1:]
        self.work += _STACKED_STEP * len(tried) * steps
        self._slopes = (runs[1:] - runs[0]).transpose(1, 2, 0) / nudges
        self._pulled = np.zeros(1)
