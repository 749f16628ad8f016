"""Convex, piecewise affine bounds on the tube of each plan in a set.

Each plan's tube lies in its outer tube, whose radius grows with the excursion and the excess. Both
are maxima of forms, and a chord bounds the radius in each. So a plan pays for its own radius, and
not for the widest in the set.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array, Indices
from ...history import History
from ...sets import Zonotope
from ...tolerances import rounding
from ..base import require_moderate
from .affine_tube import ALLOWANCE, of_past
from .predictor import padded, radii

if TYPE_CHECKING:
    from .model import CalibratedModel

# `reach` computes a plan in another order, and pads its tube. Both stay far below this share.
_ROUNDING = 1e-9

# These save rows, and any values are sound. Every plan pays for a little excess, and for all but
# the highest few forms of a maximum. Long plans keep fewer, since their rows are long too.
_FREE_EXCESS = 0.01
_MOST_FORMS, _MOST_NUMBERS = 24, 200_000


class TubeBounds:
    """The ``PlanBounds`` of a calibrated model, without units.

    Arrays of forms go by step, side and signal. Side 0 bounds a signal, and side 1 its negative.
    """

    def __init__(
        self,
        model: CalibratedModel,
        start: Zonotope,
        history: History | None,
        plans: Zonotope,
        tracked: int,
    ) -> None:
        tube, n = model.tube_for(history), model.state_dim
        self._sharp, self._spread, self._size = model.sharp, tube.spread, 1 + tracked
        self._middle, self._unit = model.units.middle[:n], model.units.radius[:n]
        past, inputs, outputs = _predicted(model, start, history, plans)
        self._centers, self._moves = self._sides(outputs), self._sides(outputs - outputs[0])
        self._most_forms = min(_MOST_FORMS, _MOST_NUMBERS // (len(inputs) * self._size))
        lower, upper = model.limits or (-np.inf, np.inf)
        self._limits = np.array([upper - self._middle, self._middle - lower]) / self._unit
        self._errors = _ROUNDING * (1 + np.abs(outputs).sum(axis=2).max())
        self._errors += 4 * rounding(n) * np.abs(self._middle) / self._unit

        # A step strays by the outputs that it ends with, and by its inputs with those before.
        covered, first = tube.covered, outputs[0]
        joints = covered.axes[:, n:].T @ np.concatenate([outputs[:-1], inputs], axis=1)
        along = self._sides(np.concatenate([outputs[1:], joints], axis=1))
        self._strays = _plus(along, np.array([-covered.upper, covered.lower])) / 2
        earlier, self._widening, _ = of_past(tube, past[..., 0])
        self._first_excess = max(earlier, covered.excess(_lowest(first), _highest(first)).max())
        self.departures = _plus(self._strays.reshape(-1, self._size), -ALLOWANCE)

    def supports(self, step: int, direction: Array, bound: float) -> Array:
        used = np.flatnonzero(direction)
        sides, weights = (direction[used] < 0).astype(int), np.abs(direction * self._unit)[used]
        bound = bound - direction @ self._middle - weights @ self._errors[used]
        if weights @ self._limits[sides, used] < bound:
            return np.zeros((0, self._size))
        # A prediction beyond the opposite limit is lifted to it.
        centers = self._centers[step, sides, used]
        lifts = _plus(-centers, -self._limits[1 - sides, used])
        lifts = (weights[:, None] * lifts)[_highest(lifts) > 0]
        centers = weights @ centers + np.vstack([np.zeros(self._size), len(lifts) * lifts])
        return _plus(np.vstack(centers[:, None] + self._radii(step, used, weights)), -bound)

    def barriers(self) -> Array:
        """No tube lies wholly beyond a limit if the outer one passes it by less than its width."""
        thinnest = self._spread.at(slice(None), np.zeros(1), 0.0, 1.0)
        for sharp in self._sharp:
            calmest = np.sqrt((sharp.weakest * sharp.shares).sum(axis=-1))
            thinnest = np.minimum(thinnest, sharp.radii * calmest)
        forms = [np.zeros((0, self._size))]
        for side, i in np.argwhere(np.isfinite(self._limits)):
            for step in range(1, len(self._centers)):
                ends = self._centers[step, side, i] + self._radii(step, i[None], np.ones(1))
                farthest = self._limits[side, i] + 2 * thinnest[step - 1, i] - self._errors[i]
                forms.append(_plus(ends, -farthest))
        return np.vstack(forms)

    def _radii(self, step: int, used: Indices, weights: Array) -> Array:
        """Return forms, of which the largest bounds a weighted sum of the radii of a step."""
        if not step:
            return np.zeros((1, self._size))
        spread, weights = self._spread, weights * (1 + _ROUNDING)
        moves = self._moves[: step + 1].reshape(-1, *self._moves.shape[2:]).swapaxes(0, 1)
        # The radius is convex in the excursion up to this, and then stays as it is.
        widest = spread.growth.widest_excursion * spread.usual_excursion[step - 1]
        near, far = np.minimum(np.transpose([self._range(each, 0.0) for each in moves]), widest)
        strays = self._strays[:step].reshape(-1, self._size)
        least, most = self._range(strays, self._first_excess)
        unnoticed = (self._widening - 1) / spread.growth.widening
        least = min(max(least, unnoticed) + _FREE_EXCESS, most)
        calm, moved, strayed = (
            weights * spread.at(step - 1, excursions, excess, self._widening)[used]
            for excursions, excess in ((near, least), (far, least), (far, most))
        )
        # Up to the least excess, the radii follow the excursions. Beyond it, those count as far.
        forms = [_plus(np.zeros((1, self._size)), calm.sum())]
        for i, rise in zip(used, len(used) * (moved - calm), strict=True):
            forms.append(_chords(moves[i], (near[i], far[i]), calm.sum(), rise))
        forms.append(_chords(strays, (least, most), moved.sum(), (strayed - moved).sum()))
        return np.vstack(forms)

    def _range(self, forms: Array, floor: float) -> tuple[float, float]:
        """Return a level that few forms can pass, and one that none can."""
        highest = np.sort(_highest(forms))[::-1]
        others = highest[self._most_forms :].max(initial=floor)
        return max(_lowest(forms).max(), others), max(highest[0], floor)

    def _sides(self, forms: Array) -> Array:
        """Bound forms and their negatives by forms of the tracked factors alone."""
        both = np.stack([forms, -forms], axis=1)
        return _plus(both[..., : self._size], np.abs(both[..., self._size :]).sum(axis=-1))


def _predicted(
    model: CalibratedModel, start: Zonotope, history: History | None, plans: Zonotope
) -> tuple[Array, Array, Array]:
    """Return the forms of the past, the inputs and the outputs. The plans' factors come first."""
    n, units = model.state_dim, model.units
    inputs = np.column_stack([plans.center, plans.generators])
    inputs = inputs.reshape(-1, model.input_dim, inputs.shape[1])
    inputs = _plus(inputs, -units.middle[n:]) / units.radius[n:, None]
    first = padded((start.center - units.middle[:n])[:, None], inputs.shape[2])
    outputs = [np.hstack([first, start.generators]) / units.radius[:n, None]]
    past = model.past_forms(outputs[0], history)
    predictor = model.tube_for(history).predictor.affine(past)
    for each in inputs:
        outputs.append(predictor.advance(padded(each, outputs[-1].shape[1])))
        require_moderate(outputs[-1])
    size = outputs[-1].shape[1]
    return past, padded(inputs, size), np.array([padded(each, size) for each in outputs])


def _chords(forms: Array, ends: tuple[float, float], value: float, rise: float) -> Array:
    """Apply the line that starts with ``value`` to the forms that can pass its first end."""
    low, high = ends
    if not high > low:
        return forms[:0]
    return _plus(_plus(forms[_highest(forms) > low], -low) * rise / (high - low), value)


def _plus(forms: Array, constants: Array | float) -> Array:
    return np.concatenate([(forms[..., 0] + constants)[..., None], forms[..., 1:]], axis=-1)


def _lowest(forms: Array) -> Array:
    return forms[..., 0] - radii(forms)


def _highest(forms: Array) -> Array:
    return forms[..., 0] + radii(forms)
