"""A second stage, which predicts the many-step error of the first.

Random sigmoids read the first stage's run, and each passes a filter of the first order. A ridge
regression weighs them. Step k sees nothing after step k, so the correction is causal.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, KeepsFrozen, Mask, positive
from ...progress import counted
from .basis import random_units, sigmoid

# Units that are not filtered; that lag from step 0; that lag from the past on; and that ring.
_UNITS = (96, 96, 96, 64)
_WARM_UP = 32

# The regression takes this many steps of each window, since neighbouring ones are alike.
_STEPS = 12

# Over the number of independent windows. The last leaves the first stage as it is.
_RIDGES = np.array([0.003, 0.03, 0.3, 3, 30, 300, 1e12])


@dataclass(frozen=True, eq=False)
class Correction(KeepsFrozen):
    """Each s = sigmoid(signals @ ``mixing`` + ``offsets``) drives h ← pole · h + (1 − |pole|) · s.

    h is 0 at step 0, or starts ``warm_up`` steps earlier if it is ``warm``. The correction is the
    real and the imaginary parts of h and a constant, times ``weights``, times its step's ``sizes``.
    """

    mixing: Array
    offsets: Array
    decays: Array
    angles: Array  # of the last few poles; the others are real
    warm: Mask
    warm_up: int
    weights: Array
    sizes: Array

    def at(self, runs: Array, steps: int) -> Array:
        """``runs`` are windows whose last ``steps`` outputs are the first stage's."""
        by_step = [features @ self.weights for features in self.features(runs, steps)]
        return np.stack(by_step, axis=1) * self.sizes[:steps]

    def stepwise(self, runs: Array, steps: int) -> Iterator[Array]:
        """Yield the same a step at a time, and read no row of ``runs`` before its step."""
        (horizon, n), recent = self.sizes.shape, runs[:, -steps - self.warm_up - 1 :]
        warm_up = self.warm_up
        signals = (
            _signals(recent[:, : warm_up + 1 + step], n, step, horizon)[:, -1]
            for step in range(1, steps + 1)
        )
        earlier = _signals(recent[:, : warm_up + 2], n, 1, horizon)[:, :-1]
        for step, features in enumerate(self._filtered(earlier, signals)):
            yield features @ self.weights * self.sizes[step]

    def features(self, runs: Array, steps: int) -> Iterator[Array]:
        horizon, n = self.sizes.shape
        signals = _signals(runs[:, -steps - self.warm_up - 1 :], n, steps, horizon)
        return self._filtered(signals[:, :-steps], signals[:, -steps:].swapaxes(0, 1))

    def _filtered(self, earlier: Array, by_step: Iterable[Array]) -> Iterator[Array]:
        warm, ringing = self.warm, -len(self.angles)
        real = np.zeros((len(earlier), len(warm)))
        if self.warm_up:
            past = sigmoid(earlier @ self.mixing[:, warm] + self.offsets[warm])
            weights = self.decays[warm] ** np.arange(self.warm_up)[::-1, None]
            weights[1:] *= 1 - self.decays[warm]  # the oldest sample stands for all before it
            real[:, warm] = np.einsum("wkf,kf->wf", past, weights)
        poles, rung = self.decays[ringing:] * np.exp(1j * self.angles), 0j
        for signals in by_step:
            driven = (1 - self.decays) * sigmoid(signals @ self.mixing + self.offsets)
            real, rung = self.decays * real + driven, poles * rung + driven[:, ringing:]
            yield np.hstack([real[:, :ringing], rung.real, rung.imag, np.ones((len(real), 1))])


def _signals(runs: Array, n: int, steps: int, horizon: int) -> Array:
    """By window and step: outputs, the inputs before them, their change; those at step 0; time."""
    now = np.concatenate([runs[:, 1:, :n], runs[:, :-1, n:], np.diff(runs[..., :n], axis=1)], 2)
    start = np.broadcast_to(now[:, max(now.shape[1] - steps - 1, 0), None], now.shape)
    time = np.sqrt(np.arange(steps + 1 - now.shape[1], steps + 1).clip(0) / horizon)
    return np.concatenate([now, start, np.broadcast_to(time[:, None], (*now.shape[:2], 1))], 2)


