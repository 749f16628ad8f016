"""Unsafe and safe sets, fixed or moving, each with one entry in the legend."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

import ddreach as dd
from ddreach.arrays import Array, positive
from ddreach.history import LONGEST
from ddreach.sets import MovingRegion
from ddreach.text import printable

from .marks import add_key, as_path, as_points, mark_if_tiny
from .shadows import Window

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Regions are shown up to this many times the extent of the sets away.
_REACH = 12

_MAX_MARKERS = 20
_SNAPSHOTS = 6
_COLORS = {
    "unsafe": ("#c0392b", "#e08214", "#a23b8f"),
    "safe": ("#27864a", "#0f8b8d"),
    "required": ("#7b3294", "#0f8b8d", "#8c6d31"),
}
_NOT_DRAWN, _OUT_OF_VIEW = " (depends on other states: not drawn)", " (out of view)"

# A fixed shape, and the first and last place on the axis of steps at which it holds.
Stage = tuple[dd.Region, float, float]


def around(dims: tuple[int, ...], low: Array, high: Array) -> Window:
    """Return the window within which regions are shown, for sets between these corners."""
    radius = np.where(high > low, (high - low) / 2, positive(np.abs(high)) / 10)
    return Window(dims, (low + high) / 2, _REACH * radius)


def draw_regions(
    ax: Axes,
    window: Window,
    regions: dict[str, list[dd.Region]],
    steps: Sequence[int],
    run: dd.Counterexample | None,
    *,
    held: bool = False,
) -> None:
    """Draw the regions of each role, for sets with these ``steps``.

    A signal that is ``held`` is drawn from its step to the next, and so are the regions on it.
    """
    for role, members in regions.items():
        names = dict.fromkeys(region.name for region in members)
        colors = dict(zip(names, itertools.cycle(_COLORS[role])))
        for region in members:
            if isinstance(region, MovingRegion):
                stages = _stages(region, steps)
                stages = stages if len(window.dims) == 1 else _snapshots(stages, run)
            else:
                stages = [(region, *(region.steps or (0, np.inf)))]
            stages = [(shape, first + held / 2, last + held / 2) for shape, first, last in stages]
            _draw_region(ax, window, region, stages, role, colors[region.name], steps)


def without_repeats(entries: dict[str, Any]) -> dict[str, Any]:
    """Keep one entry for each region in the legend of several panels, or two if one is dashed."""
    absent = [label for label in entries if label.endswith((_NOT_DRAWN, _OUT_OF_VIEW))]
    kept = {label: handle for label, handle in entries.items() if label not in absent}
    for label in absent:
        own = label.removesuffix(_NOT_DRAWN).removesuffix(_OUT_OF_VIEW)
        if not any(other == own or other.startswith(f"{own} (") for other in kept):
            kept[label] = entries[label]
    return kept


def _stages(region: MovingRegion, steps: Sequence[int]) -> list[Stage]:
    known = [region.at(k) if region.after or k < len(region.shapes) else None for k in steps]
    return [(shape, place, place) for place, shape in enumerate(known) if shape is not None]


def _snapshots(stages: list[Stage], run: dd.Counterexample | None) -> list[Stage]:
    """In a plane, all shapes at once would be a smear."""
    kept = set(np.linspace(0, len(stages) - 1, _SNAPSHOTS).round())
    return [s for i, s in enumerate(stages) if i in kept or (run and s[1] == run.step)]


def _draw_region(
    ax: Axes,
    window: Window,
    region: dd.Region,
    stages: list[Stage],
    role: str,
    color: str,
    steps: Sequence[int],
) -> None:
    from matplotlib.colors import to_rgba

    shadows = [window.shadows(shape) for shape, _, _ in stages]
    outlines = [outline for own, _ in shadows for outline in own]
    projected, label = any(flag for _, flag in shadows), _label(region, role)
    if projected and any(map(window.fills, outlines)):
        add_key(ax, label + _NOT_DRAWN, fill=False, linewidth=0)
        return
    if projected:
        caution = (
            "overlap here is no collision" if role == "unsafe" else "inside here proves nothing"
        )
        label += f" (projection: {caution})"
    style = {
        "facecolor": to_rgba(color, 0.08 if projected or role != "unsafe" else 0.15),
        "edgecolor": color,
        "linestyle": "--" if projected else "-",
        "hatch": "//" if role == "unsafe" and not projected else None,  # not by colour alone
        "zorder": 0.6,
    }
    add_key(ax, label if outlines else label + _OUT_OF_VIEW, **style)
    bars = []
    for (_, first, last), (own, _) in zip(stages, shadows, strict=True):
        shown = np.vstack([window.center[None][:0], *map(window.worth_showing, own)])
        ax.update_datalim(as_points(shown, np.full(len(shown), first)))
        if len(window.dims) == 1:
            far = first + 2 * len(steps) + LONGEST
            ends = (first - 0.5 if region.steps else -far, min(last + 0.5, far))
            bars += [np.array([(end, y) for end in ends for y in each[:, 0]]) for each in own]
            continue
        _fill(ax, own, style)
        for outline in own if len(own) <= _MAX_MARKERS else ():
            mark_if_tiny(ax, outline, 2 * window.radius / _REACH, color)
        if isinstance(region, MovingRegion) and len(shown):
            top = (shown[:, 0].min() + shown[:, 0].max()) / 2, shown[:, 1].max()
            ax.annotate(
                f"step {steps[int(first)]}",
                top,
                color=color,
                size="small",
                ha="center",
                va="bottom",
            )
    _fill(ax, bars, style)


def _label(region: dd.Region, role: str) -> str:
    name = printable(str(region.name))
    label = name if name.startswith(f"{role} set") else f"{role}: {name}"
    if isinstance(region, MovingRegion):
        return f"{label}, moving"
    if region.steps is None:
        return label
    form = ", from step {} on" if region.steps[1] == np.inf else ", at steps {} to {} only"
    return label + form.format(*region.steps)


def _fill(ax: Axes, outlines: list[Array], style: dict[str, Any]) -> None:
    import shapely
    from matplotlib.patches import PathPatch

    hulls = [shapely.multipoints(outline).convex_hull for outline in outlines]
    # The pieces overlap by a hair, so their union has no seams.
    for shape in shapely.get_parts(shapely.union_all(hulls)):
        # Unlike add_patch, this leaves the view alone.
        ax.add_artist(PathPatch(as_path(shape), **style))
