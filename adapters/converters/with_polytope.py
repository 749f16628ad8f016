"""Conversions to and from the ``polytope`` package."""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np

from ddreach import DDReachError, Polyhedron, Region, Zonotope
from ddreach.arrays import Array, Mask
from ddreach.sets import faces
from ddreach.tolerances import LOGGED

from .budget import DEFAULT_BUDGET, as_budget, fitting_normals, fitting_vertices, warn_outer
from .marks import basis_of
from .outer import as_convertible, both_ways, magnitudes, offsets, outer_normals, radii
from .rational import scaled_rows

# polytope calls a set empty unless it holds a ball of radius 1e-7, and its solver may err by as
# much again. These tolerances are absolute because polytope's are.
_THICKNESS = 2.5e-7

# Its solver also loses some sets that are 1e8 times as long, or as far out, as they are thick.
# Those are thickened to the first of these shares of their coordinates at which it finds them.
_SHARES = (0, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5)

# Its solver takes a bound of this size for infinity.
_INFINITE = 1e20

# polytope's `reduce` drops one of two rows whose unit normals are closer than 4.5e-4.
_MERGED = 1e-3

_CHEAP_VERTICES = 10_000


def to_polytope(Z: Zonotope | Polyhedron, max_facets: int = DEFAULT_BUDGET) -> Any:
    """Return a ``polytope.Polytope`` that is the zonotope ``Z``, or one that contains it.

    It is exact if the facets fit ``max_facets``, and then carries its vertices where they are
    few. Otherwise each facet touches the zonotope, the bounds along the axes are exact, and an
    ``OuterApproximationWarning`` says so. A set too thin for polytope's ``intersect`` is
    thickened until it is found, in most cases to 2.5e-7 on each side.

    A polyhedron keeps all its rows, and is never thickened. An empty one gives ``Polytope()``.

    >>> [1.5, 0.5] in to_polytope(dd.Zonotope.from_bounds([0, 0], [2, 1]))
    True
    """
    from .polytope_type import handed_over, library

    if isinstance(Z, Polyhedron):
        return handed_over(*_rows(Z), Z.basis)
    zonotope = as_convertible(Z)
    budget = as_budget(max_facets, "max_facets", 2 * zonotope.dim)
    if not np.linalg.norm(magnitudes(zonotope), 1) < _INFINITE:
        raise DDReachError(
            f"This zonotope reaches {_INFINITE:g}, which polytope takes for infinity: it would "
            "call the set empty. Use fewer steps or other units."
        )
    for share in _SHARES:
        thickness = max(_THICKNESS, share * magnitudes(zonotope).max())
        normals, outer, thin = _normals(zonotope, budget, thickness)
        A = both_ways(normals)
        least = A @ zonotope.center + _least_reach(zonotope, A, thickness)
        b = np.maximum(offsets(zonotope, A), least)
        if _is_seen(library, zonotope, A, b):
            break
    else:
        raise DDReachError(
            "polytope would call this set empty, because its solver fails on these numbers. Shift "
            "and scale the states to sizes near 1, or use to_cdd."
        )
    if outer:
        warn_outer("max_facets", budget)
    vertices = None if outer or thin else fitting_vertices(zonotope, _CHEAP_VERTICES)
    return handed_over(A, b, zonotope.basis, vertices)


def _rows(polyhedron: Polyhedron) -> tuple[Array, Array]:
    """polytope takes a set without rows for empty, and drops short rows. So they are scaled."""
    if polyhedron.is_empty():
        return np.array([]), np.array([])
    A, b = scaled_rows(polyhedron)
    if not (bounding := A.any(axis=1)).any():
        return np.zeros((1, polyhedron.dim)), np.ones(1)
    return A[bounding], b[bounding]


def _is_seen(library: ModuleType, zonotope: Zonotope, A: Array, b: Array) -> bool:
    """Ask polytope whether it finds the set, alone and inside boxes, as ``intersect`` will."""
    if (b - A @ zonotope.center).min() > _SHARES[-1] * magnitudes(zonotope).max():
        return True
    axes = both_ways(np.eye(zonotope.dim))
    tight = zonotope.support(axes)
    trials = [(A, b)] + [
        (np.vstack([A, axes]), np.append(b, tight + 1 + room * np.repeat(radii(zonotope), 2)))
        for room in (0, 1)
    ]
    return all(library.is_fulldim(library.Polytope(*trial)) for trial in trials)


def _least_reach(zonotope: Zonotope, normals: Array, thickness: float) -> Array:
    return thickness + LOGGED * (np.abs(normals) @ magnitudes(zonotope))


def _normals(zonotope: Zonotope, budget: int, thickness: float) -> tuple[Array, bool, bool]:
    """Return unit normals, whether they miss facets, and whether the set must be thickened."""

    def too_thin(rows: Array) -> Mask:
        return faces.reaches(rows, generators) < _least_reach(zonotope, rows, thickness)

    generators, axes = zonotope.generators, np.eye(zonotope.dim)
    principal = np.linalg.svd(generators, full_matrices=generators.shape[1] < zonotope.dim)[0].T
    is_thin = too_thin(principal)
    thin, thick = principal[is_thin], principal[~is_thin]
    if not len(thick):
        return axes, False, True
    # Moving the facets of a sliver apart would push its tips far out. Its outline is kept instead.
    body = thick @ zonotope if len(thin) else zonotope
    found = fitting_normals(body, budget - 2 * len(thin))
    if found is None:
        return np.vstack(outer_normals(zonotope, budget)), True, bool(len(thin))
    normals = np.vstack([np.vstack(found) @ thick, thin]) if len(thin) else np.vstack(found)
    if _nearly_parallel(normals):
        # The axes keep the set bounded if `reduce` drops a row.
        missing = axes[np.abs(normals).max(axis=0) < 1]
        normals = np.vstack([normals, missing])[: budget // 2]
    return normals, False, bool(too_thin(normals).any())


def _nearly_parallel(normals: Array) -> bool:
    from scipy.spatial import KDTree

    rows = both_ways(normals)
    return bool(KDTree(rows).query(rows, k=2, distance_upper_bound=_MERGED)[0][:, 1].min() < np.inf)


def from_polytope(polytope_or_region: Any) -> Polyhedron | Region:
    """Return a ``Polyhedron`` for a ``polytope.Polytope``, and a ``Region`` for a union of them.

    The rows of ``polytope_or_region`` are taken as they are. The set may be unbounded or flat.
    """
    if (found := convert(polytope_or_region)) is NotImplemented:
        raise DDReachError(
            "`polytope_or_region` must be a polytope.Polytope or a polytope.Region, "
            f"not a {type(polytope_or_region).__name__}."
        )
    return found


def convert(value: Any) -> Any:
    """The plugin for ``check``."""
    from .polytope_type import library

    if isinstance(value, library.Polytope) and len(value.A):
        return Polyhedron(value.A, value.b, basis=basis_of(value))
    if isinstance(value, library.Region) and len(value.list_poly):
        return Region([from_polytope(member) for member in value.list_poly])
    if isinstance(value, library.Polytope | library.Region):
        raise DDReachError(
            "This polytope has no inequalities, which is how polytope writes the empty set. Its "
            "`intersect` and `reduce` also return that for flat and unbounded sets that are not "
            "empty, so stack the rows of A and b instead."
        )
    return NotImplemented
