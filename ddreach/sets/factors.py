"""Zonotopes that share their factors: column i of each stands for the same unknown."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, Indices, midpoint_radius
from . import reduction
from .basis import weakest
from .zonotope import Zonotope, unchecked


def point(dim: int) -> Zonotope:
    """Return the origin, even of no dimensions."""
    return unchecked(np.zeros(dim), np.zeros((dim, 0)))


def rows(zonotope: Zonotope, chosen: slice) -> Zonotope:
    return unchecked(zonotope.center[chosen], zonotope.generators[chosen], zonotope.basis)


def below(top: Zonotope, bottom: Zonotope, offset: int = 0) -> Zonotope:
    """Stack two sets that share their factors: the first of ``bottom`` is number ``offset``."""
    (n, p), q = top.generators.shape, bottom.generators.shape[1]
    generators = np.zeros((n + bottom.dim, max(p, offset + q)))
    generators[:n, :p], generators[n:, offset : offset + q] = top.generators, bottom.generators
    center = np.concatenate([top.center, bottom.center])
    return unchecked(center, generators, weakest(top.basis, bottom.basis))


def sharing(top: Zonotope, bottom: Zonotope, count: int) -> Zonotope:
    """Stack two sets that share the factors of their first ``count`` generators, and no others."""
    if not count:
        return top.cartesian_product(bottom)
    shared, own = np.split(bottom.generators, [count], axis=1)
    gap = np.zeros((bottom.dim, top.generators.shape[1] - count))
    generators = np.hstack([shared, gap, own[:, own.any(axis=0)]])
    return below(top, unchecked(bottom.center, generators, bottom.basis))


def with_intervals(zonotope: Zonotope, chosen: Indices, lower: Array, upper: Array) -> Zonotope:
    """Replace some rows by intervals, each with a new factor of its own."""
    center, generators = zonotope.center.copy(), zonotope.generators.copy()
    radii, generators[chosen] = np.zeros(zonotope.dim), 0.0
    center[chosen], radii[chosen] = midpoint_radius(lower, upper)
    return unchecked(center, np.hstack([generators, reduction.box(radii)]), zonotope.basis)


def compact(zonotope: Zonotope, order: float) -> Zonotope:
    """Enclose a set whose factors no longer matter with at most ``order`` generators a row."""
    generators = zonotope.generators[:, zonotope.generators.any(axis=0)]
    generators = reduction.reduce(generators, order, "girard", unit_free=True)
    return unchecked(zonotope.center, generators, zonotope.basis)