def fit_corrections(
    runs: Array, errors: Array, seen: Mask, independent: float
) -> tuple[list[Correction], float]:
    """Return a correction without each fold and one from all, and the share of the error left.

    ``runs`` and their ``errors`` are by fold and window, from first stages that did not see them.
    ``seen`` tells for each fold which of those windows share no step with its own.
    """
    folds, count, steps, n = errors.shape
    runs, errors = runs.reshape(-1, *runs.shape[2:]), errors.reshape(-1, steps, n)
    sizes = positive(np.sqrt(np.mean(errors**2, axis=0)))
    blank = _blank(runs, sizes)
    taken = np.isin(np.arange(steps), np.linspace(0, steps - 1, _STEPS).round())

    # Windows of one fold that the same folds see form a group, whose products are summed once.
    owners = np.repeat(np.arange(folds), count)
    keys = 2 ** np.arange(folds) @ seen * folds + owners
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    members = np.vstack([seen[:, firsts], np.ones(len(firsts))]) * np.bincount(groups)
    size = len(blank.weights) + n
    fits, tests = np.zeros((folds + 1, size, size)), np.zeros((folds, size, size))
    for group in counted(len(firsts), "Fitting a second stage"):
        some = groups == group
        by_step = zip(blank.features(runs[some], steps), errors[some].swapaxes(0, 1), strict=True)
        table = np.vstack(
            [np.hstack([f, e / sizes[k]]) for k, (f, e) in enumerate(by_step) if taken[k]]
        )
        gram = table.T @ table / len(table)
        fits += (members[:, group] / positive(members.sum(axis=1)))[:, None, None] * gram
        tests[owners[firsts[group]]] += gram * some.mean()

    tried, identity = [], np.eye(size - n)
    for ridge in _RIDGES / independent:
        tried.append(np.linalg.solve(fits[:, :-n, :-n] + ridge * identity, fits[:, :-n, -n:]))
    weights = np.array(tried)  # by ridge, fit, feature and output
    misses = np.concatenate([weights, np.broadcast_to(-np.eye(n), (*weights.shape[:2], n, n))], 2)
    left = np.sqrt(np.sum(misses[:, :-1] * (tests @ misses[:, :-1]), axis=(1, 2)).clip(0))
    best = weights[left.argmin(axis=0), :, :, np.arange(n)].transpose(1, 2, 0)
    share = np.average(left.min(axis=0) / positive(left[-1]), weights=sizes.mean(axis=0))
    return [replace(blank, weights=each) for each in best], float(share)


def _blank(runs: Array, sizes: Array) -> Correction:
    """Lay out the units and their filters, with no weights yet."""
    steps, n = sizes.shape
    warm_up = min(_WARM_UP, runs.shape[1] - steps - 1)
    signals = _signals(runs[:: len(runs) // 400 + 1], n, steps, steps)[:, -steps:]
    width = signals.shape[2] // 2
    popularity = np.array([1.0] * width + [0.25] * width + [0.5])
    values = signals.reshape(-1, signals.shape[2])
    mixing, offsets = random_units(values, popularity, sum(_UNITS))
    plain, lagging, warm, ringing = _UNITS
    decays = [np.zeros(plain), *(1 - np.geomspace(0.7, 0.5 / steps, k) for k in (lagging, warm))]
    decays.append(np.exp(-np.random.default_rng(0).uniform(0.5, 4, ringing) / steps))
    return Correction(
        mixing=mixing,
        offsets=offsets,
        decays=np.concatenate(decays),
        angles=np.geomspace(1 / steps, 2, ringing),
        warm=np.repeat([False, False, True, False], _UNITS),
        warm_up=warm_up,
        weights=np.zeros((sum(_UNITS) + ringing + 1, n)),
        sizes=sizes,
    )
