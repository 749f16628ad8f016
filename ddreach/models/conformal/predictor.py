"""What a predictor must offer to get a tube. All its signals are without units."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NoReturn, Protocol

import numpy as np

from ...arrays import Array
from ...errors import DDReachError


class AffinePredictor(Protocol):
    """A predictor in affine arithmetic: a form is a centre, then a generator for each factor."""

    def advance(self, inputs: Array) -> Array:
        """Return forms that hold the next outputs, with any new factors behind the inputs'."""


class Predictor(Protocol):
    """A past is ``memory + 1`` samples of the outputs and the inputs, the oldest first."""

    @property
    def memory(self) -> int: ...

    @property
    def outputs(self) -> int: ...

    @property
    def degree(self) -> int | None: ...

    @property
    def members(self) -> int:
        """How many predictions it averages, each with a past of its own."""

    def predict(self, windows: Array, steps: int) -> Array:
        """Return the outputs in the last ``steps`` rows of each window, without reading them."""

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

    def affine(self, past: Array) -> NoReturn:
        self.refuse(
            "A set of inputs or starts",
            "Give one plan, from a history or a point; `check_many` takes many of those",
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


def radii(forms: Array) -> Array:
    return np.abs(forms[..., 1:]).sum(axis=-1)


def padded(forms: Array, size: int) -> Array:
    """Give forms generators of 0 for the factors that came after them."""
    return np.concatenate([forms, np.zeros((*forms.shape[:-1], size - forms.shape[-1]))], axis=-1)
