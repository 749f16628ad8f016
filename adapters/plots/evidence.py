"""What a verdict rests on: the log, the history before a tube, and held-out windows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

import ddreach as dd
from ddreach.arrays import Array
from ddreach.history import History
from ddreach.text import printable
from ddreach.times import SECONDS_IN, unit_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TUBE, LOGGED, MISSED = "#2c6fad", "#222222", "#c0392b"
HISTORY, _TESTED = "#666666", "#7d8a2e"

# A longer log is drawn by the extremes of this many stretches, so that no spike is lost.
_STRETCHES = 3000
_MAX_SEAMS = 100
_LEAST_HISTORY = 10


def recent(sets: dd.ReachSets) -> History | None:
    """Return a third as many steps before the sets as after, or as many as the model remembers."""
    model, history = sets.trace.model, sets.trace.history
    if model is None or history is None:
        return None
    return history.last(max(len(sets) // 3, _LEAST_HISTORY, model.history_for(len(history.inputs))))


def draw_history(ax: Axes, sets: dd.ReachSets, dims: tuple[int, ...]) -> None:
    if (history := recent(sets)) is None or max(dims) >= sets.dim:
        return
    values = history.states[:, dims]
    path = values.T if len(dims) == 2 else (np.arange(1 - len(values), 1), values[:, 0])
    ax.plot(*path, color=HISTORY, linewidth=1.1, label="history")


def time_scale(period: float | None, step_seconds: float | None) -> tuple[float | None, str]:
    """Return the time of a step on an axis, if it is known, and the label of that axis."""
    if step_seconds is None:
        return period, "time, in the unit of the log"
    unit = unit_for(step_seconds)
    return step_seconds / SECONDS_IN[unit], f"time ({unit})"


def add_time_axis(ax: Axes, sets: dd.ReachSets) -> None:
    """Show time along the top. The coordinates stay steps, for whatever else the user draws."""
    model = sets.trace.model
    period, label = time_scale(model.period if model else None, sets.step_seconds)
    # A slice counts from 0 again, which would give its sets the wrong times.
    if period and sets.original_steps is None and not ax.child_axes:
        both_ways: Any = (lambda step: step * period, lambda time: time / period)
        ax.secondary_xaxis("top", functions=both_ways).set_xlabel(label)


def draw_windows(ax: Axes, result: dd.Validation, state: int, name: str) -> None:
    """Draw the example windows side by side, each with what was logged in it."""
    steps, stride = np.arange(1, result.steps + 1), 1.15 * result.steps + 1
    logged = np.array([window.logged[:, state] for window in result.examples])
    for index, window in enumerate(result.examples):
        at, values = index * stride + steps, window.logged[:, state]
        lower, upper = window.lower[:, state], window.upper[:, state]
        edges = np.repeat(at, 2) + np.tile([-0.5, 0.5], len(at))
        ends = np.repeat(lower, 2), np.repeat(upper, 2)
        ax.fill_between(edges, *ends, color=_TESTED, alpha=0.3, linewidth=0, label="held-out sets")
        ax.plot(at, values, ".-", color=LOGGED, linewidth=1, markersize=2, label="held-out log")
        if (out := (values < lower) | (values > upper)).any():
            ax.plot(at[out], values[out], "x", color=MISSED, markersize=5, label="outside")
    # Sets that explode would flatten the log to a line.
    low, high, span = logged.min(), logged.max(), 10 * np.ptp(logged)
    if span:
        ax.set_ylim(*np.clip(ax.get_ylim(), low - span, high + span))
    middles = stride * np.arange(len(result.examples)) + steps.mean()
    ax.set_xticks(middles, [str(number + 1) for number in range(len(middles))])
    ax.set_xlabel(
        f"some held-out windows of {result.steps} steps\n{np.floor(100 * result.coverage):.0f}% of "
        f"all stayed inside (independent stretches: {result.stretches:,})"
    )
    ax.set_ylabel(printable(name), parse_math=False)


def draw_signal(ax: Axes, data: dd.Trajectories, column: int) -> None:
    """Draw a state, or the input after the states, with a line between runs."""
    is_state, period = column < data.state_dim, time_scale(data.period, data.step_seconds)[0] or 1.0
    ends = np.cumsum(data.run_lengths)
    values = data.x[:, column] if is_state else data.u[:, column - data.state_dim]
    last = data.x_next[ends - 1, column] if is_state else values[ends - 1]
    # Each run gets its last sample, and then a gap.
    at = np.repeat(ends, 2)
    times = period * np.insert(np.arange(len(data)), at, at)
    values = np.insert(values, at, np.column_stack([last, np.full(len(last), np.nan)]).ravel())
    style: dict[str, Any] = {"color": TUBE if is_state else "#e08214", "linewidth": 0.9}
    if len(values) > 4 * _STRETCHES:
        ax.plot(*_extremes(times, values), **style)
    else:
        ax.plot(times, values, drawstyle="default" if is_state else "steps-post", **style)
    for end in ends[:-1] if len(ends) <= _MAX_SEAMS else []:
        ax.axvline(period * end, color="0.75", linewidth=0.7, zorder=0)
    ax.set_ylabel(
        printable((*data.state_names, *data.input_names)[column]),
        parse_math=False,
        fontsize="small",
    )


def _extremes(times: Array, values: Array) -> tuple[Array, Array]:
    firsts = np.linspace(0, len(values), _STRETCHES, endpoint=False).astype(int)
    both = np.column_stack([np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)])
    return np.repeat(times[firsts], 2), both.ravel()
