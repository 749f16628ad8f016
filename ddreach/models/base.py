"""What a model is: an enclosure of one step, and what it assumes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ..sets.zonotope import Basis, Zonotope


class Model(ABC):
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
        head = (
            f"{type(self).__name__}: {self.state_dim} state{'s' * (self.state_dim != 1)}, "
            f"{self.input_dim} input{'s' * (self.input_dim != 1)}, {self.basis}"
        )
        return "\n".join([head, *(f"  - {sentence}" for sentence in self.assumptions)])
