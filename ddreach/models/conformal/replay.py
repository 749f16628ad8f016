"""Closed loops of a calibrated model, by replaying its held-out errors."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array, positive
from ...history import History
from ...limits import require_memory
from ...progress import counted
from ...sets import Zonotope
from ...text import plural
from ...tolerances import HUGE
from ..propagator import Departure
from ..replay import Replay, Replayed, Steering
from .affine_tube import of_past, plan_departure
from .commentary import CAUSES, TubeCommentary, stretch_of
from .errors import HeldOutErrors, movements, pace
from .findings import NOTABLE_WIDENING
from .propagator import TubePropagator
from .samples import evenly
from .tube import THINNEST, covering_factor

if TYPE_CHECKING:
    from .model import CalibratedModel

# A loop drives the machine otherwise than the log did.
_MARGIN = 1.05

# The run that counts for leaving the log is farther out than this share of them.
_FAR_RUN = 0.9

# Worth a warning: a loop that spreads its runs this many times as far as their errors, and inputs
# that change this many times as fast as in any window of the log.
_AMPLIFYING, _HASTY = 3.0, 3.0

_TRIPS = (
    "Logged runs end early and leave the tube, as after a trip. They hold no whole window, so no "
    "scenario shows that, and no verdict is safe. `scenarios=0` gives a tube that covers them."
)


class LoopReplay(TubeCommentary, Replay):
    """Each run gets y = prediction + growth · error + mismatch · movements of the prediction."""

    def __init__(
        self, model: CalibratedModel, start: Zonotope, history: History | None, most: int | None
    ) -> None:
        super().__init__(model, start, history)
        self._past, self._best = history, model.best_tube(history)
        assert self._best.errors is not None
        self._errors: HeldOutErrors = self._best.errors
        windows = len(self._errors.absolute)
        self._rows = evenly(np.arange(windows), min(windows, math.ceil((most or 2 * windows) / 2)))
        self._independent = min(self._errors.independent, len(self._rows))
        self.count, self.stretch = 2 * len(self._rows) + 2, stretch_of(model, self._independent)
        self.widths.append(
            dict.fromkeys([*CAUSES, "sensor", "reference", "limits"], np.zeros(model.state_dim))
        )
        self.meaning = (
            f"The tube is sized to hold {100 * model.coverage:g}% of whole runs under this "
            "controller, as long as the prediction errs as it did on held-out parts of the log."
        )
        self._warnings: dict[str, str] = {}
        if model.findings.short_widening > NOTABLE_WIDENING:
            self.refutation = self.refutation or _TRIPS

    def runs(self, start: Array, steps: int, steering: Steering) -> Replayed:
        model, tube, n = self._model, self._tube, self._model.state_dim
        middle, radius = model.units.middle[:n], model.units.radius[:n]
        errors = self._by_run(self._errors.absolute[:, :steps])
        mismatch, growth = self._by_run(self._errors.mismatch), tube.spread.growth
        window = model.open_window(self._best, self._past, start, steps)
        require_memory(16 * self.count * window.size, "The scenarios", "Ask for fewer of them.")
        windows = np.repeat(window, self.count, axis=0)
        path, excess = windows[:, -steps - 1 :], np.zeros((self.count, steps + 1))
        past = window[0, : window.shape[1] - steps][-tube.predictor.memory - 1 :]
        excess[:, 0], widening, _ = of_past(tube, past)
        unlimited = np.tile(start, (self.count, steps + 1, 1))
        predictions = self._best.predictor.stepwise(windows, steps)
        with np.errstate(over="ignore", invalid="ignore"):
            for step in counted(steps, "Replaying"):
                path[:, step, n:] = self._inputs(steering(step, model.limited(unlimited[:, step])))
                path[:, step + 1, :n] = center = next(predictions)
                along = path[:, step] @ tube.covered.axes
                further = np.hstack([tube.covered.excess(each, each) for each in (along, center)])
                excess[:, step + 1] = np.maximum(excess[:, step], further.max(axis=1))
                moves = movements(path[:, 1 : step + 2, :n][:, -3:], path[:, 1:2, :n])[:, -1:]
                error = errors[:, step] * growth.factor(excess[:, step + 1, None], widening)
                error += (moves @ mismatch)[:, 0]
                unlimited[:, step + 1] = middle + radius * (center + error)
                if not np.abs(unlimited[:, step + 1]).max() < HUGE**0.5:
                    steps = step
                    break
        unlimited, excess = unlimited[:, : steps + 1], excess[:, : steps + 1]
        run = np.argsort(excess[:, -1], kind="stable")[int(_FAR_RUN * (self.count - 1))]
        window = windows[run, : windows.shape[1] - path.shape[1] + steps + 1]
        self._note_departure(plan_departure(tube, window, path[run, 1 : steps + 1, :n]))
        if steps > 1:
            # The first command may jump from the last input of the history.
            earlier = min(self._best.past, 1)
            inputs = windows[:, -path.shape[1] - earlier :][:, : steps + earlier, n:]
            self._note_doubts(unlimited[1:-1, 1:] / radius, errors[1:-1], inputs)
        if excess[run, -1] > growth.far or "hasty" in self._warnings:
            self.stretch = math.inf
        allowance = THINNEST + tube.spread.far(slice(steps), excess[run, 1:, None])
        allowance = np.vstack([np.zeros(n), radius * allowance])
        return Replayed(model.limited(unlimited), unlimited, allowance)

    def size(self, needs: Array, places: int) -> float:
        from scipy.special import stdtrit

        # A run has swollen the deviation that it is measured by, and a new one has not. For normal
        # errors, Student's t tells by how much.
        windows, coverage = len(self._rows), self._model.coverage
        t = stdtrit(windows, (1 - coverage) / (2 * max(places, 1)))
        unseen = math.sqrt((windows - 1 + t**2) / windows)
        return _MARGIN * unseen * covering_factor(needs, coverage, 2 * self._independent)

    def enclosure(self, state: Zonotope, order: float, kept: int) -> TubePropagator:
        return TubePropagator(self._model, state, self._past, order, kept, with_errors=False)

    def enclosed_run(self, start: Array, steps: int, steering: Steering) -> Array:
        tube, units, n = self._tube, self._model.units, len(start)
        windows = self._model.open_window(tube, self._past, start, steps)
        outputs, predictions = [start[None]], tube.predictor.stepwise(windows, steps)
        for step in range(steps):
            windows[:, step - steps - 1, n:] = self._inputs(steering(step, outputs[-1]))
            outputs.append(units.middle[:n] + units.radius[:n] * next(predictions))
        return np.stack(outputs, axis=1)

    def finished(self, signals: Zonotope, radii: Array, widths: dict[str, Array]) -> Zonotope:
        self._note_limits(signals.project(range(len(radii))), radii)
        self.widths.append(self.widths[0] | widths | {"prediction error": radii})
        return self._limited(signals)

    def caveats(self, left: Departure | None, *, controlled: bool) -> tuple[list[str], list[str]]:
        sentence = (
            f"The loop was run {self.count - 2:,} times, with the errors of "
            f"{plural(len(self._rows), 'held-out window')} and their negatives. Those arose under "
            "the logged inputs, and not under this controller. So the coverage is an estimate, "
            "and no guarantee."
        )
        return [sentence], [*self._warnings.values(), *super().caveats(left, controlled=False)[1]]

    def _by_run(self, by_window: Array) -> Array:
        chosen, none = by_window[self._rows], 0 * by_window[:1]
        both = np.stack([chosen, -chosen], axis=1).reshape(-1, *chosen.shape[1:])
        return np.concatenate([none, both, none])

    def _inputs(self, inputs: Array) -> Array:
        units, n = self._model.units, self._model.state_dim
        return (inputs - units.middle[n:]) / units.radius[n:]

    def _note_doubts(self, outputs: Array, errors: Array, inputs: Array) -> None:
        """All are by run and step, and without units."""
        model, late = self._model, slice(outputs.shape[1] // 2, outputs.shape[1])
        spreads = [each[:, late].std(axis=0).mean(axis=0) for each in (outputs, errors)]
        if (gains := spreads[0] / np.maximum(spreads[1], THINNEST)).max() > _AMPLIFYING:
            self._warnings["amplifying"] = (
                f"This loop spreads {model.state_names[gains.argmax()]!r} {gains.max():.2g} times "
                "as far as the errors alone would. It cycles, or is near instability, where small "
                "faults of the prediction matter more than the log can show. Try lower gains."
            )
        paces = (np.median(pace(inputs), axis=0) / positive(self._errors.pace)).max(axis=0)
        if paces.max() > _HASTY:
            self._warnings["hasty"] = (
                f"The controller changes {model.input_names[paces.argmax()]!r} {paces.max():.2g} "
                "times as fast as the log ever does, so the coverage may not hold. Record a log "
                "with such quick changes, or lower the gains and start without a bump."
            )
