"""A test of a model on runs that it was not fitted to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, KeepsFrozen, as_count, frozen
from ..errors import DDReachError, SetOverflowError
from ..models import Model, as_model
from ..progress import counted, display
from ..sets import Zonotope
from ..text import listed, plural
from ..trajectories import Trajectories, as_trajectories
from .walk import reach


@dataclass(frozen=True, eq=False, repr=False)
class Validation(KeepsFrozen):
    """``coverage`` is the share of the ``windows`` that stayed inside at all their ``steps``.

    Huge sets cover everything, so read it beside ``widths``: the mean width of the last set, for
    each state. A window whose sets overflow is not covered.
    """

    coverage: float
    widths: Array
    windows: int
    steps: int

    def __repr__(self) -> str:
        inside = round(self.coverage * self.windows)
        return (
            f"{inside:,} of {plural(self.windows, 'window')} of {plural(self.steps, 'step')} "
            f"stayed inside sets of mean width {listed(self.widths)}"
        )


def validate(
    model: Model, other_data: Trajectories, steps: int, *, max_windows: int | None = 200
) -> Validation:
    """Predict windows of ``steps`` transitions from their first state and their logged inputs.

    Windows overlap and never cross the end of a run. Of more than ``max_windows``, an evenly
    spaced choice is used; None uses all.
    """
    model, data = as_model(model), as_trajectories(other_data, "other_data")
    steps = as_count(steps, "steps", 1)
    if (data.state_dim, data.input_dim) != (model.state_dim, model.input_dim):
        raise DDReachError(
            f"`other_data` must have the model's {plural(model.state_dim, 'state')} and "
            f"{plural(model.input_dim, 'input')}, not {data.state_dim} and {data.input_dim}."
        )
    ends = np.repeat(np.cumsum(data.run_lengths), data.run_lengths)
    starts = np.flatnonzero(np.arange(len(data)) + steps <= ends)
    if not len(starts):
        raise DDReachError(
            f"`other_data` holds no window of {steps} steps: its longest run has "
            f"{data.run_lengths.max()}. Use fewer `steps`."
        )
    if max_windows is not None and len(starts) > as_count(max_windows, "max_windows", 1):
        starts = starts[np.linspace(0, len(starts) - 1, max_windows).round().astype(int)]
    windows = counted(len(starts), "Validating")
    silence = display.set(None)
    try:
        inside, widths = zip(
            *(_window(model, data, starts[i], steps) for i in windows), strict=True
        )
    finally:
        display.reset(silence)
    return Validation(float(np.mean(inside)), frozen(np.mean(widths, axis=0)), len(starts), steps)


def _window(model: Model, data: Trajectories, start: int, steps: int) -> tuple[bool, Array]:
    errors = getattr(model, "measurement_noise", None) or Zonotope(np.zeros(data.state_dim))
    inputs = data.u[start : start + steps] if data.input_dim else None
    try:
        sets = reach(model, -errors + data.x[start], inputs, steps)
    except SetOverflowError:
        return False, np.full(data.state_dim, np.inf)
    lower, upper = sets[-1].bounds()
    later = zip(sets[1:], data.x_next[start:], strict=False)
    return all((predicted + errors).contains(logged) for predicted, logged in later), upper - lower
