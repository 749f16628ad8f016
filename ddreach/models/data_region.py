"""The region of states and inputs that the data cover."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, positive
from ..limits import blocks
from ..sets import Zonotope
from ..trajectories import Trajectories

# Samples never quite reach the edge of their range, so a set may pass it by this share.
_ALLOWANCE = 0.05


class DataRegion:
    """The range of the data along each axis, and along their principal axes."""

    def __init__(self, data: Trajectories) -> None:
        self._names = (*data.state_names, *data.input_names)
        size = len(self._names)
        stride = max(len(data) // 10_000, 1)
        sample = np.hstack([data.x[::stride], data.u[::stride]])
        sample -= sample.mean(axis=0)
        scale = positive(np.abs(sample).max(axis=0))
        sample /= scale
        self._axes = np.vstack([np.eye(size), np.linalg.eigh(sample.T @ sample)[1].T / scale])
        self._lower, self._upper = np.full(2 * size, np.inf), np.full(2 * size, -np.inf)
        for block in blocks(len(data), 2 * size):
            along = self._axes @ np.hstack([data.x[block], data.u[block]]).T
            self._lower = np.minimum(self._lower, along.min(axis=1))
            self._upper = np.maximum(self._upper, along.max(axis=1))

    def bounds(self) -> tuple[Array, Array]:
        """Return the range of each state and input."""
        size = len(self._names)
        return self._lower[:size].copy(), self._upper[:size].copy()

    def spans(self, count: int) -> Array:
        """Return the width of the range of the first few."""
        return (self._upper - self._lower)[:count]

    def departure(self, joint: Zonotope) -> str | None:
        """Say how a set of states, or of states and inputs, leaves the region; None if not."""
        axes = self._axes if joint.dim == len(self._names) else np.eye(joint.dim)
        lower, upper = self._lower[: len(axes)], self._upper[: len(axes)]
        middle, reach = axes @ joint.center, np.abs(axes @ joint.generators).sum(axis=1)
        excess: Array = np.maximum(lower - (middle - reach), middle + reach - upper)
        beyond = excess > _ALLOWANCE * (upper - lower) + 1e-9 * np.abs(upper)
        if not beyond.any():
            return None
        if (i := int(beyond.argmax())) >= len(self._names):
            return "the data hold no such combination of states and inputs"
        return (
            f"{self._names[i]!r} spans {middle[i] - reach[i]:.4g} to {middle[i] + reach[i]:.4g}, "
            f"and the data {lower[i]:.4g} to {upper[i]:.4g}"
        )
