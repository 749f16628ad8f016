"""The ways to a calibrated model, and their arguments."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_count, as_number
from ..errors import DDReachError
from ..times import Time, steps_exactly, steps_up
from ..trajectories import Trajectories, as_trajectories
from .conformal import CalibratedModel, Calibration, PreparedLog, as_limits, assembled_model
from .narx import narx_tubes
from .own import finished_tubes, regressor_tubes, require_function, require_regressor

Auto = Literal["auto"]


def fit_calibrated(
    data: Trajectories,
    steps: int | Time,
    coverage: float = 0.95,
    confidence: float | None = None,
    memory: int | Time = "auto",
    degree: int | Auto = "auto",
    *,
    delay: int | Time | Sequence[int | Time] = "auto",
    repair: bool = True,
    predictor: Any = None,
    limits: tuple[Any, Any] | None = None,
) -> CalibratedModel:
    """Return a predictor with memory, in a tube that is sized by its errors on held-out data.

    It needs no noise bound, and the logged "states" need not be the whole state. In return its
    basis is empirical: the tube is meant to hold the logged outputs over a share ``coverage`` of
    whole windows, as long as the machine behaves and is driven as it was in the log. The result
    is deterministic, and does not depend on units.

    Parameters
    ----------
    data
        One run or many. Copies count once.
    steps
        The horizon. ``reach`` refuses to go beyond it. If ``data`` knows the unit of its period,
        this and ``memory`` may be times such as "90s", which are rounded up.
    coverage
        The share of windows that should stay in the tube at every step, in every output.
    confidence
        Makes ``coverage`` a split-conformal guarantee for whole, independent runs, also those that
        end early. It holds with this probability. 0.95 and 0.95 set 59 runs aside from the fit.
    memory
        The past transitions that a prediction uses, delay included. "auto" tries up to 32, and up
        to 128 for single plans. A shorter history then gives a wider tube.
    degree
        1 for a linear predictor, 2 for products and kinks, 3 for cubic terms. "auto" also tries
        sigmoids and a second stage, for single plans.
    delay
        The steps before the inputs begin to act: one number, or one for each input. A time must be
        a whole number of steps.
    repair
        Replace and name what is plainly a logger's fault, such as a fill code of -999, and keep
        short spikes from the predictor, though not from the tube. False takes the log as it is.
    predictor
        A regressor with ``fit(X, y)`` and ``predict(X)``, in place of the built-in one. Copies of
        it learn the next change of the outputs from past samples, all scaled, and are iterated.
        The model then takes no sets in a question, and cannot be saved.
    limits
        (lower, upper) that the logged outputs cannot pass, such as an empty tank. Each is a number,
        or one for each output, with None for no limit. All sets and predictions keep within them.

    Raises
    ------
    RankError
        If there are too few data for the horizon, or a signal never varies.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> u = rng.uniform(-1, 1, 400)
    >>> y = np.convolve(u, [0, 0, 0, 0.5, 0.3])[:400] + rng.normal(0, 0.01, 400)
    >>> data = dd.Trajectories(y, u)
    >>> model = fit_calibrated(data, steps=10)
    >>> model.delay, model.degree
    ((2,), 1)
    >>> dd.reach(model, data[-50:], [0.5], 10)[10].contains(0.4)
    True
    """
    data = as_trajectories(data)
    steps = as_count(steps_up(steps, data.step_seconds, "steps"), "steps", 1)
    coverage = _as_share(coverage, "coverage")
    if not _is_word(memory):
        memory = steps_up(memory, data.step_seconds, "memory")
    set_memory, set_degree = _as_setting(memory, "memory", 0), _as_setting(degree, "degree", 1)
    delays = _as_delays(delay, data, set_memory)
    if set_degree is not None and set_degree > 3:
        raise DDReachError(f'`degree` must be 1, 2, 3 or "auto", not {set_degree}.')
    if predictor is not None:
        require_regressor(predictor)
        if set_degree is not None:
            raise DDReachError(
                "`degree` is for the built-in predictor. Leave it out, and give your `predictor` "
                "the terms that it needs."
            )
    least_memory = max(delays or (0,)) if set_memory is None else set_memory
    confidence = None if confidence is None else _as_share(confidence, "confidence")
    kept_to = as_limits(limits, data)
    log = PreparedLog(data, steps, coverage, confidence, least_memory, set_memory, repair=repair)
    calibration = Calibration(log)
    if predictor is None:
        tubes = narx_tubes(calibration, set_memory, set_degree, delays)
    else:
        tubes = regressor_tubes(calibration, predictor, set_memory, delays)
    return assembled_model(log, calibration, tubes, kept_to)


def calibrate(
    simulate: Callable[[Array, Array], ArrayLike],
    data: Trajectories,
    steps: int | Time,
    memory: int | Time = 0,
    coverage: float = 0.95,
    confidence: float | None = None,
    *,
    repair: bool = True,
    limits: tuple[Any, Any] | None = None,
) -> CalibratedModel:
    """Return a finished model of your own, in a tube that is sized by its errors on a log.

    A model that was fitted or tuned on the same log flatters itself, and gets too narrow a tube.
    The result takes plans and controllers, from a history or a point, and cannot be saved.

    Parameters
    ----------
    simulate
        ``simulate(outputs, inputs)`` runs a stack of windows, in the units of the log. ``outputs``
        has shape (windows, memory + 1, n) and ends with step 0. ``inputs`` has shape
        (windows, memory + steps, m), and its row ``memory`` acts from step 0 to step 1. The result
        has shape (windows, steps, n), for steps 1 to ``steps``. It must not depend on later inputs,
        on the other windows or on chance. If it has a ``period``, that must be the log's.
    data
        One run or many, which the model has not seen.
    steps
        The horizon. ``simulate`` always gets all of it: a shorter plan holds its last inputs.
        A time such as "90s" is rounded up.
    memory
        The past transitions that ``simulate`` gets, such as to estimate a hidden state. A time
        must be a whole number of steps.
    coverage, confidence, repair, limits
        As in ``fit_calibrated``.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> u = rng.uniform(-1, 1, 400)
    >>> data = dd.Trajectories(np.convolve(u, [0, 0.5])[:400] + rng.normal(0, 0.01, 400), u)
    >>> model = calibrate(lambda outputs, inputs: 0.5 * inputs, data, steps=10)
    >>> dd.reach(model, [0], [0.8], 10)[10].center
    array([0.4])
    """
    require_function(simulate)
    data = as_trajectories(data)
    steps = as_count(steps_up(steps, data.step_seconds, "steps"), "steps", 1)
    memory = as_count(steps_exactly(memory, data.step_seconds, "memory"), "memory")
    coverage = _as_share(coverage, "coverage")
    confidence = None if confidence is None else _as_share(confidence, "confidence")
    kept_to = as_limits(limits, data)
    log = PreparedLog(data, steps, coverage, confidence, memory, memory, repair=repair)
    log.repeats = False  # that margin is for a fit that has seen twins of its held-out windows
    calibration = Calibration(log)
    return assembled_model(log, calibration, finished_tubes(calibration, simulate, memory), kept_to)


def _as_share(value: Any, name: str) -> float:
    share = as_number(value, name, 0)
    if not 0 < share < 1:
        raise DDReachError(f"`{name}` must lie between 0 and 1, such as 0.95, not {share:g}.")
    return share


def _as_setting(value: Any, name: str, minimum: int) -> int | None:
    if not isinstance(value, str):
        return as_count(value, name, minimum)
    if value != "auto":
        raise DDReachError(f'`{name}` must be a whole number or "auto", not {value!r}.')
    return None


def _is_word(value: Any) -> bool:
    """Whether it is "auto", or a slip for that, rather than a number or a time."""
    return isinstance(value, str) and value.isalpha()


def _as_delays(value: Any, data: Trajectories, memory: int | None) -> tuple[int, ...] | None:
    def in_steps(delay: Any) -> Any:
        return delay if _is_word(delay) else steps_exactly(delay, data.step_seconds, "delay")

    inputs = data.input_dim
    if isinstance(value, list | tuple | np.ndarray):
        if len(value) != inputs:
            raise DDReachError(f"`delay` must hold one number for each input ({inputs}).")
        delays = tuple(as_count(in_steps(each), "delay") for each in value)
    elif (single := _as_setting(in_steps(value), "delay", 0)) is None:
        return None
    else:
        delays = (single,) * inputs
    if memory is not None and max(delays, default=0) > memory:
        raise DDReachError(f"`memory` includes the delay, so it must be at least {max(delays)}.")
    return delays
