"""The zonotopes whose union holds the states of one step."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np

from ..arrays import Array, Indices, frozen
from ..limits import blocks
from ..text import plural
from ..tolerances import TINY, rounding
from .basis import Basis, weakest
from .zonotope import Zonotope, unchecked


class Pieces(Sequence[Zonotope]):
    """A stack of zonotopes: ``centers`` by piece and row, ``generators`` by piece, row and column.

    A step may have thousands, so each becomes a ``Zonotope`` only when it is asked for.
    """

    def __init__(self, centers: Array, generators: Array, basis: Basis) -> None:
        self.centers, self.generators, self.basis = frozen(centers), frozen(generators), basis

    @classmethod
    def of(cls, zonotopes: Sequence[Zonotope]) -> Pieces:
        count = max(each.generators.shape[1] for each in zonotopes)
        generators = np.zeros((len(zonotopes), zonotopes[0].dim, count))
        for padded, each in zip(generators, zonotopes, strict=True):
            padded[:, : each.generators.shape[1]] = each.generators
        centers = np.array([each.center for each in zonotopes])
        return cls(centers, generators, weakest(*(each.basis for each in zonotopes)))

    @property
    def dim(self) -> int:
        return int(self.centers.shape[1])

    @cached_property
    def radii(self) -> Array:
        with np.errstate(over="ignore"):
            return frozen(np.abs(self.generators) @ np.ones(self.generators.shape[2]))

    def rows(self, chosen: slice | Sequence[int]) -> Pieces:
        """Return the exact projection of each piece."""
        chosen = chosen if isinstance(chosen, slice) else list(chosen)
        if np.arange(self.dim)[chosen].tolist() == list(range(self.dim)):
            return self
        return Pieces(self.centers[:, chosen], self.generators[:, chosen], self.basis)

    def bounds(self) -> tuple[Array, Array]:
        """Return ``(lower, upper)``, each with one row for each piece."""
        return self.centers - self.radii, self.centers + self.radii

    def box(self) -> Zonotope:
        """Return a box around all pieces, rounded outwards."""
        lower, upper = self.bounds()
        error = rounding(self.generators.shape[2]) * (np.abs(self.centers) + self.radii)
        box = Zonotope.from_bounds((lower - error).min(axis=0), (upper + error).max(axis=0))
        return unchecked(box.center, box.generators, self.basis)

    def gaps(self, A: Array, b: Array, weights: Array | None = None) -> Array:
        """Return a lower bound on ``A x - b``, by piece and row, as ``separation.row_gaps`` does.

        With ``weights``, which are not negative, the one row is that combination of them all.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            sizes, ends, terms = np.abs(A), np.abs(b), sum(self.generators.shape[1:]) + len(b)
            floor = TINY
            if weights is not None:
                A, b, sizes, ends = (weights[None] @ each for each in (A, b, sizes, ends))
                floor += TINY * weights.sum()
            # By row and then by piece, since NumPy is slow along a short last axis.
            errors = sizes @ (np.abs(self.centers) + self.radii).T + ends[:, None]
            gaps = A @ self.centers.T - b[:, None] - self._reaches(A)
            gaps -= rounding(terms) * errors + floor
        return np.where(np.isfinite(gaps), gaps, -np.inf).T

    def _reaches(self, A: Array) -> Array:
        """The radii give it for a row along an axis, which spares a pass over the generators."""
        reaches, p = np.abs(A) @ self.radii.T, self.generators.shape[2]
        oblique = np.flatnonzero((A != 0).sum(axis=1) > 1)
        for block in blocks(len(oblique), len(self) * p, least=4):
            along = A[oblique[block]] @ self.generators
            reaches[oblique[block]] = (np.abs(along, out=along) @ np.ones(p)).T
        return reaches

    @overload
    def __getitem__(self, index: int) -> Zonotope: ...
    @overload
    def __getitem__(self, index: slice | Indices) -> Pieces: ...
    def __getitem__(self, index: int | slice | Indices) -> Zonotope | Pieces:
        center, generators = self.centers[index], self.generators[index]
        if center.ndim == 2:
            return Pieces(center, generators, self.basis)
        return unchecked(center, generators[:, generators.any(axis=0)], self.basis)

    def __reduce__(self) -> tuple[Any, ...]:
        return Pieces, (self.centers, self.generators, self.basis)

    def __len__(self) -> int:
        return len(self.centers)

    def __repr__(self) -> str:
        return f"<Pieces: {plural(len(self), 'zonotope')} of dimension {self.dim}>"
