"""How the log was driven: under feedback, by a programme that repeats, or without a lag."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, Mask
from .samples import Samples, evenly, thinned

_ROWS = 4000
_INPUT_AGES = 3

# Outputs steer an input if they cut the typical error of predicting it from its own past this much.
_STEERED = 0.3

# An input whose own past foretells it better than this follows a schedule.
_RESTLESS = 3e-4

# The inputs repeat if a shifted copy of them has this correlation, after it has been below 0.
_REPEATED = 0.9
_REPEAT_ROWS = 200_000

# Two stretches are twins if they differ by this share of their variance. This many are tried.
_TWIN, _TWIN_TRIALS = 0.03, 24
_REPEAT_SPANS = 5

# An input acts at once if the variance of the one-step error is this many times as large without
# it, and the next few inputs hold less than this share of that information.
_AT_ONCE, _NO_ECHO = 1.5, 0.25
_MEMORY, _LATER = 24, 4

# Errors below this share of a signal's range are rounding.
_FLOOR = 1e-7


def under_feedback(samples: Samples, memory: int) -> bool:
    """Tell whether the outputs foretell an input much better than the inputs' own past does."""
    # A memory that the user cut short would blame the outputs for what the inputs' past explains.
    memory = max(memory, min(_MEMORY // 3, int(np.median(samples.before)) // 2))
    n, rows = samples.outputs, thinned(samples.starts(memory, 2), _ROWS)
    memory = min(memory, len(rows) // (10 * samples.width))
    if memory < 1:
        return False
    windows = samples.windows(rows, memory, 1)
    own = np.column_stack([windows[:, :-1, n:].reshape(len(rows), -1), np.ones(len(rows))])
    both = np.hstack([own, windows[:, -_INPUT_AGES:, :n].reshape(len(rows), -1)])
    for inputs in windows[:, -1, n:].T:
        alone = _typical_error(own, inputs)
        if alone > _RESTLESS and _typical_error(both, inputs) < (1 - _STEERED) * alone:
            return True
    return False


def repeats_itself(samples: Samples) -> bool:
    """Tell whether the inputs run through one programme again and again, as a sine wave does."""
    inputs = samples.values[:_REPEAT_ROWS, samples.outputs :]
    inputs, count = inputs - inputs.mean(axis=0), len(inputs)
    shifts = np.arange(1, int(0.55 * count))
    spectrum = np.abs(np.fft.rfft(inputs, 2 * count, axis=0)) ** 2
    products = np.fft.irfft(spectrum.sum(axis=1))[shifts]
    energy = np.cumsum(np.sum(inputs**2, axis=1))
    sizes = np.sqrt(energy[count - 1 - shifts] * (energy[-1] - energy[shifts - 1]))
    return bool(((products > _REPEATED * sizes) & np.logical_or.accumulate(products < 0)).any())


def distinct_share(samples: Samples, span: int, repeats: bool) -> float:
    """Estimate which share of the inputs is left, if stretches that come again count once.

    ``span`` is the length of a window with its past. Slow inputs are alike by chance, so twins must
    be all but equal. If the log ``repeats`` itself, longer stretches of the same shape are twins.
    """
    inputs = samples.values[:_REPEAT_ROWS, samples.outputs :]
    length = min(_REPEAT_SPANS * span if repeats else span, len(inputs) // 4)
    if not (inputs.size and length):
        return 1.0
    sums, squares = (np.cumsum(np.pad(inputs**k, [(1, 0), (0, 0)]), axis=0) for k in (1, 2))
    sums, squares = (
        sums[length:] - sums[:-length],
        (squares[length:] - squares[:-length]).sum(axis=1),
    )
    motions = np.maximum(squares - np.sum(sums**2, axis=1) / length, 0)
    size = 1 << len(inputs).bit_length()
    spectrum, shares = np.fft.rfft(inputs, size, axis=0), []
    for first in evenly(np.arange(len(sums)), _TWIN_TRIALS):
        if motions[first] > length * _RESTLESS**2:
            both = spectrum * np.fft.rfft(inputs[first : first + length], size, axis=0).conj()
            products = np.fft.irfft(both.sum(axis=1), size)[: len(sums)]
            alike = squares + squares[first] - 2 * products < _TWIN * motions[first]
            if repeats:
                centered = products - sums @ sums[first] / length
                alike |= centered > _REPEATED * np.sqrt(motions * motions[first]) + _RESTLESS**2
            places = (np.flatnonzero(alike) - first + length // 2) // length
            shares.append(1 / max(len(np.unique(places)), 1))
    return float(np.mean(shares)) if shares else 1.0


def _residuals(causes: Array, targets: Array, fitted: Mask | slice) -> Array:
    """Return the errors in all rows, of a regression on some."""
    gram = causes[fitted].T @ causes[fitted] + len(targets) * _FLOOR**2 * np.eye(causes.shape[1])
    return targets - causes @ np.linalg.solve(gram, causes[fitted].T @ targets[fitted])


def _typical_error(causes: Array, target: Array) -> float:
    """Fit the rows that fit best, since the jumps of a set point would drown all else."""
    kept = np.ones(len(target), dtype=bool)
    for _ in range(3):
        errors = np.abs(_residuals(causes, target, kept))
        kept = errors <= np.quantile(errors, 0.8)
    return float(np.median(errors))


def acting_at_once(samples: Samples) -> tuple[tuple[int, float], ...]:
    """Return the inputs that seem to act within their own row, and how much error that leaves.

    Such an input explains the outputs of its row, and later inputs then add nothing. A controller
    remembers, or the machine does, so under feedback they still do.
    """
    n, rows = samples.outputs, thinned(samples.starts(0, 1 + _LATER), _ROWS)
    memory = min(_MEMORY, len(rows) // (10 * samples.width) - _LATER - 2)
    if len(rows) and samples.width > n:
        memory = min(memory, int(np.median(samples.before[rows])))
    if memory < 1 or samples.width == n:
        return ()
    windows = samples.windows(rows[samples.before[rows] >= memory], memory, 1 + _LATER)
    count, targets = len(windows), windows[:, memory + 1, :n]
    past = np.column_stack([windows[:, : memory + 1].reshape(count, -1), np.ones(count)])
    inputs = windows[:, memory + 1 :, n:]

    def left(*more: Array) -> Array:
        causes = np.hstack([past, *(each.reshape(count, -1) for each in more)])
        errors = _residuals(causes, targets, slice(None))
        return np.sum(errors**2, axis=0) / (count - causes.shape[1]) + (10 * _FLOOR) ** 2

    with_all, found = left(inputs[:, 0]), []
    later = np.log(with_all / left(inputs))
    for index in range(inputs.shape[2]):
        gains = np.log(left(np.delete(inputs[:, 0], index, axis=1)) / with_all)
        if (clear := gains[(gains > np.log(_AT_ONCE)) & (later < _NO_ECHO * gains)]).size:
            found.append((index, float(1 - np.exp(-clear.max() / 2))))
    return tuple(found)
