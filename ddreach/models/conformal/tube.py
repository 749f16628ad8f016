"""The tube around a prediction: its shape, and its size from held-out errors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, KeepsFrozen, positive
from .covered import Covered, Histories
from .errors import HeldOutErrors
from .predictor import Predictor, as_known


class Growth(NamedTuple):
    """How a tube grows away from the usual. Each keeps its own, so retuning spares saved ones."""

    # The excursion, which is the farthest that the prediction has been from its start, counts up to
    # this multiple of the usual one.
    widest_excursion: float
    # A prediction that strays a whole range beyond the log gets a tube this many radii wider.
    widening: float
    # Far out, small errors inside the log promise little. From the excess `far` on, the tube also
    # grows by the usual movement, times `far_widening` and the square of the further excess.
    far: float
    far_widening: float

    def factor(self, excess: Array | float, history_widening: Array | float) -> Array:
        return np.maximum(1 + self.widening * excess, history_widening)


_GROWTH = Growth(widest_excursion=3.0, widening=2.0, far=0.1, far_widening=2.0)

# The shares of the squared radius that may follow the excursion. The rest is there at a standstill.
_EXCURSION_SHARES = np.linspace(0.06, 0.81, 16)

# The tube follows this norm of the errors over the windows. The tails decide the coverage, and a
# high norm follows them where they are heavier for some steps or outputs.
_NORM = 5

# No radius is below this share of half the logged range, which covers rounding.
THINNEST = 1e-7

# A member that diverges on held-out data counts as this far off.
DIVERGED = 1e6


class Forecast(NamedTuple):
    """By window, step and output: the prediction, and what the width of its tube follows."""

    centers: Array
    excursion: Array  # how far the prediction has been from its start
    excess: Array  # how far the window has left the log by then; the same for all outputs
    history_widening: Array  # for an unusual history; the same for all steps too


def forecast(
    predictor: Predictor,
    covered: Covered,
    histories: Histories | None,
    windows: Array,
    steps: int,
) -> Forecast:
    n = predictor.outputs
    with np.errstate(over="ignore", invalid="ignore"):
        centers = predictor.predict(windows, steps)
        path = windows[:, -steps - 1 :].copy()
        path[:, 1:, :n] = centers
        along = path[:, :-1] @ covered.axes
        excess = np.maximum(
            covered.excess(along, along).max(axis=2), covered.excess(centers, centers).max(axis=2)
        )
        pasts = windows[:, -steps - 1 - predictor.memory : -steps]
        past = covered.past_excess(pasts)
        widening = histories.widening(pasts, n) if histories else np.ones(len(windows))
        excess = np.maximum.accumulate(np.maximum(excess, past[:, None]), axis=1)
        excursion = np.maximum.accumulate(np.abs(centers - path[:, :1, :n]), axis=1)
        return Forecast(centers, excursion, excess[..., None], widening[:, None, None])


@dataclass(frozen=True, eq=False)
class Spread(KeepsFrozen):
    """Radii by step and output, for the usual excursion and inside the log."""

    radii: Array
    usual_excursion: Array
    excursion_share: Array  # by output
    usual_movement: Array
    growth: Growth

    def at(
        self,
        steps: int | slice,
        excursion: Array,
        excess: Array | float,
        history_widening: Array | float,
    ) -> Array:
        """Return the radii, where index 0 is step 1. They only grow with excursion and excess."""
        return self.scalable(steps, excursion, excess, history_widening) + self.far(steps, excess)

    def far(self, steps: int | slice, excess: Array | float) -> Array:
        further = np.maximum(excess - self.growth.far, 0)
        return self.growth.far_widening * further**2 * self.usual_movement[steps]

    def around(self, found: Forecast) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.at(slice(found.centers.shape[1]), *found[1:])

    def scalable(
        self,
        steps: int | slice,
        excursion: Array,
        excess: Array | float,
        history_widening: Array | float,
    ) -> Array:
        """Return the part of the radii that calibration sizes."""
        excursion = np.minimum(
            excursion / self.usual_excursion[steps], self.growth.widest_excursion
        )
        relative = np.sqrt(1 - self.excursion_share + self.excursion_share * excursion**2)
        return self.radii[steps] * relative * self.growth.factor(excess, history_widening)

    @classmethod
    def plain(cls, radii: Array) -> Spread:
        """Return radii that do not follow the excursion."""
        share = np.zeros(radii.shape[1])
        return cls(radii, np.ones(radii.shape), share, 0 * radii, _GROWTH).scaled(1.0)

    def scaled(self, factor: float) -> Spread:
        return replace(self, radii=np.maximum(factor * self.radii, THINNEST))


def fit_spread(found: Forecast, logged: Array, excursion_limit: float) -> Spread:
    """Give the tube the shape of the held-out errors. Its size is still to be calibrated.

    ``logged`` begins with step 0. ``excursion_limit`` caps the share that follows the excursion.
    """
    found, starts, logged = Forecast(*map(tamed, found)), logged[:, :1], logged[:, 1:]
    errors = np.abs(found.centers - logged) / _GROWTH.factor(found.excess, found.history_widening)
    usual = np.maximum(norm(found.excursion, 2), THINNEST)
    excursion = np.minimum(found.excursion / usual, _GROWTH.widest_excursion)
    squares = (errors / positive(norm(errors, 2))) ** 2

    def misfit(share: float) -> Array:
        """The negative log-likelihood of normal errors, for each output."""
        variance = 1 - share + share * excursion**2
        level = np.maximum((squares / variance).mean(axis=(0, 1)), THINNEST)
        return np.log(variance).mean(axis=(0, 1)) + np.log(level)

    share = _EXCURSION_SHARES[np.argmin([misfit(share) for share in _EXCURSION_SHARES], axis=0)]
    share = np.minimum(share, excursion_limit)
    radii = norm(errors / np.sqrt(1 - share + share * excursion**2), _NORM)
    return Spread(radii, usual, share, norm(logged - starts, 2), _GROWTH).scaled(1.0)


def scores(spread: Spread, found: Forecast, logged: Array) -> Array:
    """Return the factor on the tube that each window needs at each step, for all outputs."""
    with np.errstate(over="ignore", invalid="ignore"):
        ratios = np.abs(found.centers - logged) / spread.scalable(slice(None), *found[1:])
    return np.where(np.isnan(ratios), np.inf, ratios).max(axis=2)


def covering_factor(needed: Array, coverage: float, independent: float) -> float:
    """Return the factor that a share ``coverage`` of new windows should need at most.

    The largest of k independent scores covers k / (k + 1) of new ones, and overlapping windows are
    worth few. Where even the largest covers too little, it is stretched as a normal tail would be.
    """
    needed, level = needed.clip(max=DIVERGED), coverage * (1 + 1 / independent)
    if level <= 1:
        return float(np.quantile(needed, level))
    stretch = np.sqrt(np.log1p(-coverage) / -np.log1p(independent))
    return float(needed.max() * stretch)


@dataclass(frozen=True, eq=False)
class Tube(KeepsFrozen):
    """A predictor with its calibrated spread.

    With ``usual_inputs`` it is given no past, and with ``known`` only that many transitions.
    """

    predictor: Predictor
    spread: Spread
    covered: Covered
    histories: Histories | None = None
    usual_inputs: Array | None = None
    known: int | None = None
    errors: HeldOutErrors | None = None  # None in a file that lacks them

    @property
    def steps(self) -> int:
        return len(self.spread.radii)

    @property
    def past(self) -> int:
        """The logged transitions that it reads before step 0."""
        if self.usual_inputs is not None:
            return 0
        return self.predictor.memory if self.known is None else self.known

    def scaled(self, factor: float) -> Tube:
        errors = self.errors and self.errors.scaled(factor)
        return replace(self, spread=self.spread.scaled(factor), errors=errors)

    def forecast(self, windows: Array, steps: int) -> Forecast:
        windows = as_known(windows, steps, self.usual_inputs, self.known)
        return forecast(self.predictor, self.covered, self.histories, windows, steps)

    def for_plans(self, windows: Array, steps: int) -> tuple[Array, Array]:
        """Return the centres and the radii, by window, step and output."""
        found = self.forecast(windows, steps)
        return found.centers, self.spread.around(found)

    def scores(self, windows: Array) -> Array:
        steps, n = self.spread.radii.shape
        return scores(self.spread, self.forecast(windows, steps), windows[:, -steps:, :n])


def norm(values: Array, power: int) -> Array:
    return np.mean(values**power, axis=0) ** (1 / power)


def tamed(values: Array) -> Array:
    """Let what has diverged count as far off, so that sums of it stay finite."""
    return np.asarray(np.nan_to_num(values, nan=DIVERGED).clip(-DIVERGED, DIVERGED))
