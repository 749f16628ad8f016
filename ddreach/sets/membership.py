"""Whether a point lies in a set, with no tolerance: the test that a counterexample must pass."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, exact, positive
from ..lp import LinearProgram
from . import separation
from .polyhedron import Polyhedron
from .zonotope import Zonotope


def surely_inside(piece: Polyhedron | Zonotope, point: Array) -> bool:
    """Tell whether exact arithmetic shows the point to lie in the set.

    That decides it for a polyhedron, and for independent generators. Otherwise a solver proposes
    the factors, and a point within its tolerance of the boundary may go unproved.
    """
    if isinstance(piece, Polyhedron):
        return _meets_all_rows(piece, point)
    if not piece.contains(point):  # quick, and errs towards inside
        return False
    factors = exact(_proposed_factors(piece.generators, point - piece.center))
    generators = exact(piece.generators)
    rest = exact(point) - exact(piece.center) - generators @ factors
    correction = _solved(generators, rest, room=1 - np.abs(factors))
    return correction is not None and bool((np.abs(factors + correction) <= 1).all())


def surely_outside(piece: Polyhedron | Zonotope, point: Array) -> bool:
    """Tell whether the point is proved to lie outside the set, by a row or by a direction."""
    if isinstance(piece, Polyhedron):
        return not _meets_all_rows(piece, point)
    nothing = np.zeros((len(point), 0))
    return separation.from_zonotope(point, nothing, piece.center, piece.generators) is not None


def _meets_all_rows(piece: Polyhedron, point: Array) -> bool:
    """Floats only choose the row to begin with, since they can overflow or underflow."""
    with np.errstate(all="ignore"):
        order = np.argsort(piece.b - piece.A @ point)
    fractions, bounds = exact(point), exact(piece.b)
    return all(exact(piece.A[row]) @ fractions <= bounds[row] for row in order)


def _proposed_factors(generators: Array, offset: Array) -> Array:
    """Return factors that reach the offset with the most room to spare; zeros on failure."""
    p = generators.shape[1]
    scale = positive(np.abs(generators).sum(axis=1))
    program = LinearProgram.free(p + 1)
    rows = np.column_stack([generators, np.zeros(len(scale))]) / scale[:, None]
    program.add_rows(rows, offset / scale, offset / scale)
    within = np.column_stack([np.vstack([np.eye(p), -np.eye(p)]), -np.ones(2 * p)])
    program.add_rows(within, -np.inf, 0.0)
    solution = program.minimize_last()
    return np.zeros(p) if solution is None else np.clip(solution.x[:p], -1, 1)


def _solved(matrix: Array, right: Array, room: Array) -> Array | None:
    """Solve in fractions by Gauss-Jordan, preferring unknowns with room; None if no solution."""
    table, pivots = np.column_stack([matrix, right]), {}
    for i in range(len(table)):
        sizes = np.abs(table[i, :-1])
        if not sizes.any():
            if table[i, -1]:
                return None
            continue
        column = pivots[i] = max(np.flatnonzero(sizes), key=lambda j: sizes[j] * room[j])
        table[i] = table[i] / table[i, column]
        others = [k for k in np.flatnonzero(table[:, column]) if k != i]
        table[others] -= np.outer(table[others, column], table[i])
    solution = np.zeros(matrix.shape[1], dtype=object)
    for i, column in pivots.items():
        solution[column] = table[i, -1]
    return solution
