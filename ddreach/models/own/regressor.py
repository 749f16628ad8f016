"""The user's regressor as a NARX model: it is fitted to one step, and iterated."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, Indices, Mask, positive
from ...errors import DDReachError, blaming
from ...progress import counted
from ..conformal import Calibration, OwnPredictor, Tubes
from ..conformal.samples import Samples, evenly, thinned
from ..conformal.tube import DIVERGED
from ..narx.structure import Lagged, find_delays
from .common import PROBES, as_prediction, own_tubes, require_repeatable

# Each rung costs one fit. The longest memory that the log affords is tried too, and so are the
# first few rungs behind a guess at the delays.
_ORDERS = (0, 1, 3, 8, 16)
_DELAYED_ORDERS = 3

# More columns must cut the many-step error by this share.
_WORTHWHILE = 0.03

# The most rows for a fit, and for one on the ladder; and the windows that score a rung.
_ROWS, _LADDER_ROWS, _LADDER_WINDOWS = 20_000, 4000, 800

_FIT_HELP = "It gets a table X of scaled past samples, and in y the next change of the outputs."


class Lags(NamedTuple):
    """X holds the last ``order + 1`` samples of the outputs, and of each input before its delay."""

    order: int
    delays: tuple[int, ...]

    @property
    def memory(self) -> int:
        return self.order + max(self.delays, default=0)

    def table(self, pasts: Array) -> Array:
        width = pasts.shape[2]
        delays = np.array([0] * (width - len(self.delays)) + list(self.delays))
        rows = np.arange(-self.order - 1, 0)[:, None] - delays
        return pasts[:, rows, np.arange(width)].reshape(len(pasts), -1)


class FittedRegressor(OwnPredictor):
    """One copy predicts all outputs ``together`` from a 2-D y, or else each has its own."""

    fitted_here = True

    def __init__(
        self, regressor: Any, samples: Samples, rows: Indices, lags: Lags, together: bool
    ) -> None:
        self.name, self._lags = f"your {type(regressor).__name__}", lags
        self.memory, self.outputs = lags.memory, samples.outputs
        windows = samples.windows(rows, self.memory, 1)
        changes = windows[:, -1, : self.outputs] - windows[:, -2, : self.outputs]
        # Defaults such as the epsilon of a support vector machine are made for targets near 1.
        self._scale = positive(np.sqrt(np.mean(changes**2, axis=0)))
        targets, self._copies = changes / self._scale, []
        for target in [targets] if together else targets.T:
            self._copies.append(_unfitted_copy(regressor))
            with blaming(f"`fit` of {self.name}", _FIT_HELP):
                self._copies[-1].fit(lags.table(windows[:, :-1]), target.copy())
        self.predict(windows[:2], 1)  # a wrong shape shows here, while another y can be tried

    def predict(self, windows: Array, steps: int) -> Array:
        return np.stack(list(self.stepwise(windows, steps)), axis=1)

    def stepwise(self, windows: Array, steps: int) -> Iterator[Array]:
        n, span = self.outputs, self.memory + 1
        runs = windows[:, -span - steps :].copy()
        for step in range(steps):
            past = runs[:, step : step + span]
            past[:, -1, n:] = windows[:, step - steps - 1, n:]
            # A run that diverges is to end as an overflow, and not as the regressor's complaint.
            alive = (np.abs(past) < DIVERGED).all(axis=(1, 2))
            runs[:, step + span, :n] = np.inf
            if alive.any():
                change = np.hstack([self._change(each, past[alive]) for each in self._copies])
                runs[alive, step + span, :n] = past[alive, -1, :n] + self._scale * change
            yield runs[:, step + span, :n]

    def _change(self, fitted: Any, past: Array) -> Array:
        call, columns = f"`predict` of {self.name}", self.outputs // len(self._copies)
        with blaming(call, "Mend it, or keep the start and the inputs where it works."):
            change = fitted.predict(self._lags.table(past))
        shapes: list[tuple[int, ...]] = [(len(past), columns)]
        if columns == 1:
            shapes.append((len(past),))
        return as_prediction(change, call, shapes, "with a row for each row of X")


def require_regressor(value: Any) -> None:
    if isinstance(value, type):
        raise DDReachError(
            f"`predictor` must be an object, not the class itself. Pass {value.__name__}()."
        )
    if not all(callable(getattr(value, method, None)) for method in ("fit", "predict")):
        raise DDReachError(
            f"`predictor` must have the methods fit(X, y) and predict(X), and a "
            f"{type(value).__name__} has not. A finished model goes to `calibrate`, as a function."
        )


def regressor_tubes(
    calibration: Calibration, regressor: Any, memory: int | None, delays: tuple[int, ...] | None
) -> Tubes:
    """The settings are the user's, and are chosen where they are None."""
    samples, folds = calibration.log.cleaned, calibration.folds
    fitter, ladder = _Fitter(regressor, samples), _ladder(calibration, memory, delays)
    lags, memory_gain = _chosen(fitter, ladder, calibration) if ladder[1:] else (ladder[0], 0.0)
    final = fitter.fit(lags, samples.after > 0, _ROWS)
    probes = samples.windows(evenly(samples.starts(lags.memory, 1), PROBES), lags.memory, 1)
    require_repeatable(final, probes, 1)
    by_fold = [fitter.fit(lags, folds.seen(k), _ROWS) for k in counted(folds.count, "Fitting")]
    return own_tubes(calibration, final, by_fold, lags.delays, memory_gain)


