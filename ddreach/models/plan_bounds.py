"""What ``reach`` gives for each single plan of a set, bounded by functions of that plan."""

from __future__ import annotations

from typing import Protocol

from ..arrays import Array


class PlanBounds(Protocol):
    """A form is an affine function of the plan's factors: a constant, then a slope for each."""

    departures: Array  # forms that are positive where a plan may leave the data

    def supports(self, step: int, direction: Array, bound: float) -> Array:
        """Return forms. If none is positive, ``direction @ y < bound`` on the set of ``step``."""

    def barriers(self) -> Array:
        """Return forms. If none is positive, nothing on the way forbids "safe"."""
