"""The zonotopes whose union holds the states of one step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import overload

import numpy as np

from ..arrays import Array, frozen
from ..text import plural
from .basis import Basis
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
        return cls(np.array([each.center for each in zonotopes]), generators, zonotopes[0].basis)

    def rows(self, chosen: slice) -> Pieces:
        return Pieces(self.centers[:, chosen], self.generators[:, chosen], self.basis)

    @overload
    def __getitem__(self, index: int) -> Zonotope: ...
    @overload
    def __getitem__(self, index: slice) -> Pieces: ...
    def __getitem__(self, index: int | slice) -> Zonotope | Pieces:
        if isinstance(index, slice):
            return Pieces(self.centers[index], self.generators[index], self.basis)
        generators = self.generators[index]
        return unchecked(self.centers[index], generators[:, generators.any(axis=0)], self.basis)

    def __len__(self) -> int:
        return len(self.centers)

    def __repr__(self) -> str:
        return f"<Pieces: {plural(len(self), 'zonotope')} of dimension {self.centers.shape[1]}>"
