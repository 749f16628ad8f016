"""Small things that every kind of picture draws."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ddreach.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def mark_if_tiny(ax: Axes, outline: Array, extent: Array, color: Any) -> None:
    if (np.ptp(outline, axis=0) <= extent / 300).all():
        ax.plot(*outline.mean(axis=0), "o", color=color, markersize=3.5)


def as_points(values: Array, steps: Array) -> Array:
    return values if values.shape[1] == 2 else np.column_stack([steps, values])


def add_key(ax: Axes, label: str, **style: Any) -> None:
    """Add an entry to the legend, with nothing on the axes."""
    from matplotlib.patches import Polygon

    ax.add_artist(Polygon(np.zeros((0, 2)), label=label, **style))
