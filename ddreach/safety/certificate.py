"""The evidence for "safe", in a form that anyone can check."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from ..arrays import Array, Indices, KeepsFrozen, exact, frozen
from ..limits import blocks
from ..sets import Pieces, Polyhedron, Zonotope


@dataclass(frozen=True, eq=False)
class Certificate(KeepsFrozen):
    """Why the set ⟨c, G⟩ of ``step``, projected on ``dims``, is clear of a part of region ``name``.

    That part is the convex ``piece``, and the inequality depends on the ``kind``:

    - "apart", with a polyhedron: ``vector`` is λ ≥ 0 with λᵀ(A c − b) > ‖λᵀ A G‖₁.
    - "apart", with a zonotope ⟨c', G'⟩: ``vector`` is d with d·(c − c') > ‖dᵀ G‖₁ + ‖dᵀ G'‖₁.
    - "inside", with a polyhedron: every row a has a·c + ‖aᵀ G‖₁ < b, and there is no vector.

    Where ``dims`` go beyond the states, the set is that step's in ``sets.signals``.
    ``margin`` is a lower bound on the Euclidean distance, in the units of the states.

    For a formula, the piece is where some of its linear conditions all fail. If one is on a rate,
    the set is ``pair``, which holds the signals of the step followed by those of the next.

    In a proof by the ``pieces`` of a step, the inequality holds for each of those with the numbers
    ``among``, and further certificates cover the others. For a rate, each piece is a pair.
    """

    step: int
    name: str
    kind: Literal["apart", "inside"]
    piece: Polyhedron | Zonotope
    dims: tuple[int, ...] | None
    vector: Array | None
    margin: float
    pair: Zonotope | None = None
    pieces: Pieces | None = None
    among: Indices | None = None

    def __post_init__(self) -> None:
        if self.vector is not None:
            object.__setattr__(self, "vector", frozen(np.array(self.vector, dtype=float)))

    def holds(self, zonotope: Zonotope) -> bool:
        """Check the inequality again for ``zonotope``, the set of its step, in exact fractions.

        One that carries its own ``pair`` or ``pieces`` is checked for those.
        """
        if self.pieces is not None:
            pieces = self.pieces if self.among is None else self.pieces[self.among]
            return self._holds_for_each(pieces if self.dims is None else pieces.rows(self.dims))
        if self.pair is not None:
            zonotope = self.pair
        if self.dims is not None:
            zonotope = zonotope.project(self.dims)
        center, generators, piece = exact(zonotope.center), exact(zonotope.generators), self.piece
        if self.vector is None:
            assert isinstance(piece, Polyhedron)
            A = exact(piece.A)
            return bool((A @ center + np.abs(A @ generators).sum(axis=1) < exact(piece.b)).all())
        vector = exact(self.vector)
        if isinstance(piece, Zonotope):
            reach = np.abs(vector @ np.hstack([generators, exact(piece.generators)])).sum()
            return bool(vector @ (center - exact(piece.center)) > reach)
        normal = vector @ exact(piece.A)
        gap = normal @ center - vector @ exact(piece.b) - np.abs(normal @ generators).sum()
        return bool((vector >= 0).all() and gap > 0)

    def _holds_for_each(self, pieces: Pieces) -> bool:
        """The same in whole numbers, since millions of fractions would take minutes."""
        if self.vector is None:
            assert isinstance(self.piece, Polyhedron)
            normals, floors = -exact(self.piece.A), -exact(self.piece.b)
        elif isinstance(self.piece, Zonotope):
            normals = exact(self.vector[None])
            reach = np.abs(normals @ exact(self.piece.generators)).sum()
            floors = normals @ exact(self.piece.center) + reach
        elif (self.vector < 0).any():
            return False
        else:
            weights = exact(self.vector[None])
            normals, floors = weights @ exact(self.piece.A), weights @ exact(self.piece.b)
        columns = np.concatenate([pieces.centers[:, :, None], pieces.generators], axis=2)
        return bool(np.isfinite(columns).all()) and all(
            _least(normal, columns[block]) > floor
            for normal, floor in zip(normals, floors, strict=True)
            for block in blocks(len(columns), columns.shape[1] * columns.shape[2])
        )


def _least(normal: Array, columns: Array) -> Fraction:
    """Return the least ``normal @ x`` over zonotopes, each given by its centre and generators."""
    if not (used := np.flatnonzero(normal)).size:
        return Fraction(0)
    # Every denominator is a power of two, so the largest is a multiple of all.
    scale = max(each.denominator for each in normal[used])
    factors = np.array([int(each * scale) for each in normal[used]], dtype=object)
    mantissas, exponents = np.frexp(columns[:, used])
    digits, lowest = np.ldexp(mantissas, 53).astype(np.int64), int(exponents.min())
    values = factors @ (digits.astype(object) << (exponents - lowest).astype(object))
    least = (values[:, 0] - np.abs(values[:, 1:]).sum(axis=1)).min()
    return Fraction(least, scale) * Fraction(2) ** (lowest - 53)
