"""Polynomial models: linear in their monomials."""

from __future__ import annotations

import itertools
import math
from functools import cached_property
from typing import Literal

import numpy as np

from ..arrays import Array, as_count, midpoint_radius, positive
from ..errors import RankError
from ..history import History
from ..identification import (
    OFFSET,
    ConsistentModels,
    Regression,
    SetMembership,
    as_noise,
    influential_among,
    influential_sentence,
    linear_features,
    logged_error,
    monomial_error,
    noise_sentence,
    require_room,
    smallest_radii,
    successors,
    whitening,
)
from ..limits import MAX_MONOMIALS, require_at_most, spell
from ..sets import Enclosure, Taylor, Zonotope, as_zonotope, taylor, unchecked_enclosure
from ..tolerances import rounding
from ..trajectories import Trajectories, as_trajectories
from .base import require_moderate
from .fitted import log_sentences, naming_samples
from .polynomial_runs import OwnUnits, PolynomialCandidates, PolynomialSimulation
from .taylor import Coefficients, Expansion, TaylorDynamics

# Tuning: the generators for each variable of the set over which the models are bounded.
_ORDER = 50


def fit_polynomial(
    data: Trajectories, noise: Zonotope | Literal["estimate"], degree: int = 2
) -> PolynomialModel:
    """Return all models x⁺ = f(x, u) + w, f a polynomial of that ``degree``, that fit ``data``.

    The coefficients of all monomials, the constant too, are bounded by set membership. Each step
    expands the monomials about the centre of the set, and encloses only the terms above first
    order in intervals. ``noise`` and the refusals are those of ``fit_linear``.
    """
    return PolynomialModel(as_trajectories(data), noise, as_count(degree, "degree", 1))


class Monomials:
    """All monomials of ``size`` variables up to a degree: 1, the variables, then the rest."""

    def __init__(self, size: int, degree: int) -> None:
        self.terms = [
            term
            for order in range(degree + 1)
            for term in itertools.combinations_with_replacement(range(size), order)
        ]
        self._index = {term: i for i, term in enumerate(self.terms)}
        self.powers = np.array([np.bincount(term, minlength=size) for term in self.terms[1:]])
        # Where each monomial below the top degree goes when multiplied by each variable.
        lower = [term for term in self.terms if len(term) < degree]
        self._times = [[self._index[tuple(sorted((*t, v)))] for t in lower] for v in range(size)]

    def at(self, points: Array) -> Array:
        """Evaluate at each column."""
        values = np.ones((len(self.terms), *points.shape[1:]))
        for i, term in enumerate(self.terms[1:], 1):
            values[i] = values[self._index[term[:-1]]] * points[term[-1]]
        return values

    def shift(self, center: Array) -> Array:
        """Return S with ``at(center + d) == S @ at(d)``, for a centre or for each row."""
        matrix = np.zeros((*center.shape[:-1], len(self.terms), len(self.terms)))
        matrix[..., 0, 0] = 1.0
        for i, term in enumerate(self.terms[1:], 1):
            parent, times = matrix[..., self._index[term[:-1]], :], self._times[term[-1]]
            matrix[..., i, :] = center[..., term[-1], None] * parent
            matrix[..., i, times] += parent[..., : len(times)]
        return matrix

    def of(self, variables: Taylor) -> Taylor:
        """Return a row for each monomial. Each is a product of two of about half its degree."""
        values = taylor.stacked([variables.constant(1.0), variables], axis=1)
        for _, group in itertools.groupby(self.terms[values.c.shape[1] :], key=len):
            halves = [(self._index[term[::2]], self._index[term[1::2]]) for term in group]
            left, right = (values.rows(each) for each in np.transpose(halves))
            values = taylor.stacked([values, left * right], axis=1)
        return values


class _ScaledLog:
    """The log as monomials of ``(z − middle) / scale``, which lies in [−1, 1].

    Those span the same models as the monomials of z, and are far better conditioned.
    """

    def __init__(self, data: Trajectories, monomials: Monomials) -> None:
        self._data, self._monomials = data, monomials
        # Constant columns are named more clearly before they turn into many monomials.
        with_offset, labels = linear_features(data, offset=True)
        whitening(with_offset, labels)
        variables = with_offset[:-1]
        self.middle, radii = midpoint_radius(variables.min(axis=1), variables.max(axis=1))
        self.scale = positive(radii)
        self._scaled = (variables - self.middle[:, None]) / self.scale[:, None]
        errors = logged_error(np.abs(self.middle) + radii) / self.scale
        self._errors = np.append(0, monomial_error(errors, monomials.powers))

    def regression(self, shift: Array) -> Regression:
        """Fit the successors less ``shift``."""
        names = (*self._data.state_names, *self._data.input_names)
        labels = [repr("*".join(names[v] for v in term)) for term in self._monomials.terms[1:]]
        features, targets = self._monomials.at(self._scaled), successors(self._data, shift)
        carried = self._errors, logged_error(shift)
        try:
            return Regression(features, targets, [OFFSET, *labels], carried)
        except RankError as error:
            raise RankError(
                f"{str(error).rpartition(' Leave')[0]} Use a lower `degree`, or record runs in "
                "which the states and inputs take more different values."
            ) from None

    def influential(self, shift: Array) -> str:
        features, targets = self._monomials.at(self._scaled), successors(self._data, shift)
        return influential_sentence(influential_among(self._data, features, targets))


