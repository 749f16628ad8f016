"""Sets given by linear inequalities."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import (
    Array,
    Mask,
    as_array,
    as_matrix,
    as_points,
    as_vector,
    frozen,
    require_ordered,
)
from ..errors import DDReachError
from ..text import listed
from ..tolerances import LOGGED
from . import exact_lp

if TYPE_CHECKING:
    from .zonotope import Zonotope


class Polyhedron:
    """The set ``{x : A x <= b}``. It may be unbounded, flat or empty.

    A row whose bound is +inf says nothing, and is left out.

    >>> Polyhedron([[-1, 0]], [-60]).contains([61, 0])
    True
    """

    __slots__ = ("_A", "_b")

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        bounds = as_vector(b, "b", infinite=True)
        rows = as_array(A, "A")
        rows = as_matrix(rows[None] if rows.ndim == 1 else rows, "A", rows=len(bounds))
        if rows.shape[1] == 0:
            raise DDReachError("`A` must have one column for each state, and it has none.")
        if (bounds == -np.inf).any():
            raise DDReachError("`b` holds -infinity, which no point can meet. Check its sign.")
        self._A, self._b = frozen(rows[bounds < np.inf]), frozen(bounds[bounds < np.inf])

    @classmethod
    def from_bounds(cls, lower: ArrayLike, upper: ArrayLike) -> Polyhedron:
        """Return the box ``lower <= x <= upper``. Bounds may be infinite."""
        low = as_vector(lower, "lower", infinite=True)
        high = as_vector(upper, "upper", len(low), infinite=True)
        require_ordered(low, high)
        axes = np.eye(len(low))
        return cls(np.vstack([axes, 0.0 - axes]), np.concatenate([high, 0.0 - low]))

    @property
    def A(self) -> Array:
        return self._A

    @property
    def b(self) -> Array:
        return self._b

    @property
    def dim(self) -> int:
        return self._A.shape[1]

    def contains(self, points: ArrayLike) -> bool | Mask:
        """Tell whether a point, or each row, lies in the set, up to the rounding of ``A x``."""
        rows, single = as_points(points, "points", self.dim)
        slack = LOGGED * (np.abs(rows) @ np.abs(self._A).T + np.abs(self._b))
        inside = np.all(rows @ self._A.T - self._b <= slack, axis=1)
        return bool(inside[0]) if single else inside

    def intersects(self, other: Polyhedron | Zonotope) -> bool:
        """Tell whether the sets share a point. For two polyhedra the arithmetic is exact."""
        if not isinstance(other, Polyhedron):
            from .zonotope import as_zonotope

            return as_zonotope(other, "other", self.dim).intersects(self)
        if other.dim != self.dim:
            raise DDReachError(f"`other` must have dimension {self.dim}, not {other.dim}.")
        return not Polyhedron(np.vstack([self.A, other.A]), np.append(self.b, other.b)).is_empty()

    def is_empty(self) -> bool:
        """Tell whether no point meets all rows, in exact arithmetic."""
        if (self._b >= 0).all():
            return False
        return any(exact_lp.is_empty(self._A[rows], self._b[rows]) for rows in self._groups())

    def support(self, direction: ArrayLike) -> float:
        """Return the largest ``direction @ x``, found exactly and rounded up.

        It is inf where the set is unbounded, and -inf if it is empty.
        """
        return exact_lp.support(self._A, self._b, as_vector(direction, "direction", self.dim))

    def bounds(self) -> tuple[Array, Array]:
        """Return ``(lower, upper)`` of the smallest box around the set, rounded outwards."""
        if self.is_empty():
            raise DDReachError("This polyhedron is empty, so it has no bounds. Check its rows.")
        lower, upper = np.full(self.dim, -np.inf), np.full(self.dim, np.inf)
        for rows in self._groups():
            states = np.flatnonzero(self._A[rows].any(axis=0))
            A, b = self._A[rows][:, states], self._b[rows]
            for state, axis in zip(states, np.eye(len(states)), strict=True):
                lower[state] = 0.0 - exact_lp.support(A, b, -axis)
                upper[state] = exact_lp.support(A, b, axis)
        return lower, upper

    def _groups(self) -> list[Mask]:
        """Split the rows into groups that share no state: a box needs no large program."""
        used = self._A != 0
        label = np.arange(self.dim)
        for row in used[used.sum(axis=1) > 1]:
            label[np.isin(label, label[row])] = label[row][0]
        of_row = label[used.argmax(axis=1)]
        return [of_row == group for group in np.unique(of_row)]

    def __reduce__(self) -> tuple[Any, ...]:
        return Polyhedron, (self._A, self._b)

    def __repr__(self) -> str:
        if not 0 < len(self._b) <= 4 or self.dim > 6:
            return f"<Polyhedron: {len(self._b)} inequalities in {self.dim} dimensions>"
        rows = ", ".join(listed(row, 6) for row in self._A)
        return f"Polyhedron(A=[{rows}], b={listed(self._b, 6)})"
