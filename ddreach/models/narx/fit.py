"""From a log to the best NARX ensembles, in their tubes."""

from __future__ import annotations

from ..conformal import Calibration, Tubes
from ..conformal.samples import thinned
from .features import LINEAR, Features, degree_of
from .ridge import Fitter
from .selection import Search
from .structure import Lagged, find_delays
from .tubes import tube_with_history, tube_without_history


def narx_tubes(
    calibration: Calibration, memory: int | None, degree: int | None, delays: tuple[int, ...] | None
) -> Tubes:
    """The settings are the user's, and are chosen where they are None."""
    log, folds, samples = calibration.log, calibration.folds, calibration.log.samples
    delays = find_delays(Lagged(samples, log.memory)) if delays is None else delays
    pasts = samples.windows(thinned(samples.starts(log.memory, 1), 20_000), log.memory, 0)
    features = Features(pasts, samples.outputs, delays)
    usual_inputs = samples.values[:, samples.outputs :].mean(axis=0)
    fitter = Fitter(folds, features)
    search = Search(folds, fitter, calibration.covered, usual_inputs, feedback=log.feedback)
    search.explore([s for s in (LINEAR, *features.shapes()) if degree in (None, degree_of(s))])
    with_history, choice = tube_with_history(search, calibration, memory)
    by_fold, without_history = search.by_fold(choice, with_history.predictor.memory), with_history
    if with_history.predictor.memory:
        without_history = tube_without_history(search, calibration, usual_inputs)
    memory_gain = 1 - choice.error / search.best_without_memory()
    return Tubes(with_history, without_history, by_fold, delays, memory_gain)
