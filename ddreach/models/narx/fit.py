"""From a log to the best NARX ensembles, in their tubes."""

from __future__ import annotations

from ..conformal import Calibration, Tube, Tubes
from ..conformal.excitation import distinct_share
from .features import LINEAR, SINGLE_LAGS, Features, degree_of, most_lags
from .plans import blends
from .ridge import RIDGES, SMOOTHINGS, Candidate, Fitter
from .selection import Search
from .structure import Lagged, find_delays
from .trials import Trials
from .tubes import shorter_tubes, tube_with_history, tube_without_history

# The first guess at delays and lags is overruled by a structure that cuts its error by this share.
_WORTH_STRUCTURE = 0.1

# A log whose inputs come again is too small for flexible predictors below both of these.
_DISTINCT_SHARE, _DISTINCT_WINDOWS = 0.7, 150

# What twins still hide in a larger log. One that repeats a programme has a larger margin already.
_TWINS_MARGIN = 1.2

# Single plans may get one of these memories, if it leaves this share of the windows.
_LONG_MEMORIES = (128, 96, 64, 48)
_WINDOWS_LEFT, _ROWS_PER_LAG = 0.7, 20


def narx_tubes(
    calibration: Calibration, memory: int | None, degree: int | None, delays: tuple[int, ...] | None
) -> Tubes:
    """The settings are the user's, and are chosen where they are None."""
    log, samples = calibration.log, calibration.log.cleaned
    features = _best_structure(calibration, delays)
    usual_inputs = samples.values[:, samples.outputs :].mean(axis=0)
    search = Search(calibration, Fitter(calibration.folds, samples, features), usual_inputs)
    search.explore([s for s in (LINEAR, *features.shapes()) if degree in (None, degree_of(s))])
    with_history, choice = tube_with_history(search, calibration, memory)
    by_fold = search.by_fold(choice, with_history.past)
    without_history = tube_without_history(search, calibration, usual_inputs, with_history)
    memory_gain = 1 - choice.error / search.best_without_memory()
    shorter: tuple[Tube, ...] = ()
    if memory is None:
        shorter = shorter_tubes(
            calibration, with_history, without_history, by_fold, features.delays
        )
    longest = log.memory if memory is not None else _longest_memory(calibration)
    found = Tubes(with_history, without_history, by_fold, features.delays, memory_gain, shorter)
    # Held-out windows that have twins in the fit cannot show what a predictor has learnt by heart.
    share = distinct_share(samples, log.memory + log.steps, log.repeats)
    has_twins = log.repeats or share < _DISTINCT_SHARE
    if has_twins and share * calibration.independent(log.memory) < _DISTINCT_WINDOWS:
        return found
    return found._replace(
        sharper=blends(calibration, search, longest, degree, set_delays=delays is not None),
        sharp_margin=_TWINS_MARGIN if has_twins and not log.repeats else 1.0,
    )


def _longest_memory(calibration: Calibration) -> int:
    """It must leave most windows of every fold, and the log must be long beside it."""
    log, folds = calibration.log, calibration.folds
    usual = folds.window_counts(log.memory)
    for memory in _LONG_MEMORIES:
        left = folds.window_counts(memory)
        plenty = left.sum() >= _WINDOWS_LEFT * usual.sum() and (3 * left >= usual).all()
        if memory > log.memory and plenty and _ROWS_PER_LAG * memory <= len(log.fitted):
            return memory
    return log.memory


def _best_structure(calibration: Calibration, delays: tuple[int, ...] | None) -> Features:
    """Let the many-step error of linear predictors judge the guessed delays, and means of lags."""
    log, samples = calibration.log, calibration.log.cleaned
    guessed = find_delays(Lagged(samples, log.memory)) if delays is None else delays
    lags = [False, True] if SINGLE_LAGS < log.memory <= most_lags(samples) else [False]
    options = dict.fromkeys([guessed, (0,) * len(guessed) if delays is None else delays])
    structures = [
        Features(samples, log.memory, each, every_lag=every) for every in lags for each in options
    ]
    if len(structures) == 1:
        return structures[0]
    trials = Trials(calibration, log.memory)
    orders = sorted({min(order, log.memory) for order in (4, 16, log.memory)})
    for features in structures:
        fitter = Fitter(calibration.folds, samples, features, LINEAR)
        first = Candidate(fitter, log.memory, LINEAR, SMOOTHINGS[0], RIDGES[0])
        trials.descend(first, order=orders, smoothing=trials.smoothings)
        fitter.release()
    ranked = trials.trusted(trials.errors)
    bar = trials.loss(ranked[0]) / (1 - _WORTH_STRUCTURE)
    good = {each.fitter.features for each in ranked if trials.loss(each) <= bar}
    return next(features for features in structures if features in good)
