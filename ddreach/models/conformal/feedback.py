"""How much a log that was taken under feedback flatters a predictor.

A controller's inputs reveal the disturbances that it answers, and a predictor can learn to read
them. A plan reveals none, so it gets larger errors than the log shows.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from .tube import DIVERGED

# The regression has at most this many terms, and this many windows for each.
_MOST_TERMS, _WINDOWS_PER_TERM = 400, 4
_RIDGE = 1e-6

# Logs without feedback stay below this.
_CHANCE = 1.04


def flattery(errors: Array, causes: Array) -> float:
    """Return how many times as large the errors would be, if the causes did not answer them.

    Both are by window, step and signal, and the causes of a step come before its error. Each error
    is regressed on all that came before it: e = G c + H ε, where ε are its innovations. In the log
    c may follow ε, and then the two terms can cancel. For a plan their variances add.
    """
    # A window in which the predictor diverged is a miss anyway, and must not hide the others.
    usable = (np.abs(np.dstack([errors, causes])) < DIVERGED).all(axis=(1, 2))
    errors, causes = errors[usable], causes[usable]
    windows, steps, count = causes.shape
    steps = min(steps, min(_MOST_TERMS, windows // _WINDOWS_PER_TERM) // (count + 1))
    if steps < 2 or not count:
        return 1.0
    is_error = np.tile(np.arange(count + 1) == count, steps)
    planned = logged = 0.0
    for own in errors[:, :steps].T:
        table = np.dstack([causes[:, :steps], own.T]).reshape(windows, -1)
        covariance = np.cov(table, rowvar=False)
        variances = np.diag(covariance)
        floor = _RIDGE * variances + np.finfo(float).tiny ** 0.5
        whitening = np.linalg.inv(np.linalg.cholesky(covariance + np.diag(floor)))[is_error]
        H = np.linalg.inv(whitening[:, is_error])
        G = -H @ whitening[:, ~is_error]
        of_causes = np.sum(G @ covariance[np.ix_(~is_error, ~is_error)] * G, axis=1)
        planned += np.sqrt(np.maximum(of_causes, 0) + np.sum(H**2, axis=1)).sum()
        logged += np.sqrt((variances + floor)[is_error]).sum()
    return float(planned / logged) if planned > _CHANCE * logged else 1.0
