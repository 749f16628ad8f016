"""Outliers of the logger: the machine went on as if those samples had not been there."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, Indices, Mask, positive
from ...limits import blocks
from .samples import Samples, thinned

_ORDER = 6
_ROWS = 6000
_TRIMMING_ROUNDS = 3

# An error is huge at this multiple of the one that 19 in 20 stay below: 12 standard deviations of
# a normal distribution. It is also at least this share of the signal's usual range.
_HUGE = 6
_LEAST = 0.02

# An isolated value this many usual ranges beyond the usual ones is wrong, whatever a model says.
_ABSURD = 3

# A repair must leave at most this share of the squared errors around it. A real shock leaves more,
# since the samples after it follow on from it.
_EXPLAINED = 0.1

# More than this share of the rows, or this many in a short log, is how the machine behaves.
_SHARE, _FEW = 0.002, 8

# Samples on either side for the median, which makes this the longest burst that is found.
_BURST = 3


def repair(samples: Samples) -> Indices:
    """Replace outliers by what their neighbours suggest, and return their rows."""
    values, n = samples.values, samples.outputs
    most = max(_FEW, int(_SHARE * len(values)))
    lower, upper = np.quantile(values[:: len(values) // 100_000 + 1], [0.02, 0.98], axis=0)
    usual = np.where(upper > lower, upper - lower, positive(np.ptp(values, axis=0)))
    spikes = _spikes(samples, usual, most)
    repaired: set[int] = set()
    for row, signal in spikes:
        value, margin = values[row, signal], _ABSURD * usual[signal]
        if signal < n and not lower[signal] - margin < value < upper[signal] + margin:
            values[row, signal] = _median(samples, np.array([row]))[0, signal]
            repaired.add(row)

    order = min(_ORDER, int(np.median(samples.after + samples.before)) // 4)
    order = min(order, len(values) // (10 * samples.width) - 1)
    if order >= 0:
        suspect = np.zeros(len(values), dtype=bool)
        suspect[[row for row, _ in spikes]] = True
        judge = _Judge(samples, order, usual, suspect)
        quiet_from = 0  # errors in the wake of a real shock are no evidence
        for row in judge.alarms()[: most * (order + _BURST + 1)].tolist():
            if row >= quiet_from and judge.is_alarming(row):
                repaired.update(mended := judge.mend(row, spikes))
                quiet_from = quiet_from if mended else row + order + 2
    return np.array(sorted(repaired), dtype=np.intp)


def _median(samples: Samples, rows: Indices) -> Array:
    """Return the median around each row, of a window that slides inwards at the ends of a run."""
    first, last = rows - samples.before[rows], rows + samples.after[rows]
    start = np.maximum(np.minimum(rows - _BURST, last - 2 * _BURST), first)
    around = np.minimum(start[:, None] + np.arange(2 * _BURST + 1), last[:, None])
    return np.partition(samples.values[around], _BURST, axis=1)[:, _BURST]


def _spikes(samples: Samples, usual: Array, most: int) -> list[tuple[int, int]]:
    """Return the row and signal of values far from the median of their neighbours, if few."""
    rows = np.arange(len(samples.values))
    some = thinned(rows, _ROWS)
    typical = np.quantile(np.abs(samples.values[some] - _median(samples, some)), 0.95, axis=0)
    limit = np.minimum(np.maximum(_HUGE * typical, _LEAST * usual), _ABSURD * usual)
    far = np.concatenate([
        np.abs(samples.values[block] - _median(samples, rows[block])) > limit
        for block in blocks(len(rows), samples.width)
    ])  # fmt: skip
    far[:, far.sum(axis=0) > _BURST * most] = False
    return [(int(row), int(signal)) for row, signal in np.argwhere(far)]


class _Judge:
    """A linear predictor that was fitted around the suspects, and tells errors from shocks."""

    def __init__(self, samples: Samples, order: int, usual: Array, suspect: Mask) -> None:
        self._samples, self._order, self._usual = samples, order, usual
        self._middle = np.median(samples.values[:: len(samples.values) // _ROWS + 1], axis=0)
        rows = thinned(samples.starts(order, 1), _ROWS)
        causes, targets = self._table(rows)
        kept = ~suspect[rows[:, None] + np.arange(-order, 2)].any(axis=1)
        kept |= 2 * kept.sum() < len(kept)
        for _ in range(_TRIMMING_ROUNDS):
            gram = causes[kept].T @ causes[kept] + 1e-9 * len(rows) * np.eye(causes.shape[1])
            self._weights = np.linalg.solve(gram, causes[kept].T @ targets[kept])
            errors = np.abs(targets - causes @ self._weights)
            self._limit = np.maximum(_HUGE * np.quantile(errors[kept], 0.95, axis=0), _LEAST)
            huge = np.flatnonzero((errors > self._limit).any(axis=1))
            # The rows after a huge error have it among their causes.
            kept[np.minimum(huge[:, None] + np.arange(order + 2), len(kept) - 1)] = False
            kept |= 2 * kept.sum() < len(kept)

    def _table(self, rows: Indices) -> tuple[Array, Array]:
        windows = (self._samples.windows(rows, self._order, 1) - self._middle) / self._usual
        pasts = windows[:, :-1].reshape(len(rows), -1)
        return np.column_stack([pasts, np.ones(len(rows))]), windows[:, -1, : self._samples.outputs]

    def _errors(self, rows: Indices) -> Array:
        """Return the errors in predicting the sample after each row, where 1 is huge."""
        causes, targets = self._table(rows)
        return (targets - causes @ self._weights) / self._limit

    def alarms(self) -> Indices:
        """Return the rows whose successor is predicted badly, the earliest first."""
        rows = self._samples.starts(self._order, 1)
        width = self._samples.width * (self._order + 2)
        worst = [np.abs(self._errors(rows[b])).max(axis=1) for b in blocks(len(rows), width)]
        return rows[np.concatenate(worst) > 1]

    def is_alarming(self, row: int) -> bool:
        return bool(np.abs(self._errors(np.array([row]))).max() > 1)

    def mend(self, row: int, spikes: list[tuple[int, int]]) -> list[int]:
        """Change the fewest values that explain the error after ``row``, and return their rows."""
        samples = self._samples
        rows = row + np.arange(min(self._order + 1 + _BURST, samples.after[row]))
        errors = self._errors(rows)
        wrong = np.flatnonzero(np.abs(errors[0]) > 1).tolist()
        lengths = range(1, min(_BURST, len(rows)) + 1)
        bursts = [[(row + 1 + k, s) for k in range(length) for s in wrong] for length in lengths]
        near = [(r, s) for r, s in spikes if row - self._order <= r <= rows[-1]]
        suspects = [*([cell] for cell in near), *([near] if len(near) > 1 else [])]
        for index, cells in enumerate(suspects + bursts):
            is_spike = index < len(suspects)
            at = tuple(np.array(cells).T)
            logged, effects = samples.values[at], []
            for cell, value in zip(cells, logged, strict=True):
                samples.values[cell] = value + self._usual[cell[1]]
                effects.append((self._errors(rows) - errors).ravel() / self._usual[cell[1]])
                samples.values[cell] = value
            if is_spike:
                change = _median(samples, at[0])[np.arange(len(cells)), at[1]] - logged
            else:
                change = -np.linalg.lstsq(np.array(effects).T, errors.ravel(), rcond=None)[0]
            left = errors.ravel() + change @ np.array(effects)
            # Without a later error to undo, any shock could be explained away.
            echo = is_spike or np.abs(errors[1:]).max(initial=0) > 0.5
            if echo and np.abs(left).max() < 1 and left @ left < _EXPLAINED * np.sum(errors**2):
                samples.values[at] += change
                return at[0].tolist()
        return []
