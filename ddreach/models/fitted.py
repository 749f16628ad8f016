"""What all models that are fitted to a log have in common."""

from __future__ import annotations

from collections.abc import Iterable

from ..sets import Basis, Zonotope
from ..trajectories import Trajectories
from .base import Model
from .data_region import DataRegion


class FittedModel(Model):
    """A model from data, with what a report wants to know of it.

    ``hints`` say what else would make the model less uncertain, and ``effort`` is the time of one
    step, in milliseconds or so.
    """

    def __init__(
        self,
        data: Trajectories,
        *,
        basis: Basis,
        assumptions: Iterable[str],
        measurement_noise: Zonotope | None = None,
        hints: Iterable[str] = (),
        effort: int = 1,
    ) -> None:
        self.state_dim, self.input_dim = data.state_dim, data.input_dim
        self.state_names, self.input_names = data.state_names, data.input_names
        self.basis, self.assumptions = basis, tuple(assumptions)
        self.measurement_noise = measurement_noise
        self.data_region = DataRegion(data)
        self.hints, self.effort = tuple(hints), effort
