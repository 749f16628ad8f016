"""From a predictor to its tube, sized on held-out windows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Array, Indices, Mask
from ...limits import blocks
from ...progress import counted
from .covered import Covered, Histories
from .folds import Folds
from .model import Trial
from .predictor import Predictor, without_past
from .preparation import PreparedLog
from .samples import Samples, evenly, independent_windows
from .tube import DIVERGED, Forecast, Spread, Tube, covering_factor, fit_spread, forecast, scores

# Held-out windows for the size of a tube: fewer for a long horizon or many signals.
_NUMBERS = 800_000
_FEWEST_WINDOWS, _MOST_WINDOWS = 400, 4000
_TRIAL_WINDOWS = 100

# A radius that follows the excursion closely is narrow for a plan, but loose for a set of them.
_EXCURSION_LIMITS = (1.0, 0.35, 0.0)

# A machine differs more from one day to the next than between the parts of one log. And where the
# inputs repeat, each held-out window has twins in the fit, so its error flatters the predictor.
_MARGIN = 1.1
_MARGIN_FOR_REPEATS = 1.65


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

    def tubes(
        self, final: Predictor, by_fold: Sequence[Predictor], usual: Array | None
    ) -> Iterator[Tube]:
        """Yield tubes around ``final``, each tighter for sets of inputs than the one before.

        ``by_fold`` are its like, each made without one fold. With ``usual`` inputs, none is given
        a past.
        """
        _, found, logged = self._held_out(by_fold, final.memory, usual)
        independent = self.independent(final.memory if usual is None else 0)
        histories = self._histories(final.memory, usual, None)
        for limit in _EXCURSION_LIMITS:
            spread = self._sized(found, logged, limit, independent)
            yield Tube(final, spread, self.covered, histories, usual)

    def trial(self, tube: Tube, by_fold: Sequence[Predictor]) -> Trial | None:
        """Calibrate anew on the first three quarters of the windows, and predict the others.

        Their starts are rows of the samples.
        """
        steps = self.folds.steps
        starts, found, logged = self._held_out(by_fold, tube.predictor.memory, None)
        cut = np.quantile(starts, 0.75)
        early, late = starts + steps <= cut, np.flatnonzero(starts > cut)
        late = late[np.unique(starts[late], return_index=True)[1]]
        if not (early.any() and len(late)):
            return None
        late = evenly(late, min(len(late), _TRIAL_WINDOWS))
        independent = self.independent(tube.predictor.memory) * early.mean()
        before, after = (Forecast(*(array[rows] for array in found)) for rows in (early, late))
        spread = self._sized(before, logged[early], tube.spread.excursion_share.max(), independent)
        return Trial(starts[late], *self.log.units.bounds(after.centers, spread.around(after)))

    def _held_out(
        self, by_fold: Sequence[Predictor], memory: int, usual: Array | None
    ) -> tuple[Indices, Forecast, Array]:
        """Return windows' starts, their forecast without their fold, and their logged outputs."""
        folds, samples, steps = self.folds, self.folds.samples, self.folds.steps
        starts, parts = folds.starts(memory if usual is None else 0, self._count), []
        for fold in counted(folds.count, "Calibrating"):
            windows = samples.windows(starts[fold], by_fold[fold].memory, steps)
            if usual is not None:
                windows = without_past(windows, steps, usual)
            histories = self._histories(memory, usual, folds.seen(fold))
            parts.append(forecast(by_fold[fold], self._covered[fold], histories, windows, steps))
        found = Forecast(*map(np.concatenate, zip(*parts, strict=True)))
        logged = samples.windows(starts.ravel(), 0, steps)[..., : samples.outputs]
        return starts.ravel(), found, logged

    def _histories(self, memory: int, usual: Array | None, rows: Mask | None) -> Histories | None:
        return Histories.of(self.folds.samples, memory, rows) if memory and usual is None else None

    def independent(self, memory: int) -> float:
        samples = self.folds.samples
        lengths = samples.after[samples.before == 0]
        count = self.log.distinct * independent_windows(lengths, memory, self.folds.steps)
        return min(count, self._count)

    def _sized(self, found: Forecast, logged: Array, limit: float, independent: float) -> Spread:
        spread = fit_spread(found, logged, limit)
        needs = scores(spread, found, logged[:, 1:]).max(axis=1)
        return spread.scaled(self._margin * covering_factor(needs, self.log.coverage, independent))


def latest_start(lengths: Indices, steps: int) -> int | None:
    """Return how far into a run a guarantee may start, from the fitted runs; None for anywhere.

    Runs hardly longer than the horizon teach the fit their first steps only. To cover any other
    start would take a tube many times as wide.
    """
    spare = int(lengths.max()) - steps
    return None if 2 * spare >= steps else spare


def run_scores(tube: Tube, samples: Samples, latest: int | None = 0) -> Array:
    """Return the factor on the tube that each run needs, with no window and no sample spared.

    Windows that start up to ``latest`` steps into a run stop where it does, if that is sooner. So
    does the one window of a run that has no other: it starts after the memory, or else before the
    run's last step, with its first sample in place of the missing past.
    """
    steps, memory, runs = len(tube.spread.radii), tube.predictor.memory, samples.runs
    past, lengths = memory if tube.usual_inputs is None else 0, samples.before + samples.after
    scored = (samples.after >= steps) | (samples.before <= (np.inf if latest is None else latest))
    scored &= (samples.before >= past) & (samples.after > 0)
    starts = np.flatnonzero(scored | (samples.before == np.minimum(past, lengths - 1)))
    worst = np.zeros(runs[-1] + 1)
    parts = blocks(len(starts), (memory + steps) * samples.width)
    for part in (starts[parts[index]] for index in counted(len(parts), "Scoring the runs")):
        windows = samples.windows(part, memory, steps)
        logged = windows[:, -steps:, : samples.outputs]
        needs = scores(tube.spread, tube.forecast(windows, steps), logged)
        needs[np.arange(steps) >= samples.after[part, None]] = 0
        np.maximum.at(worst, runs[part], needs.max(axis=1))
    return worst


def short_run_factor(tube: Tube, short: Samples, coverage: float, independent: float) -> float:
    """Return the factor, at least 1, that an estimate needs for runs that gave it no window.

    Each counts as one more independent window, and together they may use half of the misses.
    """
    past = tube.predictor.memory if tube.usual_inputs is None else 0
    lengths = short.after[short.before == 0]
    needs = run_scores(tube, short)[(past < lengths) & (lengths < past + len(tube.spread.radii))]
    spared = int((1 - coverage) * (independent + len(needs)) / 2)
    return float(np.sort(needs)[::-1][spared:].max(initial=1.0).clip(max=DIVERGED))
