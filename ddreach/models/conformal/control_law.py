"""Inputs that a control law sets from the logged outputs, with no excitation of their own.

Such a log fits the machine and the inverse of its controller equally well, and every mix of the
two. So it cannot show what another input would do.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from .samples import Samples, thinned

_ROWS = 20_000
_ROWS_PER_TERM = 10

# A law draws on this many earlier outputs, and on one or two earlier inputs. That covers a filtered
# PID that acts a little late. With more of its own past it could also foretell a smooth set point.
_OUTPUT_AGES = 4
_INPUT_AGES = (1, 2)

# The product of a law's two poles. Nearer to 1, they make a ramp or a wave: a set point.
_MOST_POLE_PRODUCT = 0.9

# A schedule is foretold from this much of its own past, up to at least this error.
_SCHEDULE_AGES = 12
_RESTLESS = 1e-5

# A law may leave this share of that error, and this multiple of what the log's rounding explains.
# In no case may it leave more than the last share.
_LEFT = 0.05
_ROUNDINGS = 1.3
_MOST_LEFT = 0.5

# A slow set point leaves little in each step, but that adds up. So sums over this many steps may
# be only so much larger than those of white noise, unless next to nothing is left.
_STRETCH = 100
_MOST_DRIFT = 1.7
_EXACT = 1e-5

# A relay stays at its levels for at least this many different times.
_FEWEST_HOLDS = 5


def unexcited_inputs(samples: Samples) -> tuple[int, ...]:
    """Return the inputs that are all but a function of the outputs and their own past."""
    ages = int(np.clip(np.median(samples.before + samples.after) // 2, 2, _SCHEDULE_AGES))
    rows, n = thinned(samples.starts(ages, 1), _ROWS), samples.outputs
    pasts = samples.windows(rows, ages, 0)
    outputs = pasts[:, -_OUTPUT_AGES - 1 :, :n]
    if not len(rows):
        return ()
    return tuple(
        index
        for index, inputs in enumerate(pasts[..., n:].transpose(2, 0, 1))
        if _follows_a_law(inputs, outputs) or _is_a_relay(inputs, outputs)
    )


def _follows_a_law(inputs: Array, outputs: Array) -> bool:
    """Fit a linear law with limits. Both have a row for each time, which ends with that time."""
    now, lowest, highest = inputs[:, -1], inputs.min(), inputs.max()
    free = (lowest < inputs) & (inputs < highest)
    # What a limit did to the controller's state is unknown, so only the step into it is judged.
    judged = free[:, -1 - max(_INPUT_AGES) : -1].all(axis=1)
    fitted = judged & free[:, -1]
    if fitted.sum() < _ROWS_PER_TERM * max(outputs[0].size + 3, inputs.shape[1]):
        return False

    def fit(*causes: Array) -> tuple[Array, Array]:
        table = np.column_stack([*causes, np.ones(len(now))])
        weights = np.linalg.lstsq(table[fitted], now[fitted], rcond=None)[0]
        return weights[:-1], ((table @ weights).clip(lowest, highest) - now)[judged]

    if (alone := _rms(fit(inputs[:, :-1])[1])) < _RESTLESS:
        return False
    own_step, output_steps = _resolution(now), [_resolution(each) for each in outputs[:, -1].T]
    for ages in _INPUT_AGES:
        weights, errors = fit(inputs[:, -1 - ages : -1], outputs.reshape(len(now), -1))
        if abs(poles := -weights[0] if ages > 1 else 0.0) > _MOST_POLE_PRODUCT:
            continue
        steps = np.append(np.full(ages, own_step), np.tile(output_steps, outputs.shape[1]))
        rounding = np.sqrt((own_step**2 + np.sum((weights * steps) ** 2)) / 12)
        left = min(max(_LEFT * alone, _ROUNDINGS * rounding), _MOST_LEFT * alone)
        drift = _rms(np.convolve(errors, np.ones(_STRETCH))) / np.sqrt(_STRETCH)
        drift /= 1 - max(poles, 0)  # the second pole hides that much of a set point
        if _rms(errors) <= left and drift <= _MOST_DRIFT * _rms(errors) + _EXACT * alone:
            return True
    return False


def _is_a_relay(inputs: Array, outputs: Array) -> bool:
    """Tell whether an input leaves each of two levels just when an output passes a threshold."""
    before, switched = inputs[:, -2], inputs[:, -1] != inputs[:, -2]
    # A square wave can also switch at each peak of an output, but it does so by the clock.
    holds = np.unique(np.diff(np.flatnonzero(switched)))
    if len(levels := np.unique(before)) != 2 or len(holds) < _FEWEST_HOLDS:
        return False
    signed = np.hstack([sign * outputs.reshape(len(inputs), -1) for sign in (1, -1)])
    for level in levels:
        leaves, stays = signed[(before == level) & switched], signed[(before == level) & ~switched]
        if not (len(stays) and (leaves.min(axis=0) > stays.max(axis=0)).any()):
            return False
    return True


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _resolution(values: Array) -> float:
    gaps = np.diff(np.unique(values))
    return float(gaps.min()) if len(gaps) else 0.0
