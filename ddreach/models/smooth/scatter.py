"""Least squares on small groups of neighbours: where a log is rough, and how noisy it is."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, Indices, largest, positive
from ...errors import RankError
from ...trajectories import Trajectories
from .curvature import bend
from .neighbours import Neighbours

# All tuning. A group has this many samples for each coefficient, and no fewer than `_FEWEST`.
_PER_COEFFICIENT, _FEWEST = 4, 32

# The groups hold at most this many transitions, and the noise is read off this many groups.
_SEARCHED, _GROUPS = 2**16, 32


def suspects(
    data: Trajectories,
    neighbours: Neighbours,
    state: int,
    curvature: Array,
    noise: float,
    count: int,
) -> Indices:
    """Return the transitions that stand out most from their groups, for what the bounds allow."""
    groups = neighbours.groups(state, _group_size(len(curvature) + 1), _SEARCHED)
    offsets = _offsets(data, groups)
    bends = bend(curvature, np.abs(offsets)).mean(axis=1, keepdims=True)
    residuals = _residuals(offsets, data.x_next[groups, state])
    scores = residuals / (noise + bends + residuals.mean() / 1000)
    worst = groups[np.arange(len(groups)), scores.argmax(axis=1)]
    return worst[largest(scores.max(axis=1), count)]


def scatter(data: Trajectories, neighbours: Neighbours, state: int, curved: Array) -> float:
    """Return the largest residual in a typical group, around a fit with the ``curved`` products."""
    first, second = np.nonzero(np.triu(curved))
    size = _group_size(len(curved) + 1 + len(first))
    if len(data) < size:
        raise RankError(
            f"The noise cannot be estimated from {len(data)} transitions: it takes {size}. "
            "Record more, or state `noise`."
        )
    groups = neighbours.groups(state, size, max(_SEARCHED, size))
    groups = groups[:: -(-len(groups) // _GROUPS)]
    offsets = _offsets(data, groups)
    features = np.concatenate([offsets, offsets[..., first] * offsets[..., second]], axis=2)
    return float(np.median(_residuals(features, data.x_next[groups, state]).max(axis=1)))


def _group_size(coefficients: int) -> int:
    return max(_PER_COEFFICIENT * coefficients, _FEWEST)


def _offsets(data: Trajectories, groups: Indices) -> Array:
    return _centered(np.concatenate([data.x[groups], data.u[groups]], axis=2))


def _centered(stack: Array) -> Array:
    return stack - stack.mean(axis=1, keepdims=True)


def _residuals(features: Array, values: Array) -> Array:
    features, values = _centered(features), _centered(values)[..., None]
    axes = np.linalg.qr(features / positive(np.abs(features).max(axis=1, keepdims=True)))[0]
    return np.abs(values - axes @ (axes.swapaxes(1, 2) @ values))[..., 0]
