"""The tube of a single plan, around a predictor that need not be enclosed.

It is moved and cut to lie inside the tube that sets of inputs use, so those hold it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, KeepsFrozen, Mask, positive
from .errors import HeldOutErrors
from .predictor import PlanPredictor
from .tube import THINNEST, Forecast, Tube, norm

# The movement of a history is taken over this many steps.
_RECENT = 16

# A sign counts up to this multiple of its usual size, and this share of the variance follows none.
_STRONGEST = 16.0
_CONSTANT = 0.1

# A sign counts as at least this quantile of the log's. A history may have been smoothed.
_WEAKEST = 0.05

# The radii follow this norm of the errors, once the signs have explained most of their tails.
_NORM = 3

# The shares are fitted to about this many errors, in this many rounds.
_ERRORS, _ROUNDS = 5000, 30


class Outlook(NamedTuple):
    """By window, step and output: a prediction, and what its tube follows."""

    centers: Array
    signs: Array  # with one more axis; each tends to grow with the squared error
    excess: Array
    history_widening: Array
    outer_centers: Array
    outer_radii: Array


def outlook(
    predictor: PlanPredictor, windows: Array, found: Forecast, radii: Array, recent: int = _RECENT
) -> Outlook:
    """``found`` and ``radii`` are those of the outer tube. No step depends on a later one."""
    _, steps, n = radii.shape
    with np.errstate(over="ignore", invalid="ignore"):
        centers, doubt = predictor.with_doubt(windows, steps)
        centers = centers.clip(found.centers - radii, found.centers + radii)
        past = windows[:, -steps - 1 - min(recent, predictor.memory) : -steps, :n]
        changes = np.diff(centers, axis=1, prepend=past[:, -1:])
        signs = np.broadcast_arrays(
            1.0,
            np.maximum.accumulate((centers - past[:, -1:]) ** 2, axis=1),
            np.cumsum(changes**2, axis=1),
            np.cumsum((centers - found.centers) ** 2 + doubt, axis=1),
            np.sum(np.diff(past, axis=1) ** 2, axis=1, keepdims=True),
        )
    return Outlook(
        centers,
        np.stack(signs, axis=-1),
        found.excess,
        found.history_widening,
        found.centers,
        radii,
    )


@dataclass(frozen=True, eq=False)
class SharpTube(KeepsFrozen):
    """Its squared radius is ``radii``² times a mix of the signs, each over its ``usual`` size."""

    predictor: PlanPredictor
    outer: Tube
    radii: Array  # by step and output
    usual: Array  # by step, output and sign
    weakest: Array  # the same, over the usual size
    shares: Array  # by output and sign
    strongest: float = _STRONGEST
    recent: int = _RECENT
    errors: HeldOutErrors | None = None

    @property
    def steps(self) -> int:
        return len(self.radii)

    @property
    def past(self) -> int:
        return self.predictor.memory

    def scaled(self, factor: float) -> SharpTube:
        errors = self.errors and self.errors.scaled(factor)
        return replace(self, radii=np.maximum(factor * self.radii, THINNEST), errors=errors)

    def outlook(self, windows: Array, steps: int) -> Outlook:
        found = self.outer.forecast(windows, steps)
        return outlook(self.predictor, windows, found, self.outer.spread.around(found), self.recent)

    def own_radii(self, ahead: Outlook) -> Array:
        steps = ahead.centers.shape[1]
        with np.errstate(over="ignore", invalid="ignore"):
            signs = (ahead.signs / self.usual[:steps]).clip(self.weakest[:steps], self.strongest)
            relative = np.sqrt((signs * self.shares).sum(axis=-1))
            return (
                self.radii[:steps]
                * relative
                * self.outer.spread.growth.factor(ahead.excess, ahead.history_widening)
            )

    def around(self, ahead: Outlook) -> tuple[Array, Array]:
        """Return centres and radii. The tube holds all that its own and the outer one share.

        That intersection would shrink where the two disagree, which is where both are in doubt.
        """
        far, outer = self.outer.spread.growth.far, ahead.outer_radii
        with np.errstate(over="ignore", invalid="ignore"):
            # Far from the log it has no better claim than the outer tube, and fades into that.
            room = (outer - self.own_radii(ahead)).clip(0) * (2 - ahead.excess / far).clip(0, 1)
            room = np.where(np.isfinite(room), room, 0.0)
            shift = np.nan_to_num(ahead.centers - ahead.outer_centers).clip(-room, room)
            return ahead.outer_centers + shift, outer - room

    def at_rest(self, windows: Array, steps: int) -> Mask:
        """A rest stands for the beginning of a run, which no window with a whole history shows."""
        recent = min(self.recent, self.past)
        past = windows[:, -steps - 1 - recent :][:, : recent + 1, : self.predictor.outputs]
        return np.asarray((past == past[:, :1]).all(axis=(1, 2), keepdims=True) & (self.past > 0))

    def for_plans(self, windows: Array, steps: int) -> tuple[Array, Array]:
        ahead = self.outlook(windows, steps)
        still = self.at_rest(windows, steps)
        centers, radii = self.around(ahead)
        return np.where(still, ahead.outer_centers, centers), np.where(
            still, ahead.outer_radii, radii
        )

    def needs(self, ahead: Outlook, logged: Array) -> Array:
        """Return the factor on its own radii that each window needs at each step."""
        with np.errstate(over="ignore", invalid="ignore"):
            ratios = np.abs(ahead.centers - logged) / self.own_radii(ahead)
        return np.where(np.isnan(ratios), np.inf, ratios).max(axis=2)

    def scores(self, windows: Array) -> Array:
        steps, n = self.radii.shape
        return self.needs(self.outlook(windows, steps), windows[:, -steps:, :n])


def shaped(predictor: PlanPredictor, outer: Tube, ahead: Outlook, logged: Array) -> SharpTube:
    """Give the tube the shape of finite held-out errors. Its size is still to be calibrated."""
    errors = np.abs(ahead.centers - logged) / outer.spread.growth.factor(
        ahead.excess, ahead.history_widening
    )
    usual = np.maximum(ahead.signs.clip(max=1 / THINNEST).mean(axis=0), THINNEST**2)
    weakest = np.minimum(np.quantile(ahead.signs / usual, _WEAKEST, axis=0), _STRONGEST)
    signs = (ahead.signs / usual).clip(weakest, _STRONGEST)
    squares = np.maximum(errors / positive(norm(errors, 2)), THINNEST) ** 2
    windows, steps, n, count = signs.shape
    taken = np.linspace(0, windows * steps - 1, min(_ERRORS, windows * steps)).astype(np.intp)
    some, squares = signs.reshape(-1, n, count)[taken], squares.reshape(-1, n, 1)[taken]
    # Each round raises the likelihood of normal errors, and keeps all shares positive.
    shares = np.full((n, count), 1 / count)
    for _ in range(_ROUNDS):
        variances = (some * shares).sum(axis=-1, keepdims=True) + THINNEST
        pulls = some / variances
        shares *= (pulls * squares / variances).mean(axis=0) / positive(pulls.mean(axis=0))
    shares /= positive(shares.sum(axis=1, keepdims=True))
    shares[:, 0] = np.maximum(shares[:, 0], _CONSTANT)
    radii = norm(errors / np.sqrt((signs * shares).sum(axis=-1)), _NORM)
    return SharpTube(predictor, outer, radii, usual, weakest, shares, _STRONGEST, _RECENT).scaled(
        1.0
    )
