"""Which samples each state's polytope uses. All of this is tuning: any choice is sound."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, Indices, largest, positive
from ...identification import linear_features, whitening
from ...tolerances import TINY
from ...trajectories import Trajectories
from .curvature import bend
from .slabs import spanning

# Each level of the log gives this many samples for each coefficient, and no fewer than `_FEWEST`.
_PER_COEFFICIENT, _FEWEST = 12, 600

# They are chosen by their exact allowance, from this many times as many that are near.
_POOL = 6

# About one sample in this many counts as extreme, on each side of a plane.
_ONE_IN = 50

# Each level is this many times denser than the one before.
_DENSER = 8

# Nearer samples are of no use once the curvature adds less than this share to the noise.
_NEAR_ENOUGH = 0.05

# In units of the log's spread. It keeps the distances finite.
_FARTHEST = 1e30


class Neighbours:
    """The log in random order, cut into ever denser levels.

    The nearest samples of a dense level tell the value of f, and those of a sparse one its slope.
    Each state measures nearness by its own curvature, so a variable that enters it linearly does
    not count. A scan of the levels needs no tree for each state, and works in any dimension.
    """

    def __init__(self, data: Trajectories, curvature: Array) -> None:
        features, labels = linear_features(data, offset=True)
        white = whitening(features, labels) @ features
        self._count = max(_PER_COEFFICIENT * len(white), _FEWEST)
        self._always = _landmarks(white, data.x_next, self._count // 2)
        del features, white

        self.order = np.random.default_rng(0).permutation(len(data))
        columns = np.vstack([data.x.T, data.u.T]).take(self.order, axis=1)
        self._middle = columns.mean(axis=1)
        columns -= self._middle[:, None]
        self._spread = positive(np.abs(columns).mean(axis=1))
        columns /= self._spread[:, None]
        self._curvature = curvature * np.outer(self._spread, self._spread)
        # weights @ d² is at least the curvature's allowance at the offset d, and quicker to find.
        self._weights = self._curvature.sum(axis=2) / 2
        self._columns, self._squares = columns, self._weights @ columns**2
        self._ends = [len(data)]
        while self._ends[0]:
            self._ends.insert(0, self._ends[0] // _DENSER if self._ends[0] > self._count else 0)

    def around(self, center: Array, state: int, noise: float) -> Indices:
        """Return the transitions that tell the most about this state's f near ``center``."""
        center = np.clip((center - self._middle) / self._spread, -_FARTHEST, _FARTHEST)
        chosen = [self._always[state]]
        for level in map(slice, self._ends, self._ends[1:]):
            columns = self._columns[:, level]
            nearness = 2 * self._weights[state] * center @ columns - self._squares[state, level]
            pool = largest(nearness, _POOL * self._count)
            bends = bend(self._curvature[state], np.abs(columns.T[pool] - center))
            nearest = largest(-bends, self._count)
            chosen.append(self.order[level][pool[nearest]])
            if level.start and bends[nearest].max() <= _NEAR_ENOUGH * noise + TINY:
                break
        return np.hstack(chosen)

    def groups(self, state: int, size: int, most: int) -> Indices:
        """Split up to ``most`` transitions into rows of at least ``size`` close neighbours."""
        weights = self._weights[state]
        points = self._columns[:, :most].T * np.sqrt(weights / positive(weights.max()))
        groups = np.arange(len(points))[None]
        while (half := groups.shape[1] // 2) >= size:
            members = points[groups]
            widest = members.var(axis=1).argmax(axis=1)
            ranks = members[np.arange(len(groups)), :, widest].argpartition(half, axis=1)
            groups = np.take_along_axis(groups, ranks, axis=1)
            groups = np.vstack([groups[:, :half], groups[:, -half:]])
        return self.order[groups]


def _landmarks(white: Array, values: Array, count: int) -> Indices:
    """Return, for each state, samples that determine a plane and those farthest from the best one.

    Where f is affine, the latter have the most extreme noise, and so tell the most. In a very long
    log they would all lie where that plane errs most, so most come from a part of it.
    """
    corners, rows = spanning(white.T[None])[0], []
    stride = max(len(values) // (_ONE_IN * count), 1)
    for column in values.T:
        centered = column - column.mean()
        residuals = centered - white @ centered / len(column) @ white
        sides = (stride * largest(side * residuals[::stride], count) for side in (1, -1))
        rows.append(np.hstack([corners, residuals.argmin(), residuals.argmax(), *sides]))
    return np.array(rows)
