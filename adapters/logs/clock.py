"""The sampling period, and the steps that do not keep to it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ddreach import DDReachError
from ddreach.arrays import Array, Mask

# Stamps that are each 10% of a period off make steps that are 20% off. A lost sample makes 80%.
TOLERANCE = 0.25

# How far the mean steps of two runs may differ, beyond what their jitter explains.
_SAME_PERIOD = 0.02

# How far the mean step may drift within a run.
_DRIFT = 0.11

# Fewer steps than this say little about their period and their jitter.
TELLING = 5

# Steps to draw from a long log. Every k-th would be misled by a pattern.
_ENOUGH = 20_000


@dataclass
class Period:
    """The mean of the regular steps of a run or a file."""

    source: str
    mean: float
    jitter: float  # the standard deviation of the steps, as a share of the mean
    count: int
    unit: str

    def __str__(self) -> str:
        return f"{self.mean:.4g}{self.unit} in {self.source}"

    def doubt(self, usual_jitter: float) -> float:
        """Return how far jitter may have moved the mean."""
        if self.count < TELLING:
            return self.mean * max(0.2 / self.count, 0.1)
        return self.mean * 4 * max(self.jitter, usual_jitter) / self.count**0.5


def find_period(steps: Array) -> float:
    """Return the typical step, or NaN if time never advances."""
    forward = steps[(steps > 0) & np.isfinite(steps)]
    if not len(forward):
        return np.nan
    if len(forward) > _ENOUGH:
        forward = np.random.default_rng(0).choice(forward, _ENOUGH)
    middle = np.quantile(forward, 0.5, method="lower")
    # The median can lie at one end of the jitter, so average the middle half of what is near it.
    near = np.sort(forward[(forward >= middle / 1.6) & (forward / 1.6 <= middle)])
    return float(near[len(near) // 4 : len(near) - len(near) // 4].mean())


def regular(steps: Array, period: float) -> Mask:
    return np.abs(steps - period) <= TOLERANCE * period


def faults(steps: Array, period: float) -> dict[str, Mask]:
    return {
        "at a missing time": np.isnan(steps),
        "at a restart of the clock": steps < 0,
        "at a repeated time": steps == 0,
        "across a gap in time": steps > (1 + TOLERANCE) * period,
        "shorter than the sampling period": (steps > 0) & (steps < (1 - TOLERANCE) * period),
    }


def require_forward(
    starts: Array, steps: Array, repeats: Mask, period: float, place: Callable[[int], str]
) -> None:
    """Refuse a clock that mostly stands still or goes back.

    ``repeats`` marks a time that is repeated with other values.
    """
    back, forward = steps < 0, np.count_nonzero(steps > 0)
    # Runs with clocks of their own, taken in turns, restart a little later each time.
    creep = np.diff(starts[back] + steps[back])
    turns = len(creep) >= 4 and bool(
        ((creep > 0) & (creep < (1 - TOLERANCE) * period)).mean() > 0.9
    )
    if turns or repeats.sum() > max(1, len(steps) / 5):
        first = int(np.argmax(back if turns else repeats))
        raise DDReachError(
            f"{place(first)}: the time {'goes back' if turns else 'is repeated'} here and in many "
            "more rows. If runs are interleaved, name the column that tells them apart in `run`. "
            "If the clock is coarser than the sampling period, leave `time` out."
        )
    if back.sum() > forward + 1 or (back.any() and not forward):
        raise DDReachError(
            f"{place(int(np.argmax(back)))}: the time goes back here and in most rows. Sort the "
            "log from old to new, or check that `time` names the right column."
        )


def require_regular(steps: Array, period: float, place: Callable[[int], str]) -> None:
    """Refuse a clock with so many faults that even its regular steps cannot be trusted."""
    *_, long, short = faults(steps, period).values()
    forward = np.count_nonzero(steps > 0)
    if long.sum() + short.sum() > forward / 2 or short.sum() > max(2, forward / 10):
        first = int(np.argmax(long | short))
        raise DDReachError(
            f"{place(first)}: the time step is {steps[first]:.6g}, and {(long | short).sum():,} of "
            f"{forward:,} steps are far from the typical {period:.6g}, so the log has no single "
            "sampling period. Set `period` to put it on a grid, or keep a part that has one."
        )


def measure(steps: Array, source: str, unit: str) -> list[Period]:
    """Return the period, or nothing if time never advances."""
    if not len(steps := steps[regular(steps, find_period(steps))]):
        return []
    mean = float(steps.mean())
    return [Period(source, mean, float((steps / mean).std()), len(steps), unit)]


def require_steady(steps: Array, place: Callable[[int], str], unit: str) -> None:
    """Refuse a lasting change of the period that is small enough to pass for jitter."""
    size = max(len(steps) // 10, 4 * TELLING)
    last = len(steps) - size
    parts = [
        measure(steps[start : start + size], f"the rows from {place(start)}", unit)
        for start in ([*range(0, last, size), last] if last > 0 else [])
    ]
    require_same([period for part in parts for period in part], _DRIFT)


def require_same(periods: Sequence[Period], leeway: float = _SAME_PERIOD) -> None:
    """A model holds for one period, so runs with another would be data of another system."""
    if not periods:
        return
    jitter = float(np.median([period.jitter for period in periods]))
    fast = min(periods, key=lambda period: period.mean + period.doubt(jitter))
    slow = max(periods, key=lambda period: period.mean - period.doubt(jitter))
    if slow.mean - slow.doubt(jitter) > (fast.mean + fast.doubt(jitter)) * (1 + leeway):
        raise DDReachError(
            f"The sampling period is {fast}, but {slow}. One model needs one period, in one unit: "
            "set `period`, or analyse the logs apart."
        )
