"""The form that all built-in models share: a linear image, plus noise, plus what is unknown."""

from __future__ import annotations

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import DDReachError, SetOverflowError
from ..sets import faces, reduction
from ..sets.zonotope import Zonotope, as_zonotope, unchecked, weakest
from ..text import plural
from ..tolerances import HUGE, TINY, rounding
from ..trajectories import Trajectories
from .base import Model
from .data_region import DataRegion


class Enclosure(NamedTuple):
    """All successors of ⟨c, G⟩ lie in ⟨center, [slope G, noise, unknown, diag(dust)]⟩."""

    center: Array
    slope: Array
    noise: Array
    unknown: Array
    dust: Array  # rounding errors, by state
    aligned: bool = False  # each column of `unknown` is a positive multiple of that of `noise`


class EnclosingModel(Model):
    """A model whose step keeps the causes of its width apart, so that a report can name them."""

    noise: Zonotope
    measurement_noise: Zonotope | None = None
    _region: DataRegion | None = None
    _hints: tuple[str, ...] = ()  # what else would make the model less uncertain
    _effort = 1  # the time of a step, in milliseconds or so

    def _describe(self, data: Trajectories) -> None:
        self.state_dim, self.input_dim = data.state_dim, data.input_dim
        self.state_names = data.state_names
        self._region = DataRegion(data)

    @abstractmethod
    def _enclose(self, joint: Zonotope) -> Enclosure:
        """Enclose the successors of a set of states and inputs."""

    def step(self, states: Zonotope, inputs: Zonotope | None) -> Zonotope:
        states = as_zonotope(states, "states", self.state_dim)
        return advance(self, joined(states, as_input(inputs, "inputs", self.input_dim)))[0]


def as_input(value: object, name: str, dim: int) -> Zonotope | None:
    if value is None and dim:
        raise DDReachError(
            f"`{name}` is missing, and the model has {plural(dim, 'input')}. "
            "Give the set of values that they can take."
        )
    if value is not None and not dim:
        raise DDReachError(f"`{name}` must be left out, since the model has no inputs.")
    return None if value is None else as_zonotope(value, name, dim)


def joined(states: Zonotope, inputs: Zonotope | None) -> Zonotope:
    return states if inputs is None else states.cartesian_product(inputs)


def advance(model: EnclosingModel, joint: Zonotope) -> tuple[Zonotope, Enclosure]:
    """Return the next set, enlarged by the rounding of this step, and its parts."""
    size = np.abs(joint.center) + np.abs(joint.generators).sum(axis=1)
    require_moderate(size)
    with np.errstate(over="ignore", invalid="ignore"):
        parts = model._enclose(joint)
        if parts.aligned:
            added = parts.noise + parts.unknown
        else:
            added = faces.merge_parallel(np.hstack([parts.noise, parts.unknown]))
        magnitude = np.abs(parts.slope) @ size + np.abs(parts.center) + np.abs(added).sum(axis=1)
        dust = parts.dust + rounding(joint.dim + 16) * magnitude + TINY * (magnitude > 0)
        require_moderate(dust + magnitude)
    generators = np.concatenate([parts.slope @ joint.generators, added], axis=1)
    basis = weakest(model.basis, joint.basis)
    return unchecked(parts.center, reduction.absorb(generators, dust), basis), parts


def require_moderate(values: Array) -> None:
    if not np.abs(values).max(initial=0.0) < HUGE:  # also true for NaN
        raise SetOverflowError(f"The set has grown beyond {HUGE:g}.")
