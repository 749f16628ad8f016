"""What a predictor must offer to get a tube. All its signals are without units."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NoReturn, Protocol

import numpy as np

from ...arrays import Array
from ...errors import DDReachError


class AffinePredictor(Protocol):
    """A predictor in affine arithmetic: a form is a centre, then a generator for each factor."""

    def advance(self, inputs: Array) -> Array:
        """Return forms that hold the next outputs, with any new factors behind the inputs'."""


class PointPredictor(Protocol):
    """A past is ``memory + 1`` samples of the outputs and the inputs, the oldest first."""

    @property
    def memory(self) -> int: ...

    @property
    def outputs(self) -> int: ...

    def predict(self, windows: Array, steps: int) -> Array:
        """Return the outputs in the last ``steps`` rows of each window, without reading them."""

    def stepwise(self, windows: Array, steps: int) -> Iterator[Array]:
        """Yield the same a step at a time, so that a controller can fill in each row's inputs."""


class PlanPredictor(PointPredictor, Protocol):
    """One for single plans only, which knows where it is unsure."""

    def with_doubt(self, windows: Array, steps: int) -> tuple[Array, Array]:
        """Return the predictions, and the variance among the members that make them."""


class Predictor(PointPredictor, Protocol):
    """One that sets of inputs can use too."""

    @property
    def degree(self) -> int | None: ...

    @property
    def members(self) -> int:
        """How many predictions it averages, each with a past of its own."""

    def affine(self, past: Array) -> AffinePredictor:
        """Start from a past of forms, whose last inputs are not read."""


class OwnPredictor(ABC):
    """A predictor that runs the user's code. It can be asked at points, and not enclosed."""

    memory: int
    outputs: int
    name: str  # as in "your Ridge"
    fitted_here: bool  # on the log; or else it came finished
    degree, members = None, 1

    @abstractmethod
    def predict(self, windows: Array, steps: int) -> Array: ...

    def stepwise(self, windows: Array, steps: int) -> Iterator[Array]:
        for step in range(1, steps + 1):
            yield self.predict(windows[:, : windows.shape[1] - steps + step], step)[:, -1]

    def affine(self, past: Array) -> NoReturn:
        self.refuse(
            "A set of inputs or starts",
            "Give one plan or a controller, from a history or a point, and no set in it; "
            "`check_many` takes many of those",
        )

    def refuse(self, what: str, way_out: str) -> NoReturn:
        raise DDReachError(
            f"{what} needs a predictor that can be bounded over a set, and {self.name} can only "
            f"be run at points. {way_out}. Or use the built-in predictor of `fit_calibrated`."
        )


def without_past(windows: Array, steps: int, usual_inputs: Array) -> Array:
    """Replace the past of windows by outputs that stood still under the usual inputs."""
    n, start = windows.shape[-1] - len(usual_inputs), windows.shape[-2] - steps - 1
    blind = windows.copy()
    blind[..., :start, :n] = windows[..., start : start + 1, :n]
    blind[..., :start, n:] = usual_inputs
    return blind


def as_known(windows: Array, steps: int, usual_inputs: Array | None, known: int | None) -> Array:
    """Hide the past of windows: all of it, or all but ``known`` transitions, or none."""
    if usual_inputs is not None:
        return without_past(windows, steps, usual_inputs)
    if known is None:
        return windows
    rows = windows.shape[-2]
    return windows[..., np.arange(rows).clip(rows - steps - 1 - known), :]


def radii(forms: Array) -> Array:
    return np.abs(forms[..., 1:]).sum(axis=-1)


def padded(forms: Array, size: int) -> Array:
    """Give forms generators of 0 for the factors that came after them."""
    return np.concatenate([forms, np.zeros((*forms.shape[:-1], size - forms.shape[-1]))], axis=-1)
