"""What is said of a tube, however it is computed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array, Mask
from ...history import History
from ...sets import Zonotope, with_intervals
from ...text import plural
from ...tolerances import rounding
from ..propagator import Commentary, Departure
from .advice import without_excitation
from .affine_tube import Excess
from .findings import NOTABLE_WIDENING

if TYPE_CHECKING:
    from .model import CalibratedModel

CAUSES = ("initial set", "inputs", "curvature", "prediction error")

# The rounding of a step is far below this share of the numbers in it.
ROUNDING = 1e4 * rounding(0)

_OTHER_CONTROLLER = (
    "The log was not taken under this controller, unless you know otherwise. The coverage was "
    "measured under the logged inputs, and may not hold for those that the controller chooses."
)
_UNSCORED_REST = (
    "The guarantee does not cover a rest: it scores only histories that the runs themselves hold. "
    "Give the state alone if the runs begin like this, or else leave `confidence` out."
)
_STILL_HISTORY = (
    "This history stands still. If it stands for the beginning of a run, the guarantee does not "
    "cover it: give its last state alone."
)
_BEYOND_A_LIMIT = (
    "At step {} the whole tube of {!r} lies beyond its limit of {:.6g}. So the prediction is wrong "
    "there, the later steps build on it, and no verdict is safe. Stop before that step, keep off "
    "the limit, or use a log or a model that shows what the machine does at it."
)
_PARTLY_BEYOND_A_LIMIT = (
    "At step {} some of the starts or inputs take the whole tube of {!r} beyond its limit of "
    "{:.6g}. The prediction goes on as if there were no limit, so no verdict is safe. Narrow them, "
    "stop before that step, or use a log that shows what the machine does at the limit."
)
_LATE_TRIPS = (
    "Logged runs end with a jump, as after a trip. Few windows hold the end of a run, so the tube "
    "hardly shows that, and no verdict is safe. With `confidence`, every run counts to its end. "
    "If those rows are the logger's fault, drop them with `leave_out`."
)
_TRIPS_FROM_A_REST = (
    "Logged runs end early and leave the tube, and a rest stands for the beginning of a run, which "
    "the tube with a history does not score. Give the state alone."
)


class TubeCommentary(Commentary):
    def __init__(self, model: CalibratedModel, state: Zonotope, history: History | None) -> None:
        self._model, self._tube = model, model.tube_for(history)
        if model.limits:
            model.limits.require_start(state, model.state_names)
        self._intervals: tuple[Mask, Array, Array] | None = None  # for outputs that pass a limit
        self._history = history if model.confidence else None  # that the guarantee must cover
        if self._history and self._history.at_rest and model.memory:
            self.refutation = _UNSCORED_REST
        if history and model.findings.short_widening > NOTABLE_WIDENING:
            noise = 2 * self._tube.spread.radii[0] * model.units.radius[: model.state_dim]
            if self._stands_still(history, noise):
                self.refutation = _TRIPS_FROM_A_REST
        is_widened = model.findings.short_widening > NOTABLE_WIDENING
        if model.findings.trips and not (model.confidence or is_widened):
            self.refutation = _LATE_TRIPS
        # A finished model may know what the log does not show, so it only gets a warning.
        self._unexcited = without_excitation(model)
        if self._unexcited and (model.own is None or model.own.fitted_here):
            self.refutation, self._unexcited = self._unexcited, None
        self.widths: list[dict[str, Array]] = []
        self._cut_short = None
        if history is not None and self._tube is not model.with_history:
            wider = self._tube.spread.radii.mean() / model.with_history.spread.radii.mean()
            cut = f", since it begins {history.cut}" if history.cut else ""
            self._cut_short = (
                f"The history has {plural(len(history.inputs), 'transition')}{cut}, and the tube "
                f"uses the last {self._tube.past}. Before those, it assumes a past like those in "
                f"the log. It is {wider:.2f} times as wide as after {model.with_history.past}."
            )
        past = ", with an unknown past like those in the log" if model.with_history.past else ""
        self.start_sentence = f"The logged outputs start in the initial set{past}"

    def caveats(self, left: Departure | None, *, controlled: bool) -> tuple[list[str], list[str]]:
        warnings = [_OTHER_CONTROLLER] if controlled else []
        warnings += filter(None, [self._unexcited, self._cut_short])
        if self._history and not self._history.at_rest:
            warnings += self._unscored(self._history)
        if left is not None:
            warnings.append(
                f"This leaves what the log covers at step {left.step}: {left.how}. The tube is "
                "widened there, but by a rule of thumb, so its coverage may not hold."
            )
        return [], warnings

    def _stands_still(self, history: History, within: Array | float = 0) -> bool:
        past = self._tube.past
        return past > 0 and bool((np.ptp(history.last(past).states, axis=0) <= within).all())

    def _unscored(self, history: History) -> list[str]:
        memory, latest, warnings = self._tube.past, self._model.findings.latest_start, []
        if self._stands_still(history):
            warnings.append(_STILL_HISTORY)
        if latest is not None and len(history.inputs) > max(latest, memory):
            warnings.append(
                f"The start is more than {plural(latest, 'step')} into its run, which is later "
                "than the guarantee covers. Record longer runs, or fit for fewer steps."
            )
        return warnings

    def overflow(self, step: int, *, controlled: bool) -> str:
        return (
            f"The prediction overflows at step {step}: the start or the inputs are far from the "
            f"log{', or the loop is unstable' if controlled else ''}. Check their units."
        )

    def _note_limits(self, outputs: Zonotope, radii: Array) -> None:
        """Hold the next step against the limits. ``radii`` are those of its prediction error."""
        if (limits := self._model.limits) is None:
            return
        (lower, upper), names, step = outputs.bounds(), self._model.state_names, len(self.widths)
        self._intervals = (
            (lower < limits.lower) | (upper > limits.upper),
            *limits.cut(lower, upper, radii),
        )
        if not self.refutation and (found := limits.passed(upper, lower)):
            self.refutation = _BEYOND_A_LIMIT.format(step, names[found[0]], found[1])
        if not self.refutation and (found := limits.passed(lower + 2 * radii, upper - 2 * radii)):
            self.refutation = _PARTLY_BEYOND_A_LIMIT.format(step, names[found[0]], found[1])

    def _limited(self, zonotope: Zonotope) -> Zonotope:
        """Cut a set that begins with the outputs. Those that pass a limit lose their ties."""
        if self._intervals is None:
            return zonotope
        over, lower, upper = self._intervals
        return with_intervals(zonotope, np.flatnonzero(over), lower[over], upper[over])

    def _note_departure(self, excess: Excess | None) -> None:
        if self.departure is not None or excess is None:
            return
        model, (step, axis, value) = self._model, excess
        names, covered = (*model.state_names, *model.input_names), self._tube.covered
        if axis is None:
            how = "the history is unlike those in the log"
        elif axis >= len(names):
            how = "the log holds no such combination of outputs and inputs"
        else:
            ends = np.array([value, covered.lower[axis], covered.upper[axis]])
            ends = model.units.middle[axis] + model.units.radius[axis] * ends
            ends[np.abs(ends) < ROUNDING * model.units.radius[axis]] = 0.0
            how = "{!r} reaches {:.4g}, and the log covers {:.4g} to {:.4g}".format(
                names[axis], *ends
            )
        self.departure = Departure(step, how)
