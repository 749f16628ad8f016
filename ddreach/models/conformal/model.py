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
from ...times import steps_text
from ...trajectories import Trajectories
from .. import held_out
from ..dynamics import Dynamics
from .advice import error_advice, width_advice, without_excitation
from .findings import Findings, assumptions_of, meaning_of, warnings_of
from .output_limits import OutputLimits
from .predictor import OwnPredictor, as_known
from .propagator import PlanPropagator, TubePropagator
from .replay import LoopReplay
from .samples import Samples, Units
from .sharp import SharpTube
from .simulation import BestPrediction
from .tube import Tube
from .tube_bounds import TubeBounds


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

    def passes(self, coverage: float) -> bool:
        steps = self.lower.shape[1]
        return self.covered is None or held_out.passes(self.starts, steps, self.covered, coverage)


class CalibratedModel(Dynamics):
    """The result of ``fit_calibrated`` and of ``calibrate``.

    ``memory`` is the longest history that it can use. ``delay`` and ``degree``, chosen or set, are
    those of the predictor that sets of inputs use; one of the user's ``own`` has no degree.
    ``steps`` is the horizon, and ``meaning`` says in a sentence what
    ``coverage`` and ``confidence`` claim. ``limits`` is (lower, upper) for each output, or None.
    ``refutation`` says if the tube failed on the last quarter of its log. Until it is set to None,
    no verdict is safe.
    """

    bounds_plans = True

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
        limits: OutputLimits | None = None,
        shorter: tuple[Tube, ...] = (),
        sharp: tuple[SharpTube, ...] = (),
        step_seconds: float | None = None,
    ) -> None:
        self.limits, self.shorter, self.sharp = limits, shorter, sharp
        self.with_history, self.without_history = with_history, without_history
        self.units, self.findings, self.trial = units, findings, trial
        self.coverage, self.confidence, self.period = coverage, confidence, period
        self.step_seconds = step_seconds
        self.state_names: tuple[str, ...] = tuple(state_names)
        self.input_names: tuple[str, ...] = tuple(input_names)
        self.state_dim, self.input_dim = len(state_names), len(input_names)
        self.steps = with_history.steps
        self.memory = max([with_history.past, *(tube.past for tube in sharp)])
        self.degree, self.delay = with_history.predictor.degree, findings.delay
        predictor = with_history.predictor
        self.own = predictor if isinstance(predictor, OwnPredictor) else None
        # The samples before step 0 in a window of `plan_tubes`.
        self.lookback = max(self.memory, without_history.predictor.memory)
        self.meaning: str = meaning_of(self)
        self.assumptions = (self.meaning, *assumptions_of(self), *findings.log_assumptions)
        self.warnings = (*warnings_of(self), *findings.log_warnings)
        self.hints = tuple(error_advice(self))
        if trial and trial.covered is not None and not trial.passes(coverage):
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
                f"This model is calibrated for {steps_text(self.steps, self.step_seconds)}, and "
                f"says nothing about later ones. Use no more, or {way}."
            )

    def require_plan_sets(self, *, controlled: bool) -> None:
        if self.own:
            self.own.refuse("`safe_inputs`", "Try single plans with `check_many`")
        if controlled:
            raise DDReachError(
                "`safe_inputs` takes no `controller` with a calibrated model: its loops are judged "
                "by replayed runs, which prove nothing of a set of plans. Leave it out, and keep "
                "its commands within the safe plans at each step. Or try the loop with `reach`."
            )

    def require_feedback(self) -> None:
        """Its propagator runs on shared factors, so it needs no enclosure for that."""
        if unexcited := without_excitation(self):
            raise DDReachError(f"This model cannot be run under a controller. {unexcited}")

    def propagator(
        self, state: Zonotope, history: History | None, order: float, kept: int
    ) -> TubePropagator:
        return TubePropagator(self, state, history, order, kept)

    def plan_propagator(
        self, start: Zonotope, history: History | None, plan: Array
    ) -> PlanPropagator:
        return PlanPropagator(self, start, history, plan)

    def plan_bounds(
        self, start: Zonotope, history: History | None, plans: Zonotope, tracked: int
    ) -> TubeBounds:
        return TubeBounds(self, start, history, plans, tracked)

    def replay(
        self, start: Zonotope, history: History | None, most: int | None
    ) -> LoopReplay | None:
        return LoopReplay(self, start, history, most) if self.best_tube(history).errors else None

    def input_range(self) -> Array:
        reach = self.units.radius * (1 + 2 * self.with_history.spread.growth.far)
        return np.array([self.units.middle - reach, self.units.middle + reach])[:, self.state_dim :]

    def candidates(self) -> Candidates:
        return Candidates(np.zeros(0))

    def simulation(
        self, parameters: Array, states: Array, history: History | None, plan: Array | None
    ) -> BestPrediction:
        return BestPrediction(self, states, history, plan)

    def spans(self) -> Array:
        return 2 * self.units.radius[: self.state_dim]

    def remedies(self, cause: str, *, has_history: bool) -> list[str]:
        return width_advice(self, cause, has_history=has_history)

    def history_for(self, available: int) -> int:
        usable = [tube.past for tube in self._ladder()]
        return max((past for past in usable if past <= available), default=min(usable))

    def tube_for(self, history: History | Trajectories | None) -> Tube:
        """Return the tube that uses the most of a history, and that sets of inputs can use."""
        if history is None:
            return self.without_history
        history = self._as_history(history)
        usable = [tube for tube in self._ladder() if tube.past <= len(history.inputs)]
        if not usable:
            cut = f", since it begins {history.cut}" if history.cut else ""
            raise DDReachError(
                f"The model needs a history of {plural(self.history_for(0), 'transition')}, and "
                f"the last run of this one has {len(history.inputs)}{cut}. Give a longer history, "
                "or its last state alone, which gives a wider tube."
            )
        return usable[-1]

    def best_tube(self, history: History | None) -> Tube | SharpTube:
        """Return the tube that a single plan gets."""
        outer = self.tube_for(history)
        known = 0 if history is None else len(history.inputs)
        tubes = self._plan_ladder(has_history=history is not None)
        best = [tube for tube in tubes if tube.past <= known][-1]
        if history and isinstance(best, SharpTube) and best.at_rest(self.past_of(history)[None], 0):
            return outer
        return best

    def _plan_ladder(self, *, has_history: bool) -> tuple[Tube | SharpTube, ...]:
        if has_history:
            return (*self._ladder(), *self.sharp)
        # Only a sharp tube that lies inside it will do, and that has no memory.
        blind = self.without_history
        inside = self.sharp if blind.usual_inputs is None else ()
        return (blind, *(tube for tube in inside if not tube.past))

    def _ladder(self) -> tuple[Tube, ...]:
        return (*self.shorter, self.with_history)

    def _as_history(self, history: History | Trajectories) -> History:
        if isinstance(history, History):
            return history
        self.require_signals(history, "initial")
        return history_of(history)

    def past_of(self, history: History | Trajectories) -> Array:
        """Return up to ``lookback + 1`` samples, without units. The last inputs are 0."""
        history = self._as_history(history).last(self.lookback)
        inputs = np.vstack([history.inputs, self.units.middle[self.state_dim :]])
        return (np.hstack([history.states, inputs]) - self.units.middle) / self.units.radius

    def past_forms(self, start: Array, history: History | None) -> Array:
        """Return a past of affine forms that ends in the form ``start``, all without units."""
        tube, n = self.tube_for(history), self.state_dim
        past = np.zeros((tube.predictor.memory + 1, n + self.input_dim, start.shape[1]))
        past[:, :n] = start
        if tube.usual_inputs is not None:
            past[:, n:, 0] = tube.usual_inputs
        elif history is not None:
            past[..., 0] = self.past_of(history)[np.arange(-len(past), 0).clip(-tube.past - 1)]
        return past

    def plan_tubes(self, windows: Array, steps: int, known: Indices | None) -> tuple[Array, Array]:
        """Return the centres and the radii of single plans by window, step and output.

        A window has ``lookback`` samples before step 0 and ``steps`` after it, all without units.
        ``known`` counts the real ones among the former, and is None for starts without a history.
        Older rows repeat the oldest real one.
        """
        tubes = self._plan_ladder(has_history=known is not None)
        known = np.zeros(len(windows), dtype=np.intp) if known is None else known
        chosen = np.searchsorted([tube.past for tube in tubes], known, side="right") - 1
        result = np.full((2, len(windows), steps, self.state_dim), np.nan)
        for index in np.unique(chosen[chosen >= 0]):
            result[:, chosen == index] = tubes[index].for_plans(windows[chosen == index], steps)
        return result[0], result[1]

    def plan_windows(
        self, history: History | Trajectories | None, starts: Array, plans: Array
    ) -> tuple[Array, Indices | None]:
        """Return ``windows`` and ``known`` for a stack of starts and one of plans."""
        n, now, known = self.state_dim, self.lookback, None
        middle, radius = self.units.middle, self.units.radius
        windows = np.zeros((len(plans), now + 1 + plans.shape[1], n + self.input_dim))
        if history is not None:
            self.tube_for(history)  # which refuses one that is too short
            past = self.past_of(history)
            windows[:, : now + 1] = past[np.arange(len(past) - now - 1, len(past)).clip(0)]
            known = np.full(len(plans), len(past) - 1)
        windows[:, now, :n] = (starts - middle[:n]) / radius[:n]
        windows[:, now:-1, n:] = (plans - middle[n:]) / radius[n:]
        return windows, known

    def open_window(
        self, tube: Tube | SharpTube, history: History | None, start: Array, steps: int
    ) -> Array:
        """Return a stack of one window with the past that ``tube`` sees, and inputs to fill in."""
        plan = np.tile(self.units.middle[self.state_dim :], (1, steps, 1))
        window = self.plan_windows(history, start[None], plan)[0]
        if isinstance(tube, SharpTube):
            return window
        return as_known(window, steps, tube.usual_inputs, tube.known)

    def predict(self, history: History | Trajectories | None, starts: Array, plans: Array) -> Array:
        """Return the best predictions from step 0 on, for a stack of starts and one of plans."""
        n, steps = self.state_dim, plans.shape[1]
        if not steps:
            return starts[:, None]
        windows, known = self.plan_windows(history, starts, plans)
        if steps <= self.steps:
            centers = self.plan_tubes(windows, steps, known)[0]
        else:  # there is no tube, but a predictor that is iterated can go on
            centers = self.tube_for(history).forecast(windows, steps).centers
        outputs = self.units.middle[:n] + self.units.radius[:n] * centers
        return np.concatenate([starts[:, None], self.limited(outputs)], axis=1)

    def limited(self, predictions: Array) -> Array:
        return predictions.clip(*self.limits) if self.limits else predictions

    def bounds_on(self, data: Trajectories, firsts: Indices, steps: int) -> tuple[Array, Array]:
        """Return the tubes of the logged windows that begin with these transitions."""
        samples, n = Samples.of(data, self.units), self.state_dim
        rows = firsts + np.searchsorted(np.cumsum(data.run_lengths), firsts, side="right")
        known = np.minimum(samples.before[rows], self.lookback)
        bounds = np.empty((2, len(rows), steps, n))
        for block in blocks(len(rows), (self.lookback + steps) * samples.width):
            windows = samples.windows(rows[block], self.lookback, steps)
            bounds[:, block] = self.units.bounds(*self.plan_tubes(windows, steps, known[block]))
        return self.limits.cut(bounds[0], bounds[1]) if self.limits else (bounds[0], bounds[1])

    def __repr__(self) -> str:
        sizes = f"{plural(self.state_dim, 'output')}, {plural(self.input_dim, 'input')}"
        head = f"CalibratedModel: {sizes}, up to {plural(self.steps, 'step')} ({self.basis})"
        return "\n".join(
            [
                head,
                bulleted(self.assumptions),
                "What would narrow it:",
                bulleted(self.hints),
            ]
        )
