"""The bound on the second derivatives: as users state it, and what it allows."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Array, as_array, frozen, positive
from ...errors import DDReachError
from ...expressions import labels_of, require_order
from ...text import listed
from ...tolerances import HUGE, TINY, rounding
from ...trajectories import Trajectories

# Mirrored entries may differ by this share, as those of finite differences do. The larger counts.
_ASYMMETRY = 0.01

# An entry is slight if, across the log, it bends a state by less than this share of its range.
_SLIGHT = 1e-6

# The assumptions name up to this many entries.
_NAMED = 8


def as_curvature(value: Any, data: Trajectories) -> Array:
    """Return a symmetric matrix for each state."""
    names = (*data.state_names, *data.input_names)
    matrices = np.array(
        [
            _as_matrix(entry, state, names)
            for entry, state in zip(_by_state(value, data), data.state_names, strict=True)
        ]
    )
    mirrored = matrices.swapaxes(1, 2)
    larger = np.maximum(matrices, mirrored)
    gaps = larger - np.minimum(matrices, mirrored)
    if (lopsided := (gaps > _ASYMMETRY * larger) & matters(gaps, data)).any():
        i, j, k = np.argwhere(lopsided)[0]
        raise DDReachError(
            f"`curvature` of {names[i]!r} must be symmetric, but it bounds the derivative by "
            f"{names[j]!r} and {names[k]!r} with both {matrices[i, j, k]:g} and "
            f"{matrices[i, k, j]:g}. Write the same bound in both places."
        )
    if not _effects(larger, data).max() < HUGE:
        raise DDReachError(f"Across the log, `curvature` bends f by more than {HUGE:g}. Lower it.")
    return frozen(larger)


def _by_state(value: Any, data: Trajectories) -> list[Any]:
    states, size = data.state_names, data.state_dim + data.input_dim
    if hasattr(value, "keys"):
        if set(value.keys()) != set(states):
            raise DDReachError(
                f"`curvature` must name each of the states {list(states)}, not "
                f"{list(value.keys())}. Give 0 for one whose next value is affine."
            )
        return [value[state] for state in states]
    if not isinstance(value, list | tuple) and np.ndim(value) == 0:
        return [value] * len(states)
    if len(states) == 1 and len(value) == size and as_array(value, "curvature").ndim == 2:
        return [value]
    if len(value) != len(states):
        raise DDReachError(
            f"`curvature` must be one number, or have an entry for each of the states "
            f"{list(states)}: a number or a {size} × {size} matrix. It has {len(value)}."
        )
    return list(value)


def _as_matrix(entry: Any, state: str, names: tuple[str, ...]) -> Array:
    size = len(names)
    if entry is None or isinstance(entry, str | bool | np.bool_):
        raise DDReachError(
            f"`curvature` must be numbers, not {entry!r}: no log bounds the curvature between its "
            "samples. Without a bound, use fit_calibrated."
        )
    matrix = as_array(entry, f"curvature[{state!r}]")
    if matrix.shape not in ((), (size, size)):
        raise DDReachError(
            f"`curvature` of {state!r} must be one number, or a {size} × {size} matrix over "
            f"{list(names)}, not of shape {matrix.shape}. To give all states the same matrix, "
            "repeat it for each."
        )
    if matrix.ndim:
        # A table has labels on both axes, and a list may have them on its rows.
        parts = entry if isinstance(entry, list | tuple) else (entry, getattr(entry, "T", None))
        for part in parts:
            require_order(labels_of(part) or (), names, f"curvature[{state!r}]")
    if matrix.min() < 0:
        raise DDReachError(
            f"`curvature` of {state!r} bounds the size of second derivatives, so it cannot be "
            f"{matrix.min():g}. Give absolute values."
        )
    return np.broadcast_to(matrix, (size, size))


def matters(curvature: Array, data: Trajectories) -> Array:
    """Tell which entries are more than slight."""
    spans = positive(np.ptp(data.x_next, axis=0))
    return _effects(curvature, data) > _SLIGHT * spans[:, None, None]


def _effects(curvature: Array, data: Trajectories) -> Array:
    spans = np.append(np.ptp(data.x, axis=0), np.ptp(data.u, axis=0))
    with np.errstate(over="ignore"):
        return curvature * np.outer(spans, spans)


def bend(curvature: Array, distances: Array) -> Array:
    """Bound how far f is from its tangent plane, at rows of distances along each axis."""
    doubled = (distances @ curvature * distances).sum(axis=-1)
    return doubled / 2 * (1 + rounding(2 * distances.shape[-1])) + TINY


def curvature_text(curvature: Array, names: tuple[str, ...]) -> str:
    """Name the entries if they are few, so that a matrix in another order shows."""
    if (curvature == curvature.max()).all():
        return f"±{curvature.max():.4g}"
    largest = listed(curvature.max(axis=(1, 2)))
    if (curvature == curvature[:, :1, :1]).all():
        return f"±{largest}, by state"
    if len(entries := np.argwhere(np.triu(curvature))) > _NAMED:
        return f"the stated bounds, of which the largest are ±{largest}, by state"
    named = "; ".join(
        f"±{curvature[i, j, k]:.4g} for the next {names[i]!r}, by {names[j]!r} and {names[k]!r}"
        for i, j, k in entries
    )
    return f"{named}. All others are 0"
