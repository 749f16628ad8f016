"""Times with units, such as "1.5 min", and the steps that they come to.

``step_seconds`` is the time of one step in seconds, or None if it or its unit is not known.
``name`` is the argument that a refusal names.
"""

from __future__ import annotations

import math
import re
from datetime import timedelta
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from .arrays import as_positive
from .errors import DDReachError
from .text import plural
from .tolerances import NEAR_STEP, ON_STEP, SAME_PERIOD

SECONDS_IN = {
    "ns": Fraction(1, 10**9),
    "us": Fraction(1, 10**6),
    "ms": Fraction(1, 10**3),
    "s": Fraction(1),
    "min": Fraction(60),
    "h": Fraction(3600),
    "d": Fraction(86400),
}

_NO_LENGTH = ("generic", "Y", "M")  # units of NumPy that are no number of seconds

# The digits are bounded, since a fraction spells out every one of them.
_TIME = re.compile(
    r"\s*((?:\d{1,20}(?:\.\d{0,20})?|\.\d{1,20})(?:[eE][-+]?\d{1,2})?)\s*([a-z]+)\s*", re.ASCII
)


Time = str | timedelta


class Sampled(Protocol):
    """A log or a model."""

    @property
    def period(self) -> float | None: ...
    @property
    def step_seconds(self) -> float | None: ...


def is_time(value: Any) -> bool:
    """Whether a value is meant as a time, and not as a number of steps."""
    return isinstance(value, str | timedelta | np.timedelta64)


def number_and_unit(time: Any, name: str) -> tuple[Fraction, str]:
    """Split a time as it is written. A timedelta is in seconds."""
    text = time
    if isinstance(time, np.timedelta64) and np.datetime_data(time.dtype)[0] not in _NO_LENGTH:
        text = f"{time / np.timedelta64(1, 's')}s"
    elif isinstance(time, timedelta):
        text = f"{time / timedelta(seconds=1)}s"
    # Typeset text has other blanks between a number and its unit.
    match = _TIME.fullmatch(" ".join(text.split())) if isinstance(text, str) else None
    if not match or match[2] not in SECONDS_IN:
        raise DDReachError(
            f"`{name}` must be a number without quotes, or a time of at least 0 in ms, s, min or "
            f'h, such as "1.5 min", not {time!r:.60}.'
        )
    return Fraction(match[1]), match[2]


def as_seconds(time: Any, name: str) -> Fraction:
    """Return the exact seconds of a time.

    >>> as_seconds("250ms", "steps"), as_seconds("1.5 min", "steps")
    (Fraction(1, 4), Fraction(90, 1))
    """
    number, unit = number_and_unit(time, name)
    return number * SECONDS_IN[unit]


def period_and_unit(period: Any) -> tuple[float | None, str | None]:
    """Split the argument ``period``. A bare number has no unit: it is never taken for seconds."""
    if not is_time(period):
        return as_positive(period, "period"), None
    number, unit = number_and_unit(period, "period")
    return as_positive(float(number), "period"), unit


def in_seconds(period: float | None, unit: str | None) -> float | None:
    # By its decimal digits, or 700 ms would be 0.7000000000000001 s.
    return float(Fraction(str(period)) * SECONDS_IN[unit]) if period and unit else None


def unlike_periods(one: Sampled, other: Sampled) -> tuple[str, str] | None:
    """Write two periods if they differ: in seconds if both units are known, else as numbers."""
    first, second, unit = one.period, other.period, ""
    if one.step_seconds and other.step_seconds:
        first, second, unit = one.step_seconds, other.step_seconds, " s"
    if first and second and not math.isclose(first, second, rel_tol=SAME_PERIOD):
        return f"{first:.4g}{unit}", f"{second:.4g}{unit}"
    return None


