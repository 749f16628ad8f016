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
from ..replay import Replay, Steering
from ..scenarios import STRETCH
from .affine_tube import of_past, plan_departure
from .band import band, while_moving
from .commentary import CAUSES, TubeCommentary
from .errors import HeldOutErrors, loudness, pace, slow_part, with_movements
from .propagator import TubePropagator
from .samples import evenly
from .tube import THINNEST

if TYPE_CHECKING:
    from .model import CalibratedModel

# The run that counts for leaving the log is farther out than this share of them.
_FAR_RUN = 0.9

# Worth a warning: a loop that spreads its runs this many times as far as their errors, and inputs
# that change this many times as fast as in any window of the log.
_AMPLIFYING, _HASTY = 3.0, 3.0

_TRIPS = (
    "Logged runs end with a jump or outside the tube, as after a trip. The scenarios hardly show "
    "that, so no verdict is safe. `scenarios=0` gives a wider tube that takes those runs in."
)


class LoopReplay(TubeCommentary, Replay):
    """Each run gets y = prediction + error + mismatch · movements of the prediction."""

    def __init__(
        self, model: CalibratedModel, start: Zonotope, history: History | None, most: int | None
    ) -> None:
        super().__init__(model, start, history)
        self._past, self._best = history, model.best_tube(history)
        assert self._best.errors is not None
        self._errors: HeldOutErrors = self._best.errors
        windows = len(self._errors.absolute)
        self._rows = evenly(np.arange(windows), min(windows, math.ceil((most or 2 * windows) / 2)))
        self.count = 2 * len(self._rows) + 2
        self.widths.append(
            dict.fromkeys([*CAUSES, "sensor", "reference", "limits"], np.zeros(model.state_dim))
        )
        self.meaning = (
            f"The tube is sized to hold {100 * model.coverage:g}% of whole runs under this "
            "controller, as long as the prediction errs as it did on held-out parts of the log."
        )
        self._warnings: dict[str, str] = {}
        if model.findings.trips:
            self.refutation = self.refutation or _TRIPS

    def runs(self, start: Array, steps: int, steering: Steering) -> Array:
        model, tube, n = self._model, self._tube, self._model.state_dim
        middle, radius = model.units.middle[:n], model.units.radius[:n]
        errors, mismatch = map(self._by_run, (self._errors.absolute, self._errors.mismatch))
        slow, growth = slow_part(errors), tube.spread.growth
        window = model.open_window(self._best, self._past, start, steps)
        require_memory(16 * self.count * window.size, "The scenarios", "Ask for fewer of them.")
        windows = np.repeat(window, self.count, axis=0)
        path, excess = windows[:, -steps - 1 :], np.zeros((self.count, steps + 1))
        past = window[0, : window.shape[1] - steps][-tube.predictor.memory - 1 :]
        excess[:, 0], widening, _ = of_past(tube, past)
        outputs = np.tile(start, (self.count, steps + 1, 1))
        predictions = with_movements(self._best.predictor.stepwise(windows, steps))
        with np.errstate(over="ignore", invalid="ignore"):
            for step in counted(steps, "Replaying"):
                path[:, step, n:] = self._inputs(steering(step, model.limited(outputs[:, step])))
                center, moves = next(predictions)
                path[:, step + 1, :n], along = center, path[:, step] @ tube.covered.axes
                further = np.hstack([tube.covered.excess(each, each) for each in (along, center)])
                excess[:, step + 1] = np.maximum(excess[:, step], further.max(axis=1))
                grown = growth.factor(excess[:, step + 1, None], widening)
                error = errors[:, step] + (grown - 1) * slow[:, step]
                error *= np.maximum(loudness(self._errors.noise, center), 1)
                error += (moves[:, None] @ mismatch)[:, 0]
                outputs[:, step + 1] = middle + radius * (center + error)
                if not np.abs(outputs[:, step + 1]).max() < HUGE**0.5:
                    steps, windows = step, windows[:, : windows.shape[1] - steps + step]
                    break
        outputs, path = outputs[:, : steps + 1], path[:, : steps + 1]
        run = np.argsort(excess[:, steps], kind="stable")[int(_FAR_RUN * (self.count - 1))]
        self._note_departure(plan_departure(tube, windows[run], path[run, 1:, :n]))
        if steps > 1:
            # The first command may jump from the last input of the history.
            inputs = windows[:, -steps - 1 - min(self._best.past, 1) : -1, n:]
            self._note_doubts(outputs[1:-1, 1:] / radius, errors[1:-1], inputs)
        self.is_telling &= excess[run, steps] <= growth.far and "hasty" not in self._warnings
        far = THINNEST + tube.spread.far(slice(steps), excess[run, 1 : steps + 1, None])
        moving = while_moving(outputs[1:-1, 1:] / radius, path[0, 1:, :n], self._errors.speed)
        self._allowance = np.vstack([np.zeros(n), radius * (far + moving)])
        return outputs

    def limited(self, outputs: Array) -> Array:
        return self._model.limited(outputs)

    def spread(self, offsets: Array) -> tuple[Array, Array]:
        n, coverage = self._model.state_dim, self._model.coverage
        radii, filled = band(offsets, n, coverage, self._errors.independent)
        # The inputs follow the outputs, so they widen as much as any of those.
        radii[:, n:] *= 1 + (self._allowance / positive(radii[:, :n])).max(axis=1, keepdims=True)
        radii[:, :n] += self._allowance
        return radii, STRETCH * np.maximum(radii / positive(filled), 1)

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
        both = np.stack([chosen, -chosen], axis=1).reshape(2 * len(chosen), *chosen.shape[1:])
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
