"""The model of known equations with unknown parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Literal

import numpy as np

from ...arrays import Array
from ...expressions import Schedule
from ...history import History
from ...identification import Candidates, as_noise, noise_sentence
from ...sets import Zonotope
from ...text import bulleted
from ...trajectories import Trajectories, as_trajectories
from ..fitted import log_sentences, step_sentences
from ..taylor import Coefficients, TermModel, cost
from .consistent import consistent_rows, influential, shared_parameters, spelt
from .logged import logged_terms
from .ranges import Ranges
from .row import LoggedRow
from .runs import EquationSimulation, Family
from .statement import FREE, Statement

Equations = Mapping[str, str] | Sequence[str]
Parameters = Sequence[str] | Mapping[str, tuple[float | None, float | None] | None]


def fit_equations(
    data: Trajectories,
    noise: Zonotope | Literal["estimate"],
    equations: Equations,
    parameters: Parameters = (),
) -> EquationModel:
    """Return all models x⁺ = f(x, u) + w that follow the ``equations`` and fit ``data``.

    ``equations`` gives each next state in the names of the log: a dict by state, or a list in their
    order. ``parameters`` lists the unknown numbers, which must enter linearly, or maps each to its
    (lower, upper). None leaves a side open, and equal sides make a known constant. The model's own
    ``parameters`` map each name to a range that holds every value that fits, found by set
    membership. ``noise`` and the refusals are those of ``fit_linear``.

    >>> data = Trajectories([9, 7.5, 6.1, 4.9], state_names=["level"])
    >>> noise = Zonotope.from_bounds([-0.1], [0.1])
    >>> model = fit_equations(data, noise, {"level": "level - k*sqrt(level)"}, ["k"])
    >>> [round(end, 3) for end in model.parameters["k"]]
    [0.475, 0.526]
    """
    return EquationModel(as_trajectories(data), noise, equations, parameters)


class EquationModel(TermModel):
    """``rows`` holds what fits each equation."""

    def __init__(
        self,
        data: Trajectories,
        noise: Zonotope | Literal["estimate"],
        equations: Equations,
        parameters: Parameters,
    ) -> None:
        statement, n = Statement(data, equations, parameters), data.state_dim
        terms = logged_terms(statement.terms, data)

        def logged(shift: Array) -> list[LoggedRow]:
            return [LoggedRow(statement, terms, data, i, shift[i]) for i in range(n)]

        def smallest_radii() -> Array:
            return np.array([row.smallest_radius() for row in logged(np.zeros(n))])

        self.noise = as_noise(noise, n, smallest_radii)
        rows = logged(self.noise.center)
        self.rows, self._parameters = consistent_rows(rows, self.noise, statement.bounds)
        bounds = {
            name: tuple(end if np.isfinite(end) else None for end in ends)
            for name, ends in statement.bounds.items()
        }
        super().__init__(
            data,
            arguments={"noise": noise, "equations": statement.texts, "parameters": bounds},
            basis=self.noise.basis,
            assumptions=self._sentences(statement, data),
            warnings=[influential(rows)] if self.noise.basis == "empirical" else [],
            effort=3 + cost(statement.terms) // 8 + self._ranges.effort,
        )

    def _sentences(self, statement: Statement, data: Trajectories) -> list[str]:
        quoted = "; ".join(
            f"{state}(k+1) = {' '.join(text.split())}" for state, text in statement.texts.items()
        )
        sentences = [
            f"Up to the noise w, the system follows these equations, and is the same as in the "
            f"{len(data):,} logged transitions: {quoted}."
        ]
        bounded = [each for each in statement.bounds.items() if each[1] != FREE]
        if given := [spelt(*each, as_given=True) for each in bounded]:
            sentences.append(f"The parameters meet the given bounds: {', '.join(given)}.")
        sentences += [
            noise_sentence(self.noise, when="step, logged or future"),
            *step_sentences(data, "The equations"),
            *log_sentences(data),
        ]
        joint = [f"one value of {name!r}" for name in shared_parameters(self.rows)]
        if (np.count_nonzero(self.noise.generators, axis=0) > 1).any():
            joint.append("noise within the zonotope, not only within the box around it")
        if joint:
            sentences.append(
                f"The log fits all equations at once, with {' and '.join(joint)}. That was tested "
                "equation by equation."
            )
        return sentences

    @property
    def parameters(self) -> Mapping[str, tuple[float, float]]:
        """The (lower, upper) of each parameter, which hold every value that fits the log."""
        return MappingProxyType(self._parameters)

    @cached_property
    def statement(self) -> Statement:
        """It is parsed again, since a model file's cache holds no fractions."""
        return Statement(self.data, self.arguments["equations"], self.arguments["parameters"])

    @cached_property
    def terms(self) -> Schedule:  # type: ignore[override]
        return self.statement.terms

    @cached_property
    def _ranges(self) -> Ranges:
        return Ranges(self.rows)

    def coefficients(self, centers: Array, generators: Array) -> Coefficients:
        return self._ranges.over(centers, generators)

    def candidates(self) -> Candidates | None:
        return self._family.candidates(self.noise)

    def simulation(
        self, parameters: Array, states: Array, history: History | None, plan: Array | None
    ) -> EquationSimulation:
        return EquationSimulation(self._family, parameters)

    @cached_property
    def _family(self) -> Family:
        return Family(self.terms, self.rows, self._parameters, self.data)

    def parameters_text(self) -> str:
        ranges = bulleted(spelt(*each) for each in self._parameters.items())
        return ranges and f"Parameters:\n{ranges}"

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.parameters_text()}".rstrip()
