"""Proofs for all pieces of a step, from those of a few.

A proof for one zonotope is a few inequalities, which are then tried on the whole stack at once.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, frozen
from ..reachability import ReachSets
from ..sets import Piece, Pieces, Polyhedron, Zonotope
from ..tolerances import TINY, rounding
from .certificate import Certificate

# Once all pieces are proved, so many more get a proof of their own, for a better margin.
_REFINEMENTS = 3


class Outcome(NamedTuple):
    certificates: list[Certificate]
    # Convex sets, on the region's states, that the set may meet although it must not.
    targets: list[Piece]

    @property
    def margin(self) -> float:
        return 0.0 if self.targets else min([np.inf, *(each.margin for each in self.certificates)])


def pieces_at(sets: ReachSets, index: int) -> Pieces | None:
    """Return those over all signals. Where sets repeat, only the whole stands for later steps."""
    repeats = sets.proof is not None and index >= sets.proof.repeats_from
    return sets.trace.pieces[index] if sets.trace.pieces and not repeats else None


def prove_each(
    pieces: Pieces, dims: Sequence[int], decide: Callable[[Zonotope], Outcome], feared: Piece
) -> tuple[Outcome, int]:
    """Decide all pieces on ``dims``. The number returned is that of the one with the targets.

    The first to be decided is the deepest in the set that is ``feared``, and each next one is that
    which the proofs so far serve worst. So a failure shows early.
    """
    own = pieces.rows(dims)
    if not (finite := np.isfinite(own.centers) & np.isfinite(own.radii)).all():
        return Outcome([], [feared]), int(finite.all(axis=1).argmin())
    clear, proved_by = np.full(len(own), -np.inf), np.full(len(own), -1)
    proofs: dict[int, list[Certificate]] = {}
    index, spare = _deepest(own, feared), _REFINEMENTS
    while index not in proofs and spare >= 0:
        if (outcome := decide(own[index])).targets:
            if not clear[index] > 0:
                return Outcome([], outcome.targets), index
            break
        proofs[index], margin = outcome.certificates, max(outcome.margin, TINY)
        found = clearances(outcome.certificates, own)
        found[index] = margin
        better = found > clear
        clear[better], proved_by[better] = found[better], index
        index = int(clear.argmin())
        spare -= bool(clear[index] > 0)
    certificates = []
    for number, proof in proofs.items():
        if len(among := frozen(np.flatnonzero(proved_by == number))):
            margin = float(clear[among].min())
            certificates += [replace(c, margin=margin, pieces=pieces, among=among) for c in proof]
    return Outcome(certificates, []), index


def clearances(certificates: Sequence[Certificate], pieces: Pieces) -> Array:
    """Return a margin for each piece, which is above 0 only if all the inequalities hold for it."""
    least = np.full(len(pieces), np.inf)
    for each in certificates:
        piece, vector = each.piece, each.vector
        if isinstance(piece, Zonotope):
            assert vector is not None
            normals = vector[None]
            gaps = pieces.gaps(normals, _support(piece, normals))
        elif vector is None:
            normals, gaps = piece.A, pieces.gaps(-piece.A, -piece.b)
        else:
            normals, gaps = vector[None] @ piece.A, pieces.gaps(piece.A, piece.b, vector)
        least = np.minimum(least, _signed(gaps, normals).min(axis=1, initial=np.inf))
    return least


def _support(zonotope: Zonotope, normals: Array) -> Array:
    """Round it up, by enough for one unit of rounding in each number of the set too."""
    with np.errstate(over="ignore", invalid="ignore"):
        size = np.abs(zonotope.center) + np.abs(zonotope.generators).sum(axis=1)
        error = rounding(sum(zonotope.generators.shape)) * (np.abs(normals) @ size)
        return zonotope.support(normals) + error


def _signed(gaps: Array, normals: Array) -> Array:
    """Turn gaps into distances, which keep their sign."""
    with np.errstate(all="ignore"):
        return np.fmax(gaps / np.hypot.reduce(np.abs(normals), axis=1), -np.inf)


def _deepest(pieces: Pieces, feared: Piece) -> int:
    if not isinstance(feared, Polyhedron):
        with np.errstate(over="ignore", invalid="ignore"):
            return int((np.abs(pieces.centers - feared.center) - pieces.radii).max(axis=1).argmin())
    return int(_signed(pieces.gaps(feared.A, feared.b), feared.A).max(1, initial=-np.inf).argmin())
