"""Models that are linear in terms of the states and the inputs."""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple

from ...arrays import Array
from ...expressions import Schedule
from ..fitted import FittedModel


class Coefficients(NamedTuple):
    """For each piece, and each true value φ of the terms within its zonotope, the successors less
    the noise lie in ``theta @ φ + offsets ± radii``, in exact arithmetic."""

    theta: Array  # by state and term, or by piece, state and term
    offsets: Array  # by piece and state
    radii: Array  # by piece and state


class TermModel(FittedModel):
    """x⁺ = Θ φ(x, u) + w, where φ are the values of the ``terms`` and Θ is known roughly."""

    terms: Schedule

    @abstractmethod
    def coefficients(self, centers: Array, generators: Array) -> Coefficients:
        """Bound Θ φ over a stack of zonotopes of φ, by piece, term and generator."""
