"""Single runs of a calibrated model, each with the errors of one held-out window."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, KeepsFrozen


@dataclass(frozen=True, eq=False)
class Scenarios(KeepsFrozen):
    """``signals`` are by run, step and signal. ``best`` is the run without any error.

    A new run may lie ``stretch`` times as far out as the farthest of them, which is infinite if
    nothing tells. Where the question holds sets, they are ``sampled`` from its choices, and do not
    cover those.
    """

    signals: Array
    best: Array
    stretch: float
    sampled: bool = False

    def lowest(self, values: Array) -> float:
        """Return what a new run should not fall below, from a value for each of these."""
        if self.sampled or not (math.isfinite(self.stretch) and np.isfinite(values).all()):
            return -math.inf
        usual = np.median(values)
        return float(usual - self.stretch * (usual - values.min()))

    def until(self, last: int) -> Scenarios:
        return replace(self, signals=self.signals[:, : last + 1], best=self.best[: last + 1])
