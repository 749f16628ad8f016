"""Targets that differ only in their step, so that a run can choose the one that suits it."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from ...arrays import Array, Indices, positive
from ...sets import Polyhedron
from ...tolerances import HUGE
from ..specification import Target
from .targets import as_rows

# Tuning: of more tracks, so many are taken at even distances.
_MAX_TRACKS = 300


class Track:
    """At one of the ``steps``, the view of a run is to meet ``A @ view <= b``.

    The rows are measured against the spread of some runs, the scouts, since the sets of a
    nonlinear system may be wider by any factor. For each scout and step, ``scores`` has the miss
    in units of the spread at that step.
    """

    def __init__(self, targets: list[Target], scouts: Array) -> None:
        self._target = target = targets[0]
        self.steps = np.arange(target.step, targets[-1].step + 1)
        size = scouts.shape[2]
        self._by_lag = _by_lag(target) or {0: np.eye(size)[target.dims]}
        self.A, self.b = as_rows(target.piece)
        rows = np.sort(self.rows(scouts, self.steps), axis=0)
        # Between quartiles, since a few scouts may diverge.
        spreads = np.nan_to_num(rows[-1 - len(rows) // 4] - rows[len(rows) // 4], posinf=0.0)
        scale = positive(np.median(spreads, axis=0) + spreads.min(axis=0, initial=HUGE))
        self.A, self.b = self.A / scale[:, None], self.b / scale
        relative = self.rows(scouts, self.steps) / (spreads / scale + 0.01)
        self.scores = relative.max(axis=2, initial=-HUGE)

    def weights(self, step: int) -> dict[int, Array]:
        return {step - lag: weight for lag, weight in self._by_lag.items()}

    def target(self, step: int) -> Target:
        weights = None if self._target.weights is None else self.weights(step)
        return replace(self._target, step=step, weights=weights)

    def rows(self, signals: Array, steps: Indices) -> Array:
        """Return ``A @ view - b`` for a run or a stack of them; inf where a run is lost."""
        views = sum(signals[..., steps - lag, :] @ each.T for lag, each in self._by_lag.items())
        rows = views @ self.A.T - self.b
        return np.where(np.abs(rows) < HUGE, rows, np.inf)

    def near(self, step: int) -> Indices:
        """Return the steps to which the peak of a run may move when that is changed."""
        return self.steps[np.abs(self.steps - step) <= 1 + step // 16]


def tracks(targets: list[Target], scouts: Array) -> list[Track]:
    """The ``targets`` come in the order of their steps."""
    alike: dict[Hashable, list[Target]] = {}
    for target in targets:
        piece = target.piece
        shape = (piece.A.tobytes(), piece.b.tobytes()) if isinstance(piece, Polyhedron) else piece
        view = tuple((lag, weight.tobytes()) for lag, weight in _by_lag(target).items())
        alike.setdefault((target.requirement, shape, view), []).append(target)
    groups = list(alike.values())
    return [Track(each, scouts) for each in groups[:: -1 - len(groups) // _MAX_TRACKS]]


def _by_lag(target: Target) -> dict[int, Array]:
    return {target.step - step: weight for step, weight in (target.weights or {}).items()}
