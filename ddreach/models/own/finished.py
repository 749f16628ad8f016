"""The user's finished model, as a function on stacks of windows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import DDReachError, blaming
from ...text import plural
from ...tolerances import SAME_PERIOD
from ..conformal import Calibration, OwnPredictor, Tubes, Units
from ..conformal.samples import Samples, evenly
from .common import PROBES, as_prediction, own_tubes, require_repeatable

# Signals are rounded to this many digits of their range on the way back to their units. So a
# logged 0 or 3 arrives as such, and not as -1e-17 under a root or as 2.999… in an index.
_DIGITS = 14


class FinishedModel(OwnPredictor):
    name, fitted_here = "your `simulate`", False

    def __init__(
        self, simulate: Callable[..., Any], units: Units, outputs: int, memory: int, horizon: int
    ) -> None:
        self._simulate, self._units, self._horizon = simulate, units, horizon
        self.outputs, self.memory = outputs, memory

    def predict(self, windows: Array, steps: int) -> Array:
        n, span, horizon = self.outputs, self.memory + 1, self._horizon
        if steps > horizon:
            raise DDReachError(f"Your `simulate` is for {plural(horizon, 'step')}, not {steps}.")
        signals = self._with_units(windows[:, -span - steps : -1])
        # A shorter plan holds its last inputs, which act on no step that is kept.
        held = np.arange(self.memory + horizon).clip(max=self.memory + steps - 1)
        outputs, inputs = signals[:, :span, :n].copy(), signals[:, held, n:].copy()
        shapes = f"It was given outputs of shape {outputs.shape} and inputs of {inputs.shape}."
        with blaming("Your `simulate`", shapes):
            result = self._simulate(outputs, inputs)
        shape = len(windows), horizon, n
        result = as_prediction(result, "Your `simulate`", [shape], "by window, step and output")
        return (result[:, :steps] - self._units.middle[:n]) / self._units.radius[:n]

    def _with_units(self, values: Array) -> Array:
        middle, radius = self._units.middle, self._units.radius
        with np.errstate(over="ignore", invalid="ignore"):
            scale = 10.0 ** (_DIGITS - np.ceil(np.log10(np.abs(middle) + radius)))
            signals = middle + radius * values
            rounded = np.rint(signals * scale) / scale + 0.0  # which turns -0 into 0
        return np.where(np.isfinite(rounded), rounded, signals)


def require_function(simulate: Any) -> None:
    if hasattr(simulate, "dt") and type(simulate).__module__.startswith(("control.", "scipy.")):
        raise DDReachError("Turn this system into a function with `ddreach_adapters.simulator`.")
    if isinstance(simulate, type) or not callable(simulate):
        message = (
            "`simulate` must be a function of past outputs and of inputs, not a "
            f"{type(simulate).__name__}."
        )
        if hasattr(simulate, "fit"):
            message += " A regressor goes to `fit_calibrated` as `predictor`."
        raise DDReachError(message)


def finished_tubes(calibration: Calibration, simulate: Callable[..., Any], memory: int) -> Tubes:
    """No window was fitted, so the same model serves for every fold."""
    log, samples = calibration.log, calibration.log.samples
    period, logged = getattr(simulate, "period", None), log.data.period
    # A number has no unit: it may count in that of the log, or in seconds.
    meant = [each for each in (logged, log.data.step_seconds) if each]
    if (
        isinstance(period, float)
        and meant
        and all(abs(period / p - 1) > SAME_PERIOD for p in meant)
    ):
        raise DDReachError(
            f"Your `simulate` has a `period` of {period:.4g}, and the log {logged:.4g}. Give both "
            "the same period, in the same unit."
        )
    model = FinishedModel(simulate, log.units, samples.outputs, memory, log.steps)
    _require_causal(model, samples, log.steps)
    no_delay = (0,) * log.data.input_dim
    return own_tubes(calibration, model, [model] * calibration.folds.count, no_delay, 0.0)


def _require_causal(model: FinishedModel, samples: Samples, steps: int) -> None:
    """Give each window other logged inputs from some step on. Nothing up to there may change."""
    starts = evenly(samples.starts(model.memory, steps), max(PROBES, steps))
    windows, n = samples.windows(starts, model.memory, steps), model.outputs
    differs = require_repeatable(model, windows, steps)
    kept = np.arange(len(windows)) % steps
    later = np.arange(steps) >= kept[:, None]
    others = np.random.default_rng(0).choice(len(samples.values), later.sum())
    windows[:, model.memory : -1, n:][later] = samples.values[others, n:]
    for window, step in np.argwhere(differs(model.predict(windows, steps)).any(axis=2) & ~later):
        raise DDReachError(
            f"The outputs of your `simulate` at step {step + 1} depend on the inputs from step "
            f"{kept[window]} on, so a calibration would not carry over to a shorter plan. Row k of "
            "its result is step k + 1, and may use the inputs up to row `memory` + k. If an input "
            "acts within its own row of the log, shift it by one."
        )
