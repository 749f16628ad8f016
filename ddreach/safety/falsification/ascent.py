"""The search where a run is not affine: sequential linear programming, from several starts."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...progress import counted
from ...reachability import Run
from ...sets import separation
from ...tolerances import HUGE, INTERIOR
from ..specification import Target
from .strategy import Strategy
from .targets import program_cost
from .tracks import Track, tracks

# All tuning.

# Pairs of opposite random runs, and their share of the budget.
_SCOUTS, _SCOUTING = 12, 0.15

# The climbs, the places that they start at in turn, and how many come before the system is varied.
_CLIMBS, _PLACES, _GROUP = 64, 8, 3

# A climb ends after these rounds, or when one promises less than this share of the miss.
_ROUNDS, _WORTH_A_ROUND = 16, 0.02

# A vertex itself may not fit the log once it is rounded.
_SYSTEM_ROUNDS, _SHARES = 6, (0.999, 0.5, 0.15)


class Attempt(NamedTuple):
    """Near the step that it was aimed at, the ``run`` comes closest to the track at ``step``."""

    track: Track
    step: int
    run: Run
    rows: Array

    @property
    def miss(self) -> float:
        return float(self.rows.max(initial=-HUGE))


# It yields each attempt that is the best so far, and returns the last.
Climb = Generator[Attempt, None, Attempt]


class Ascent(Strategy):
    """Random runs show which steps are worth a climb. The sets cannot: they may be far too wide."""

    def hits(self, targets: list[Target], *, quick: bool) -> Iterator[tuple[Target, Run]]:
        for attempt in self._attempts(targets, _GROUP if quick else _CLIMBS, quick=quick):
            if attempt.miss <= INTERIOR:
                yield attempt.track.target(attempt.step), attempt.run

    def _attempts(self, targets: list[Target], climbs: int, *, quick: bool) -> Iterator[Attempt]:
        scouts = list(self._scouts(targets[-1].step, 1 if quick else _SCOUTS))
        places = _places(tracks(targets, np.array([run.signals for run in scouts])))
        varied = np.inf if self.candidates.vary and not quick else -np.inf
        best = None
        for climb in counted(
            min(climbs, len(places) * len(scouts)), "Searching for a counterexample"
        ):
            track, index = places[climb % len(places)]
            scout = scouts[np.argsort(track.scores[:, index])[climb // len(places)]]
            start = self._attempt(track, track.steps[index], scout.parameters, scout.factors)
            top = yield from self._over_runs(start)
            best = top if best is None or top.miss < best.miss else best
            if best.miss < varied and (climb % _GROUP == _GROUP - 1 or self.used() > 0.4):
                varied = best.miss - _WORTH_A_ROUND * abs(best.miss)
                yield from self._over_systems(best)
            if self.used() > 1:
                return

    def _scouts(self, last: int, pairs: int) -> Iterator[Run]:
        """Inputs and noise that change at every step cancel, so these change once at most."""
        random, center = np.random.default_rng(0), self.candidates.center
        sources, steps = self.simulator.sources(last)
        yield self.simulator.run(center, last, np.zeros(len(sources)))
        for _ in range(pairs):
            levels = random.uniform(-3, 3, (2, len(sources))).clip(-1, 1)
            factors = levels[(steps > random.uniform(0, 2 * last)).astype(int), sources]
            yield from (self.simulator.run(center, last, each) for each in (factors, -factors))
            if self.used() > _SCOUTING:
                return

    def _attempt(self, track: Track, step: int, parameters: Array, factors: Array) -> Attempt:
        steps = track.near(step)
        run = self.simulator.run(parameters, int(steps[-1]), factors)
        rows = track.rows(run.signals, steps)
        self.simulator.work += 2 * len(track.weights(step)) + 20
        closest = rows.max(axis=1, initial=-HUGE).argmin()
        return Attempt(track, int(steps[closest]), run, rows[closest])

    def _over_runs(self, best: Attempt) -> Climb:
        """Each factor has a move limit of its own, which shrinks when it turns back. So the noise
        can go to its bounds while the start settles between its own."""
        yield best
        limits, before = np.full(len(best.run.factors), 2.0), np.zeros(len(best.run.factors))
        slopes = None
        for _ in range(_ROUNDS):
            if self.used() > 1 or not np.isfinite(best.miss):
                break
            slopes = self._slopes(best) if slopes is None else slopes
            move, _ = self._aim(best, slopes, limits)
            gain = best.miss - (best.rows + slopes @ move).max(initial=-HUGE)
            if not gain > _WORTH_A_ROUND * abs(best.miss):
                break
            factors = (best.run.factors + move).clip(-1, 1)
            trial = self._attempt(best.track, best.step, best.run.parameters, factors)
            if trial.miss < best.miss:
                limits *= np.where(move * before < 0, 0.5, 1.5)
                best, before, slopes = trial, move, None
                yield best
            else:
                limits = np.where(move == 0, limits, np.abs(move) / 3)
        return best

    def _over_systems(self, best: Attempt) -> Iterator[Attempt]:
        for _ in range(_SYSTEM_ROUNDS):
            if self.used() > 0.9:
                return
            track, step, run, _ = best
            pull = -self._aim(best, self._slopes(best), 0.1)[1] @ track.A
            gradient = self.simulator.by_parameters(run, track.weights(step), pull)
            towards = self.candidates.farthest(gradient) - run.parameters
            for share in _SHARES:
                trial = self._attempt(track, step, run.parameters + share * towards, run.factors)
                if trial.miss < best.miss and self.candidates.fits(trial.run.parameters):
                    break
            else:
                return
            bar = best.miss - _WORTH_A_ROUND * abs(best.miss)
            if not (best := (yield from self._over_runs(trial))).miss < bar:
                return

    def _slopes(self, attempt: Attempt) -> Array:
        """Return the derivatives of the rows by all factors, and 0 where there is none."""
        track, step, run, _ = attempt
        slopes = track.A @ self.simulator.derivatives(run, track.weights(step))[0]
        slopes[~(np.abs(slopes) < HUGE)] = 0.0
        return np.pad(slopes, [(0, 0), (0, len(run.factors) - slopes.shape[1])])

    def _aim(self, attempt: Attempt, slopes: Array, limits: Array | float) -> tuple[Array, Array]:
        """Return the best move of the factors if the rows were affine, and each row's weight."""
        factors, count = attempt.run.factors, len(attempt.rows)
        acting = slopes.any(axis=0)
        lower = np.maximum(-1 - factors, -limits) * acting
        upper = np.minimum(1 - factors, limits) * acting
        move, radii = (upper + lower) / 2, (upper - lower)[acting] / 2
        center, generators = attempt.rows + slopes @ move, slopes[:, acting] * radii
        ones = np.ones(count)
        found = separation.approach(center, generators, np.diag(ones), 0 * ones, scale=ones)
        self.simulator.work += program_cost(count, len(radii))
        if found is None:
            return 0 * move, 0 * ones
        move[acting] += radii * found.factors
        return move, found.multipliers


def _places(found: list[Track]) -> list[tuple[Track, int]]:
    """Return tracks, each with a position among its steps, where scouts came closest."""
    ranked = []
    for track in found:
        scores = track.scores.min(axis=0)
        for _ in range(_PLACES):
            if scores[index := int(scores.argmin())] == np.inf:
                break
            ranked.append((scores[index], track, index))
            scores[track.near(track.steps[index]) - track.steps[0]] = np.inf
    places = [(track, index) for _, track, index in sorted(ranked, key=lambda each: each[0])]
    # Scouts do not drive a resonance, which takes a run farthest at the end.
    ends = [(track, len(track.steps) - 1) for track, _ in places[:1]]
    return list(dict.fromkeys(places[:2] + ends + places[2:]))[:_PLACES]
