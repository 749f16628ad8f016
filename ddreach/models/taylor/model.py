"""Models that are linear in terms of the states and the inputs, stepped as Taylor models."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

import numpy as np

from ...arrays import Array, positive
from ...expressions import Schedule
from ...history import History
from ...sets import Enclosure, Taylor, Zonotope, as_zonotope, taylor, unchecked_enclosure
from ...tolerances import HUGE, rounding
from ..base import require_moderate
from ..fitted import FittedModel
from ..propagator import Propagator
from .evaluation import cost, evaluated
from .image import Coefficients, Expansion, image
from .propagator import TaylorPropagator

# Tuning: the generators that read off a slope, as a share of the numbers of the set.
_PROBE = 2.0**-40


class TaylorDynamics(FittedModel):
    """x⁺ = Θ φ(x, u) + w, where the terms φ are known, and Θ is known roughly."""

    @property
    @abstractmethod
    def operations(self) -> int:
        """The rows of Taylor models that a step computes, roughly."""

    @abstractmethod
    def expanded(self, joint: Taylor) -> Expansion:
        """Return the terms over pieces of states and inputs, or raise ``DomainError``."""

    @abstractmethod
    def bounded(self, joint: Taylor, terms: Taylor) -> Coefficients:
        """Bound what every Θ that fits makes of those terms."""

    def propagator(
        self, state: Zonotope, history: History | None, order: float, kept: int
    ) -> Propagator:
        if kept > taylor.MAX_FACTORS:
            return super().propagator(state, history, order, kept)
        return TaylorPropagator(self, state, order, kept)


class TermModel(TaylorDynamics):
    """Its ``terms`` are parsed ones."""

    terms: Schedule

    @abstractmethod
    def coefficients(self, centers: Array, generators: Array) -> Coefficients:
        """Bound Θ φ over a stack of zonotopes of φ, by piece, term and generator."""

    @property
    def operations(self) -> int:
        return self.state_dim + cost(self.terms)

    @cached_property
    def _nominal(self) -> Array:
        origin = np.zeros((1, self.terms.count))
        return self.coefficients(origin, origin[..., None]).theta.reshape(self.state_dim, -1)

    def expanded(self, joint: Taylor) -> Expansion:
        return Expansion(evaluated(self.terms, joint), self._nominal)

    def bounded(self, joint: Taylor, terms: Taylor) -> Coefficients:
        centers, generators, radii = taylor.flat(terms)
        return self.coefficients(centers, np.concatenate([generators, taylor.boxes(radii)], axis=2))

    def enclose(self, joint: Zonotope) -> Enclosure:
        """Any slope is sound, since what it leaves is enclosed. Tiny generators find a good one."""
        joint = as_zonotope(joint, "joint", self.state_dim + self.input_dim)
        size = np.abs(joint.center) + np.abs(joint.generators).sum(axis=1)
        require_moderate(size)
        probes, plain = _PROBE * positive(size) + 1 / HUGE, taylor.lifted(joint)
        with np.errstate(over="ignore", invalid="ignore"):
            probed = taylor.with_generators(plain, np.diag(probes))
            terms = self.expanded(probed).terms
            values = image(terms, self.bounded(probed, terms), self.noise.center).whole()
            slope = values.g[0, :, 0, plain.g.shape[3] : probed.g.shape[3]] / probes
            require_moderate(slope * size)
            line = probed.shifted(-joint.center).mapped(-slope)
            rest = values + taylor.padded(line, values)
            centers, generators = taylor.outlines(rest, 4 * len(slope))
        noise, errors = self.noise.generators, rounding(0) * np.abs(centers[0])
        return unchecked_enclosure(centers[0], slope, noise, generators[0], errors)
