"""Proofs that two sets are apart. A solver only proposes; the inequality is checked here.

Each check allows for the rounding of its own sums and for one unit of rounding in every number
of both sets. So it also holds for a polyhedron whose rational rows were rounded to floats.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, positive
from ..lp import LinearProgram
from ..tolerances import TINY, rounding
from .gauge import Gauge

_DESCENT_STEPS = 6


class Separation(NamedTuple):
    vector: Array  # multipliers for a polyhedron, a direction for a zonotope
    margin: float  # a lower bound on the Euclidean distance


class Approach(NamedTuple):
    """How close a zonotope comes to ``A x <= b``."""

    factors: Array  # of the generators, at the deepest point
    multipliers: Array


def row_gaps(center: Array, generators: Array, A: Array, b: Array) -> Array:
    """Return a lower bound on ``A x - b`` over the zonotope, for each row."""
    with np.errstate(over="ignore", invalid="ignore"):
        gaps = (
            A @ center - b - np.abs(A @ generators).sum(axis=1) - _error(center, generators, A, b)
        )
    return np.where(np.isfinite(gaps), gaps, -np.inf)


def from_polyhedron(center: Array, generators: Array, A: Array, b: Array) -> Separation | None:
    """Find λ ≥ 0 with λᵀ(A c − b) > ‖λᵀ A G‖₁, which exists exactly if the sets are apart."""
    gaps = row_gaps(center, generators, A, b)
    if (gaps > 0).any():
        distances = distance(gaps, A)
        multipliers = np.zeros(len(b))
        multipliers[distances.argmax()] = 1.0
        return Separation(multipliers, float(distances.max()))
    if len(b) < 2 or (found := approach(center, generators, A, b)) is None:
        return None
    multipliers = found.multipliers
    gap = combined_gap(center, generators, A, b, multipliers)
    if not 0 < gap < np.inf:
        return None
    return Separation(multipliers, float(distance(np.array([gap]), (multipliers @ A)[None])[0]))


def combined_gap(center: Array, generators: Array, A: Array, b: Array, multipliers: Array) -> float:
    """Return a lower bound on λᵀ(A x − b) over the zonotope, for λ ≥ 0."""
    with np.errstate(over="ignore", invalid="ignore"):
        normal = multipliers @ A
        error = multipliers @ _error(center, generators, A, b)
        return normal @ center - multipliers @ b - np.abs(normal @ generators).sum() - error - TINY


def from_zonotope(
    center: Array, generators: Array, other_center: Array, other_generators: Array
) -> Separation | None:
    """Find d with d·(c − c') > ‖dᵀ G‖₁ + ‖dᵀ G'‖₁, which exists exactly if the sets are apart."""
    both = np.hstack([generators, other_generators])
    with np.errstate(over="ignore", invalid="ignore"):
        offset = center - other_center
        radii = np.abs(both).sum(axis=1)
        error = rounding(sum(both.shape)) * (np.abs(center) + np.abs(other_center) + radii)
        gaps = np.abs(offset) - radii - error - TINY
    if not np.isfinite(gaps).all():
        return None
    if (gaps > 0).any():
        direction = np.sign(offset) * np.maximum(gaps, 0) / gaps.max()
    else:
        found, directions = Gauge(both, 2 * error).outside(offset[None], 1.0)
        if not len(found):
            return None
        direction = directions[0]
    gap = direction @ offset - np.abs(direction @ both).sum() - np.abs(direction) @ error - TINY
    if not 0 < gap < np.inf:
        return None
    return Separation(direction, float(distance(np.array([gap]), direction[None])[0]))


def approach(
    center: Array, generators: Array, A: Array, b: Array, scale: Array | None = None
) -> Approach | None:
    """Minimise the largest row of ``(A x - b) / scale`` over the zonotope; None on failure.

    Without ``scale``, any common point or any separating multipliers will do.
    """
    p = generators.shape[1]
    with np.errstate(over="ignore", invalid="ignore"):
        slopes, offsets = A @ generators, A @ center - b
        extent = np.abs(slopes).sum(axis=1)
    if not (np.isfinite(extent).all() and np.isfinite(offsets).all()):
        return None
    multipliers = np.zeros(len(b))
    # Rows that the whole set meets decide nothing, and may be too large for the solver.
    settle = scale is None
    scale = positive(np.maximum(extent, offsets)) if scale is None else scale
    active = np.flatnonzero(offsets + extent > (0 if settle else -2 * scale))
    if not len(active):
        return Approach(np.zeros(p), multipliers)
    scale = scale[active]
    slopes, offsets = slopes[active] / scale[:, None], offsets[active] / scale
    if len(active) == 1:
        found: Approach | None = Approach(-np.sign(slopes[0]), np.ones(1))
    else:
        found = _descend(slopes, offsets) if settle else None
    if found is None:
        program = LinearProgram(np.append(-np.ones(p), -np.inf), np.append(np.ones(p), np.inf))
        program.add_rows(np.column_stack([slopes, -np.ones(len(active))]), -np.inf, -offsets)
        if (solution := program.minimize_last()) is None:
            return None
        found = Approach(np.clip(solution.x[:-1], -1, 1), np.maximum(solution.multipliers, 0))
    multipliers[active] = found.multipliers / scale
    return Approach(found.factors, multipliers)


def distance(gaps: Array, normals: Array) -> Array:
    """Turn gaps along rows into distances. A zero row that fails is infinitely far."""
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        return np.where(gaps > 0, gaps / np.hypot.reduce(np.abs(normals), axis=1), 0.0)


def _descend(slopes: Array, offsets: Array) -> Approach | None:
    """Try a few Frank-Wolfe steps on the squared violation: clear cases need no solver."""
    factors, rows = np.zeros(slopes.shape[1]), offsets
    for _ in range(_DESCENT_STEPS):
        violation = np.maximum(rows, 0)
        corner = -np.sign(violation @ slopes)
        target = offsets + slopes @ corner
        if rows.max() <= 0 or violation @ target > 0.01 * violation.sum():
            return Approach(factors, violation)
        if not (descent := violation @ (rows - target)) > 0:
            break
        # Going half as far again crosses the boundary, where the exact step only nears it.
        share = min(1.0, 1.5 * (violation @ violation) / descent)
        factors, rows = factors + share * (corner - factors), rows + share * (target - rows)
    return None


def _error(center: Array, generators: Array, A: Array, b: Array) -> Array:
    size = np.abs(A) @ (np.abs(center) + np.abs(generators).sum(axis=1)) + np.abs(b)
    return rounding(sum(generators.shape) + len(b)) * size + TINY
