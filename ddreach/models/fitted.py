"""What all models that are fitted to a log have in common."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import InconsistentDataError
from ..identification import noise_sentence
from ..sets import Basis, Zonotope
from ..times import time_text
from ..trajectories import Trajectories
from .data_region import DataRegion
from .dynamics import Dynamics

_HIDDEN_STATE = (
    "On a measured log this is usually sensor noise or hidden state, added up at every step, and "
    'more data will not cure it. Use a calibrated model (kind = "calibrated", or fit_calibrated).'
)
_CALIBRATED_IS_NARROWER = (
    'A calibrated model (kind = "calibrated", or fit_calibrated) is usually far narrower on a '
    "measured log than an estimated noise bound."
)
_NOISE_BOUND = (
    "Unless the inputs, the start or an unstable machine explain that, the noise bound does: {}use "
    "a calibrated model, which gives no proof."
)
_SENSOR_APART = "state the sensor's part of it as `measurement_noise`, or "


class FittedModel(Dynamics):
    """A model with a noise bound, from data.

    The assumptions under which the log was read join its own. ``data`` and ``arguments`` are the
    recipe: what its fit function needs to make it again.
    """

    noise: Zonotope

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
        self.period, self.step_seconds = data.period, data.step_seconds
        unbounded = data.provenance.interpolated and not bounds_interpolation(measurement_noise)
        self.basis = "empirical" if unbounded else basis
        self.assumptions = tuple(dict.fromkeys([*assumptions, *data.provenance.assumptions]))
        self.measurement_noise = measurement_noise
        self.data_region = DataRegion(data)
        self.warnings = (*filter(None, warnings), *data.provenance.warnings)
        self.hints, self.effort = tuple(hints), effort

    def advice(self, *, too_wide: bool) -> list[str]:
        if self.basis == "empirical":
            return [_HIDDEN_STATE if too_wide else _CALIBRATED_IS_NARROWER]
        return [_NOISE_BOUND.format(_SENSOR_APART if self.is_linear else "")] if too_wide else []


def bounds_interpolation(sensor: Zonotope | None) -> bool:
    """Tell whether this bound on the error of logged states can cover one that was interpolated."""
    return sensor is not None and bool(sensor.generators.any(axis=1).all())


def log_sentences(data: Trajectories, sensor: Zonotope | None = None) -> list[str]:
    """Say how the log was read, and how far its numbers are trusted."""
    read, interpolated = data.provenance.assumptions, data.provenance.interpolated
    if sensor is not None:
        trust = noise_sentence(sensor, "The error of the logged states", "sample")
        if interpolated and bounds_interpolation(sensor):
            trust += " That bound must also cover the interpolation."
        elif interpolated:
            trust += " Where that bound has no width, nothing bounds the error of interpolation."
        inputs = "taken as read" if read else "logged exactly"
        trust += f" The inputs are {inputs}, and the sets hold the true states."
    elif interpolated:
        trust = "The interpolated states are taken for the true ones. Nothing bounds their error."
    elif read:
        trust = "The states and inputs, so read, have no other error."
    else:
        trust = "The logged states and inputs are exact."
    return [*read, trust]


def step_sentences(data: Trajectories, subject: str) -> list[str]:
    """Say for which step the user's numbers are taken, since resampling changes it."""
    if not data.period:
        return []
    step = time_text(1, data.step_seconds) if data.step_seconds else f"{data.period:.6g}"
    return [f"{subject} and the noise bound are for one step of {step}."]


@contextmanager
def naming_samples(sentence: Callable[[], str]) -> Iterator[None]:
    """Add a sentence on the samples that are to blame to any refusal of the data."""
    try:
        yield
    except InconsistentDataError as error:
        error.args = (f"{error} {sentence()}".rstrip(),)
        raise
