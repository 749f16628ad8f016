"""Candidates, ranked by their many-step error on held-out windows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ..conformal import Calibration
from ..conformal.tube import tamed
from .ensemble import NarxEnsemble
from .ridge import SMOOTHINGS, Candidate

# Windows for each candidate: fewer for a long horizon or many signals.
_NUMBERS = 60_000
_FEWEST_WINDOWS, _MOST_WINDOWS = 160, 400

_MEMBERS = 5
_SHORTLIST = 40

# A member may raise the error of the mean by this share: more members depend less on luck.
_WORTH_COMPANY = 0.02

# Basis functions are taken only if they cut the error by this share.
WORTH_NONLINEAR = 0.07

# Under feedback a candidate must predict one step nearly as well as the best. The others win over
# many steps by reading the disturbances off the controller's inputs, which no plan reveals.
_ONE_STEP_SLACK = 0.05

# Errors count as at least rounding, in units of half the logged range.
_NO_ERROR = 1e-6

Errors = dict[Candidate, Array]
Allowed = Callable[[Candidate], bool]


class Choice(NamedTuple):
    members: list[Candidate]
    error: float
    # What the same rule picks without each fold's windows. The best of many candidates looks
    # better than it is on the windows that chose it, so a fold is scored with these.
    by_fold: Sequence[list[Candidate]] = ()


class Trials:
    """Keeps the ``errors`` of all that it tries, on ``windows`` with a past of ``memory``."""

    def __init__(self, calibration: Calibration, memory: int) -> None:
        log, folds = calibration.log, calibration.folds
        self.steps, self.feedback = log.steps, log.feedback
        # An average of both sides lets later inputs explain earlier errors.
        self.smoothings = SMOOTHINGS[:1] if log.feedback else SMOOTHINGS
        affordable = _NUMBERS // (folds.steps * folds.samples.width)
        self.starts = folds.starts(memory, int(np.clip(affordable, _FEWEST_WINDOWS, _MOST_WINDOWS)))
        self.windows = log.cleaned.windows(self.starts, memory, folds.steps)
        self.errors: Errors = {}
        self.losses: dict[Candidate, float] = {}
        self._weights: dict[Candidate, Array] = {}

    def loss(self, candidate: Candidate) -> float:
        if candidate not in self.losses:
            self._weights[candidate] = candidate.fitter.weights(candidate)
            self.errors[candidate] = self.held_out(candidate, self.windows)
            self.losses[candidate] = loss(self.errors[candidate])
        return self.losses[candidate]

    def ranked(self) -> list[Candidate]:
        return sorted(self.losses, key=self.loss)

    def descend(self, best: Candidate, **axes: Iterable[Any]) -> Candidate:
        """Take the best value of each setting in turn."""
        for name, values in axes.items():
            best = min((best._replace(**{name: value}) for value in values), key=self.loss)
        return best

    def held_out(self, candidate: Candidate, windows: Array) -> Array:
        by_fold = candidate.fitter.features.ensemble(self._weights[candidate][:-1]).trimmed()
        logged = windows[:, :, -self.steps :, : by_fold.outputs]
        errors = (by_fold.simulate(windows, self.steps) - logged).reshape(-1, *logged.shape[2:])
        return tamed(errors)

    def ensemble(self, members: list[Candidate], fit: int) -> NarxEnsemble:
        """Return members of one fitter, as fitted without one fold, or on all rows for -1."""
        weights = np.array([self._weights[member][fit] for member in members])
        return members[0].fitter.features.ensemble(weights)

    def trusted(self, errors: Errors, allowed: Allowed = bool) -> list[Candidate]:
        """Rank the candidates by these errors, but for those that feedback may flatter."""
        ranked = sorted(errors, key=lambda each: loss(errors[each]))
        if not self.feedback:
            return ranked
        first = {each: loss(self.errors[each][:, :1]) for each in errors}
        ordered = sorted(first, key=first.__getitem__)
        bar = (1 + _ONE_STEP_SLACK) * first[next(filter(allowed, ordered), ordered[0])]
        return [each for each in ranked if first[each] <= bar]

    def with_folds(self, choice: Choice, rivals: list[Candidate], errors: Errors) -> Choice:
        """Add what each fold's complement would choose among the ranked ``rivals``."""
        folds, by_fold = len(self.windows), []
        for fold in range(folds):
            others = np.repeat(np.arange(folds) != fold, self.windows.shape[1])
            seen = {each: errors[each][others] for each in rivals[:_SHORTLIST]}
            by_fold.append(greedy_choice(list(seen), seen).members)
        return choice._replace(by_fold=by_fold)


def greedy_choice(ranked: list[Candidate], errors: Errors, allowed: Allowed = bool) -> Choice:
    """Add whichever leaves the least error of the mean, again and again."""
    members: list[Candidate] = []
    total: Any = 0.0
    error = least = np.inf
    while len(members) < _MEMBERS:
        others = (each for each in ranked[:_SHORTLIST] if each not in members)
        losses = {each: loss((total + errors[each]) / (len(members) + 1)) for each in others}
        bar = (1 + _WORTH_COMPANY) * least
        better = sorted((each for each in losses if losses[each] < bar), key=losses.__getitem__)
        # `allowed` is slow, so it is asked only about one that would be taken.
        if (taken := next(filter(allowed, better), None)) is None:
            break
        members.append(taken)
        total, error = total + errors[taken], losses[taken]
        least = min(least, error)
    return Choice(members, error)


def loss(errors: Array) -> float:
    """Return the root mean square over the windows, averaged over steps and outputs."""
    squares = np.einsum("whn,whn->hn", errors, errors) / len(errors)
    return max(float(np.sqrt(squares).mean()), _NO_ERROR)
