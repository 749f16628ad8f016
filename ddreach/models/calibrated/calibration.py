"""From a choice of predictors to their tube, sized on held-out windows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Array, Indices, Mask
from ...errors import DDReachError
from ...limits import blocks
from ...progress import counted
from ...tolerances import HUGE
from . import guarantee
from .covered import Covered, Histories
from .folds import Folds
from .looseness import looseness
from .model import Trial
from .predictor import without_past
from .samples import Samples, Units, evenly, independent_windows
from .selection import Choice, Search
from .tube import Forecast, Spread, Tube, covering_factor, fit_spread, forecast, scores

# Held-out windows for the size of a tube: fewer for a long horizon or many signals.
_NUMBERS = 800_000
_FEWEST_WINDOWS, _MOST_WINDOWS = 400, 4000
_TRIAL_WINDOWS = 100

# Sets of inputs may cost this factor in width on the probes, which leaves room up to 1.5 elsewhere.
_LOOSEST = 1.45
_ATTEMPTS = 5

# A radius that follows the swing closely is narrow for a plan, but loose for a set of them.
_SWING_LIMITS = (1.0, 0.35, 0.0)

# A machine differs more from one day to the next than between the parts of one log. And where the
# inputs repeat, each held-out window has twins in the fit, so its error flatters the predictor.
_MARGIN = 1.1
_MARGIN_FOR_REPEATS = 1.65


class Calibration:
    def __init__(self, folds: Folds, search: Search, coverage: float, repeats: bool) -> None:
        self._margin = _MARGIN_FOR_REPEATS if repeats else _MARGIN
        self._folds, self._search, self._coverage = folds, search, coverage
        affordable = _NUMBERS // (folds.steps * folds.samples.width)
        self._count = int(np.clip(affordable, _FEWEST_WINDOWS, _MOST_WINDOWS))
        # Each fold's windows stray from what its own fit saw.
        self._covered = [Covered.of(folds.samples, folds.seen(k)) for k in range(folds.count)]

    def with_history(self, memory: int | None) -> tuple[Tube, Choice]:
        """Return the best tube that is tight for sets of inputs. ``memory`` is the user's."""
        for attempt in range(_ATTEMPTS + 1):
            choice = self._search.with_history(fewest_orders=memory is None)
            for tube in self._tubes(choice, memory or 0, None):
                if looseness(tube, self._search.probes, _LOOSEST) <= _LOOSEST:
                    return tube, choice
            if not self._search.tighten(choice.members, drastically=attempt == _ATTEMPTS - 1):
                break
        return tube, choice

    def without_history(self, usual_inputs: Array) -> Tube:
        for tube in self._tubes(self._search.without_history(), 0, usual_inputs):
            probes = without_past(self._search.probes, self._folds.steps, usual_inputs)
            if looseness(tube, probes, _LOOSEST) <= _LOOSEST:
                break
        return tube

    def trial(self, tube: Tube, choice: Choice, units: Units) -> Trial | None:
        """Calibrate anew on the first three quarters of the windows, and predict the others."""
        samples, steps = self._folds.samples, self._folds.steps
        starts, found, logged = self._held_out(choice, tube.predictors.memory, None)
        cut = np.quantile(starts, 0.75)
        early, late = starts + steps <= cut, np.flatnonzero(starts > cut)
        late = late[np.unique(starts[late], return_index=True)[1]]
        if not (early.any() and len(late)):
            return None
        late = evenly(late, min(len(late), _TRIAL_WINDOWS))
        independent = self.independent(tube.predictors.memory) * early.mean()
        before, after = (Forecast(*(array[rows] for array in found)) for rows in (early, late))
        spread = self._sized(before, logged[early], tube.spread.swing_share.max(), independent)
        transitions = starts[late] - samples.runs[starts[late]]
        return Trial(transitions, *units.bounds(after.centers, spread.around(after)))

    def _tubes(self, choice: Choice, memory: int, usual: Array | None) -> Iterator[Tube]:
        final = self._search.predictors(choice.members, -1).trimmed(memory)
        _, found, logged = self._held_out(choice, final.memory, usual)
        independent = self.independent(final.memory if usual is None else 0)
        histories = self._histories(final.memory, usual, None)
        for limit in _SWING_LIMITS:
            spread = self._sized(found, logged, limit, independent)
            yield Tube(final, spread, self._search.covered, histories, usual)

    def _held_out(
        self, choice: Choice, memory: int, usual: Array | None
    ) -> tuple[Indices, Forecast, Array]:
        """Return windows' starts, their forecast without their fold, and their logged outputs."""
        folds, samples, steps = self._folds, self._folds.samples, self._folds.steps
        starts, parts = folds.starts(memory if usual is None else 0, self._count), []
        for fold in counted(folds.count, "Calibrating"):
            predictors = self._search.predictors(choice.by_fold[fold], fold).trimmed(memory)
            windows = samples.windows(starts[fold], predictors.memory, steps)
            if usual is not None:
                windows = without_past(windows, steps, usual)
            histories = self._histories(memory, usual, folds.seen(fold))
            parts.append(forecast(predictors, self._covered[fold], histories, windows, steps))
        found = Forecast(*map(np.concatenate, zip(*parts, strict=True)))
        logged = samples.windows(starts.ravel(), 0, steps)[..., : samples.outputs]
        return starts.ravel(), found, logged

    def _histories(self, memory: int, usual: Array | None, rows: Mask | None) -> Histories | None:
        return Histories.of(self._folds.samples, memory, rows) if memory and usual is None else None

    def independent(self, memory: int) -> float:
        samples = self._folds.samples
        lengths = samples.after[samples.before == 0]
        return min(independent_windows(lengths, memory, self._folds.steps), self._count)

    def _sized(self, found: Forecast, logged: Array, limit: float, independent: float) -> Spread:
        spread = fit_spread(found, logged, limit)
        needs = scores(spread, found, logged[:, 1:])
        return spread.scaled(self._margin * covering_factor(needs, self._coverage, independent))


def guaranteed(
    tube: Tube, samples: Samples, recordings: Indices, coverage: float, confidence: float
) -> Tube:
    """Size the tube by the worst window of each recording. No window and no sample is spared."""
    steps, memory = len(tube.spread.radii), tube.predictors.memory
    starts = samples.starts(memory if tube.usual_inputs is None else 0, steps)
    numbers = np.unique(recordings, return_inverse=True)[1]
    owners, worst = numbers[samples.runs[starts]], np.zeros(numbers.max() + 1)
    parts = blocks(len(starts), (memory + steps) * samples.width)
    for part in (parts[index] for index in counted(len(parts), "Scoring the runs")):
        windows = samples.windows(starts[part], memory, steps)
        logged = windows[:, -steps:, : samples.outputs]
        np.maximum.at(
            worst, owners[part], scores(tube.spread, tube.forecast(windows, steps), logged)
        )
    factor = guarantee.guaranteed_factor(worst, coverage, confidence)
    if not factor < HUGE:
        raise DDReachError(
            "The predictor diverges on the runs that were set aside for the guarantee, so no tube "
            "holds them. Record more runs for the fit, or use fewer `steps`."
        )
    return replace(tube, spread=tube.spread.scaled(factor))
