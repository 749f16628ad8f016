"""The size of a tube around the runs of a replay. Arrays of runs go by run, step and signal."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, positive
from .tube import covering_factor

# A loop drives the machine otherwise than the log did, so a tube is at least this much wider than
# normal errors need, and than upsets do.
_MARGIN, _UPSETS = 1.05, 1.1

# A deviation counts as at least its root mean square over this many steps around it.
_AROUND = 7

# The usual offset is this quantile of all, and at least this share of the mean deviation.
_USUAL, _LEAST = 0.8, 0.05

# Movement is forgotten in this share of the time that an output takes to cross its usual range,
# and counts up to this multiple of the log's.
_FORGETTING, _FASTEST = 0.15, 1.5

# At the log's speed, a tube gains this many standard deviations of the runs' slow part.
_MOVING = 0.5


def band(offsets: Array, n: int, coverage: float, independent: float) -> tuple[Array, Array]:
    """Return radii for a new run, and those that just hold these runs, which come in pairs.

    The radii hold normal errors, and the runs of rare upsets as far as ``coverage`` asks. Only the
    first ``n`` signals, the outputs, are scored.
    """
    from scipy.special import ndtri

    sizes, deviations = np.abs(offsets), offsets.std(axis=0)
    normal = -ndtri((1 - coverage) / (2 * max(len(deviations) - 1, 1) * n))
    few = covering_factor(np.ones(1), coverage, min(independent, len(offsets) / 2))
    radii = max(_MARGIN, few) * normal * np.maximum(deviations, _around(deviations))

    def needs(scale: Array) -> Array:
        return np.asarray((sizes / positive(scale))[..., :n].max(axis=(1, 2)))

    # An upset swells the deviation at its step, and a new one comes at another step.
    usual = np.maximum(np.quantile(sizes, _USUAL, axis=0), _LEAST * deviations.mean(axis=0))
    usual = _around(usual * (deviations > 0))
    surely, barely = np.quantile(needs(usual), [max(coverage - 1 / independent, 0), coverage])
    upsets = max(_UPSETS * surely, barely) * usual
    return np.maximum(radii, upsets), needs(deviations).max() * deviations


def _around(sizes: Array) -> Array:
    """Return root mean squares over a few steps. Where all runs agree, they stay at 0."""
    from scipy.ndimage import uniform_filter1d

    squares = uniform_filter1d(sizes**2, _AROUND, axis=0, mode="nearest")
    return np.sqrt(squares.clip(0)) * (sizes > 0)


def while_moving(outputs: Array, best: Array, speed: Array) -> Array:
    """Return what a tube gains where the ``best`` prediction moves.

    The predictor's own error is then at its largest, and the loop has not yet corrected it.
    """
    changes = np.diff(best, axis=0, prepend=best[:1]) / positive(speed[0])
    kept = 1 - 1 / np.maximum(_FORGETTING * speed[1] / positive(speed[0]), 1)
    activity = np.ones(best.shape)  # the history has moved as the log does
    for step in range(1, len(best)):
        activity[step] = kept * activity[step - 1] + (1 - kept) * changes[step] ** 2
    offsets = outputs - outputs.mean(axis=0)
    slow = np.mean(offsets * np.roll(offsets, 1, axis=1), axis=0).clip(0)
    return _MOVING * np.minimum(np.sqrt(activity), _FASTEST) * np.sqrt(slow)
