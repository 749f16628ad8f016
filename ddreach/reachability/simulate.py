"""The one simulator of single runs: any of a model's candidates, with or without a controller."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..models import Simulation
from ..sets import Zonotope, point
from .reach_sets import ReachSets

# The work of one step: of a run besides its system, of a controller, and of the derivatives.
_RUN_WORK, _CONTROLLER_WORK, _DERIVATIVE_WORK = 0.5, 14, 1


class Run(NamedTuple):
    """The arrays have a row for each step, and ``inputs`` and ``noise`` none for the last."""

    parameters: Array
    factors: Array
    simulation: Simulation
    signals: Array  # the states, and under a controller all its signals
    inputs: Array
    noise: Array
    known: Array  # the q of a `Response`
    slopes: list[Array]  # of the law, by q

    @property
    def states(self) -> Array:
        return self.signals[:, : self.noise.shape[1]]


class Simulator:
    """Runs that ``sets`` must hold. The law itself is run at each point, so they obey its limits.

    A run is chosen by factors from -1 to 1: those of the first states and memory, of a constant
    reference, and then for each step those of the sensor error, the reference, v and the noise.
    Without a controller there is only v, which is the input, and the noise.
    """

    def __init__(self, sets: ReachSets) -> None:
        assert sets.trace.model is not None
        self._model, self._trace, feedback = sets.trace.model, sets.trace, sets.trace.feedback
        n, m = self._model.state_dim, self._model.input_dim
        self._noise, self._size = self._model.noise or point(n), len(sets.signal_names)
        self._first = sets[0].cartesian_product(feedback.memory if feedback else point(0))
        self._measured = feedback.sensor.dim if feedback else 0
        constant = feedback.constant() if feedback else np.zeros((m, 0))
        self._constant, self._passing = np.pad(constant, [(0, n), (0, 0)]), np.eye(m, n + m, n)
        self._outside: list[Zonotope] = []
        self._ends = [self._first.generators.shape[1]]
        self._ends.append(self._ends[0] + constant.shape[1])
        self.work = 0.0

    def factors(self, steps: int) -> int:
        """Return how many factors choose a run up to that step."""
        added, feedback = self._trace.added, self._trace.feedback
        for step in range(len(self._outside), steps + 1):
            given = added[min(step, len(added) - 1)]
            outside = feedback.outside(step, given) if feedback else given
            self._outside.append(outside.cartesian_product(self._noise))
            self._ends.append(self._ends[-1] + self._outside[-1].generators.shape[1])
        return self._ends[steps + 2]

    def sources(self, steps: int) -> tuple[Indices, Indices]:
        """Return for each factor its place among those of its step, and its step."""
        count, ends = self.factors(steps), self._ends[1 : steps + 3]
        at = np.maximum(np.searchsorted(ends, np.arange(count), side="right") - 1, 0)
        return np.arange(count) - np.take(ends, at) + ends[0], at

    def run(
        self, parameters: Array, steps: int, factors: Array, nudges: Array | None = None
    ) -> Run:
        """Simulate one of the model's candidates. ``nudges`` are added to the noise."""
        n, m, feedback = self._model.state_dim, self._model.input_dim, self._trace.feedback
        ends = self._ends
        x, memory = np.split(self._first.center + self._first.generators @ factors[: ends[0]], [n])
        constant = self._constant @ factors[ends[0] : ends[1]]
        outsides = np.array(
            [
                source.center + source.generators @ factors[ends[step + 1] : ends[step + 2]]
                for step, source in enumerate(self._outside[: steps + 1])
            ]
        )
        if nudges is not None:
            outsides[:-1, -n:] += nudges
        plan = outsides[:steps, :m] if feedback is None else None
        simulation = self._model.simulation(parameters, x, self._trace.history, plan)
        rows, slopes = [], []
        for step, outside in enumerate(outsides):
            if feedback is None:
                done, slope = outside[:m], self._passing
            else:
                outside += constant
                response = feedback.at(step, np.concatenate([x, memory, outside[:-n]]))
                done, slope = response.center, response.slope
            rows.append(np.concatenate([done, x, memory, outside]))
            slopes.append(slope)
            if step < steps:
                x = simulation.advance(x, done[:m]) + outside[-n:]
                memory = done[m + self._measured :]
        self.work += (
            simulation.work + (_CONTROLLER_WORK if feedback else _RUN_WORK) * len(rows) + 10
        )
        done, known, noise = np.split(np.array(rows), [len(done), -n], axis=1)
        signals = np.hstack([known[:, :n], done])[:, : self._size]
        return Run(
            parameters, factors, simulation, signals, done[:-1, :m], noise[:-1], known, slopes
        )

    def derivatives(
        self, run: Run, weights: Mapping[int, Array] | None = None
    ) -> tuple[Array, list[Array]]:
        """Return those of the last signals by the factors, and by each state but the first.

        With ``weights``, they are those of the sum of ``weights[k] @ signals[k]``.
        """
        n, m, size = self._model.state_dim, self._model.input_dim, self._first.dim
        weights, before = weights or {len(run.inputs): np.eye(self._size)}, run.simulation.work

        def direct(step: int) -> Array:
            slope = run.slopes[step]
            return weights[step] @ np.vstack([np.eye(n, slope.shape[1]), slope])[: self._size]

        # What follows the last weight has no effect, and may not be finite.
        last = max(weights)
        run.simulation.linearize(run.states[:last], run.inputs[:last])
        by_q = direct(last)
        by_outside = [np.hstack([by_q[:, size:], np.zeros((len(by_q), n))])]
        for step in reversed(range(last)):
            by_next, by_memory, slope = by_q[:, :n], by_q[:, n:size], run.slopes[step]
            by_states, by_inputs = run.simulation.pull_back(step, by_next)
            by_q = by_inputs @ slope[:m]
            if size > n:
                by_q += by_memory @ slope[m + self._measured :]
            by_q[:, :n] += by_states
            if step in weights:
                by_q += direct(step)
            by_outside.append(np.concatenate([by_q[:, size:], by_next], axis=1))
        self.work += run.simulation.work - before + _DERIVATIVE_WORK * last + 10
        by_outside.reverse()
        blocks = [by_q[:, :size] @ self._first.generators, sum(by_outside) @ self._constant]
        blocks += [
            by @ each.generators for by, each in zip(by_outside, self._outside, strict=False)
        ]
        return np.hstack(blocks), [by[:, -n:] for by in by_outside[:-1]]

    def by_parameters(self, run: Run, weights: Mapping[int, Array] | None, pull: Array) -> Array:
        """Return the derivative by the parameters of ``pull`` times what ``derivatives`` is of."""
        by_states = self.derivatives(run, weights)[1]
        costates = np.reshape([pull @ by for by in by_states], (-1, self._model.state_dim))
        last = len(costates)
        return run.simulation.by_parameters(run.states[:last], run.inputs[:last], costates)

    def arrays(self, run: Run, last: int) -> dict[str, Array]:
        """Return the arrays of a counterexample that ends at step ``last``."""
        n, p = self._model.state_dim, self._measured
        signals, known = run.signals[: last + 1], run.known[: last + 1]
        arrays = {"states": signals[:, :n], "inputs": run.inputs[:last], "noise": run.noise[:last]}
        if self._trace.feedback is not None:
            ends = np.cumsum([n, self._first.dim - n, p, p])
            _, memory, error, _, added = np.split(known, ends, axis=1)
            arrays |= {"signals": signals, "added": added, "sensor_noise": error, "memory": memory}
        return run.simulation.matrices() | arrays
