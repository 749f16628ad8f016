"""A replay runs a loop many times, each time with the errors of another held-out window."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from ..arrays import Array
from ..sets import Zonotope
from .propagator import Commentary, Propagator

# From a step and the outputs of all runs to their inputs.
Steering = Callable[[int, Array], Array]


class Replay(Commentary, ABC):
    """Run 0 has no error. The scenarios follow in pairs, with errors of either sign.

    Then comes run 0 again, so that a law which tells the two apart can be refused. Once all runs
    are made, ``is_telling`` says whether they may decide anything without their tube.
    """

    count: int
    is_telling = True

    @abstractmethod
    def runs(self, start: Array, steps: int, steering: Steering) -> Array:
        """Return ``count`` runs of the outputs before they are ``limited``, up to any overflow."""

    @abstractmethod
    def limited(self, outputs: Array) -> Array: ...

    @abstractmethod
    def spread(self, offsets: Array) -> tuple[Array, Array]:
        """Size a tube on how far the latest scenarios lie from their mean, in all signals.

        Return its radii, and the factors that stretch the scenarios, by step and signal.
        """

    @abstractmethod
    def enclosure(self, state: Zonotope, order: float, kept: int) -> Propagator:
        """Start to enclose the loop over sets, without any error."""

    @abstractmethod
    def enclosed_run(self, start: Array, steps: int, steering: Steering) -> Array:
        """Return the outputs of a single run, as ``enclosure`` would have them."""

    @abstractmethod
    def finished(self, signals: Zonotope, radii: Array, widths: dict[str, Array]) -> Zonotope:
        """Take the set of the next step, whose errors have these ``radii``, and return it cut."""
