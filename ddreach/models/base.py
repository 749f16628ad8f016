"""What a model is: an enclosure of one step, and what it assumes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from ..errors import DDReachError
from ..sets.zonotope import Basis, Zonotope
from ..text import Printed, bulleted, plural


class Model(ABC, Printed):
    """The base of all models. Subclass it to run ``reach`` and ``check`` on a model of your own.

    Set ``state_dim``, ``input_dim`` and ``assumptions``, and write ``step``. ``basis`` stays
    "empirical" unless you declare that ``step`` follows from the assumptions.
    """

    state_dim: int
    input_dim: int = 0
    basis: Basis = "empirical"
    assumptions: Sequence[str] = ()
    state_names: Sequence[str] | None = None

    @abstractmethod
    def step(self, states: Zonotope, inputs: Zonotope | None) -> Zonotope:
        """Return a set that holds every successor of ``states`` under ``inputs``."""

    def __repr__(self) -> str:
        sizes = f"{plural(self.state_dim, 'state')}, {plural(self.input_dim, 'input')}"
        return (
            f"{type(self).__name__}: {sizes} ({self.basis})\n{bulleted(self.assumptions)}".strip()
        )


def as_model(value: Any) -> Model:
    if not isinstance(value, Model):
        raise DDReachError(
            f"`model` must come from a fit function or known_linear, or subclass ddreach.Model; "
            f"a {type(value).__name__} does not."
        )
    if not hasattr(value, "state_dim"):
        raise DDReachError(f"{type(value).__name__} must set `state_dim`, its number of states.")
    return value
