"""The evidence for "safe", in a form that anyone can check."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..arrays import Array, KeepsFrozen, exact, frozen
from ..sets import Polyhedron, Zonotope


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
    """

    step: int
    name: str
    kind: Literal["apart", "inside"]
    piece: Polyhedron | Zonotope
    dims: tuple[int, ...] | None
    vector: Array | None
    margin: float
    pair: Zonotope | None = None

    def __post_init__(self) -> None:
        if self.vector is not None:
            object.__setattr__(self, "vector", frozen(np.array(self.vector, dtype=float)))

    def holds(self, zonotope: Zonotope) -> bool:
        """Check the inequality again for ``zonotope``, the set of its step, in exact fractions."""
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
