"""Outer polytopes of a zonotope. Any normals are sound: the offsets are what is bounded."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ddreach import DDReachError, TooLargeError, Zonotope
from ddreach.arrays import Array, lengths, positive
from ddreach.sets import faces
from ddreach.tolerances import TINY, rounding

from .double_description import Cone
from .exact_faces import ExactZonotope
from .rational import round_up, whole

# Up to this many products, offsets are found exactly, so that a bound such as 3 stays 3.
_EXACT_PRODUCTS = 5000

# The first normals are each picked from many candidates. Later ones are dense enough at random.
_PICKED = 2000
_CANDIDATES_EACH = 8

# Sums of a few thousand numbers of this size are still finite.
_LARGEST = 1e300


def as_convertible(value: object) -> Zonotope:
    if not isinstance(value, Zonotope):
        raise DDReachError(
            f"`Z` must be one Zonotope, such as `sets[-1]` or each of `sets.pieces[-1]`, "
            f"not a {type(value).__name__}."
        )
    with np.errstate(over="ignore"):
        if not magnitudes(value).max() < _LARGEST:
            raise DDReachError(
                f"This zonotope reaches beyond {_LARGEST:g}, where its faces would overflow. "
                "Use fewer steps or other units."
            )
    return value


def radii(zonotope: Zonotope) -> Array:
    return np.abs(zonotope.generators).sum(axis=1)


def magnitudes(zonotope: Zonotope) -> Array:
    """Return the largest absolute value of each state."""
    return np.abs(zonotope.center) + radii(zonotope)


def both_ways(normals: Array) -> Array:
    """Return each row followed by its opposite."""
    return np.stack([normals, -normals], axis=1).reshape(-1, normals.shape[1]) + 0.0


def offsets(zonotope: Zonotope, normals: Array) -> Array:
    """Return the support along each row, rounded up."""
    if normals.size * (zonotope.generators.shape[1] + 1) <= _EXACT_PRODUCTS:
        exact = ExactZonotope(zonotope)
        return np.array([round_up(exact.support(row)) for row in normals.tolist()])
    sizes = np.abs(normals)
    error = rounding(sum(zonotope.generators.shape)) * (sizes @ radii(zonotope))
    error += rounding(zonotope.dim) * (sizes @ np.abs(zonotope.center)) + TINY
    return zonotope.support(normals) + error


def outer_normals(zonotope: Zonotope, budget: int) -> tuple[Array, Array]:
    """Return unit normals and lacking directions, at most ``budget`` with both signs.

    The axes come first, so the bounds are exact. The others are spread evenly in coordinates in
    which the set is round, and so is every leading part of them.
    """
    frame = faces.span(zonotope.generators)
    axes = np.eye(zonotope.dim)[radii(zonotope) > 0]
    count = budget // 2 - len(axes) - len(frame.across)
    if count < 0 or not len(axes):
        return np.eye(zonotope.dim), axes[:0]
    # Weighting by 1 / length lets many short generators count as much as they add to the set.
    weighted = frame.generators / np.sqrt(positive(lengths(frame.generators, 0)))
    turn, sizes, _ = np.linalg.svd(weighted, full_matrices=False)
    taken = axes @ zonotope.generators @ frame.generators.T @ (turn * sizes)
    spread = _spread(_unit(taken), count) @ (turn / sizes).T @ frame.inward
    return np.vstack([axes, _unit(spread)]), _unit(frame.across)


def _unit(rows: Array) -> Array:
    return rows / positive(lengths(rows, 1))[:, None]


def _spread(taken: Array, count: int) -> Array:
    """Pick directions one by one, each as far as possible from all before it."""
    rank, picked = taken.shape[1], min(count, _PICKED)
    # A fixed seed: the same set always gives the same polytope.
    drawn = np.random.default_rng(0).standard_normal((count + _CANDIDATES_EACH * picked, rank))
    candidates = np.vstack([np.eye(rank), _unit(drawn[count:])])
    nearest = np.abs(candidates @ taken.T).max(axis=1)
    for index in range(picked):
        drawn[index] = candidates[nearest.argmin()]
        np.maximum(nearest, np.abs(candidates @ drawn[index]), out=nearest)
    return drawn[:count]


def rounding_margin(zonotope: Zonotope) -> Array:
    """Bound, for each state, how far rounding moves a vertex of a polytope from here.

    The hull of points that moved by less than a margin holds whatever lay that far inside. The
    factor covers the simplex, which is up to 2 n times as large as the set.
    """
    moving = radii(zonotope) > 0
    return np.where(moving, rounding(2 * zonotope.dim) * magnitudes(zonotope) + TINY, 0.0)


def outer_vertices(zonotope: Zonotope, budget: int, margin: Array) -> list[list[Fraction]]:
    """Return the exact vertices of a polytope around the zonotope plus the box ``±margin``.

    The bounding box is cut by touching planes for as long as its vertices fit the budget. If not
    even the box fits, the result is a simplex. With ``rounding_margin``, the rounded vertices
    still enclose the zonotope.
    """
    widened = zonotope + Zonotope.from_bounds(-margin, margin)
    if 2 ** int(np.count_nonzero(radii(widened))) > budget:
        return _simplex(widened)
    n = zonotope.dim
    # From three dimensions on, a plane adds at least two vertices.
    spread, across = outer_normals(zonotope, 4 * n + (budget if n < 3 else budget // 2))
    normals = both_ways(np.vstack([np.eye(n), across, spread]))
    cone = Cone(n + 1)
    cone.cut((1,) + (0,) * n)
    corners = cone.rays
    for index, row in enumerate(np.column_stack([offsets(widened, normals), -normals]).tolist()):
        try:
            cone.cut(whole(row))
        except TooLargeError:
            if index < 2 * n:
                return _simplex(widened)
            break
        if index >= 2 * n and len(cone.rays) > budget:
            break
        corners = cone.rays
    return [[Fraction(x, corner[0]) for x in corner[1:]] for corner in corners]


def _simplex(zonotope: Zonotope) -> list[list[Fraction]]:
    """Return the corners of ``x >= lower, weights @ x <= top``."""
    widths = radii(zonotope)
    moving = np.flatnonzero(widths)
    weights = np.where(widths > 0, np.maximum(widths[moving].min() / positive(widths), TINY), 0.0)
    *below, top = map(Fraction, offsets(zonotope, np.vstack([-np.eye(zonotope.dim), weights])))
    lower = [-below[i] if widths[i] else Fraction(x) for i, x in enumerate(zonotope.center)]
    height = top - sum(Fraction(weight) * x for weight, x in zip(weights, lower, strict=True))
    corners = [lower]
    for state in moving:
        corners.append(lower.copy())
        corners[-1][state] += height / Fraction(weights[state])
    return corners
