"""From a log to the best NARX ensembles, in their tubes."""

from __future__ import annotations

from ..conformal import Calibration, Tubes
from .features import LINEAR, SINGLE_LAGS, Features, degree_of, most_lags
from .ridge import RIDGES, SMOOTHINGS, Candidate, Fitter
from .selection import Search
from .structure import Lagged, find_delays
from .trials import Trials
from .tubes import tube_with_history, tube_without_history

# The first guess at delays and lags is overruled by a structure that cuts its error by this share.
_WORTH_STRUCTURE = 0.1


def narx_tubes(
    calibration: Calibration, memory: int | None, degree: int | None, delays: tuple[int, ...] | None
) -> Tubes:
    """The settings are the user's, and are chosen where they are None."""
    samples = calibration.log.cleaned
    features = _best_structure(calibration, delays)
    usual_inputs = samples.values[:, samples.outputs :].mean(axis=0)
    search = Search(calibration, Fitter(calibration.folds, samples, features), usual_inputs)
    search.explore([s for s in (LINEAR, *features.shapes()) if degree in (None, degree_of(s))])
    with_history, choice = tube_with_history(search, calibration, memory)
    by_fold, without_history = search.by_fold(choice, with_history.predictor.memory), with_history
    if with_history.predictor.memory:
        without_history = tube_without_history(search, calibration, usual_inputs)
    memory_gain = 1 - choice.error / search.best_without_memory()
    return Tubes(with_history, without_history, by_fold, features.delays, memory_gain)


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
