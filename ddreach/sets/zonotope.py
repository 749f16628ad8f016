"""The zonotope: the set that every computation here takes and returns."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import (
    Array,
    Mask,
    Seed,
    as_array,
    as_count,
    as_dims,
    as_matrix,
    as_number,
    as_points,
    as_vector,
    frozen,
    midpoint_radius,
    require_ordered,
)
from ..errors import DDReachError
from ..limits import blocks, require_memory
from ..text import listed, plural
from ..tolerances import BOUNDARY, LOGGED
from . import containment, faces, reduction, separation
from .basis import Basis, as_basis, weakest
from .gauge import Gauge
from .polyhedron import Polyhedron, require_dim


class Zonotope:
    """The immutable set ``{center + generators @ β : every |β_i| <= 1}``.

    Generators are columns; without any, the set is a point. ``basis`` is "empirical" for a set
    that rests on an estimate, and passes to every set and verdict that is computed from it.

    >>> Z = Zonotope([1, 0], [[1, 1], [0, 1]])
    >>> (2 * Z + [0, 1]).bounds()
    (array([-2., -1.]), array([6., 3.]))
    """

    __slots__ = ("_basis", "_center", "_generators")
    __array_ufunc__ = None  # makes NumPy hand `M @ Z` and `vector + Z` over to this class

    def __init__(
        self, center: ArrayLike, generators: ArrayLike | None = None, *, basis: Basis = "guaranteed"
    ) -> None:
        middle = as_vector(center, "center")
        n = len(middle)
        if n == 0:
            raise DDReachError("`center` must have one entry for each state, and it has none.")
        columns = as_array([] if generators is None else generators, "generators", copy=False)
        if columns.size == 0 or (columns.ndim == 1 and n == 1):
            columns = columns.reshape(n, columns.size // n)
        if columns.ndim == 1:
            raise DDReachError(
                f"`generators` must have shape ({n}, k), not {columns.shape}: a plain list could "
                "be the radii of a box or one generator. Use np.diag(radii), or a column."
            )
        self._center = frozen(middle)
        self._generators = frozen(as_matrix(columns, "generators", rows=n))
        self._basis = as_basis(basis)

    @classmethod
    def from_bounds(cls, lower: ArrayLike, upper: ArrayLike) -> Zonotope:
        """Return the box ``lower <= x <= upper``, rounded outwards."""
        low = as_vector(lower, "lower")
        high = as_vector(upper, "upper", len(low))
        require_ordered(low, high)
        center, radii = midpoint_radius(low, high)
        return cls(center, reduction.box(radii))

    @property
    def center(self) -> Array:
        return self._center

    @property
    def generators(self) -> Array:
        return self._generators

    @property
    def dim(self) -> int:
        return len(self._center)

    @property
    def basis(self) -> Basis:
        return self._basis

    def __rmatmul__(self, matrix: ArrayLike) -> Zonotope:
        """The exact image under a linear map. A vector maps to one dimension."""
        rows = as_array(matrix, "matrix")
        rows = as_matrix(rows[None] if rows.ndim == 1 else rows, "matrix", columns=self.dim)
        return Zonotope(rows @ self._center, rows @ self._generators, basis=self._basis)

    def __add__(self, other: Zonotope | ArrayLike) -> Zonotope:
        """The exact Minkowski sum with a zonotope, or the shift by a vector."""
        other = as_zonotope(other, "other", self.dim)
        generators = np.hstack([self._generators, other._generators])
        basis = weakest(self._basis, other._basis)
        return Zonotope(self._center + other._center, generators, basis=basis)

    __radd__ = __add__

    def __mul__(self, factor: float) -> Zonotope:
        number = as_array(factor, "factor")
        if number.ndim:
            raise DDReachError("`*` scales a zonotope by one number. Use `M @ Z` for a matrix.")
        return Zonotope(number * self._center, number * self._generators, basis=self._basis)

    __rmul__ = __mul__

    def __neg__(self) -> Zonotope:
        return self * -1

    def __sub__(self, other: Zonotope | ArrayLike) -> Zonotope:
        """``self + (-1) * other``, as in the paper; not the Minkowski difference."""
        return self + -as_zonotope(other, "other", self.dim)

    def cartesian_product(self, other: Zonotope) -> Zonotope:
        """Return the exact set of all pairs: a point of this set, followed by one of ``other``."""
        other = as_zonotope(other, "other")
        n, p = self._generators.shape
        generators = np.zeros((n + other.dim, p + other._generators.shape[1]))
        generators[:n, :p], generators[n:, p:] = self._generators, other._generators
        center = np.concatenate([self._center, other._center])
        return unchecked(center, generators, weakest(self._basis, other._basis))

    def project(self, dims: Iterable[int] | int) -> Zonotope:
        """Return the exact projection on the states ``dims``, in that order."""
        rows = list(as_dims(dims, self.dim))
        return unchecked(self._center[rows], self._generators[rows], self._basis)

    def bounds(self) -> tuple[Array, Array]:
        """Return ``(lower, upper)`` of the smallest box around the set."""
        radii = np.abs(self._generators).sum(axis=1)
        return self._center - radii, self._center + radii

    def support(self, direction: ArrayLike) -> float | Array:
        """Return the largest ``direction @ x`` on the set, for one direction or for each row."""
        rows, single = as_points(direction, "direction", self.dim)
        values = rows @ self._center + faces.reaches(rows, self._generators)
        return float(values[0]) if single else values

    def contains(self, points: ArrayLike | Zonotope | Polyhedron) -> bool | Mask:
        """Tell whether ``points`` lie in the set: a point, each row, or a zonotope or polyhedron.

        The test is exact, by facets or a linear program, except that the boundary is 1e-11 of the
        set's size thick, and never thinner than the rounding of the coordinates. Where two sets
        are too large to decide, it raises ``TooLargeError``.

        >>> Zonotope([0, 0], [[1], [1]]).contains([[0.5, 0.5], [1, -1]])
        array([ True, False])
        """
        slack = BOUNDARY * np.abs(self._generators).sum(axis=1) + LOGGED * np.abs(self._center)
        if isinstance(points, Zonotope | Polyhedron):
            return self._holds(points, slack / 2)  # the other half is for the test's own rounding
        rows, single = as_points(points, "points", self.dim)
        gauge = Gauge(self._generators, slack)
        inside = np.ones(len(rows), dtype=bool)
        inside[gauge.outside(rows - self._center, 1.0)[0]] = False
        return bool(inside[0]) if single else inside

    def _holds(self, other: Zonotope | Polyhedron, slack: Array) -> bool:
        require_dim(other, "points", self.dim)
        if isinstance(other, Zonotope):
            offset = other._center - self._center
            return containment.holds_zonotope(self._generators, slack, offset, other._generators)
        return other.is_empty() or containment.holds_polyhedron(
            self._center, self._generators, slack, other.A, other.b, other.bounds()
        )

    def intersects(self, other: Zonotope | Polyhedron) -> bool:
        """Tell whether the set meets ``other``. False is always backed by a checked proof.

        Sets that touch, or that rounding cannot tell apart, intersect.
        """
        if isinstance(other, Polyhedron):
            require_dim(other, "other", self.dim)
            proof = separation.from_polyhedron(self._center, self._generators, other.A, other.b)
        else:
            other = as_zonotope(other, "other", self.dim)
            proof = separation.from_zonotope(
                self._center, self._generators, other._center, other._generators
            )
        return proof is None

    def vertices(self) -> Array:
        """Return each vertex once, as rows; in the plane counter-clockwise, in O(p log p).

        There are up to 2 Σ_{i<n} C(p − 1, i). Too many raise ``TooLargeError`` at once.
        """
        return self._center + faces.vertices(self._generators)

    def halfspaces(self) -> tuple[Array, Array]:
        """Return ``(A, b)``, with unit rows, such that the set is exactly ``A x <= b``.

        Any n − 1 independent generators span two opposite facets, which gives up to
        2 C(p, n − 1); too many raise ``TooLargeError`` at once. Each direction that a flat set
        lacks adds two opposite rows.

        >>> Zonotope([1], [[2]]).halfspaces()[1]
        array([3., 1.])
        """
        normals = np.vstack(faces.facet_normals(self._generators))
        middle, reach = normals @ self._center, faces.reaches(normals, self._generators)
        return np.vstack([normals, -normals]) + 0.0, np.append(reach + middle, reach - middle)

    def reduce(self, order: float, method: str = "girard") -> Zonotope:
        """Return an enclosure with at most ``order * dim`` generators.

        The most box-like generators are replaced by a box: along the axes if ``method`` is
        "girard", which keeps ``bounds()``, or along their principal axes for "pca".
        """
        generators = reduction.reduce(self._generators, as_number(order, "order", 1), method)
        return unchecked(self._center, generators, self._basis)

    def volume(self) -> float:
        """Return the exact volume, a sum of C(p, n) determinants; 0 for a flat set."""
        return faces.volume(self._generators)

    def sample(self, count: int, rng: Seed = None, *, extreme: bool = False) -> Array:
        """Return ``count`` points of the set, as rows.

        The factors β are uniform in [−1, 1], so the points are denser in the middle. With
        ``extreme`` they are ±1. ``rng`` is a seed or a NumPy generator.
        """
        count, p = as_count(count, "count"), self._generators.shape[1]
        require_memory(count * self.dim, "The sample", "Ask for fewer points.")
        random = np.random.default_rng(rng)
        points = np.empty((count, self.dim))
        for block in blocks(count, p):
            factors = random.uniform(-1, 1, (block.stop - block.start, p))
            points[block] = (np.sign(factors) if extreme else factors) @ self._generators.T
        return points + self._center

    def __reduce__(self) -> tuple[Any, ...]:
        return unchecked, (self._center, self._generators, self._basis)

    def __repr__(self) -> str:
        lower, upper = self.bounds()
        p = self._generators.shape[1]
        note = ", empirical" if self._basis == "empirical" else ""
        return (
            f"<Zonotope: {plural(p, 'generator')}, "
            f"within {listed(lower, 6)} to {listed(upper, 6)}{note}>"
        )


def unchecked(center: Array, generators: Array, basis: Basis = "guaranteed") -> Zonotope:
    """Wrap arrays that nobody else will change, without copying or checking them."""
    zonotope = object.__new__(Zonotope)
    zonotope._center, zonotope._generators = frozen(center), frozen(generators)
    zonotope._basis = basis
    return zonotope


def as_zonotope(value: Any, name: str, dim: int | None = None) -> Zonotope:
    """Return a zonotope as it is, and a vector as a point."""
    if not isinstance(value, Zonotope):
        if not isinstance(value, list | tuple | int | float) and not hasattr(value, "__array__"):
            raise DDReachError(
                f"`{name}` must be a Zonotope or a point, not {type(value).__name__}. "
                "ddreach_adapters.enclosing_zonotope makes one from a bounded polytope."
            )
        return Zonotope(as_vector(value, name, dim))
    if dim is not None:
        require_dim(value, name, dim)
    return value
