"""Sets given by linear inequalities."""

from __future__ import annotations

import functools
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
    exact,
    frozen,
    require_ordered,
)
from ..errors import DDReachError
from ..text import listed
from ..tolerances import LOGGED, TINY, rounding
from . import exact_lp, faces
from .basis import Basis, as_basis, weakest

if TYPE_CHECKING:
    from .zonotope import Zonotope

# Up to this many products, erosion is exact before its one rounding, so that 3 − 1 is 2.
_EXACT_PRODUCTS = 5000


class Polyhedron:
    """The set ``{x : A x <= b}``. It may be unbounded, flat or empty.

    A row whose bound is +inf says nothing, and is left out. ``basis`` is "empirical" for a set
    that rests on an estimate, and passes to every set and verdict that is computed from it.

    >>> Polyhedron([[-1, 0]], [-60]).contains([61, 0])
    True
    """

    __slots__ = ("_A", "_b", "_basis")

    def __init__(self, A: ArrayLike, b: ArrayLike, *, basis: Basis = "guaranteed") -> None:
        bounds = as_vector(b, "b", infinite=True)
        rows = as_array(A, "A")
        rows = as_matrix(rows[None] if rows.ndim == 1 else rows, "A", rows=len(bounds))
        if rows.shape[1] == 0:
            raise DDReachError("`A` must have one column for each state, and it has none.")
        if (bounds == -np.inf).any():
            raise DDReachError("`b` holds -infinity, which no point can meet. Check its sign.")
        self._A, self._b = frozen(rows[bounds < np.inf]), frozen(bounds[bounds < np.inf])
        self._basis = as_basis(basis)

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

    @property
    def basis(self) -> Basis:
        return self._basis

    def contains(self, points: ArrayLike | Zonotope | Polyhedron) -> bool | Mask:
        """Tell whether ``points`` lie in the set: a point, each row, or a zonotope or polyhedron.

        The test allows for the rounding of ``A x``.
        """
        from .zonotope import Zonotope

        if isinstance(points, Zonotope | Polyhedron):
            return self._holds(points)
        rows, single = as_points(points, "points", self.dim)
        slack = LOGGED * (np.abs(rows) @ np.abs(self._A).T + np.abs(self._b))
        inside = np.all(rows @ self._A.T - self._b <= slack, axis=1)
        return bool(inside[0]) if single else inside

    def _holds(self, other: Zonotope | Polyhedron) -> bool:
        require_dim(other, "points", self.dim)
        if isinstance(other, Polyhedron):
            limits = self._b + LOGGED * np.abs(self._b)
            return all(other.support(row) <= top for row, top in zip(self._A, limits, strict=True))
        slack = LOGGED * (np.abs(self._A) @ np.abs(other.bounds()).max(axis=0) + np.abs(self._b))
        return bool((other.support(self._A) - self._b <= slack).all())

    def intersects(self, other: Polyhedron | Zonotope) -> bool:
        """Tell whether the set meets ``other``. For two polyhedra the arithmetic is exact."""
        if not isinstance(other, Polyhedron):
            from .zonotope import as_zonotope

            return as_zonotope(other, "other", self.dim).intersects(self)
        require_dim(other, "other", self.dim)
        return not Polyhedron(np.vstack([self.A, other.A]), np.append(self.b, other.b)).is_empty()

    def erode(self, other: Zonotope | Polyhedron | ArrayLike) -> Polyhedron:
        """Return the Pontryagin difference: the points x for which ``x + other`` lies in the set.

        Each bound falls by the support of ``other`` along its row, and is rounded down. So the
        result is never too large. It may be empty.

        >>> Polyhedron.from_bounds([0], [10]).erode(dd.Zonotope.from_bounds([-1], [2])).bounds()
        (array([1.]), array([8.]))
        """
        if isinstance(other, Polyhedron):
            require_dim(other, "other", self.dim)
            pairs = zip(self._b, map(other.support, self._A), strict=True)
            bounds = np.array([exact_lp.difference_down(*pair) for pair in pairs])
        else:
            from .zonotope import as_zonotope

            other = as_zonotope(other, "other", self.dim)
            bounds = _lowered(self._A, self._b, other.center, other.generators)
        basis = weakest(self._basis, other.basis)
        if not (bounds > -np.inf).all():
            return Polyhedron(np.zeros(self.dim), [-1], basis=basis)
        return Polyhedron(self._A, bounds, basis=basis)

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
        return functools.partial(Polyhedron, basis=self._basis), (self._A, self._b)

    def __repr__(self) -> str:
        if not 0 < len(self._b) <= 4 or self.dim > 6:
            note = ", empirical" if self._basis == "empirical" else ""
            return f"<Polyhedron: {len(self._b)} inequalities in {self.dim} dimensions{note}>"
        rows = ", ".join(listed(row, 6) for row in self._A)
        note = ", basis='empirical'" if self._basis == "empirical" else ""
        return f"Polyhedron(A=[{rows}], b={listed(self._b, 6)}{note})"


def require_dim(value: Polyhedron | Zonotope, name: str, dim: int) -> None:
    if value.dim != dim:
        raise DDReachError(f"`{name}` must have dimension {dim}, not {value.dim}.")


def _lowered(A: Array, b: Array, center: Array, generators: Array) -> Array:
    """Return a lower bound on ``b`` minus the zonotope's support along each row."""
    if A.size * (generators.shape[1] + 1) > _EXACT_PRODUCTS:
        with np.errstate(over="ignore", invalid="ignore"):
            size = np.abs(A) @ (np.abs(center) + np.abs(generators).sum(axis=1)) + np.abs(b)
            error = rounding(sum(generators.shape)) * size + TINY * A.any(axis=1)
            bounds = b - A @ center - faces.reaches(A, generators) - error
        if np.isfinite(bounds).all():
            return bounds
    rows = exact(A)
    excess = rows @ exact(center) + np.abs(rows @ exact(generators)).sum(axis=1) - exact(b)
    return np.array([0.0 - exact_lp.round_up(value) for value in excess])
