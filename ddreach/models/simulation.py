"""A simulation is one run of one system that a model allows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..arrays import Array

# Derivatives only guide the search. They are differences over this share of a signal.
_DIFFERENCE = 1e-6


class Simulation(ABC):
    """``work`` counts what it has done, in steps of a small linear system that take as long.

    Where ``states`` and ``inputs`` are matrices, they have a row for each step from the first.
    """

    work = 0.0

    @abstractmethod
    def advance(self, states: Array, inputs: Array) -> Array:
        """Return the successor of its latest ``states``, without noise."""

    def linearize(self, states: Array, inputs: Array) -> None:  # noqa: B027
        """Prepare ``pull_back`` for these steps."""

    @abstractmethod
    def pull_back(self, step: int, by_next: Array) -> tuple[Array, Array]:
        """Turn derivatives by the states after ``step`` into those by its states and its inputs.

        This is asked once for each step, from the last to the first.
        """

    def matrices(self) -> dict[str, Array]:
        """Return those of the system, for a counterexample."""
        return {}

    def named_parameters(self) -> dict[str, Any] | None:
        """Return those of a system that has no matrices, for a counterexample."""
        return None

    def by_parameters(self, states: Array, inputs: Array, costates: Array) -> Array:
        """Turn derivatives by the states after each step into one by the parameters."""
        return np.zeros(0)

    def sizes(self, states: Array, inputs: Array) -> Array | None:
        """Return how large the terms of each successor are, if its rounding needs a test.

        A step that leaves the domain of a function has NaN.
        """
        return None


class LinearSimulation(Simulation):
    def __init__(self, theta: Array, input_dim: int) -> None:
        """``theta`` is [A B], with the offset as a last column if there is one."""
        n, self._columns = theta.shape
        self._A, self._B, offset = np.split(theta, [n, n + input_dim], axis=1)
        self._offset, self._cost = offset.sum(axis=1), (1 + n * n // 400) / 2

    def advance(self, states: Array, inputs: Array) -> Array:
        self.work += self._cost
        return self._A @ states + self._B @ inputs + self._offset

    def pull_back(self, step: int, by_next: Array) -> tuple[Array, Array]:
        return by_next @ self._A, by_next @ self._B

    def matrices(self) -> dict[str, Array]:
        return {"A": self._A, "B": self._B, "offset": self._offset}

    def by_parameters(self, states: Array, inputs: Array, costates: Array) -> Array:
        features = np.hstack([states, inputs, np.ones((len(states), 1))])
        return costates.T @ features[:, : self._columns]


class TermSimulation(Simulation):
    """x⁺ = ``theta`` @ terms. ``scale`` has each signal's range, and ``cost`` a step's work."""

    def __init__(self, theta: Array, scale: Array, cost: float) -> None:
        self.theta, self._scale, self._cost = theta, scale, cost

    @abstractmethod
    def terms(self, points: Array) -> Array:
        """Evaluate them at the states and inputs in a vector, or in each column."""

    def advance(self, states: Array, inputs: Array) -> Array:
        self.work += self._cost
        return self.theta @ self.terms(np.concatenate([states, inputs]))

    def linearize(self, states: Array, inputs: Array) -> None:
        points = np.hstack([states, inputs]).T
        here, widths = self.terms(points), _DIFFERENCE * (np.abs(points) + self._scale[:, None])
        slopes = [
            self.theta @ (self.terms(points + axis[:, None] * width) - here) / width
            for axis, width in zip(np.eye(len(points)), widths, strict=True)
        ]
        # At the edge of a domain there is no derivative, and the others still guide.
        self._slopes = np.nan_to_num(np.transpose(slopes), posinf=0.0, neginf=0.0)
        self.work += len(points) * self._cost * (5 + len(states) / 50)

    def pull_back(self, step: int, by_next: Array) -> tuple[Array, Array]:
        by_both = by_next @ self._slopes[step]
        return by_both[:, : len(self.theta)], by_both[:, len(self.theta) :]

    def by_parameters(self, states: Array, inputs: Array, costates: Array) -> Array:
        """Here the parameters are the entries of ``theta``."""
        return (self.terms(np.hstack([states, inputs]).T) @ costates).T

    def sizes(self, states: Array, inputs: Array) -> Array:
        return (np.abs(self.theta) @ np.abs(self.terms(np.hstack([states, inputs]).T))).T
