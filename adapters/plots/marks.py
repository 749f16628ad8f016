"""Small things that every kind of picture draws."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ddreach.arrays import Array
from ddreach.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.path import Path

_LONGEST_NAME = 50


def shortened(name: str) -> str:
    """A formula without a name goes by its text, which may be longer than the figure is wide."""
    text = printable(" ".join(name.split()))
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 3]}..."


def mark_if_tiny(ax: Axes, outline: Array, extent: Array, color: Any) -> None:
    if (np.ptp(outline, axis=0) <= extent / 300).all():
        ax.plot(*outline.mean(axis=0), "o", color=color, markersize=3.5)


def as_points(values: Array, steps: Array) -> Array:
    return values if values.shape[1] == 2 else np.column_stack([steps, values])


def as_path(geometry: Any) -> Path:
    """Return a shapely geometry, with its holes, as one path."""
    import shapely
    from matplotlib.path import Path

    paths = []
    for shape in shapely.get_parts(shapely.orient_polygons(geometry)):
        rings = shapely.get_rings(shape) if shape.area else [shape]
        paths += [Path(shapely.get_coordinates(ring), closed=bool(shape.area)) for ring in rings]
    return Path.make_compound_path(*paths)


def add_key(ax: Axes, label: str, **style: Any) -> None:
    """Add an entry to the legend, with nothing on the axes."""
    from matplotlib.patches import Polygon

    ax.add_artist(Polygon(np.zeros((0, 2)), label=label, **style))


def add_legend(parent: Any, handles: Any, labels: Any, **placement: Any) -> None:
    for text in parent.legend(handles, labels, fontsize="small", **placement).get_texts():
        text.set(parse_math=False, usetex=False)


def legend_entries(*axes: Axes) -> dict[str, Any]:
    """Return one handle for each label."""
    return {
        label: handle
        for ax in axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }


def draw_counterexample(ax: Axes, points: Array, *, held: bool = False) -> None:
    style: dict[str, Any] = {"color": "black", "zorder": 5}
    dots = ".-" if len(points) <= 30 else "-"
    drawstyle = "steps-post" if held else "default"
    ax.plot(*points.T, dots, linewidth=1.2, drawstyle=drawstyle, label="counterexample", **style)
    ax.plot(*points[-1], "x", markersize=9, markeredgewidth=2, **style)