def _affordable_monomials(data: Trajectories, degree: int) -> Monomials:
    size = data.state_dim + data.input_dim
    count = math.comb(size + degree, size)
    if count > len(data):
        raise RankError(
            f"The data do not determine the model: degree {degree} in {size} variables has "
            f"{spell(count)} monomials, and there are only {len(data):,} transitions. "
            "Use a lower `degree`, or record more."
        )
    require_at_most(count, MAX_MONOMIALS, "monomials", "Use a lower `degree`.")
    require_room(len(data), count, data.state_dim)
    return Monomials(size, degree)


class PolynomialModel(TaylorDynamics):
    def __init__(
        self, data: Trajectories, noise: Zonotope | Literal["estimate"], degree: int
    ) -> None:
        self._monomials = _affordable_monomials(data, degree)
        log, n = _ScaledLog(data, self._monomials), data.state_dim
        self._middle, self._scale = log.middle, log.scale
        self.noise = as_noise(noise, n, lambda: smallest_radii(log.regression(np.zeros(n))))
        shift = self.noise.center
        with naming_samples(lambda: log.influential(shift)):
            consistent = ConsistentModels(log.regression(shift), self.noise, data.state_names)
        self._models = SetMembership(consistent, self.noise)
        self._degree = degree
        assumptions = (
            f"The system is x(k+1) = f(x(k){', u(k)' if data.input_dim else ''}) + w(k) with a "
            f"polynomial f of degree at most {degree}, and the same as in the {len(data):,} logged "
            "transitions.",
            noise_sentence(self.noise, when="step, logged or future"),
            *log_sentences(data),
            *consistent.caveats(),
        )
        super().__init__(
            data,
            arguments={"noise": noise, "degree": degree},
            basis=self.noise.basis,
            assumptions=assumptions,
            warnings=[log.influential(shift)] if self.noise.basis == "empirical" else [],
            effort=3 + self._models.effort,
        )

    def candidates(self) -> PolynomialCandidates | None:
        if not (consistent := self._models.consistent).has_point():
            return None
        return PolynomialCandidates(consistent, self.data, self._own_units)

    def simulation(
        self, parameters: Array, states: Array, history: History | None, plan: Array | None
    ) -> PolynomialSimulation:
        return PolynomialSimulation(self._own_units, parameters)

    @cached_property
    def _own_units(self) -> OwnUnits:
        return OwnUnits(self._monomials, self._middle, self._scale, self.data)

    @property
    def operations(self) -> int:
        return 2 * len(self._monomials.terms)

    def expanded(self, joint: Taylor) -> Expansion:
        """The terms are the monomials about the centre of each piece, so that none cancel."""
        centers = self._scaled(joint.c[..., 0])
        require_moderate(
            self._monomials.at(np.abs(centers.T) + joint.radii.T / self._scale[:, None])
        )
        about = joint.shifted(-self._middle).scaled(1 / self._scale).shifted(-centers)
        theta = self._models.consistent.regression.theta @ self._monomials.shift(centers)
        return Expansion(self._monomials.of(about), theta)

    def bounded(self, joint: Taylor, terms: Taylor) -> Coefficients:
        """One bound serves all pieces, since it takes far longer than they do."""
        at, parts, *_ = self._over(taylor.enclosing(joint, _ORDER, 0, self.basis))
        shift = self._monomials.shift(self._scaled(joint.c[..., 0]))
        summed = np.array([parts.center, -parts.slope @ at, -self.noise.center])
        sizes = (np.abs(shift) @ terms.size[..., None])[..., 0] + np.abs(at)
        sizes = sizes @ np.abs(parts.slope).T + np.abs(summed).sum(axis=0)
        radii = parts.rounding + rounding(len(at) + 2 * self._degree) * sizes
        offsets = np.broadcast_to(summed.sum(axis=0), radii.shape)
        return Coefficients(parts.slope @ shift, offsets, radii, parts.unknown.generators)

    def enclose(self, joint: Zonotope) -> Enclosure:
        joint = as_zonotope(joint, "joint", self.state_dim + self.input_dim)
        _, parts, linear, curvature, error = self._over(joint)
        return unchecked_enclosure(
            center=parts.center,
            slope=parts.slope @ linear / self._scale,
            noise=parts.noise.generators,
            unknown=np.hstack([parts.unknown.generators, parts.slope @ curvature]),
            errors=parts.rounding + 2 * np.abs(parts.slope) @ error,
        )

    def _scaled(self, points: Array) -> Array:
        return (points - self._middle) / self._scale

    def _over(self, joint: Zonotope) -> tuple[Array, Enclosure, Array, Array, Array]:
        """Enclose the models over the monomials of a set. Those lie in a zonotope, of which this
        also returns the centre, the slope, the generators of the curvature, and the rounding."""
        size, p = joint.generators.shape
        center, generators = self._scaled(joint.center), joint.generators / self._scale[:, None]
        radii = np.abs(generators).sum(axis=1)
        extent = self._monomials.at(np.abs(center) + radii)
        require_moderate(extent)

        shift = self._monomials.shift(center)
        linear, higher = shift[:, 1 : size + 1], shift[:, size + 1 :]
        # A monomial of even powers lies in [0, top], and any other in [-top, top].
        top = self._monomials.at(radii)[size + 1 :]
        middle = top / 2 * (self._monomials.powers[size:] % 2 == 0).all(axis=1)
        error = rounding(len(extent) + self._degree * p) * extent
        at, curvature = shift[:, 0] + higher @ middle, higher * (top - middle)
        parts = self._models.enclose(
            at, np.hstack([linear @ generators, curvature, np.diag(error)])
        )
        return at, parts, linear, curvature, error
