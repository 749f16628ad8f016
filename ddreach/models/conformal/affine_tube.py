"""One tube for a whole set of starts and plans, without units."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .covered import Covered
from .predictor import as_known, padded, radii
from .tube import Tube

# Samples never quite reach the edge of their range, so a prediction may pass it by this share.
ALLOWANCE = 0.05

# A history that widens the tube by more than this factor is worth a warning.
_UNUSUAL = 2.5


class Excess(NamedTuple):
    step: int
    axis: int | None  # of `Covered`; None for the history
    value: float


class AffineTube:
    """Bounds the prediction, its excursion and its excess. The radius only grows with those two.

    ``center`` is the form of the prediction at ``step``, and ``departure`` its first from the log.
    """

    def __init__(self, tube: Tube, past: Array) -> None:
        self._tube, self._forms = tube, tube.predictor.affine(past)
        self.step, self.center = 0, past[-1, : tube.predictor.outputs]
        self.departure: Excess | None = None
        self._start = self.center
        self._excursion, self._excess = np.zeros(len(self.center)), 0.0
        self._stray(self.center)
        earlier, self._history_widening, unusual = of_past(tube, past[..., 0])
        self._excess = max(self._excess, earlier)
        self.departure = self.departure or unusual

    def advance(self, inputs: Array, box: Array | None = None) -> Array:
        """Apply the form of one step's inputs, and return the radii of the tube after it.

        ``box`` has a centre and a radius for each input, if they are known to lie within those too.
        """
        before = padded(self.center, inputs.shape[1])
        with np.errstate(over="ignore", invalid="ignore"):
            joints = [np.concatenate([before, inputs])]
            if box is not None:
                alone = np.column_stack([box[0], 0 * inputs[:, 1:], np.diag(box[1])])
                joints.append(np.concatenate([padded(before, alone.shape[1]), alone]))
            self._stray(*(self._tube.covered.axes.T @ joint for joint in joints))
            self.step, self.center = self.step + 1, self._forms.advance(inputs)
            moved = self.center - padded(self._start, self.center.shape[1])
            self._excursion = np.maximum(self._excursion, np.abs(moved).sum(axis=1))
            self._stray(self.center)
            return self._tube.spread.at(
                self.step - 1, self._excursion, self._excess, self._history_widening
            )

    def _stray(self, *forms: Array) -> None:
        """Note how far a set passes the log, from forms that hold it along the first few axes."""
        covered, ends = self._tube.covered, [(form[:, 0], radii(form)) for form in forms]
        lowest = np.max([center - reach for center, reach in ends], axis=0)
        highest = np.min([center + reach for center, reach in ends], axis=0)
        self._excess = max(self._excess, float(covered.excess(lowest, highest).max()))
        if self.departure is None and self._excess > ALLOWANCE:
            self.departure = _departure(covered, self.step, lowest, highest)


def plan_departure(tube: Tube, window: Array, centers: Array) -> Excess | None:
    """Return the first departure from the log of one window, with these predictions in it."""
    covered, (steps, n) = tube.covered, centers.shape
    window = as_known(window, steps, tube.usual_inputs, tube.known)
    path = window[-steps - 1 :].copy()
    path[1:, :n] = centers
    past = window[: len(window) - steps][-tube.predictor.memory - 1 :]
    if found := _departure(covered, 0, path[0, :n], path[0, :n]) or of_past(tube, past)[2]:
        return found
    with np.errstate(over="ignore", invalid="ignore"):
        along = path[:-1] @ covered.axes
        for step in np.flatnonzero((covered.excess(along, along) > ALLOWANCE).any(axis=1))[:1]:
            return _departure(covered, int(step), along[step], along[step])
        return _departure(covered, steps, path[-1, :n], path[-1, :n])


def _departure(covered: Covered, step: int, lowest: Array, highest: Array) -> Excess | None:
    """Name the first axis along which a range passes the log."""
    for axis in np.flatnonzero(covered.excess(lowest, highest) > ALLOWANCE):
        above = highest[axis] - covered.upper[axis] > covered.lower[axis] - lowest[axis]
        return Excess(step, int(axis), (highest if above else lowest)[axis])
    return None


def of_past(tube: Tube, past: Array) -> tuple[float, float, Excess | None]:
    """Return the excess of a past, its widening, and its departure if it is one."""
    excess, widening = float(tube.covered.past_excess(past)), 1.0
    if tube.histories is not None:
        with np.errstate(over="ignore", invalid="ignore"):
            widening = tube.histories.widening(past[None], tube.predictor.outputs)[0]
    unusual = excess > ALLOWANCE or widening > _UNUSUAL
    return excess, widening, Excess(0, None, excess) if unusual else None
