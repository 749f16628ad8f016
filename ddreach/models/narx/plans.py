"""Choosing the predictor for single plans. It need not be enclosed, so any candidate may join."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...progress import counted
from ..conformal import Calibration, PreparedLog
from ..conformal.feedback import flattery
from .blend import Blend, with_outputs
from .correction import fit_corrections
from .features import LINEAR, SIGMOIDS, Features, Shape, most_lags
from .ridge import Candidate, Fitter
from .selection import Search
from .structure import Lagged, find_delays
from .trials import WORTH_NONLINEAR, Choice, Trials, greedy_choice

_ORDERS = (4, 8, 16, 32, 48, 64, 96, 128)
_RIDGES = (0.03, 1.0, 30.0, 1000.0, 30_000.0)

# The best candidates of the search for sets are tried again here, and so are their first shapes.
_SEEDS, _SHAPES = 10, 3

_SIGMOIDS = 250
_SIGMOID_RIDGES = (30.0, 1000.0, 30_000.0, 1e6)

# These fits take this many times the rows of the others.
_EFFORT = 2

# A long memory and a second stage must cut the error by these shares.
_WORTH_MEMORY, _WORTH_CORRECTION = 0.04, 0.03

# A second stage needs this many independent windows, and is fitted on about this many steps.
_FEWEST_INDEPENDENT = 70
_CORRECTED_STEPS, _FEWEST_WINDOWS = 120_000, 400

# A first stage that has left the log by this many half ranges has diverged.
_FAR = 3.0


def blends(
    calibration: Calibration, search: Search, longest: int, degree: int | None, set_delays: bool
) -> Iterator[list[Blend]]:
    """Yield the best for the usual memory, and for a longer one if that is better.

    Each comes as made without each fold, and then from all.
    """
    log, trials = calibration.log, Trials(calibration, longest)
    seeds = search.trusted(search.errors)[:_SEEDS]
    seeds += [each for each in search.ranked() if each.shape == LINEAR][: _SEEDS // 2]
    seeds.sort(key=trials.loss)
    shapes = [*dict.fromkeys(seed.shape for seed in seeds)][:_SHAPES]
    search.fitter.release()
    tried = _other_features(log, search.fitter.features.delays, longest, set_delays)
    for _, features in zip(counted(2, "Trying longer memories"), tried, strict=True):
        fitter = Fitter(calibration.folds, log.cleaned, features, LINEAR.union(*shapes), _EFFORT)
        _try_lags(trials, fitter, seeds[0], shapes)
    if degree is None:
        features = Features(
            log.cleaned, log.memory, search.fitter.features.delays, sigmoids=_SIGMOIDS
        )
        _try_sigmoids(trials, Fitter(calibration.folds, log.cleaned, features, effort=_EFFORT))

    memory, choice = log.memory, _choice(trials, log.memory)
    longer = _choice(trials, longest) if longest > memory else choice
    if longer.error < (1 - _WORTH_MEMORY) * choice.error:
        yield _by_fit(trials, choice, memory)
        choice, members = longer, itertools.chain(longer.members, *longer.by_fold)
        memory = max(memory + 1, *(member.memory for member in members))
    found = _by_fit(trials, choice, memory)
    enough = calibration.independent(memory) >= _FEWEST_INDEPENDENT
    if enough and degree is None and not log.feedback:
        found = _corrected(calibration, found)
    yield found


def _other_features(
    log: PreparedLog, delays: tuple[int, ...], longest: int, set_delays: bool
) -> Iterator[Features]:
    """Yield the longest memory as means, and with every lag. Neither trusts a guessed delay."""
    samples, none, late = log.cleaned, delays, delays
    if not set_delays:
        # Only this much memory can show a delay that is longer than the usual memory.
        none, late = (0,) * len(delays), find_delays(Lagged(samples, longest))
        late = late if max(late, default=0) >= log.memory - 2 else none
    yield Features(samples, longest, late)
    yield Features(samples, min(longest, max(most_lags(samples), *none, 1)), none, every_lag=True)


def _try_lags(trials: Trials, fitter: Fitter, seed: Candidate, shapes: list[Shape]) -> None:
    usual, memory = seed.fitter.features.memory, fitter.features.memory
    start = seed._replace(fitter=fitter, order=min(usual, memory))
    best = trials.descend(
        start,
        shape=shapes,
        order=sorted({min(order, memory) for order in (*_ORDERS, usual)}),
        smoothing=trials.smoothings,
        ridge=_RIDGES,
    )
    trials.loss(best._replace(order=min(best.order, usual)))
    fitter.release()


def _try_sigmoids(trials: Trials, fitter: Fitter) -> None:
    memory = fitter.features.memory
    orders = sorted({min(order, memory) for order in _ORDERS[::2]})
    start = Candidate(fitter, memory, SIGMOIDS, 1, _SIGMOID_RIDGES[0])
    trials.descend(start, ridge=_SIGMOID_RIDGES, smoothing=trials.smoothings, order=orders)
    fitter.release()


def _choice(trials: Trials, memory: int) -> Choice:
    errors = {each: found for each, found in trials.errors.items() if each.memory <= memory}
    ranked = trials.trusted(errors)
    straight = [each for each in ranked if each.shape == LINEAR]
    choice, linear = greedy_choice(ranked, errors), greedy_choice(straight, errors)
    if (1 - WORTH_NONLINEAR) * linear.error <= choice.error:
        ranked, choice = straight, linear
    return trials.with_folds(choice, ranked, errors)


def _by_fit(trials: Trials, choice: Choice, memory: int) -> list[Blend]:
    found = []
    for fit, members in [*enumerate(choice.by_fold), (-1, choice.members)]:
        fitters = dict.fromkeys(member.fitter for member in members)
        alike = ([member for member in members if member.fitter is each] for each in fitters)
        found.append(Blend(memory, tuple(trials.ensemble(each, fit).trimmed() for each in alike)))
    return found


def _corrected(calibration: Calibration, found: list[Blend]) -> list[Blend]:
    folds, samples, memory = calibration.folds, calibration.log.cleaned, found[0].memory
    steps, n = folds.steps, samples.outputs
    starts = calibration.starts(memory, max(_CORRECTED_STEPS // steps, _FEWEST_WINDOWS))
    windows = samples.windows(starts, memory, steps)
    first = [blend.predict(own, steps) for blend, own in zip(found, windows, strict=False)]
    outputs = np.nan_to_num(first).clip(-_FAR, _FAR)
    rows = starts.reshape(-1, 1) + np.arange(steps)
    seen = np.array([folds.seen(fold)[rows].all(axis=1) for fold in range(folds.count)])
    errors = windows[:, :, -steps:, :n] - outputs
    independent = calibration.independent(memory)
    runs = with_outputs(windows, outputs)
    corrections, left = fit_corrections(runs, errors, seen, independent)
    if left > 1 - _WORTH_CORRECTION:
        return found
    if samples.width > n:
        # What it gained by reading a controller's inputs does not count.
        by_fold = zip(corrections, runs, strict=False)
        added = np.concatenate([correction.at(own, steps) for correction, own in by_fold])
        errors = errors.reshape(added.shape) - added
        if left * flattery(errors, added) > 1 - _WORTH_CORRECTION:
            return found
    return [replace(blend, correction=c) for blend, c in zip(found, corrections, strict=True)]
