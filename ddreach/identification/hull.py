"""Points whose convex hull holds a polytope ``{u : normals @ u <= 1}``."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices, largest
from ..limits import blocks
from ..tolerances import INTERIOR
from .interior import round_center

# All numbers here are tuning. The proof rests on the checks in `_verified_vertices` and
# `_weighted_points`, and on INTERIOR, by which each point is pushed outwards.

# Qhull's time and each step's time grow with the number of vertices. A round that doubles the
# constraints multiplies them by up to 2^(dimension / 2), so none starts that could pass this.
_VERTEX_BUDGET = 40_000

# The constraints of the first round, by dimension. Beyond the last, even the fewest give too many.
_FIRST_ROUND = {2: 500, 3: 500, 4: 300, 5: 120, 6: 60, 7: 50, 8: 42, 9: 36, 10: 32}

# A round adds between these shares of the constraints in use, or is not made.
_LEAST_GROWTH, _MOST_GROWTH = 0.2, 3.0
_MAX_ROUNDS = 10

# A constraint that cuts off less than this share is not worth another round.
_NEGLIGIBLE_CUT = 0.03

# The simplex tries these many constraints for each coefficient. Fewer are tighter, if they close.
_SIMPLEX_SIZES = (3, 8)
_CENTERING_ROUNDS = 6
_REWEIGHTINGS = 12
_LONGEST_MOVE = 0.6  # as a share of a slack
_LEAST_DIVISOR = 0.01


class Vertices(NamedTuple):
    points: Array
    overshoot: float  # the factor by which they pass the constraints that were left out


def outer_vertices(
    normals: Array, more_normals: Callable[[Array], Array] | None
) -> Vertices | None:
    """Return the vertices for the constraints that matter most, or None if they are too many.

    Leaving constraints out only enlarges the polytope. The first round takes the first ones; later
    rounds add the deepest cut at each vertex. If the log has more constraints, ``more_normals``
    returns those most likely to cut the given vertices.
    """
    size = normals.shape[1]
    if size == 1:
        return Vertices(np.array([[1 / normals.max()], [1 / normals.min()]]) * (1 + INTERIOR), 1.0)
    if size not in _FIRST_ROUND:
        return None
    chosen, waiting = np.split(normals, [_FIRST_ROUND[size]])
    best = None
    for _ in range(_MAX_ROUNDS):
        if (found := _verified_vertices(chosen)) is None:
            break
        vertices, used = found
        if more_normals:
            waiting = more_normals(vertices)
        cut_by, depth, cutting = _cuts(vertices, waiting)
        best = Vertices(vertices, float(depth.max(initial=1.0)))
        growth = (_VERTEX_BUDGET / len(vertices)) ** (2 / size) - 1
        if best.overshoot <= 1 + _NEGLIGIBLE_CUT or growth < _LEAST_GROWTH:
            break
        added = _deepest_first(cut_by, depth)[: max(int(len(used) * min(growth, _MOST_GROWTH)), 1)]
        cutting[added] = False
        chosen, waiting = np.vstack([chosen[used], waiting[added]]), waiting[cutting]
    return best


def _deepest_first(cut_by: Indices, depth: Array) -> Indices:
    """Return each constraint that is the deepest cut of some vertex, once."""
    order = cut_by[np.argsort(-depth, kind="stable")][: np.sum(depth > 1 + INTERIOR)]
    return order[np.sort(np.unique(order, return_index=True)[1])]


def _cuts(vertices: Array, normals: Array) -> tuple[Indices, Array, Array]:
    """Return each vertex's deepest cut and its depth, and which constraints cut at all."""
    cut_by, depth = np.zeros(len(vertices), dtype=np.intp), np.zeros(len(vertices))
    cutting = np.zeros(len(normals), dtype=bool)
    near = np.flatnonzero(np.sum(normals**2, axis=1) * np.sum(vertices**2, axis=1).max() > 1)
    if len(near):
        columns = normals[near].T
        for block in blocks(len(vertices), len(near)):
            products = vertices[block] @ columns
            deepest = products.argmax(axis=1)
            cut_by[block], depth[block] = near[deepest], products[np.arange(len(deepest)), deepest]
            cutting[near] |= products.max(axis=0) > 1 + INTERIOR
    return cut_by, depth, cutting


