"""What both kinds share: guarded calls of the user's code, and the way to its tubes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...arrays import Array, as_array
from ...errors import DDReachError
from ..conformal import Calibration, OwnPredictor, Tubes

# Two predictions count as the same within this share of the predictor's own error, which lets an
# adaptive solver or single precision pass. The floor is in halves of the logged range.
_SAME, _SAME_FLOOR = 0.02, 1e-6

PROBES = 64


def as_prediction(value: Any, call: str, shapes: Sequence[tuple[int, ...]], axes: str) -> Array:
    """Return a copy in the first of the ``shapes``, which ``axes`` explains."""
    try:
        array = as_array(value, "its result")
    except DDReachError as error:
        raise DDReachError(
            f"{call} gave no usable prediction: {error} Mend it, or keep the start and the inputs "
            "where it works."
        ) from None
    if array.shape not in shapes:
        raise DDReachError(f"{call} must return shape {shapes[0]}, {axes}, not {array.shape}.")
    return array.reshape(shapes[0])


def require_repeatable(predictor: OwnPredictor, windows: Array, steps: int) -> Callable[..., Array]:
    """Refuse a predictor whose errors on the log say nothing of a later call for one window.

    Return a function that tells where other predictions differ from those for these windows.
    """
    first = predictor.predict(windows, steps)
    errors = np.median(np.abs(first - windows[:, -steps:, : predictor.outputs]), axis=0)

    def differs(other: Array, rows: slice = slice(None)) -> Array:
        return np.abs(other - first[rows]) > _SAME * errors + _SAME_FLOOR

    if differs(predictor.predict(windows, steps)).any():
        raise DDReachError(
            f"Two calls of {predictor.name} with the same arguments differ, so a calibration "
            "would not carry over. Let it keep no state between calls, and draw no noise."
        )
    for rows in (slice(1), slice(-1, None), slice(None, None, -3)):
        if differs(predictor.predict(windows[rows], steps), rows).any():
            raise DDReachError(
                f"What {predictor.name} predicts for one window depends on the others in the "
                "stack, so a calibration would not carry over. Treat each window by itself."
            )
    return differs


def own_tubes(
    calibration: Calibration,
    final: OwnPredictor,
    by_fold: Sequence[OwnPredictor],
    delay: tuple[int, ...],
    memory_gain: float,
) -> Tubes:
    """Without a history, the same predictor gets a past that stood still, and its own size."""
    with_history = without_history = next(calibration.tubes(final, by_fold, None))
    if final.memory:
        # Logged values, since the user's code may know no valve position between two.
        inputs = calibration.log.cleaned.values[:, final.outputs :]
        usual_inputs = np.diag(inputs[np.abs(inputs - inputs.mean(axis=0)).argmin(axis=0)])
        without_history = next(calibration.tubes(final, by_fold, usual_inputs))
    return Tubes(with_history, without_history, by_fold, delay, memory_gain)
