"""Whether a zonotope holds another set. True and False are both proved; all else is refused.

The outer set is centred, and thickened by a ``slack`` in each state, so flat sets are no special
case. The problem is co-NP-complete, so quick proofs of either answer come before the exact tests.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, lengths, midpoint_radius, positive
from ..errors import TooLargeError
from ..lp import LinearProgram
from ..tolerances import PARALLEL, rounding
from . import exact_lp, faces, reduction
from .gauge import Gauge

# Each of these takes some seconds.
_MAX_PROGRAMS = 20_000
_MAX_POINT_ENTRIES = 2_000_000
_MAX_PROGRAM_ENTRIES = 100_000

# The search for a corner that sticks out. These numbers only tune it.
_STARTS = 16
_CLIMBS = 6


def holds_zonotope(generators: Array, slack: Array, offset: Array, inner: Array) -> bool:
    """Tell whether the set holds the zonotope with the centre ``offset`` and these generators."""
    if not (np.abs(offset) + _radii(inner) <= _radii(generators) + slack).all():
        return False
    generators, inner = _without_shared(generators, inner)
    columns = np.column_stack([offset, inner])
    scale = positive(_radii(generators) + slack)[:, None]
    nearest = np.linalg.lstsq(generators / scale, columns / scale, rcond=None)[0]
    if _proves(nearest, generators, slack, columns):
        return True
    gauge = Gauge(generators, slack)
    if _corner_sticks_out(gauge, offset, inner):
        return False
    if _proves(_best_factors(generators / scale, columns / scale), generators, slack, columns):
        return True
    try:
        return bool((faces.reaches(gauge.facets(), columns) <= 1).all())
    except TooLargeError:
        pass
    count = faces.vertex_count(len(faces.span(inner).generators), inner.shape[1])
    if count * generators.size <= _MAX_POINT_ENTRIES * len(offset):
        corners = offset + faces.vertices(inner)
        if gauge.inside(corners, 1.0).all():
            return True
        if len(gauge.outside(corners, 1.0)[0]):
            return False
    raise _too_large()


def holds_polyhedron(
    center: Array, generators: Array, slack: Array, A: Array, b: Array, bounds: tuple[Array, Array]
) -> bool:
    """Tell whether the set around ``center`` holds ``A x <= b``, which has these exact bounds."""
    if not (np.abs(np.array(bounds) - center) <= _radii(generators) + slack).all():
        return False
    middle, radii = midpoint_radius(*bounds)
    if (np.count_nonzero(A, axis=1) <= 1).all():
        return holds_zonotope(generators, slack, middle - center, reduction.box(radii))
    gauge = Gauge(generators, slack)
    n, p = faces.merge_parallel(generators).shape
    few_facets = faces.facet_count(n, p + n) <= _MAX_PROGRAMS
    if not few_facets and _box_fits(generators, slack, middle - center, radii):
        return True
    normals = gauge.facets() if few_facets else gauge.directions(_STARTS)
    normals = np.vstack([normals, -normals])
    limits = normals @ center + 1
    for row in np.flatnonzero(~(_upper_supports(A, b, middle, radii, normals) <= limits)):
        if exact_lp.support(A, b, normals[row]) > limits[row]:
            return False
    if few_facets:
        return True
    raise _too_large()


def _box_fits(generators: Array, slack: Array, offset: Array, radii: Array) -> bool:
    """Tell whether the box was shown to lie inside."""
    try:
        return holds_zonotope(generators, slack, offset, reduction.box(radii))
    except TooLargeError:
        return False


def _too_large() -> TooLargeError:
    return TooLargeError(
        "These sets have too many facets and vertices to decide whether one holds the other, and "
        "no quick proof of either answer was found. Ask about fewer states with `project`, or "
        "about an enclosure of the inner set with fewer generators, from `reduce`."
    )


def _radii(generators: Array) -> Array:
    return np.abs(generators).sum(axis=1)


def _without_shared(outer: Array, inner: Array) -> tuple[Array, Array]:
    """Take what is parallel off both: for convex sets, X + W ⊆ Y + W exactly if X ⊆ Y."""
    outer, inner = faces.merge_parallel(outer), faces.merge_parallel(inner)
    p = outer.shape[1]
    units, sizes = faces.unit_columns(np.hstack([outer, inner]))
    order = np.argsort(np.abs(faces.sort_key(units)), kind="stable")
    first, second = np.sort([order[:-1], order[1:]], axis=0)
    apart = [np.abs(units[:, first] - sign * units[:, second]).max(axis=0) for sign in (1, -1)]
    pairs = (first < p) & (second >= p) & (np.minimum(*apart) <= PARALLEL)
    left = sizes.copy()
    for pair in np.column_stack([first, second])[pairs]:
        left[pair] -= left[pair].min()
    shares = left / positive(sizes)
    return (outer * shares[:p])[:, left[:p] > 0], (inner * shares[p:])[:, left[p:] > 0]


def _proves(factors: Array | None, generators: Array, slack: Array, columns: Array) -> bool:
    """``columns = generators @ factors``, with no row's 1-norm above 1, shows containment.

    That is the test of Sadraddini and Tedrake (2019). What the factors miss must fit the slack.
    """
    if factors is None:
        return False
    factors = factors / np.maximum(_radii(factors), 1)[:, None]
    missed = _radii(columns - generators @ factors)
    return bool((missed + rounding(sum(factors.shape)) * _radii(generators) <= slack).all())


def _best_factors(generators: Array, columns: Array) -> Array | None:
    """Return the factors whose largest row has the least 1-norm; None if that costs too much."""
    from scipy import sparse

    p, q = generators.shape[1], columns.shape[1]
    if not 0 < generators.size * q <= _MAX_PROGRAM_ENTRIES:
        return None
    # The variables are the positive and the negative part of each factor, and then the norm.
    products = sparse.kron(generators, sparse.eye(q))
    sums = sparse.kron(sparse.eye(p), np.ones((1, q)))
    program = LinearProgram(np.zeros(2 * p * q + 1), np.full(2 * p * q + 1, np.inf))
    program.add_rows(sparse.hstack([products, -products], "csr"), columns.ravel(), columns.ravel())
    program.add_rows(sparse.hstack([sums, sums, -np.ones((p, 1))], "csr"), -np.inf, 0.0)
    if (solution := program.minimize_last()) is None:
        return None
    plus, minus = solution.x[:-1].reshape(2, p, q)
    return plus - minus


def _corner_sticks_out(gauge: Gauge, offset: Array, inner: Array) -> bool:
    """Climb from corner to corner, each time along the normal that the last one comes nearest."""
    normals = gauge.directions(_STARTS)
    normals = np.vstack([normals, -normals])
    for _ in range(_CLIMBS):
        corners = offset + np.sign(normals @ inner) @ inner.T
        if len(gauge.outside(corners, 1.0)[0]):
            return True
        normals = gauge.normals_towards(corners)
    return False


def _upper_supports(A: Array, b: Array, middle: Array, radii: Array, normals: Array) -> Array:
    """Bound the support by weak duality, given a box around the set; inf where the solver fails."""
    slopes = A * radii
    scale = positive(lengths(slopes, 1))
    program = LinearProgram.free(len(middle))
    program.add_rows(slopes / scale[:, None], -np.inf, (b - A @ middle) / scale)
    sizes, upper = np.abs(middle) + radii, np.full(len(normals), np.inf)
    costs = positive(lengths(normals * radii, 1))
    for row, (normal, cost) in enumerate(zip(normals, costs, strict=True)):
        if (solution := program.minimize(-normal * radii / cost)) is not None:
            weights = np.maximum(solution.multipliers, 0) * cost / scale
            rest = normal - weights @ A
            terms = weights @ (np.abs(b) + np.abs(A) @ sizes) + np.abs(normal) @ sizes
            error = rounding(sum(A.shape)) * terms
            upper[row] = weights @ b + rest @ middle + np.abs(rest) @ radii + error
    return upper
