"""Reach sets, regions and a counterexample on one pair of axes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

import ddreach as dd
from ddreach.arrays import Array
from ddreach.expressions import as_indices
from ddreach.reachability import as_reach_sets, step_numbers
from ddreach.sets import as_regions
from ddreach.text import printable

from ..converters.with_shapely import union
from .evidence import TUBE, add_time_axis, draw_history
from .marks import add_key, add_legend, as_path, as_points, draw_counterexample, mark_if_tiny
from .polyhedra import draw_polyhedron, stand_in
from .regions import around, draw_regions
from .signals import extents, strips

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Sets this many times wider than the log would flatten all else, so the view leaves them.
_DWARFED = 20

_MAX_OUTLINES = 1000

# The pieces of all steps share this many corners, which is finer than a picture shows.
_CORNERS = 300_000


def plot(
    sets: Iterable[dd.Zonotope] | dd.Zonotope | dd.Polyhedron,
    dims: Iterable[int | str] | int | str = (0, 1),
    unsafe: Any = None,
    ax: Axes | None = None,
    *,
    safe: Any = None,
    counterexample: dd.Counterexample | None = None,
    label: str | None = None,
    color: Any = None,
) -> Axes:
    """Draw the projections of ``sets`` on two states, or the bounds of one state against the step.

    ``dims`` holds numbers or names; a system with one state needs none. The sets are coloured by
    step, unless ``color`` gives one colour, to tell several calls on the same axes apart. The
    legend marks each region that is only a projection, since overlap with it proves nothing.
    A set that has pieces is drawn as their union.

    ``unsafe`` and ``safe`` are as for ``check``, and ``counterexample`` is that of its report.
    ``label`` names the sets in the legend. The result is ``ax``, or else the axes of a new figure.

    Under a controller, ``dims`` may name inputs and the reference too. In place of reach sets, one
    polyhedron may be drawn, such as the safe starts.
    """
    shape = sets if isinstance(sets, dd.Polyhedron) else None
    sets = as_reach_sets(sets) if shape is None else stand_in(shape)
    keys = as_keys(dims)
    if len(keys) > 2:
        raise dd.DDReachError(f"`dims` must name one or two states, not {len(keys)}.")
    chosen = tuple(
        as_indices([0] if (sets.dim, keys) == (1, [0, 1]) else keys, sets.signal_names, "dims")
    )
    roles = {"unsafe": unsafe, "safe": safe}
    regions = {
        role: as_regions(given, role, sets.dim, sets.signal_names, sets.step_seconds)
        for role, given in roles.items()
    }
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]

    lower, upper = (end[:, chosen] for end in extents(sets))
    label = with_basis(label or ("reach sets" if shape is None else "polyhedron"), sets)
    low, high = lower.min(axis=0), upper.max(axis=0)
    if (view := readable_view(sets, chosen, lower, upper, counterexample)) is not None:
        (low, high), label = view, f"{label}, later ones beyond the view"
    if shape is not None:
        low, high = draw_polyhedron(ax, shape, chosen, sets.state_names, label, color or TUBE)
    elif len(chosen) == 2:
        _draw_outlines(ax, sets, chosen, label, color)
    else:
        draw_bounds(ax, sets, chosen[0], label, color or TUBE)
        add_time_axis(ax, sets)
    draw_history(ax, sets, chosen)
    draw_regions(ax, around(chosen, low, high), regions, step_numbers(sets), counterexample)
    if counterexample is not None:
        values = counterexample.states if counterexample.signals is None else counterexample.signals
        draw_counterexample(ax, as_points(values[:, chosen], np.arange(len(values))))

    names = ["step", *(printable(sets.signal_names[i]) for i in chosen)]
    ax.set_xlabel(names[-2], parse_math=False, usetex=False)
    ax.set_ylabel(names[-1], parse_math=False, usetex=False)
    ax.margins(0.06)
    ax.autoscale_view()
    if view is not None:
        ax.set_ylim(view[0, -1], view[1, -1])
        if len(chosen) == 2:
            ax.set_xlim(view[0, 0], view[1, 0])
    add_legend(
        ax, *ax.get_legend_handles_labels(), loc="best" if len(sets) < 200 else "upper right"
    )
    return ax


def as_keys(given: Any) -> list[Any]:
    keys = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    return [int(key) if isinstance(key, np.integer) else key for key in keys]


def with_basis(label: str, sets: dd.ReachSets) -> str:
    doubt = ", not to be relied on" if sets.trace.refutation else ""
    return f"{printable(label).lstrip('_')} ({sets.basis}{doubt})"


def readable_view(
    sets: dd.ReachSets,
    dims: tuple[int, ...],
    lower: Array,
    upper: Array,
    run: dd.Counterexample | None,
) -> Array | None:
    """Return lower and upper limits around the log and the first sets, if the rest dwarf those."""
    region = sets.trace.model.data_region if sets.trace.model else None
    if region is None or max(dims) >= sets.dim:
        return None
    points = [*(end[list(dims)] for end in region.bounds()), *lower[:2], *upper[:2]]
    points += [] if run is None else list(run.states[:, dims])
    low, high = np.min(points, axis=0), np.max(points, axis=0)
    if (upper.max(axis=0) - lower.min(axis=0) <= _DWARFED * (high - low)).all():
        return None
    return np.array([low - 2 * (high - low), high + 2 * (high - low)])


def _draw_outlines(
    ax: Axes, sets: dd.ReachSets, dims: tuple[int, ...], label: str, color: Any
) -> None:
    from matplotlib import colormaps
    from matplotlib.collections import PathCollection, PolyCollection
    from matplotlib.colors import to_rgba

    last = len(sets) - 1
    steps = np.unique(np.linspace(0, last, _MAX_OUTLINES).round().astype(int))
    if len(steps) < len(sets):
        label += f", {len(steps):,} of {len(sets):,} steps"
    shades = [color or colormaps["viridis"](0.88 * step / max(last, 1)) for step in steps]
    fills = [to_rgba(shade, 0.1 if color else 0.22) for shade in shades]
    # Later sets tend to be larger, so they go underneath.
    style: dict[str, Any] = {"facecolors": fills[::-1], "edgecolors": shades[::-1], "linewidths": 1}
    if pieces := sets.trace.pieces:
        paths = [as_path(union(pieces[k].rows(dims), _CORNERS // len(steps))) for k in steps]
        outlines = [np.asarray(path.vertices) for path in paths]
        ax.add_collection(PathCollection(paths[::-1], **style))
    else:
        outlines = [(sets.signals or sets)[step].project(dims).vertices() for step in steps]
        ax.add_collection(PolyCollection(outlines[::-1], **style))
    extent = np.ptp(np.vstack(outlines), axis=0)
    for outline, shade in zip(outlines, shades, strict=True):
        mark_if_tiny(ax, outline, extent, shade)
    for index in [0] if color or not last else [0, -1]:
        text = label if color or not last else f"{label}, step {steps[index]}"
        add_key(ax, text, facecolor=fills[index], edgecolor=shades[index])


def draw_bounds(ax: Axes, sets: dd.ReachSets, signal: int, label: str, color: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    steps = np.arange(len(sets))
    # Bars, since a band that joins them would cross states that no step reaches.
    edges = np.repeat(steps, 2) + np.tile([-0.5, 0.5], len(steps))
    for number, strip in enumerate(strips(sets, signal)):
        named = None if number else label
        ends = np.repeat(strip, 2, axis=1)
        ax.fill_between(edges, *ends, color=color, alpha=0.25, linewidth=0, label=named)
        for end in strip:
            ax.plot(steps, end, ".", color=color, markersize=5 if len(steps) <= 60 else 1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