class _Fitter:
    """Finds out at the first fit which shape of y the regressor takes."""

    def __init__(self, regressor: Any, samples: Samples) -> None:
        self._regressor, self._samples = regressor, samples
        self._together: bool | None = None

    def fit(self, lags: Lags, seen: Mask, most: int) -> FittedRegressor:
        starts = self._samples.starts(lags.memory, 1)
        given = self._regressor, self._samples, thinned(starts[seen[starts]], most), lags
        if self._together is not None:
            return FittedRegressor(*given, self._together)
        refusals = []
        for together in (self._samples.outputs > 1, self._samples.outputs == 1):
            self._together = together
            try:
                return FittedRegressor(*given, together)
            except DDReachError as refusal:
                refusals.append(refusal)
        first, second = refusals
        if str(first) == str(second):
            raise first
        both = f"{first} With y as {'one table' if self._together else 'a vector'}: {second}"
        raise DDReachError(both) from first.__cause__ or second.__cause__


def _unfitted_copy(regressor: Any) -> Any:
    """Forget any earlier fit, which a warm start would go on from, and fix the seeds left open."""
    with blaming(f"Copying your {type(regressor).__name__}", "Each fold needs a deep copy of it."):
        if not hasattr(regressor, "__sklearn_clone__"):
            return copy.deepcopy(regressor)
        fresh = copy.deepcopy(regressor.__sklearn_clone__())
        for name, value in fresh.get_params().items() if hasattr(fresh, "get_params") else ():
            if name.endswith("random_state") and value is None:
                fresh.set_params(**{name: 0})
        return fresh


def _ladder(
    calibration: Calibration, memory: int | None, delays: tuple[int, ...] | None
) -> list[Lags]:
    """Return the candidates, those with the fewest columns first."""
    log = calibration.log
    stated = delays or (0,) * log.data.input_dim
    longest = log.memory - max(stated, default=0)
    if memory is not None:
        return [Lags(longest, stated)]
    rungs = {Lags(order, stated) for order in (*_ORDERS, longest)}
    if delays is None:
        guessed = find_delays(Lagged(log.cleaned, log.memory))
        rungs |= {Lags(order, guessed) for order in _ORDERS[:_DELAYED_ORDERS]}
    return sorted(lags for lags in rungs if lags.memory <= log.memory)


def _chosen(fitter: _Fitter, ladder: list[Lags], calibration: Calibration) -> tuple[Lags, float]:
    """Score every rung on a quarter of the folds, since a delay hides the gain from the lower ones.

    Return the best, and the share by which it cuts the error of the first.
    """
    log, folds = calibration.log, calibration.folds
    held = list(range(1, folds.count, 4))
    seen = np.all([folds.seen(fold) for fold in held], axis=0)
    starts = folds.starts(log.memory, _LADDER_WINDOWS)[held].ravel()
    windows, errors = log.cleaned.windows(starts, log.memory, log.steps), []
    logged = windows[:, -log.steps :, : log.cleaned.outputs]
    for rung in counted(len(ladder), "Choosing the memory"):
        predicted = fitter.fit(ladder[rung], seen, _LADDER_ROWS).predict(windows, log.steps)
        misses = np.minimum(np.abs(predicted - logged), DIVERGED)
        errors.append(np.sqrt(np.mean(misses**2, axis=(0, 1))).mean())
    best = int(np.argmax(np.array(errors) * (1 - _WORTHWHILE) <= min(errors)))
    gain = 1 - errors[best] / errors[0] if errors[0] and not ladder[0].memory else 0.0
    return ladder[best], float(gain)
