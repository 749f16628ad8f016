"""The steepest pair of samples: a lower bound on the Lipschitz constant."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...limits import BLOCK

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# Tuning: the search starts from each sample's neighbours, and from all pairs of so many samples.
_NEIGHBORS = 8
_SAMPLED = 400

# Tuning: numbers compared in the search over all pairs, a few seconds. Small logs need fewer.
_THOROUGH_BUDGET = 10**8
_QUICK_BUDGET = _THOROUGH_BUDGET // 4


class Steepest(NamedTuple):
    slopes: Array
    pairs: Indices  # two samples for each slope


class Leeway(NamedTuple):
    """What noise and rounding can add to the rise of a pair, and take from its run."""

    rise: Array
    run: float


def steepest(
    tree: KDTree, values: Array, leeway: Leeway, floor: Array, *, thorough: bool
) -> Steepest:
    """Return the largest (|Δ value| − leeway.rise) / (‖Δ sample‖ + leeway.run) above ``floor``.

    ``floor`` has one entry for each column of the values, or a single one for their Euclidean
    norm. Neighbours and a thinned set of samples give a start. Then pairs of cells are split, as
    long as their bounds could hold a steeper pair and the budget lasts.
    """
    points, count = tree.data, len(values)
    best = Steepest(floor.astype(float), np.zeros((len(floor), 2), dtype=np.intp))

    def slopes(rise: Array, run: Array) -> Array:
        rise = np.maximum(rise - leeway.rise, 0)
        if len(floor) < rise.shape[1]:
            rise = np.linalg.norm(rise, axis=1, keepdims=True)
        run = np.linalg.norm(run, axis=1, keepdims=True) + leeway.run
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where(rise > 0, rise / run, 0.0)

    def compare(first: Indices, second: Indices) -> None:
        found = slopes(np.abs(values[first] - values[second]), points[first] - points[second])
        top = found.argmax(axis=0)
        better = found.max(axis=0) > best.slopes
        best.slopes[better] = found.max(axis=0)[better]
        best.pairs[better] = np.column_stack([first[top], second[top]])[better]

    for near in tree.query(points, k=range(1, min(_NEIGHBORS, count) + 1))[1].T:
        compare(np.arange(count), near)
    thinned = np.unique(np.linspace(0, count - 1, _SAMPLED).astype(np.intp))
    compare(*(thinned[side] for side in np.triu_indices(len(thinned))))

    order = _median_order(points)
    both = np.hstack([points, values])[order]
    cells = [(both, both)]
    while len(cells[0][0]) > 1:
        low, high = cells[0]
        cells.insert(0, (np.minimum(low[::2], low[1::2]), np.maximum(high[::2], high[1::2])))
    size, chunk = points.shape[1], max(BLOCK // both.shape[1], 1)
    waiting, spent = [(0, np.zeros(1, dtype=np.intp), np.zeros(1, dtype=np.intp))], 0
    budget = _THOROUGH_BUDGET if thorough else _QUICK_BUDGET
    while waiting and spent < budget:
        level, first, second = waiting.pop()
        spent += len(first) * both.shape[1]
        if level == len(cells) - 1:
            compare(order[first], order[second])
            continue
        low, high = cells[level]
        ahead, behind = high[first] - low[second], high[second] - low[first]
        gaps = np.maximum(-np.minimum(ahead, behind)[:, :size], 0)
        open_ = (slopes(np.maximum(ahead, behind)[:, size:], gaps) > best.slopes).any(axis=1)
        first = (2 * first[open_, None] + np.array([0, 0, 1, 1])).ravel()
        second = (2 * second[open_, None] + np.array([0, 1, 0, 1])).ravel()
        first, second = first[first <= second], second[first <= second]
        waiting += [
            (level + 1, first[at : at + chunk], second[at : at + chunk])
            for at in range(0, len(first), chunk)
        ]
    return best


def _median_order(points: Array) -> Indices:
    """Order the samples, some repeated, so that each block of 2^k is a cell of a k-d tree."""
    order = np.linspace(0, len(points) - 1, 2 ** (len(points) - 1).bit_length()).round()
    cells = order.astype(np.intp)[None]
    while cells.shape[1] > 1:
        widest = np.ptp(points[cells], axis=1).argmax(axis=1)
        ranks = np.argsort(points[cells, widest[:, None]], axis=1, kind="stable")
        cells = np.take_along_axis(cells, ranks, axis=1).reshape(2 * len(cells), -1)
    return cells.ravel()
