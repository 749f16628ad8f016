"""What a set may meet although it must not, and how to aim a run at it."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array, positive
from ...sets import Gauge, Piece, Polyhedron, Zonotope, faces, separation
from ...tolerances import INTERIOR, LOGGED
from ..specification import Target

# A zonotope with no more facets is aimed at by them, which works however far it reaches.
_FEW_FACETS = 200

# So many rows about double the time of a linear program.
_ROWS = 20


class Approach(NamedTuple):
    factors: Array
    miss: float  # how far the point is from the target; not positive if it is in it
    pull: Array  # the direction in which the point should move
    cost: int  # in simulated steps that take as long


def deepest_point(target: Target, center: Array, generators: Array) -> Approach:
    """Find the point of a zonotope that is deepest in the target.

    Rows are measured against the reach set of the step, so that misses can be compared.
    """
    reached, piece, p = target.reached, _interior(target.piece), generators.shape[1]
    select = np.eye(reached.dim)[target.dims]
    if isinstance(piece, Polyhedron):
        A, b = piece.A @ select, piece.b
        scale = positive(np.abs(A @ reached.generators).sum(axis=1))
        found = separation.approach(center, generators, A, b, scale=scale)
        cost = program_cost(len(b), p)
        if found is None or not len(b):
            return Approach(np.zeros(p), np.inf if len(b) else -np.inf, np.zeros(reached.dim), cost)
        miss = (A @ (center + generators @ found.factors) - b) / scale
        return Approach(found.factors, float(miss.max()), -found.multipliers @ A, cost)
    # A point of each zonotope, as close together as they can be.
    both = np.hstack([select @ generators, -piece.generators])
    scale = positive(np.abs(np.hstack([select @ reached.generators, piece.generators])).sum(1))
    A = np.vstack([np.eye(piece.dim), -np.eye(piece.dim)])
    offset = select @ center - piece.center
    found = separation.approach(offset, both, A, np.zeros(len(A)), scale=np.tile(scale, 2))
    if found is None:
        return Approach(np.zeros(p), np.inf, np.zeros(reached.dim), 100 + p)
    miss = np.abs(offset + both @ found.factors) / scale
    return Approach(found.factors[:p], float(miss.max()), -found.multipliers @ A @ select, 100 + p)


def program_cost(rows: int, factors: int) -> int:
    """Return the simulated steps that take as long as finding a deepest point."""
    return (100 + factors) * (1 + rows // _ROWS) if rows > 1 else 0


def as_rows(piece: Piece) -> tuple[Array, Array]:
    """Return A and b of the piece. Of one with too many facets, those of planes that touch it."""
    if isinstance(aim := _interior(piece), Polyhedron):
        return aim.A, aim.b
    normals = Gauge(aim.generators, np.zeros(aim.dim)).directions(_FEW_FACETS // 2)
    A = np.vstack([normals, -normals])
    return A, 1 + A @ aim.center


@lru_cache(maxsize=64)
def _interior(piece: Piece) -> Piece:
    """Return what to aim at, so as to end well inside the piece and not on its boundary."""
    if isinstance(piece, Polyhedron):
        return piece
    generators = faces.merge_parallel(piece.generators)
    if faces.facet_count(min(generators.shape), generators.shape[1]) <= _FEW_FACETS:
        return Polyhedron(*piece.halfspaces())
    return Zonotope(piece.center, generators * (1 - INTERIOR))


def onto_equalities(target: Target, values: Array) -> Array:
    """Give a state that the region fixes its exact value, if the run misses it by rounding only."""
    if target.weights is not None:
        return values
    piece, states = target.piece, values.copy()
    if isinstance(piece, Polyhedron):
        single = np.count_nonzero(piece.A, axis=1) == 1
        A, b = piece.A[single], piece.b[single, None]
        lower = np.where(A < 0, b / A, -np.inf).max(axis=0, initial=-np.inf)
        upper = np.where(A > 0, b / A, np.inf).min(axis=0, initial=np.inf)
    else:
        lower, upper = piece.bounds()
    dims = np.array(target.dims)
    rounding = LOGGED * np.abs(states[:, dims]).max(axis=0)
    fixed = (lower == upper) & (np.abs(states[-1, dims] - lower) <= rounding)
    states[-1, dims[fixed]] = lower[fixed]
    return states