def _verified_vertices(normals: Array) -> tuple[Array, Indices] | None:
    """Return a vertex for each facet of the convex hull of the normals, and the normals in use.

    The facets are simplices that close up around the origin, so each direction d is a sum
    Σ λ_j a_j, λ ≥ 0, over one facet. If its vertex v has a_j·v ≥ 1 on those normals, then
    d·u ≤ Σ λ_j ≤ d·v for every u of the polytope. Both conditions are checked here, so Qhull's
    tolerances cannot shrink the set.
    """
    from scipy.spatial import ConvexHull, QhullError

    try:
        hull = ConvexHull(normals, qhull_options="QJ Pp")
    except QhullError:
        return None
    outward = hull.equations[:, :-1]
    heights = np.einsum("fjk,fk->fj", normals[hull.simplices], outward).min(axis=1)
    around_origin = heights.min() > INTERIOR * np.abs(normals).max()
    if not (around_origin and _is_closed(hull.simplices, len(normals))):
        return None
    return outward * ((1 + INTERIOR) / heights)[:, None], np.unique(hull.simplices)


def _is_closed(simplices: Indices, points: int) -> bool:
    """Tell whether the ridges pair up, comparing them by sums of random labels."""
    labels = np.random.default_rng(0).integers(2**58, size=points)[simplices]
    ridges = np.sort((labels.sum(axis=1, keepdims=True) - labels).ravel())
    return len(ridges) % 2 == 0 and bool((ridges[::2] == ridges[1::2]).all())


def enclosing_ellipsoid(points: Array) -> tuple[Array, Array]:
    """Return the centre and axes of an ellipsoid roughly around the points, spikes included."""
    weights = np.full(len(points), 1 / len(points))
    for _ in range(_REWEIGHTINGS):
        mean = weights @ points
        shape = np.linalg.qr((points - mean) * np.sqrt(weights)[:, None]).R.T
        distances = np.sum(((points - mean) @ np.linalg.pinv(shape).T) ** 2, axis=1)
        weights = weights * (1 + distances) / (weights @ (1 + distances))
    return mean, shape * np.sqrt(points.shape[1])


def simplex(normals: Array) -> Array | None:
    """Return a few points around the polytope, in any dimension; None if they do not close."""
    count, size = normals.shape
    center = round_center(normals, np.ones(count), np.zeros(size), _CENTERING_ROUNDS)
    for multiple in _SIMPLEX_SIZES:
        chosen = largest(center.weights, multiple * size)
        few, x, weights = normals[chosen], center.x, center.weights[chosen]
        for _ in range(_REWEIGHTINGS):
            # A Newton step to the weighted analytic centre, and a damped update of the weights.
            seen = few @ center.frame / (1 - few @ x)[:, None]
            weights = weights / weights.sum()
            inverse = np.linalg.pinv((seen.T * weights) @ seen, hermitian=True)
            step = -inverse @ (weights @ seen)
            used = np.abs(seen @ step).max()
            x = x + center.frame @ step * (_LONGEST_MOVE / max(used, _LONGEST_MOVE))
            weights = weights * np.sum(seen @ inverse * seen, axis=1) ** 0.5
        points = _weighted_points(few @ center.frame / (1 - few @ x)[:, None], weights)
        if points is not None:
            return x + points @ center.frame.T
    return None


def _weighted_points(normals: Array, weights: Array) -> Array | None:
    """Return one point for each constraint; they are tight near the weighted analytic centre.

    With m = Σ w_j a_j and S the weighted covariance, t_j = w_j (1 − a_j·u) ≥ 0 gives
    u = Σ t_j v_j for v_j = −S⁻¹(a_j − m), and Σ t_j (1 + m·v_j) = 1. So u is a convex
    combination of the v_j / (1 + m·v_j), as long as those divisors are positive.
    """
    weights = weights / weights.sum()
    mean = weights @ normals
    covariance = ((normals - mean).T * weights) @ (normals - mean)
    if not np.linalg.cond(covariance) < 1 / INTERIOR:
        return None
    points = np.linalg.solve(covariance, (mean - normals).T).T
    divisors = 1 + points @ mean
    if not divisors.min() > _LEAST_DIVISOR:
        return None
    return points * ((1 + INTERIOR) / divisors)[:, None]
