"""A polyhedron, such as the safe starts, on one or two of its coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

import ddreach as dd
from ddreach.arrays import Array, lengths, positive
from ddreach.lp import LinearProgram
from ddreach.text import printable

from .shadows import Window

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMED = 3


def draw_polyhedron(
    ax: Axes,
    polyhedron: dd.Polyhedron,
    dims: tuple[int, ...],
    names: Sequence[str],
    label: str,
    color: Any,
) -> tuple[Array, Array]:
    """Draw it, and return the corners of the part that is shown.

    With further coordinates, a point of the projection may lie outside the set. So that is only
    dashed, and what is filled is a section through the middle.
    """
    if polyhedron.is_empty():
        ax.fill([], [], fill=False, linewidth=0, label=f"{label}: empty")
        return -np.ones(len(dims)), np.ones(len(dims))
    lower, upper = polyhedron.bounds()
    if not np.isfinite([lower[list(dims)], upper[list(dims)]]).all():
        label += ", cut off where it is unbounded"
    lower, upper = _finite(polyhedron, lower, upper)
    low, high = lower[list(dims)], upper[list(dims)]
    radius = np.where(high > low, (high - low) / 2, positive(np.abs(high)) / 10)
    window = Window(dims, (low + high) / 2, 1.01 * radius)

    others = [i for i in range(polyhedron.dim) if i not in dims]
    section = dd.Region(polyhedron)
    if others:
        style = {"fill": False, "edgecolor": color, "linestyle": "--"}
        _fill(ax, window, section, f"{label}: projection, not all of it inside", **style)
        values = _middle(polyhedron, lower, upper)[others]
        A, b = polyhedron.A, polyhedron.b - polyhedron.A[:, others] @ values
        section = dd.Region(dd.Polyhedron(A[:, list(dims)], b), dims=dims)
        shown = np.where(np.abs(values) < 1e-6 * (upper - lower)[others], 0.0, values)
        fixed = [f"{printable(names[i])} = {v:.4g}" for i, v in zip(others, shown, strict=True)]
        label += f": at {', '.join(fixed)}" if len(fixed) <= _NAMED else ": through its middle"
    _fill(ax, window, section, label, facecolor=color, edgecolor=color, alpha=0.35)
    return low, high


def _fill(ax: Axes, window: Window, region: dd.Region, label: str, **style: Any) -> None:
    for outline in window.shadows(region)[0]:
        if len(window.dims) == 1:  # a bar at step 0, to go with the bounds of reach sets
            ends = np.repeat([outline.min(), outline.max()], 2)
            outline = np.column_stack([[-0.5, 0.5, 0.5, -0.5], ends])
        ax.fill(*outline.T, label=label, zorder=0.7, **style)


def _finite(polyhedron: dd.Polyhedron, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Close the open sides, well beyond a point of the set and the faces nearest to the origin."""
    if np.isfinite([lower, upper]).all():
        return lower, upper
    inside = _middle(polyhedron, lower, upper)
    faces = np.abs(polyhedron.b) / positive(lengths(polyhedron.A, 1))
    reach = 2 * positive(np.maximum(np.abs(inside), np.median(faces) if len(faces) else 0))
    return (
        np.where(np.isfinite(lower), lower, inside - reach),
        np.where(np.isfinite(upper), upper, inside + reach),
    )


def _middle(polyhedron: dd.Polyhedron, lower: Array, upper: Array) -> Array:
    """Return the mean of the extreme points along the axes that have some, or else any point."""
    bounded = np.isfinite(upper - lower)
    scale = positive(np.where(bounded, upper - lower, 1.0))
    rows = polyhedron.A * scale
    sizes = positive(lengths(rows, 1))
    program = LinearProgram(lower / scale, upper / scale)
    program.add_rows(rows / sizes[:, None], -np.inf, polyhedron.b / sizes)
    axes = np.eye(polyhedron.dim)[bounded]
    costs = [*axes, *-axes] or [np.zeros(polyhedron.dim)]
    points = [found.x for cost in costs if (found := program.minimize(cost))]
    return scale * np.mean(points, axis=0) if points else np.clip(0.0, lower, upper)


def stand_in(polyhedron: dd.Polyhedron) -> dd.ReachSets:
    """Return one point with the polyhedron's size, names and basis."""
    origin = dd.Zonotope(np.zeros(polyhedron.dim), basis=polyhedron.basis)
    names = polyhedron.names if isinstance(polyhedron, dd.SafeSet) else None
    return dd.ReachSets([origin], state_names=names)
