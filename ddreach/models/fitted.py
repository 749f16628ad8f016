"""What all models that are fitted to a log have in common."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import InconsistentDataError
from ..identification import noise_sentence
from ..sets import Basis, Zonotope
from ..trajectories import Trajectories
from .base import Model
from .data_region import DataRegion


class FittedModel(Model):
    """A model from data, with what a report wants to know of it.

    ``warnings`` stand under every verdict, ``hints`` say what else would make the model less
    uncertain, and ``effort`` is the time of one step, in milliseconds or so. The assumptions under
    which the log was read join the model's own. ``data`` and ``arguments`` are the recipe: what
    its fit function needs to make it again.
    """

    def __init__(
        self,
        data: Trajectories,
        *,
        arguments: dict[str, Any],
        basis: Basis,
        assumptions: Iterable[str],
        measurement_noise: Zonotope | None = None,
        warnings: Iterable[str] = (),
        hints: Iterable[str] = (),
        effort: int = 1,
    ) -> None:
        self.data, self.arguments = data, arguments
        self.state_dim, self.input_dim = data.state_dim, data.input_dim
        self.state_names, self.input_names = data.state_names, data.input_names
        self.period = data.period
        unbounded = data.provenance.interpolated and measurement_noise is None
        self.basis = "empirical" if unbounded else basis
        self.assumptions = tuple(dict.fromkeys([*assumptions, *data.provenance.assumptions]))
        self.measurement_noise = measurement_noise
        self.data_region = DataRegion(data)
        self.warnings = tuple(warning for warning in warnings if warning)
        self.hints, self.effort = tuple(hints), effort


def log_sentences(data: Trajectories, sensor: Zonotope | None = None) -> list[str]:
    """Say how the log was read, and how far its numbers are trusted."""
    read, interpolated = data.provenance.assumptions, data.provenance.interpolated
    if sensor is not None:
        trust = noise_sentence(sensor, "The error of the logged states", "sample")
        if interpolated:
            trust += " That bound must also cover the interpolation."
        inputs = "taken as read" if read else "logged exactly"
        trust += f" The inputs are {inputs}, and the sets hold the true states."
    elif interpolated:
        trust = "The interpolated states are taken for the true ones. Nothing bounds their error."
    elif read:
        trust = "The states and inputs, so read, have no other error."
    else:
        trust = "The logged states and inputs are exact."
    return [*read, trust]


@contextmanager
def naming_samples(sentence: Callable[[], str]) -> Iterator[None]:
    """Add a sentence on the samples that are to blame to any refusal of the data."""
    try:
        yield
    except InconsistentDataError as error:
        error.args = (f"{error} {sentence()}".rstrip(),)
        raise