def require_step_seconds(step_seconds: float | None, subject: str) -> float:
    """Refuse a time if that of a step is unknown. ``subject`` starts the sentence."""
    if step_seconds is None:
        raise DDReachError(
            f"{subject} is a time, but the time of one step is not known with its unit. Give a "
            'number of steps. Or state the unit where the log is read, as in `time_unit="s"`, or '
            'the whole step, as in `period="0.5s"`. A model that was fitted or saved without that '
            "must be fitted again."
        )
    return step_seconds


def steps_around(
    seconds: Fraction, step_seconds: float, tolerance: tuple[float, float] = ON_STEP
) -> tuple[int, int]:
    """Return the last step up to a time, and the first from it on. On a step, both are that.

    >>> steps_around(Fraction(1), 0.3), steps_around(Fraction(1), 0.1000001)
    ((3, 4), (10, 10))
    """
    steps = seconds / Fraction(step_seconds)
    nearest, (of_time, of_step) = round(steps), tolerance
    if abs(steps - nearest) <= min(Fraction(of_time) * steps, Fraction(of_step)):
        return nearest, nearest
    return math.floor(steps), math.ceil(steps)


def steps_down(value: Any, step_seconds: float | None, name: str) -> Any:
    """Return the last step up to a time. What is no time is left for the caller to check."""
    return _around(value, step_seconds, name, ON_STEP)[0] if is_time(value) else value


def steps_up(value: Any, step_seconds: float | None, name: str) -> Any:
    """Return the first step from a time on. What is no time is left for the caller to check."""
    return _around(value, step_seconds, name, ON_STEP)[1] if is_time(value) else value


def steps_outwards(window: tuple[Any, Any], step_seconds: float | None) -> tuple[Any, Any]:
    """Return the first and the last step of a region. A longer window asks more of any region."""
    first, last = window
    return steps_down(first, step_seconds, "steps"), steps_up(last, step_seconds, "steps")


def steps_exactly(value: Any, step_seconds: float | None, name: str) -> Any:
    """Return the step at a time for which neither way of rounding is safe, or refuse it."""
    if not is_time(value):
        return value
    below, above = _around(value, step_seconds, name, NEAR_STEP)
    if below != above:
        raise DDReachError(
            f"`{name}` = {value!r} is no whole number of steps, and neither way of rounding it is "
            f"safe. Give {step_text(below, step_seconds)} or {step_text(above, step_seconds)}."
        )
    return below


def _around(
    time: Any, step_seconds: float | None, name: str, tolerance: tuple[float, float]
) -> tuple[int, int]:
    seconds = as_seconds(time, name)
    step_seconds = require_step_seconds(step_seconds, f"`{name}` = {time!r}")
    return steps_around(seconds, step_seconds, tolerance)


def unit_for(step_seconds: float) -> str:
    """Return the unit in which to write the times of such steps: one for a whole report."""
    if step_seconds < 0.01:
        return "ms"
    return next((u for u in ("h", "min") if step_seconds >= 0.999 * SECONDS_IN[u]), "s")


def time_text(step: float, step_seconds: float) -> str:
    """Write the time of a step.

    >>> time_text(3, 0.5), time_text(3, 90.0)
    ('1.5 s', '4.5 min')
    """
    unit = unit_for(step_seconds)
    return f"{step * step_seconds / SECONDS_IN[unit]:.6g} {unit}"


def step_text(step: int, step_seconds: float | None) -> str:
    """Write the number of a step, with its time if that is known.

    >>> step_text(3, 0.5), step_text(3, None)
    ('3 (1.5 s)', '3')
    """
    return f"{step} ({time_text(step, step_seconds)})" if step_seconds else str(step)


def steps_text(count: float, step_seconds: float | None) -> str:
    """Write a number of steps, with the time that they take if that is known.

    >>> steps_text(3, 0.5)
    '3 steps (1.5 s)'
    """
    steps = plural(int(count), "step")
    return f"{steps} ({time_text(count, step_seconds)})" if step_seconds else steps
