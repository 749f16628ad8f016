"""Points whose convex hull holds a polytope ``{u : polar @ u <= 1}``."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Array, Indices
from ..limits import blocks
from ..tolerances import INTERIOR

# Qhull's time and each step's time grow with the number of vertices. A round that doubles the
# rows multiplies them by up to 2^(dimension / 2), so none starts that could pass this.
_VERTEX_BUDGET = 40_000

# The rows of the first round, by dimension. Beyond the last, even the fewest give too many.
_FIRST_ROWS = {2: 500, 3: 500, 4: 300, 5: 120, 6: 60, 7: 50, 8: 42, 9: 36, 10: 32}

# A row that cuts off less than this share is not worth another round.
_NEGLIGIBLE_CUT = 0.03

_MAX_ROUNDS = 10


def outer_vertices(
    polar: Array, more_rows: Callable[[Array], Array] | None
) -> tuple[Array, float] | None:
    """Return the vertices for the rows that matter most, and by what factor they overshoot.

    Leaving rows out only enlarges the polytope. The first round takes the first rows; later ones
    add the deepest cut at each vertex. If there are rows beyond ``polar``, ``more_rows`` returns
    those most likely to cut the given vertices. None means that this is not affordable.
    """
    size = polar.shape[1]
    if size == 1:
        return np.array([[1 / polar.max()], [1 / polar.min()]]) * (1 + INTERIOR), 1.0
    if size not in _FIRST_ROWS:
        return None
    chosen, waiting = np.split(polar, [_FIRST_ROWS[size]])
    best = None
    for _ in range(_MAX_ROUNDS):
        if (found := _verified_vertices(chosen)) is None:
            break
        vertices, used = found
        if more_rows:
            waiting = more_rows(vertices)
        cut_by, depth, cutting = _cuts(vertices, waiting)
        best = vertices, float(depth.max(initial=1.0))
        room = (_VERTEX_BUDGET / len(vertices)) ** (2 / size) - 1
        if best[1] <= 1 + _NEGLIGIBLE_CUT or room < 0.2:
            break
        order = cut_by[np.argsort(-depth, kind="stable")][: np.sum(depth > 1 + INTERIOR)]
        first = np.sort(np.unique(order, return_index=True)[1])
        added = order[first[: max(int(len(used) * min(room, 3.0)), 1)]]
        cutting[added] = False
        chosen, waiting = np.vstack([chosen[used], waiting[added]]), waiting[cutting]
    return best


def _cuts(vertices: Array, rows: Array) -> tuple[Indices, Array, Array]:
    """Return each vertex's deepest cut and its depth, and which rows cut at all."""
    cut_by, depth = np.zeros(len(vertices), dtype=np.intp), np.zeros(len(vertices))
    cutting = np.zeros(len(rows), dtype=bool)
    near = np.flatnonzero(np.sum(rows**2, axis=1) * np.sum(vertices**2, axis=1).max() > 1)
    if len(near):
        columns = rows[near].T
        for block in blocks(len(vertices), len(near)):
            products = vertices[block] @ columns
            deepest = products.argmax(axis=1)
            cut_by[block], depth[block] = near[deepest], products[np.arange(len(deepest)), deepest]
            cutting[near] |= products.max(axis=0) > 1 + INTERIOR
    return cut_by, depth, cutting


def _verified_vertices(polar: Array) -> tuple[Array, Indices] | None:
    """Return a vertex for each facet of the convex hull of the rows, and the rows in use.

    The facets are simplices that close up around the origin, so each direction d is a sum
    Σ λ_j row_j, λ ≥ 0, over one facet. If its vertex v has row_j·v ≥ 1 on those rows, then
    d·u ≤ Σ λ_j ≤ d·v for every u of the polytope. Both conditions are checked here, so Qhull's
    tolerances cannot shrink the set.
    """
    from scipy.spatial import ConvexHull, QhullError

    try:
        hull = ConvexHull(polar, qhull_options="QJ Pp")
    except QhullError:
        return None
    normals = hull.equations[:, :-1]
    heights = np.einsum("fjk,fk->fj", polar[hull.simplices], normals).min(axis=1)
    around_origin = heights.min() > INTERIOR * np.abs(polar).max()
    if not (around_origin and _is_closed(hull.simplices, len(polar))):
        return None
    return normals * ((1 + INTERIOR) / heights)[:, None], np.unique(hull.simplices)


def _is_closed(simplices: Indices, points: int) -> bool:
    """Tell whether the ridges pair up, comparing them by sums of random labels."""
    labels = np.random.default_rng(0).integers(2**58, size=points)[simplices]
    ridges = np.sort((labels.sum(axis=1, keepdims=True) - labels).ravel())
    return len(ridges) % 2 == 0 and bool((ridges[::2] == ridges[1::2]).all())


def enclosing_ellipsoid(points: Array) -> tuple[Array, Array]:
    """Return the centre and axes of an ellipsoid roughly around the points, spikes included."""
    weights = np.full(len(points), 1 / len(points))
    for _ in range(12):
        mean = weights @ points
        shape = np.linalg.qr((points - mean) * np.sqrt(weights)[:, None]).R.T
        distances = np.sum(((points - mean) @ np.linalg.pinv(shape).T) ** 2, axis=1)
        weights = weights * (1 + distances) / (weights @ (1 + distances))
    return mean, shape * np.sqrt(points.shape[1])


def outer_points(polar: Array, weights: Array) -> Array | None:
    """Return one point for each row, in any dimension; tight near the weighted analytic centre.

    With g = Σ w_j row_j and C the weighted covariance, t_j = w_j (1 − row_j·u) ≥ 0 gives
    u = Σ t_j v_j for v_j = −C⁻¹(row_j − g), and Σ t_j (1 + g·v_j) = 1. So u is a convex
    combination of the v_j / (1 + g·v_j), as long as those divisors are positive.
    """
    weights = weights / weights.sum()
    mean = weights @ polar
    covariance = ((polar - mean).T * weights) @ (polar - mean)
    if not np.linalg.cond(covariance) < 1 / INTERIOR:
        return None
    points = np.linalg.solve(covariance, (mean - polar).T).T
    divisors = 1 + points @ mean
    return points * ((1 + INTERIOR) / divisors)[:, None] if divisors.min() > 0.01 else None
