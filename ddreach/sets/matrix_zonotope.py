"""Zonotopes whose points are matrices."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Seed, as_array, as_matrix, frozen, shape_error
from ..limits import require_memory
from .basis import Basis, weakest
from .interval_matrix import IntervalMatrix
from .zonotope import Zonotope, as_zonotope


class MatrixZonotope:
    """The set ``{center + Σ β_i generators[i] : every |β_i| <= 1}`` of matrices.

    ``basis`` is as for a ``Zonotope``.

    >>> M = MatrixZonotope([[2]], [[[0.5]]])
    >>> (M @ Zonotope([1], [[1]])).bounds()
    (array([-1.]), array([5.]))
    """

    __slots__ = ("_flat", "_shape")
    __array_ufunc__ = None

    def __init__(
        self, center: ArrayLike, generators: ArrayLike, *, basis: Basis = "guaranteed"
    ) -> None:
        middle = as_matrix(center, "center")
        stack = as_array(generators, "generators", copy=False)
        if stack.size and stack.shape[1:] != middle.shape:
            raise shape_error("generators", stack, f"(count, {len(middle)}, {middle.shape[1]})")
        self._shape = middle.shape
        columns = stack.reshape(-1, max(middle.size, 1)).T
        self._flat = Zonotope(middle.ravel(), columns, basis=basis)

    @property
    def center(self) -> Array:
        return self._flat.center.reshape(self._shape)

    @property
    def generators(self) -> Array:
        return frozen(self._flat.generators.T.reshape(-1, *self._shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    @property
    def basis(self) -> Basis:
        return self._flat.basis

    def __matmul__(self, other: Zonotope) -> Zonotope:
        """Enclose all products, with a generator for each pair of generators."""
        other = as_zonotope(other, "other", self._shape[1])
        columns = np.column_stack([other.center, other.generators])
        size = len(self.generators) * self._shape[0] * columns.shape[1]
        require_memory(3 * size, "This product", "Reduce the zonotope first, or use `reach`.")
        mixed = (self.generators @ columns).transpose(1, 0, 2).reshape(self._shape[0], -1)
        return Zonotope(
            self.center @ other.center,
            np.hstack([self.center @ other.generators, mixed]),
            basis=weakest(self._flat.basis, other.basis),
        )

    def contains(self, matrix: ArrayLike) -> bool:
        """Tell whether ``matrix`` is in the set, as exactly as ``Zonotope.contains``."""
        return bool(self._flat.contains(as_matrix(matrix, "matrix", *self._shape).ravel()))

    def interval_matrix(self) -> IntervalMatrix:
        """Return the smallest interval matrix around the set."""
        lower, upper = (end.reshape(self._shape) for end in self._flat.bounds())
        return IntervalMatrix(lower, upper, basis=self.basis)

    def sample(self, count: int, rng: Seed = None, *, extreme: bool = False) -> Array:
        """Return ``count`` matrices. ``rng`` and ``extreme`` are as for ``Zonotope.sample``."""
        return self._flat.sample(count, rng, extreme=extreme).reshape(-1, *self._shape)

    def __repr__(self) -> str:
        center = np.array2string(self.center, precision=4)
        return f"MatrixZonotope with {self._flat.generators.shape[1]} generators around\n{center}"
