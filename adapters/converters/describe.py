"""A set as cdd's H- or V-representation. That of a zonotope is outer beyond a budget."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ddreach import Polyhedron, Zonotope
from ddreach.sets import faces

from .budget import fitting_normals, fitting_vertices
from .exact_faces import ExactZonotope
from .inner import Generators, as_fractions
from .outer import both_ways, offsets, outer_normals, outer_vertices, rounding_margin
from .rational import Row, opposite, scaled_rows, whole
from .representation import Representation


def float_inequalities(zonotope: Zonotope, budget: int) -> Representation:
    found = fitting_normals(zonotope, budget)
    normals, across = found or outer_normals(zonotope, budget)
    A = both_ways(normals)
    b = np.append(across @ zonotope.center, offsets(zonotope, A))
    rows = np.column_stack([b, 0.0 - np.vstack([across, A])]).tolist()
    return Representation("H", rows, frozenset(range(len(across))), outer=found is None)


def exact_inequalities(zonotope: Zonotope, budget: int) -> Representation:
    exact = ExactZonotope(zonotope)
    # A rank that floating point can see is certain, and saves a long elimination.
    across = exact.across() if len(faces.span(zonotope.generators).across) else []
    found = exact.facet_normals(budget - 2 * len(across))
    normals: list[Row] = found or []
    if found is None:
        spread, thin = outer_normals(zonotope, budget)
        # What is flat in floating point need not be flat exactly.
        kept = spread if len(thin) == len(across) else np.vstack([spread, thin])
        normals = [whole(row) for row in kept.tolist()]
        across = across[: budget // 2 - len(normals)]
    sides = [*across, *(side for normal in normals for side in (normal, opposite(normal)))]
    rows = [_tidy([exact.support(side), *map(Fraction, opposite(side))]) for side in sides]
    return Representation("H", rows, frozenset(range(len(across))), outer=found is None)


def _tidy(row: list[Fraction]) -> list[Fraction]:
    largest = max(map(abs, row[1:]))
    return [value / largest for value in row]


def float_vertices(zonotope: Zonotope, budget: int) -> Representation:
    if (found := fitting_vertices(zonotope, budget)) is not None:
        return Representation("V", [[1.0, *corner] for corner in found.tolist()])
    corners = outer_vertices(zonotope, budget, rounding_margin(zonotope))
    return Representation("V", [[1.0, *map(float, corner)] for corner in corners], outer=True)


def exact_vertices(zonotope: Zonotope, budget: int) -> Representation:
    found = ExactZonotope(zonotope).vertices(budget)
    corners = found or outer_vertices(zonotope, budget, np.zeros(zonotope.dim))
    return Representation("V", [[Fraction(1), *corner] for corner in corners], outer=found is None)


def given_inequalities(polyhedron: Polyhedron) -> Representation:
    """Each pair of opposite rows becomes an equality. Without rows, cdd wants 1 >= 0."""
    A, b = scaled_rows(polyhedron)
    rows: dict[tuple[float, ...], bool] = {}
    for row in map(tuple, np.column_stack([b, 0.0 - A]).tolist()):
        if (mirrored := tuple(-x for x in row)) in rows:
            rows[mirrored] = True
        else:
            rows.setdefault(row, False)
    equalities = frozenset(index for index, equal in enumerate(rows.values()) if equal)
    return Representation("H", [*map(list, rows)] or [[1.0] + [0.0] * polyhedron.dim], equalities)


def exact_generators(found: Generators) -> Representation:
    rows = [as_fractions(row) for part in found for row in part]
    return Representation("V", rows, frozenset(range(len(rows) - len(found.lines), len(rows))))
