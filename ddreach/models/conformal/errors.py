"""Whole sequences of held-out errors, kept to be replayed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...arrays import Array, Indices, KeepsFrozen, positive
from .samples import evenly

# This many windows are kept: fewer for a long horizon or many outputs.
_FEWEST, _MOST, _NUMBERS = 32, 96, 100_000

# A mismatch is fitted to about this many steps, after whitening by an autoregression of this order.
_STRETCH, _ORDER = 150, 6

# It is drawn to that of the whole log by this share of the information in the average stretch, and
# to 0 by this share of its diagonal.
_RIDGE, _DIAGONAL = 0.1, 1e-3

# The predictor saw many stretches, so it strays less from the common mismatch than one does.
_SHRINK = 0.7


@dataclass(frozen=True, eq=False)
class HeldOutErrors(KeepsFrozen):
    """``absolute`` errors are without units, and ``relative`` ones over the radii of their tubes.

    Both are by window, step and output. The ``mismatch`` of a window is the part of its errors that
    follows the prediction's ``movements``, as an error in gain or in lag does.
    """

    absolute: Array
    relative: Array
    mismatch: Array  # by window, movement and output
    pace: Array  # of the inputs, in the windows in which they change fastest
    independent: float

    def scaled(self, factor: float) -> HeldOutErrors:
        """Follow a tube that is widened. Errors that were seen never shrink."""
        grown = max(factor, 1.0)
        relative = self.relative * (grown / max(factor, np.finfo(float).eps))
        return replace(self, absolute=grown * self.absolute, relative=relative)


def kept_windows(starts: Indices, numbers: int) -> Indices:
    """Choose among windows of that many numbers each, evenly in time."""
    distinct = np.unique(starts, return_index=True)[1]
    return evenly(distinct, min(len(distinct), int(np.clip(_NUMBERS // numbers, _FEWEST, _MOST))))


def held_out_errors(
    errors: Array, relative: Array, centers: Array, inputs: Array, independent: float
) -> HeldOutErrors:
    """All are finite, and by window and step. ``inputs`` begin a step before the others."""
    independent = min(independent, len(errors))
    return HeldOutErrors(
        errors, relative, _mismatch(errors, centers), pace(inputs).max(axis=0), independent
    )


def pace(inputs: Array) -> Array:
    """Return the root mean square and the largest of the changes, by run and input."""
    changes = np.abs(np.diff(inputs, axis=1))
    return np.stack([np.sqrt(np.mean(changes**2, axis=1)), changes.max(axis=1)], axis=1)


def movements(centers: Array, first: Array) -> Array:
    """Return how far predictions have moved from the first, and two differences of that."""
    moved = centers - first
    change = np.diff(moved, axis=1, prepend=0)
    return np.concatenate([moved, change, np.diff(change, axis=1, prepend=0)], axis=2)


def _mismatch(errors: Array, centers: Array) -> Array:
    """Regress the errors on the movements, by generalised least squares in each stretch.

    An output may err in its gain from all others, and in its own lag.
    """
    from scipy.ndimage import uniform_filter1d

    (windows, steps, n), moves = errors.shape, movements(centers, centers[:, :1])
    order, found = min(_ORDER, steps // 3), np.zeros((windows, 3 * n, n))
    for output in range(n):
        used = [*range(n), n + output, 2 * n + output]
        table = np.dstack([moves[..., used], errors[..., output]])
        lagged = sliding_window_view(np.pad(table, [(0, 0), (order, 0), (0, 0)]), order + 1, axis=1)
        own = lagged[:, order:, -1].reshape(-1, order + 1)
        white = lagged @ np.append(-np.linalg.lstsq(own[:, :-1], own[:, -1], rcond=None)[0], 1)
        products = white.swapaxes(1, 2) @ white
        products = uniform_filter1d(products, max(round(_STRETCH / steps), 1), axis=0)
        grams, pulls = products[:, :-1, :-1], products[:, :-1, -1:]
        usual = grams.mean(axis=0)
        floor = _DIAGONAL * np.diag(positive(np.diag(usual)))
        common = np.linalg.solve(usual + floor, pulls.mean(axis=0))
        apart = np.linalg.solve(grams + _RIDGE * usual + floor, pulls - grams @ common)
        found[:, used, output] = (common + _SHRINK * apart)[..., 0]
    return found
