"""What a verdict rests on: the log, the history before a tube, and held-out windows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

import ddreach as dd
from ddreach.arrays import Array
from ddreach.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TUBE, LOGGED, MISSED = "#2c6fad", "#222222", "#c0392b"
_TESTED = "#7d8a2e"

# A longer log is drawn by the extremes of this many stretches, so that no spike is lost.
_STRETCHES = 3000
_MAX_SEAMS = 100


def draw_history(ax: Axes, sets: dd.ReachSets, dims: tuple[int, ...]) -> None:
    """Draw as many steps before the sets as there are after, or as the model remembers."""
    model, history = sets.trace.model, sets.trace.history
    if model is None or history is None or max(dims) >= sets.dim:
        return
    remembered = model.history_for(len(history.inputs))
    values = history.states[-max(len(sets), remembered) - 1 :, dims]
    path = values.T if len(dims) == 2 else (np.arange(1 - len(values), 1), values[:, 0])
    ax.plot(*path, color=LOGGED, linewidth=1.1, label="history")


def add_time_axis(ax: Axes, sets: dd.ReachSets) -> None:
    """Show time along the top. The coordinates stay steps, for whatever else the user draws."""
    period = sets.trace.model.period if sets.trace.model else None
    if period and not ax.child_axes:
        both_ways: Any = (lambda step: step * period, lambda time: time / period)
        top = ax.secondary_xaxis("top", functions=both_ways)
        top.set_xlabel("time, in the unit of the log", fontsize="small")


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
    is_state, period = column < data.state_dim, data.period or 1.0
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
