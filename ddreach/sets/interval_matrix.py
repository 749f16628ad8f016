"""Matrices with a range for each entry."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_matrix, frozen, midpoint_radius, require_ordered
from ..errors import DDReachError
from ..limits import require_memory
from .basis import Basis, as_basis
from .reduction import box
from .zonotope import Zonotope, as_zonotope

if TYPE_CHECKING:
    from .matrix_zonotope import MatrixZonotope


class IntervalMatrix:
    """All matrices from ``lower`` to ``upper``, entry by entry. Bounds may be infinite.

    ``basis`` is as for a ``Zonotope``.

    >>> IntervalMatrix([[0, -1]], [[np.inf, 1]]).contains([[5, 0]])
    True
    """

    __slots__ = ("_basis", "_lower", "_upper")

    def __init__(self, lower: ArrayLike, upper: ArrayLike, *, basis: Basis = "guaranteed") -> None:
        low = as_matrix(lower, "lower", infinite=True)
        high = as_matrix(upper, "upper", *low.shape, infinite=True)
        require_ordered(low, high)
        self._lower, self._upper = frozen(low), frozen(high)
        self._basis = as_basis(basis)

    @property
    def lower(self) -> Array:
        return self._lower

    @property
    def upper(self) -> Array:
        return self._upper

    @property
    def shape(self) -> tuple[int, ...]:
        return self._lower.shape

    @property
    def basis(self) -> Basis:
        return self._basis

    def contains(self, matrix: ArrayLike) -> bool:
        """Tell whether each entry of ``matrix`` lies within its bounds."""
        entries = as_matrix(matrix, "matrix", *self.shape)
        return bool(np.all((self._lower <= entries) & (entries <= self._upper)))

    def matrix_zonotope(self) -> MatrixZonotope:
        """Return the same set, with one generator for each entry that can vary."""
        from .matrix_zonotope import MatrixZonotope

        center, radii = self._midpoint_radius()
        require_memory(radii.size**2, "This matrix zonotope", "Keep the interval matrix.")
        return MatrixZonotope(
            center, box(radii.ravel()).T.reshape(-1, *self.shape), basis=self._basis
        )

    def zonotope(self) -> Zonotope:
        """Return the smallest box that holds every column, as the paper forms Z_L."""
        self._midpoint_radius()
        hull = Zonotope.from_bounds(self._lower.min(axis=1), self._upper.max(axis=1))
        return Zonotope(hull.center, hull.generators, basis=self._basis)

    def __matmul__(self, other: Zonotope) -> Zonotope:
        """Enclose all products: the image under the middle matrix, plus a box."""
        other = as_zonotope(other, "other", self.shape[1])
        center, radii = self._midpoint_radius()
        spread = radii @ np.abs(other.bounds()).max(axis=0)
        return other.__rmatmul__(center) + Zonotope(
            np.zeros(len(spread)), box(spread), basis=self._basis
        )

    def _midpoint_radius(self) -> tuple[Array, Array]:
        if not (np.isfinite(self._lower).all() and np.isfinite(self._upper).all()):
            raise DDReachError("This interval matrix is unbounded. Give every entry finite bounds.")
        return midpoint_radius(self._lower, self._upper)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(IntervalMatrix, basis=self._basis), (self._lower, self._upper)

    def __repr__(self) -> str:
        lower, upper = (np.array2string(end, precision=4) for end in (self._lower, self._upper))
        return f"IntervalMatrix from\n{lower}\nto\n{upper}"
