"""Single systems that follow the equations, for counterexamples."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array, positive
from ...expressions import Schedule, Term
from ...identification import TiedCandidates
from ...sets import Zonotope
from ...tolerances import NUDGE
from ...trajectories import Trajectories
from ..simulation import TermSimulation
from .logged import logged_terms
from .row import Row


def _sum(*operands: Any) -> Any:
    return sum(operands)


def _power(exponent: np.float64, base: Any) -> Any:
    return base**exponent


# No lambdas: a model keeps these, and is pickled to reach another process.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "+": _sum,
    "*": operator.mul,
    "min": np.minimum,
    "max": np.maximum,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "exp": np.exp,
    "log": np.log,
    "abs": np.abs,
}


class Family:
    """The systems x⁺ = (``known`` + p @ ``parts``) @ terms, for the values p of the ``names``.

    Each name has one value, in however many equations it stands.
    """

    def __init__(
        self,
        terms: Schedule,
        rows: Sequence[Row],
        ranges: Mapping[str, tuple[float, float]],
        data: Trajectories,
    ) -> None:
        self._terms, self._data, self.ranges = terms, data, ranges
        self.errors = np.array([row.error for row in rows])
        self.names = list(dict.fromkeys(name for row in rows for name in row.parameters))
        self.known = np.array([row.known for row in rows])
        self.parts = np.zeros((len(rows), len(self.names), self.known.shape[1]))
        for parts, row in zip(self.parts, rows, strict=True):
            parts[[self.names.index(name) for name in row.parameters]] = row.parts
        self.scale = positive(np.append(np.ptp(data.x, axis=0), np.ptp(data.u, axis=0)))
        self.program = _Program(terms, len(self.scale))

    def candidates(self, noise: Zonotope) -> TiedCandidates | None:
        """The fit tests equation by equation, so there may be none."""
        values = logged_terms(self._terms, self._data).values
        ranges = np.reshape([self.ranges[name] for name in self.names], (-1, 2)).T
        targets = self._data.x_next.T - self.known @ values
        found = TiedCandidates(self.parts, values, targets, ranges, noise, self.errors)
        return found if found.fits(found.center) else None


class _Program:
    """The terms in floats, as a list of calls: a run evaluates them thousands of times."""

    def __init__(self, terms: Schedule, signals: int) -> None:
        self.calls: list[tuple[Callable[..., Any], list[int]]] = []

        def place(term: Term, operands: list[int]) -> int:
            if term.operation == "signal":
                return int(term.value)
            self.calls.append((_function(term), operands))
            return signals + len(self.calls) - 1

        self.results = terms.evaluate(place)

    def values(self, points: Array) -> list[Any]:
        """Return the signals and all parts of the terms, at a point or at each column."""
        values = list(points)
        for function, operands in self.calls:
            values.append(function(*[values[i] for i in operands]))
        return values


def _function(term: Term) -> Callable[..., Any]:
    value = np.float64(term.value)
    if term.operation == "number":
        return partial(np.float64, value)
    if term.operation == "**":
        return partial(_power, value)
    return _FUNCTIONS[term.operation]


class EquationSimulation(TermSimulation):
    def __init__(self, family: Family, parameters: Array) -> None:
        self._family, self._parameters = family, parameters
        theta = family.known + parameters @ family.parts
        super().__init__(theta, family.scale, cost=1 + len(family.program.calls) / 10)

    def terms(self, points: Array) -> Array:
        program = self._family.program
        values = program.values(points)
        if points.ndim == 1:
            return np.array([values[i] for i in program.results])
        # A later function can hide that one has left its domain, as in exp(log(0)).
        table = np.array(np.broadcast_arrays(*values))
        return np.where(np.isfinite(table).all(axis=0), table[program.results], np.nan)

    def by_parameters(self, states: Array, inputs: Array, costates: Array) -> Array:
        by_theta = super().by_parameters(states, inputs, costates)
        return np.asarray(np.einsum("it,ipt->p", by_theta, self._family.parts))

    def sizes(self, states: Array, inputs: Array) -> Array:
        """A term can round far more than its size, as sin(x + 1e13) does. The log shows that."""
        return np.asarray(super().sizes(states, inputs) + self._family.errors / NUDGE)

    def named_parameters(self) -> dict[str, Any]:
        values = zip(self._family.names, self._parameters.tolist(), strict=True)
        constants = {name: lower for name, (lower, _) in self._family.ranges.items()}
        return constants | dict(values)
