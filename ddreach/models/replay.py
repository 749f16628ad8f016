"""A replay runs a loop many times, each time with the errors of another held-out window."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from ..arrays import Array
from ..sets import Zonotope
from .propagator import Commentary, Propagator

# From a step and the outputs of all runs to their inputs.
Steering = Callable[[int, Array], Array]


class Replayed(NamedTuple):
    """The outputs by run, step and output, up to a step that overflows. Run 0 has no error."""

    outputs: Array
    unlimited: Array  # the same, before the limits of the outputs cut them
    allowance: Array  # by step and output: what a tube needs besides the spread of the runs


class Replay(Commentary, ABC):
    """Its runs come after run 0 in pairs, with errors of either sign, and end with run 0 again.

    ``stretch`` is that of ``Scenarios``, and is final once all runs are made.
    """

    count: int
    stretch: float

    @abstractmethod
    def runs(self, start: Array, steps: int, steering: Steering) -> Replayed:
        """Make ``count`` runs, and note what is to be said of them."""

    @abstractmethod
    def size(self, needs: Array, places: int) -> float:
        """Return the factor on the deviations, from those that the runs need at `places`."""

    @abstractmethod
    def enclosure(self, state: Zonotope, order: float, kept: int) -> Propagator:
        """Start to enclose the loop over sets, without any error."""

    @abstractmethod
    def enclosed_run(self, start: Array, steps: int, steering: Steering) -> Array:
        """Return the outputs of a single run, as ``enclosure`` would have them."""

    @abstractmethod
    def finished(self, signals: Zonotope, radii: Array, widths: dict[str, Array]) -> Zonotope:
        """Take the set of the next step, whose errors have these ``radii``, and return it cut."""
