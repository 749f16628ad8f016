"""A first guess at the delays of a log, from its one-step errors."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...arrays import Array
from ..conformal.samples import Samples, thinned

_ROWS = 4000
_OUTPUT_AGES = 8
_INPUT_AGES = 3

# Twice the logarithm of a likelihood ratio that chance hardly explains.
_SIGNIFICANT = 12
_CLEAR = 30

# Errors below this share of a signal's range are rounding.
_FLOOR = 1e-7


class Lagged:
    """The products of all signals at all ages, from which any regression on them follows.

    Age 0 is the next sample, and age 1 the present one.
    """

    def __init__(self, samples: Samples, memory: int) -> None:
        rows = thinned(samples.starts(memory, 1), _ROWS)
        table = samples.windows(rows, memory, 1)[:, ::-1].reshape(len(rows), -1)
        table -= table.mean(axis=0)
        self.count, self.memory = len(rows), memory
        self.outputs, self.width = samples.outputs, samples.width
        self._gram = table.T @ table / len(rows)

    def columns(self, signals: Iterable[int], ages: Iterable[int]) -> list[int]:
        known = [age for age in ages if age <= self.memory + 1]
        return [age * self.width + signal for signal in signals for age in known]

    def errors(self, targets: list[int], causes: list[int]) -> Array:
        """Return the mean square error to expect on new data, for each target (Akaike's FPE)."""
        if 2 * len(causes) >= self.count:
            return np.full(len(targets), np.inf)
        gram = self._gram[np.ix_(causes, causes)] + _FLOOR**2 * np.eye(len(causes))
        cross = self._gram[np.ix_(causes, targets)]
        left = self._gram[targets, targets] - np.sum(cross * np.linalg.solve(gram, cross), axis=0)
        optimism = (self.count + len(causes)) / (self.count - len(causes))
        return np.maximum(left, 100 * _FLOOR**2) * optimism


def find_delays(lagged: Lagged) -> tuple[int, ...]:
    """Return, for each input, the steps before it begins to act."""
    n, inputs = lagged.outputs, range(lagged.outputs, lagged.width)
    targets = lagged.columns(range(n), [0])
    own = lagged.columns(range(n), range(1, 1 + min(_OUTPUT_AGES, lagged.count // (10 * n) + 1)))
    ages = {signal: range(1, 1 + _INPUT_AGES) for signal in inputs}

    def misfit(signal: int, tried: range) -> float:
        causes = [c for s, at in (ages | {signal: tried}).items() for c in lagged.columns([s], at)]
        return lagged.count * float(np.log(lagged.errors(targets, own + causes)).sum())

    for signal in [*inputs] * 2:
        options = [range(age, age + _INPUT_AGES) for age in range(1, max(lagged.memory - 1, 2))]
        misfits = np.array([misfit(signal, option) for option in options])
        best = options[int(np.argmax(misfits <= misfits.min() + _SIGNIFICANT))]
        # A window that starts too early can fit as well as the right one, so idle ages are cut.
        # That takes a clear effect, since a delay that is too long does more harm.
        if misfit(signal, best[:0]) > misfit(signal, best) + _CLEAR * _SIGNIFICANT:
            while (
                len(best) > 1 and misfit(signal, best[1:]) < misfit(signal, best) + _SIGNIFICANT / 2
            ):
                best = best[1:]
        ages[signal] = range(best[0], best[0] + _INPUT_AGES)
    return tuple(ages[signal][0] - 1 for signal in inputs)
