"""Single polynomial systems, for counterexamples.

They are fitted on monomials of scaled variables. But a counterexample must be one that its reader
can replay, so its run and its test against the log use the coefficients in the log's own units.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..identification import ConsistentCandidates, ConsistentModels, within_noise
from ..limits import blocks
from ..tolerances import rounding
from ..trajectories import Trajectories
from .simulation import TermSimulation

if TYPE_CHECKING:
    from .polynomial import Monomials


class OwnUnits:
    """For a Θ on the ``monomials`` of (z − ``middle``) / ``scale``, Θ @ ``unscale`` is on z's."""

    def __init__(
        self, monomials: Monomials, middle: Array, scale: Array, data: Trajectories
    ) -> None:
        self.monomials, self.scale = monomials, scale
        self.names = (*data.state_names, *data.input_names)
        with np.errstate(all="ignore"):  # no log is replayed with numbers that overflow
            self.unscale = monomials.shift(-middle / scale) / monomials.at(scale)
            self.sizes = monomials.at(np.abs(middle) + scale)
        # The variables of each monomial, filled up with the place of a 1.
        degree = len(monomials.terms[-1])
        self.places = np.array([(*term, *[-1] * (degree - len(term))) for term in monomials.terms])


class PolynomialCandidates(ConsistentCandidates):
    def __init__(self, consistent: ConsistentModels, data: Trajectories, units: OwnUnits) -> None:
        super().__init__(consistent, data)
        self._units = units

    def _replays(self, theta: Array) -> bool:
        """Far from 0 the monomials cancel, and what that may hide counts against the noise."""
        coefficients, noise = theta @ self._units.unscale, self._consistent.noise
        doubt = rounding(sum(self._units.places.shape)) * np.abs(coefficients) @ self._units.sizes
        return within_noise(self._residuals(coefficients), noise, self._allowance(theta), doubt)

    def _residuals(self, coefficients: Array) -> Iterator[Array]:
        data = self._data
        for block in blocks(len(data), coefficients.shape[1]):
            terms = self._units.monomials.at(np.hstack([data.x[block], data.u[block]]).T)
            yield data.x_next[block] - (coefficients @ terms).T - self._consistent.noise.center


class PolynomialSimulation(TermSimulation):
    def __init__(self, units: OwnUnits, theta: Array) -> None:
        self._units = units
        cost = 2 + units.places.size / 100 + theta.size / 5000
        super().__init__(theta @ units.unscale, units.scale, cost)

    def terms(self, points: Array) -> Array:
        if points.ndim > 1:
            return self._units.monomials.at(points)
        return np.concatenate([points, [1.0]])[self._units.places].prod(axis=1)

    def by_parameters(self, states: Array, inputs: Array, costates: Array) -> Array:
        return super().by_parameters(states, inputs, costates) @ self._units.unscale.T

    def named_parameters(self) -> dict[str, Any]:
        names, labels = self._units.names, ["1"]
        written = [name if name.isidentifier() else repr(name) for name in names]
        for powers in self._units.monomials.powers:
            factors = [(written[i], powers[i]) for i in np.flatnonzero(powers)]
            labels.append("*".join(name if k == 1 else f"{name}**{k}" for name, k in factors))
        rows = zip(names, self.theta.tolist(), strict=False)
        return {state: dict(zip(labels, row, strict=True)) for state, row in rows}
