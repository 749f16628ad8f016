"""The ways to a calibrated model, and their arguments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ..arrays import as_count, as_number
from ..errors import DDReachError
from ..trajectories import Trajectories, as_trajectories
from .conformal import CalibratedModel, Calibration, PreparedLog, assembled_model
from .narx import narx_tubes

Auto = Literal["auto"]


def fit_calibrated(
    data: Trajectories,
    steps: int,
    coverage: float = 0.95,
    confidence: float | None = None,
    memory: int | Auto = "auto",
    degree: int | Auto = "auto",
    *,
    delay: int | Sequence[int] | Auto = "auto",
    repair: bool = True,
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
        The horizon. ``reach`` refuses to go beyond it.
    coverage
        The share of windows that should stay in the tube at every step, in every output.
    confidence
        Makes ``coverage`` a split-conformal guarantee for whole, independent runs, also those that
        end early. It holds with this probability. 0.95 and 0.95 set 59 runs aside from the fit.
    memory
        The past transitions that a prediction uses, delay included. "auto" tries up to 32.
    degree
        1 for a linear predictor, 2 for products and kinks, 3 for cubic terms.
    delay
        The steps before the inputs begin to act: one number, or one for each input.
    repair
        Replace and name what is plainly a logger's fault, such as a fill code of -999, and keep
        short spikes from the predictor, though not from the tube. False takes the log as it is.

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
    data, steps = as_trajectories(data), as_count(steps, "steps", 1)
    coverage = _as_share(coverage, "coverage")
    set_memory, set_degree = _as_setting(memory, "memory", 0), _as_setting(degree, "degree", 1)
    delays = _as_delays(delay, data.input_dim, set_memory)
    if set_degree is not None and set_degree > 3:
        raise DDReachError(f'`degree` must be 1, 2, 3 or "auto", not {set_degree}.')
    least_memory = max(delays or (0,)) if set_memory is None else set_memory
    confidence = None if confidence is None else _as_share(confidence, "confidence")
    log = PreparedLog(data, steps, coverage, confidence, least_memory, set_memory, repair=repair)
    calibration = Calibration(log)
    return assembled_model(
        log, calibration, narx_tubes(calibration, set_memory, set_degree, delays)
    )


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


def _as_delays(value: Any, inputs: int, memory: int | None) -> tuple[int, ...] | None:
    if isinstance(value, list | tuple | np.ndarray):
        if len(value) != inputs:
            raise DDReachError(f"`delay` must hold one number for each input ({inputs}).")
        delays = tuple(as_count(each, "delay") for each in value)
    elif (single := _as_setting(value, "delay", 0)) is None:
        return None
    else:
        delays = (single,) * inputs
    if memory is not None and max(delays, default=0) > memory:
        raise DDReachError(f"`memory` includes the delay, so it must be at least {max(delays)}.")
    return delays
