"""The calibrated model: its tubes, and the questions that they answer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np

from ...arrays import Array, Indices, KeepsFrozen, Mask
from ...errors import DDReachError
from ...history import History, history_of
from ...identification import Candidates
from ...limits import blocks
from ...sets import Zonotope
from ...text import bulleted, plural
from ...trajectories import Trajectories
from .. import held_out
from ..dynamics import Dynamics
from .findings import Findings, assumptions_of, meaning_of, warnings_of
from .propagator import TubePropagator
from .samples import Samples, Units
from .simulation import BestPrediction
from .tube import Tube

_TOO_WIDE = (
    "Start from a history, narrow the inputs, keep them within the log's, or use fewer steps. If "
    "the tube of a single plan is this wide, record a longer and more varied log."
)


@dataclass(frozen=True, eq=False)
class Trial(KeepsFrozen):
    """Tubes for the last quarter of the log, from fits and a calibration that did not see them.

    ``starts`` are the first transitions of their windows, and ``covered`` tells which held the log.
    """

    starts: Indices
    lower: Array
    upper: Array
    covered: Mask | None = None

    def judged(self, data: Trajectories) -> Trial:
        logged = data.x_next[self.starts[:, None] + np.arange(self.lower.shape[1])]
        held = held_out.inside(self.lower, logged, self.upper)
        return replace(self, covered=np.asarray(held.all(axis=1)))


class CalibratedModel(Dynamics):
    """The result of ``fit_calibrated``.

    ``memory``, ``delay`` and ``degree`` are those in use, chosen or set. ``steps`` is the horizon,
    and ``meaning`` says in a sentence what ``coverage`` and ``confidence`` claim.
    ``refutation`` says if the tube failed on the last quarter of its log. Until it is set to None,
    no verdict is safe.
    """

    def __init__(
        self,
        with_history: Tube,
        without_history: Tube,
        units: Units,
        findings: Findings,
        trial: Trial | None,
        *,
        coverage: float,
        confidence: float | None,
        state_names: Sequence[str],
        input_names: Sequence[str],
        period: float | None,
    ) -> None:
        self.with_history, self.without_history = with_history, without_history
        self.units, self.findings, self.trial = units, findings, trial
        self.coverage, self.confidence, self.period = coverage, confidence, period
        self.state_names: tuple[str, ...] = tuple(state_names)
        self.input_names: tuple[str, ...] = tuple(input_names)
        self.state_dim, self.input_dim = len(state_names), len(input_names)
        self.steps, self.memory = len(with_history.spread.radii), with_history.predictor.memory
        self.degree, self.delay = with_history.predictor.degree, findings.delay
        self.meaning: str = meaning_of(self)
        self.assumptions = (self.meaning, *assumptions_of(self), *findings.log_assumptions)
        self.warnings = (*warnings_of(self), *findings.log_warnings)
        if (
            trial
            and trial.covered is not None
            and not held_out.passes(trial.starts, self.steps, trial.covered, coverage)
        ):
            self.refutation = held_out.shortfall(trial.covered.mean(), coverage, self.basis)

    def step(self, states: Zonotope, inputs: Zonotope | None) -> NoReturn:
        raise DDReachError(
            "A calibrated model cannot be stepped: its tube is calibrated for up to "
            f"{plural(self.steps, 'step')} as a whole. Use `reach`."
        )

    def require_horizon(self, steps: float) -> None:
        if steps > self.steps:
            way = f"fit it again with `steps` = {steps}"
            if steps == np.inf:
                way = "fit a model with a noise bound for all time"
            raise DDReachError(
                f"This model is calibrated for {plural(self.steps, 'step')}, and says nothing "
                f"about later ones. Use no more, or {way}."
            )

    def require_feedback(self) -> None:
        """Its propagator runs on shared factors, so it needs no enclosure for that."""

    def propagator(
        self, state: Zonotope, history: History | None, order: float, kept: int
    ) -> TubePropagator:
        return TubePropagator(self, state, history, order, kept)

    def candidates(self) -> Candidates:
        return Candidates(np.zeros(0))

    def simulation(
        self, parameters: Array, states: Array, history: History | None
    ) -> BestPrediction:
        return BestPrediction(self, states, history)

    def spans(self) -> Array:
        return 2 * self.units.radius[: self.state_dim]

    def advice(self, *, too_wide: bool) -> list[str]:
        return [_TOO_WIDE] if too_wide else []

    def past_of(self, history: History | Trajectories) -> Array:
        """Return the last ``memory + 1`` samples, without units. The last inputs are 0."""
        if isinstance(history, Trajectories):
            self.require_signals(history, "initial")
            history = history_of(history)
        if (length := len(history.inputs)) < self.memory:
            cut = f", since it begins {history.cut}" if history.cut else ""
            raise DDReachError(
                f"The model has a memory of {plural(self.memory, 'transition')}, and the last run "
                f"of this history has {length}{cut}. Give a longer history, or its last state "
                "alone, which gives a wider tube."
            )
        inputs = np.vstack([history.inputs, self.units.middle[self.state_dim :]])
        samples = np.hstack([history.states, inputs])[-self.memory - 1 :]
        return (samples - self.units.middle) / self.units.radius

    def past_forms(self, start: Array, history: History | None) -> Array:
        """Return a past of affine forms that ends in the form ``start``, all without units."""
        tube, n = self.tube_for(history), self.state_dim
        past = np.zeros((tube.predictor.memory + 1, n + self.input_dim, start.shape[1]))
        past[:, :n] = start
        if history is not None:
            past[..., 0] = self.past_of(history)
        elif tube.usual_inputs is not None:
            past[:, n:, 0] = tube.usual_inputs
        return past

    def predict(self, history: History | Trajectories | None, starts: Array, plans: Array) -> Array:
        """Return the best predictions from step 0 on, for a stack of starts and one of plans."""
        n, steps, tube = self.state_dim, plans.shape[1], self.tube_for(history)
        if not steps:
            return starts[:, None]
        memory = tube.predictor.memory
        windows = np.zeros((len(plans), memory + 1 + steps, n + self.input_dim))
        if history is not None:
            windows[:, : memory + 1] = self.past_of(history)
        middle, radius = self.units.middle, self.units.radius
        windows[:, memory, :n] = (starts - middle[:n]) / radius[:n]
        windows[:, memory:-1, n:] = (plans - middle[n:]) / radius[n:]
        centers = tube.forecast(windows, steps).centers
        return np.concatenate([starts[:, None], middle[:n] + radius[:n] * centers], axis=1)

    def bounds_on(self, data: Trajectories, firsts: Indices, steps: int) -> tuple[Array, Array]:
        """Return the tubes of the logged windows that begin with these transitions."""
        samples, n = Samples.of(data, self.units), self.state_dim
        rows = firsts + np.searchsorted(np.cumsum(data.run_lengths), firsts, side="right")
        tube, bounds = self.with_history, np.empty((2, len(rows), steps, n))
        for block in blocks(len(rows), (self.memory + steps) * samples.width):
            found = tube.forecast(samples.windows(rows[block], self.memory, steps), steps)
            bounds[:, block] = self.units.bounds(found.centers, tube.spread.around(found))
        return bounds[0], bounds[1]

    def tube_for(self, history: History | Trajectories | None) -> Tube:
        return self.without_history if history is None else self.with_history

    def __repr__(self) -> str:
        sizes = f"{plural(self.state_dim, 'output')}, {plural(self.input_dim, 'input')}"
        head = f"CalibratedModel: {sizes}, up to {plural(self.steps, 'step')} ({self.basis})"
        return f"{head}\n{bulleted(self.assumptions)}"
