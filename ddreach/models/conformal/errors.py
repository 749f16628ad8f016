"""Whole sequences of held-out errors, kept to be replayed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...arrays import Array, Indices, KeepsFrozen, positive

# This many windows are kept: fewer for a long horizon or many outputs.
_FEWEST, _MOST, _NUMBERS = 32, 96, 100_000

# The slow part of an error is its mean over this many steps. The rest is mostly the sensor's.
_SLOW = 5

# The second difference of a prediction counts as it is, and through lags of these many steps.
_LAGS = np.array([1, 5, 20])

# A mismatch is fitted to about this many steps, after whitening by an autoregression of this order.
_STRETCH, _ORDER = 150, 6

# It is drawn to that of the whole log by this share of the information in the average stretch, and
# to 0 by this share of its diagonal.
_RIDGE, _DIAGONAL = 0.1, 1e-3

# The predictor saw many stretches, so it strays less from the common mismatch than one does.
_SHRINK = 0.6

# Noise follows the level if it differs by this factor over most of the log. It is never taken
# for less or more than these multiples of the usual.
_UNEVEN, _QUIETEST, _LOUDEST = 1.4, 0.3, 8.0


@dataclass(frozen=True, eq=False)
class HeldOutErrors(KeepsFrozen):
    """``relative`` errors are over the radii of their tubes, by window, step and output.

    The ``mismatch`` of a window is the part of its errors that follows the movements of the
    prediction, as an error in gain or in lag does. ``absolute`` is the rest, without units, as it
    would be inside the log and at the usual ``noise``.
    """

    absolute: Array
    relative: Array
    mismatch: Array  # by window, movement and output
    noise: Array  # the weights of `loudness`
    pace: Array  # of the inputs, in the windows in which they change fastest
    speed: Array  # the root mean square of each prediction's changes, and its standard deviation
    independent: float

    def scaled(self, factor: float) -> HeldOutErrors:
        """Follow a tube that is widened. In one that is narrowed, the errors stay as they were."""
        grown = max(factor, 1.0)
        relative = self.relative * (grown / max(factor, np.finfo(float).eps))
        return replace(self, absolute=grown * self.absolute, relative=relative)


def kept_windows(starts: Indices, scores: Array, numbers: int, coverage: float) -> Indices:
    """Choose windows of that many numbers each, at even quantiles of their scores, in time order.

    The worst is as rare as half the misses that ``coverage`` allows, if that is rarer.
    """
    distinct = np.unique(starts, return_index=True)[1]
    count = min(len(distinct), int(np.clip(_NUMBERS // numbers, _FEWEST, _MOST)))
    levels = (np.arange(count) + 0.5) / count
    levels[-1] = max(levels[-1], (1 + coverage) / 2)
    ranked = np.argsort(scores[distinct], kind="stable")
    return distinct[np.sort(ranked[(levels * len(ranked)).astype(np.intp)])]


def held_out_errors(
    errors: Array, radii: Array, growth: Array, centers: Array, inputs: Array, independent: float
) -> HeldOutErrors:
    """All are finite, and by window and step. ``inputs`` begin a step before the others."""
    n, relative = errors.shape[2], errors / radii
    errors = errors - (1 - 1 / growth) * slow_part(errors)
    moves = np.stack([each for _, each in with_movements(centers.swapaxes(0, 1))], axis=1)
    mismatch = _mismatch(errors, moves)
    # What looks like an error in gain may as well be a slow disturbance, so that stays in,
    # and is added only by half.
    errors = errors - moves[..., n:] @ mismatch[:, n:]
    mismatch[:, :n] /= 2
    noise = _noise(errors, centers)
    speed = np.array([np.sqrt(np.mean(moves[..., n : 2 * n] ** 2, (0, 1))), centers.std((0, 1))])
    errors, paces = errors / loudness(noise, centers), pace(inputs).max(axis=0)
    return HeldOutErrors(errors, relative, mismatch, noise, paces, speed, independent)


def slow_part(errors: Array) -> Array:
    from scipy.ndimage import uniform_filter1d

    return np.asarray(uniform_filter1d(errors, _SLOW, axis=1, mode="nearest"))


def pace(inputs: Array) -> Array:
    """Return the root mean square and the largest of the changes, by run and input."""
    changes = np.abs(np.diff(inputs, axis=1))
    return np.stack([np.sqrt(np.mean(changes**2, axis=1)), changes.max(axis=1)], axis=1)


def with_movements(centers: Iterable[Array]) -> Iterator[tuple[Array, Array]]:
    """Yield each step's predictions, with their way from the first and its differences."""
    for step, center in enumerate(centers):
        if not step:
            first = before = center.copy()
            change, bends = 0 * first, np.zeros((len(_LAGS), *first.shape))
        bends += (center - before - change - bends) / _LAGS[:, None, None]
        before, change = center.copy(), center - before
        yield center, np.hstack([center - first, change, *bends])


def loudness(noise: Array, centers: Array) -> Array:
    """Return the size of the errors at these predictions, over their usual size."""
    return np.exp(_levels(centers) @ noise / 2).clip(_QUIETEST, _LOUDEST)


def _levels(centers: Array) -> Array:
    centers = centers.clip(-1, 1)
    return np.concatenate([np.ones((*centers.shape[:-1], 1)), centers, centers**2], axis=-1)


def _noise(errors: Array, centers: Array) -> Array:
    """Regress the squared changes of the errors on the levels: a gamma model with a log link."""
    n = errors.shape[2]
    levels = _levels(centers).reshape(-1, 2 * n + 1)
    squares = np.diff(errors, axis=1, prepend=0).reshape(-1, n) ** 2
    squares, weights = squares / positive(squares.mean(axis=0)), np.zeros((2 * n + 1, n))
    solver = np.linalg.solve(levels.T @ levels + np.eye(2 * n + 1), levels.T)
    for _ in range(20):
        # An upset counts as no more than three standard deviations.
        weights += (
            solver @ (np.minimum(squares / loudness(weights, levels[:, 1 : n + 1]) ** 2, 9) - 1) / 2
        )
    sizes = loudness(weights, levels[:, 1 : n + 1])
    low, high = np.quantile(sizes, [0.05, 0.95], axis=0)
    weights[0] -= np.log(np.mean(sizes**2, axis=0))
    return weights * (high > _UNEVEN * low)


def _mismatch(errors: Array, moves: Array) -> Array:
    """Regress the errors on the movements, by generalised least squares in each stretch.

    An output may err in its gain from all others, and in its own lag.
    """
    from scipy.ndimage import uniform_filter1d

    windows, steps, n = errors.shape
    order, found = min(_ORDER, steps // 3), np.zeros((windows, moves.shape[2], n))
    for output in range(n):
        used = [*range(n), *range(n + output, moves.shape[2], n)]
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
