"""Outliers: the few that are plainly a logger's faults, and those that would only spoil a fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...arrays import Array, Indices, Mask
from .samples import Samples, thinned

_ROWS = 3000

# What loggers write for "no value". In more than this share of the rows, it is a value.
_NINES = [10.0**digits - last for digits in range(3, 10) for last in (1, 0.1, 0.01)]
_FILL_CODES = np.array([*_NINES, 999.25, 2**15 - 1, 2**15, 2**16 - 1], dtype=np.float32)
_MOST_FILLED = 0.1

# How far a fault is beyond all other values of its signal. A fill code: this many of their ranges.
_FAR = 3
# A lone value: this many of their sizes, which are ranges that include 0, since machines stop.
# For an input it takes more, since one may be given a pulse.
_LONE, _LONE_INPUT = 10, 1000
# At this many sizes, more than a 16-bit sensor spans, any value counts as a fill code.
_ABSURD = 1e5

# A spike has at most this many samples. It leaves the median around it by this multiple of what 19
# in 20 stay below (12 standard deviations, if normal), and by this share of the usual range.
_BURST, _HUGE, _LEAST = 3, 6, 0.1


def repair(samples: Samples) -> Indices:
    """Replace the plain faults by a line between their neighbours, and return their rows."""
    repaired = np.zeros(len(samples.values), dtype=bool)
    for signal, values in enumerate(samples.values.T):
        faults = _faults(samples, values, _LONE if signal < samples.outputs else _LONE_INPUT)
        for first, last in _stretches(samples, faults):
            values[first : last + 1] = _bridge(samples, values, first, last)
        repaired |= faults
    return np.flatnonzero(repaired)


def _faults(samples: Samples, values: Array, sizes: float) -> Mask:
    """Mark fill codes and a lone value, far beyond all else and with no trace on either side."""
    coded = np.isin(np.abs(values).clip(max=1e38).astype(np.float32), _FILL_CODES)
    coded &= coded.mean() <= _MOST_FILLED
    usual = np.quantile(values[~coded], [0.02, 0.98])
    if usual[0] == usual[1]:
        usual = values[~coded]
    coded |= _beyond(values, np.append(usual, 0), _ABSURD)
    far, filled, lone = _beyond(values, usual, _FAR), np.zeros_like(coded), []
    for first, last in _stretches(samples, far):
        begins, ends = not samples.before[first], not samples.after[last]
        if coded[first : last + 1].all():
            filled[first : last + 1] = not (begins and ends)
        elif first == last and not (begins or ends):  # the end of a run may be a trip
            lone.append(first)
    # Only the largest can be a fault: what recurs is how the signal behaves.
    lone = sorted(lone, key=lambda row: abs(values[row]))[-1:]
    others = np.delete(values, [*np.flatnonzero(filled), *lone])
    faults = filled & _beyond(values, others, _FAR)
    faults[lone] = _beyond(values[lone], np.append(others, 0), sizes)
    return faults


def _beyond(values: Array, others: Array, ranges: float) -> Mask:
    """Nothing is beyond a signal that stands still: it shows no scale."""
    lower, upper = others.min(), others.max()
    return (np.maximum(lower - values, values - upper) > ranges * (upper - lower)) & (upper > lower)


def without_spikes(samples: Samples, memory: int) -> tuple[Samples, Indices]:
    """Return samples to fit on, and the rows that differ: short spikes that nothing foretells.

    They may be the machine's own. But as causes in a regression they would shrink all its weights.
    """
    cleaned, spared = samples, np.zeros(len(samples.values), dtype=bool)
    for signal, values in enumerate(samples.values.T[: samples.outputs]):
        spikes = list(_spikes(samples, values))
        surprises = _surprises(samples, signal, [first for first, _ in spikes], memory)
        for (first, bridge), surprise in zip(spikes, surprises, strict=True):
            if surprise > abs(values[first] - bridge[0]) / 2:
                if cleaned is samples:
                    cleaned = replace(samples, values=samples.values.copy())
                rows = slice(first, first + len(bridge))
                cleaned.values[rows, signal], spared[rows] = bridge, True
    return cleaned, np.flatnonzero(spared)


def _spikes(samples: Samples, values: Array) -> Iterator[tuple[int, Array]]:
    """Yield the first row of each spike, and the values in its place."""
    around = sliding_window_view(np.pad(values, _BURST, "reflect"), 2 * _BURST + 1)
    off = np.abs(values - np.median(around, axis=1))
    usual = np.ptp(np.quantile(values, [0.02, 0.98])) or np.inf
    limit = max(_HUGE * np.quantile(off, 0.95), _LEAST * usual)
    for first, last in _stretches(samples, off > limit):
        near = _beside(samples, values, first, last, 2)
        # After a shock, the machine goes on from where it was thrown.
        if len(near) > 1 and np.ptp(near) < np.abs(values[first : last + 1] - near[0]).max() / 4:
            yield first, _bridge(samples, values, first, last)


def _surprises(samples: Samples, signal: int, rows: list[int], memory: int) -> Array:
    """Return the errors of a linear fit at these rows. Nothing foretells the first of a run."""
    if not 0 < len(rows) <= _ROWS:
        return np.zeros(len(rows))
    order = min(memory, len(samples.values) // (10 * samples.width))
    starts = np.append(np.maximum(np.array(rows) - 1, 0), thinned(samples.starts(0, 1), _ROWS))
    table = samples.windows(starts, order, 1)
    table -= table.mean(axis=0)
    causes, targets = table[:, :-1].reshape(len(table), -1), table[:, -1, signal]
    gram = causes.T @ causes + 1e-9 * len(table) * np.eye(causes.shape[1])
    errors = targets - causes @ np.linalg.solve(gram, causes.T @ targets)
    return np.where(samples.before[rows] > 0, np.abs(errors[: len(rows)]), np.inf)


def _stretches(samples: Samples, marked: Mask) -> list[tuple[int, int]]:
    """Return the first and the last row of each marked stretch of a run."""
    firsts = marked & ~(np.roll(marked, 1) & (samples.before > 0))
    lasts = marked & ~(np.roll(marked, -1) & (samples.after > 0))
    return list(zip(np.flatnonzero(firsts).tolist(), np.flatnonzero(lasts).tolist(), strict=True))


def _beside(samples: Samples, values: Array, first: int, last: int, most: int) -> Array:
    before, after = min(samples.before[first], most), min(samples.after[last], most)
    return np.append(values[first - before : first], values[last + 1 : last + 1 + after])


def _bridge(samples: Samples, values: Array, first: int, last: int) -> Array:
    near = _beside(samples, values, first, last, 1)
    return np.linspace(near[0], near[-1], last - first + 3)[1:-1]
