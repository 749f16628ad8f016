"""From a predictor to its tube, sized on held-out windows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices, Mask
from ...progress import counted
from .covered import Covered, Histories
from .errors import HeldOutErrors, held_out_errors, kept_windows
from .folds import Folds
from .model import Trial
from .predictor import Predictor
from .preparation import PreparedLog
from .samples import evenly, independent_windows
from .tube import (
    DIVERGED,
    Forecast,
    Spread,
    Tube,
    covering_factor,
    fit_spread,
    scores,
    tamed,
)

# Held-out windows for the size of a tube: fewer for a long horizon or many signals.
_NUMBERS = 800_000
_FEWEST_WINDOWS, _MOST_WINDOWS = 400, 4000
_TRIAL_WINDOWS, _SHORTENED = 100, 2000

# For the shape, a spike at the end of a run counts as this multiple of the largest other error.
_MOST_AT_THE_END = 1.5

# Further windows hardly add to this many for each independent one.
_OVERLAP = 10

# A radius that follows the excursion closely is narrow for a plan, but loose for a set of them.
_EXCURSION_LIMITS = (1.0, 0.35, 0.0)

# A machine differs more from one day to the next than between the parts of one log. And where the
# inputs repeat, each held-out window has twins in the fit, so its error flatters the predictor.
_MARGIN = 1.1
_MARGIN_FOR_REPEATS = 1.65


class HeldOut(NamedTuple):
    """Windows by their ``starts``, with a forecast that did not see their fold."""

    starts: Indices
    found: Forecast
    logged: Array  # the outputs, from step 0 on

    def only(self, rows: Mask | Indices) -> HeldOut:
        found = Forecast(*(array[rows] for array in self.found))
        return HeldOut(self.starts[rows], found, self.logged[rows])


class Calibration:
    def __init__(self, log: PreparedLog) -> None:
        self.log, self.covered = log, Covered.of(log.samples)
        self.folds = folds = Folds(log.samples, log.memory, log.steps)
        self._margin = _MARGIN_FOR_REPEATS if log.repeats else _MARGIN
        self.repeats_widening = self._margin / _MARGIN
        affordable = _NUMBERS // (folds.steps * folds.samples.width)
        self._count = int(np.clip(affordable, _FEWEST_WINDOWS, _MOST_WINDOWS))
        # Each fold's windows stray from what its own fit saw.
        self._covered = [Covered.of(folds.samples, folds.seen(k)) for k in range(folds.count)]
        self._ellipsoids: dict[tuple[int, int | None], Histories] = {}

    def tubes(
        self, final: Predictor, by_fold: Sequence[Predictor], usual: Array | None
    ) -> Iterator[Tube]:
        """Yield tubes around ``final``, each tighter for sets of inputs than the one before.

        ``by_fold`` are its like, each made without one fold. With ``usual`` inputs, none is given
        a past.
        """
        histories = self._histories(final.memory, None) if usual is None else None
        tube = Tube(final, Spread.plain(np.ones((1, 1))), self.covered, histories, usual)
        held_out = self.held_out(tube, by_fold, self.starts(tube.past))
        for limit in _EXCURSION_LIMITS:
            yield self._fitted(tube, held_out, limit)

    def shortened(self, tube: Tube, by_fold: Sequence[Predictor], known: int) -> Tube:
        """Calibrate a tube anew, for histories of which only the last transitions are known."""
        tube = replace(tube, known=known)
        held_out = self.held_out(tube, by_fold, self.starts(known, _SHORTENED))
        return self._fitted(tube, held_out, tube.spread.excursion_share.max())

    def _fitted(self, tube: Tube, held_out: HeldOut, limit: float) -> Tube:
        tube = replace(tube, spread=self.sized(held_out, limit, self.independent(tube.past)))
        centers, radii = held_out.found.centers, tube.spread.around(held_out.found)
        return replace(tube, errors=self.errors(tube, held_out, centers, radii, tube.past))

    def errors(
        self, outer: Tube, held_out: HeldOut, centers: Array, radii: Array, past: int
    ) -> HeldOutErrors:
        """Keep some errors of these held-out tubes."""
        with np.errstate(over="ignore", invalid="ignore"):
            needs = tamed(np.abs(held_out.logged[:, 1:] - centers) / radii).max(axis=(1, 2))
        # A predictor that seldom diverges misses there, as its coverage allows.
        sound = (np.abs(centers) < DIVERGED).all(axis=(1, 2))
        rows = np.flatnonzero(sound | (sound.mean() < (1 + self.log.coverage) / 2))
        numbers = centers[0].size
        rows = rows[kept_windows(held_out.starts[rows], needs[rows], numbers, self.log.coverage)]
        starts, found, logged = held_out.only(rows)
        centers = tamed(centers[rows])
        return held_out_errors(
            errors=self.repeats_widening * (logged[:, 1:] - centers),
            radii=tamed(radii[rows]),
            growth=tamed(outer.spread.growth.factor(found.excess, found.history_widening)),
            centers=centers,
            inputs=self.log.samples.windows(starts, 1, self.log.steps)[:, :-1, centers.shape[2] :],
            independent=self.independent(past),
        )

    def starts(self, past: int, most: int | None = None) -> Indices:
        """Return starts by fold. With ``most``, they also overlap no more than is of use."""
        useful = max(int(_OVERLAP * self.independent(past)), _FEWEST_WINDOWS)
        return self.folds.starts(
            past, self._count if most is None else min(self._count, useful, most)
        )

    def held_out(self, tube: Tube, by_fold: Sequence[Predictor], starts: Indices) -> HeldOut:
        """Forecast the windows of each fold as ``tube`` does, with what its fit saw of the rest."""
        samples, steps, memory, parts = self.log.samples, self.log.steps, tube.predictor.memory, []
        for fold in counted(self.folds.count, "Calibrating"):
            histories = tube.histories and self._histories(memory, fold)
            predictor, covered = by_fold[fold], self._covered[fold]
            alike = replace(tube, predictor=predictor, covered=covered, histories=histories)
            parts.append(
                alike.forecast(samples.windows(starts[fold], predictor.memory, steps), steps)
            )
        found = Forecast(*map(np.concatenate, zip(*parts, strict=True)))
        logged = samples.windows(starts.ravel(), 0, steps)[..., : samples.outputs]
        return HeldOut(starts.ravel(), found, logged)

    def trial(self, tube: Tube, held_out: HeldOut) -> Trial | None:
        """Calibrate anew on the first three quarters of the windows, and predict the others.

        Their starts are rows of the samples.
        """
        if (parts := self.early_and_late(held_out.starts)) is None:
            return None
        early, late = held_out.only(parts[0]), held_out.only(parts[1])
        independent = self.independent(tube.past) * parts[0].mean()
        spread = self.sized(early, tube.spread.excursion_share.max(), independent)
        return Trial(
            late.starts, *self.log.units.bounds(late.found.centers, spread.around(late.found))
        )

    def early_and_late(self, starts: Indices) -> tuple[Mask, Indices] | None:
        cut = np.quantile(starts, 0.75)
        early, late = starts + self.log.steps <= cut, np.flatnonzero(starts > cut)
        late = late[np.unique(starts[late], return_index=True)[1]]
        if not (early.any() and len(late)):
            return None
        return early, evenly(late, min(len(late), _TRIAL_WINDOWS))

    def independent(self, memory: int) -> float:
        samples = self.folds.samples
        lengths = samples.after[samples.before == 0]
        count = self.log.distinct * independent_windows(lengths, memory, self.folds.steps)
        return min(count, self._count)

    def sized(self, held_out: HeldOut, limit: float, independent: float) -> Spread:
        starts, found, logged = held_out
        shaping = logged.copy()
        shaping[:, 1:] = self.for_the_shape(starts, found.centers, logged[:, 1:])
        spread = fit_spread(found, shaping, limit)
        needs = scores(spread, found, logged[:, 1:]).max(axis=1)
        return spread.scaled(self.size(needs, independent))

    def for_the_shape(self, starts: Indices, centers: Array, logged: Array) -> Array:
        """Hold the errors near the end of a run to those elsewhere. They still count for the size.

        A spike there reaches only the last steps of any window, and would widen those alone. If
        several runs end like that, the machine trips, and its errors stay as they are.
        """
        near = self.log.samples.after[starts] < 2 * self.log.steps
        if 4 * near.sum() > len(near):
            return logged
        with np.errstate(over="ignore", invalid="ignore"):
            errors = np.abs(logged - centers)
            most = _MOST_AT_THE_END * errors[~near].max(axis=0)
            capped = np.where(errors > most, centers + most, logged)
        runs = self.log.samples.runs[starts[(errors > most).any(axis=(1, 2))]]
        return capped if len(np.unique(runs)) == 1 else logged

    def size(self, needs: Array, independent: float) -> float:
        """Return the factor on a tube, from those that held-out windows need."""
        return self._margin * covering_factor(needs, self.log.coverage, independent)

    def _histories(self, memory: int, fold: int | None) -> Histories | None:
        if memory and (memory, fold) not in self._ellipsoids:
            rows = None if fold is None else self.folds.seen(fold)
            self._ellipsoids[memory, fold] = Histories.of(self.log.samples, memory, rows)
        return self._ellipsoids.get((memory, fold))
