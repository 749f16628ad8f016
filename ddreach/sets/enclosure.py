"""The affine enclosure: what a model knows about one step from a set."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_matrix, as_vector, frozen
from ..tolerances import rounding
from . import faces
from .basis import Basis, weakest
from .zonotope import Zonotope, as_zonotope, unchecked


class Enclosure:
    """Holds the successors of each point z = (x, u) of a set with the centre c. They lie in

        center + slope @ (z − c) + noise + unknown + [−rounding, rounding].

    That must hold point by point, not only for the set as a whole: feedback and safe starts rely
    on it. ``noise`` is what no data could remove, and ``unknown`` what the model leaves open. Both
    may be left out, and both are stored centred, with their centres moved into ``center``.
    ``slope`` has a row for each state, and a column for each state and input.

    >>> Enclosure([1], [[0.5]], noise=Zonotope.from_bounds([0], [2])).center
    array([2.])
    """

    __slots__ = ("_aligned", "_basis", "_center", "_noise", "_rounding", "_slope", "_unknown")

    def __init__(
        self,
        center: ArrayLike,
        slope: ArrayLike,
        noise: Zonotope | None = None,
        unknown: Zonotope | None = None,
    ) -> None:
        middle = as_vector(center, "center")
        n = len(middle)
        noise, unknown = (
            as_zonotope(np.zeros(n) if part is None else part, name, n)
            for part, name in ((noise, "noise"), (unknown, "unknown"))
        )
        terms = np.array([middle, noise.center, unknown.center])
        self._store(
            terms.sum(axis=0),
            as_matrix(slope, "slope", rows=n),
            noise.generators,
            unknown.generators,
            rounding(len(terms)) * np.abs(terms).sum(axis=0),
            False,
            weakest(noise.basis, unknown.basis),
        )

    def _store(
        self,
        center: Array,
        slope: Array,
        noise: Array,
        unknown: Array,
        errors: Array,
        aligned: bool,
        basis: Basis,
    ) -> None:
        self._center, self._slope, self._rounding = frozen(center), frozen(slope), frozen(errors)
        self._noise, self._unknown, self._aligned, self._basis = noise, unknown, aligned, basis

    @property
    def center(self) -> Array:
        return self._center

    @property
    def slope(self) -> Array:
        """One row for each state, and one column for each state and input."""
        return self._slope

    @property
    def noise(self) -> Zonotope:
        return unchecked(np.zeros(len(self._center)), self._noise, self._basis)

    @property
    def unknown(self) -> Zonotope:
        return unchecked(np.zeros(len(self._center)), self._unknown, self._basis)

    @property
    def rounding(self) -> Array:
        """A bound on the rounding errors of the other parts, for each state."""
        return self._rounding

    @property
    def basis(self) -> Basis:
        return self._basis

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self._center, self._slope, self._noise, self._unknown, self._rounding
        return unchecked_enclosure, (*parts, self._aligned, self._basis)

    def __repr__(self) -> str:
        return f"<Enclosure: noise {self.noise!r}, unknown {self.unknown!r}>"


def unchecked_enclosure(
    center: Array,
    slope: Array,
    noise: Array,
    unknown: Array,
    errors: Array,
    aligned: bool = False,
    basis: Basis = "guaranteed",
) -> Enclosure:
    """Wrap arrays that nobody else will change. ``noise`` and ``unknown`` are generators.

    ``aligned`` vouches that each column of ``unknown`` is a positive multiple of that of ``noise``.
    """
    enclosure = object.__new__(Enclosure)
    enclosure._store(center, slope, noise, unknown, errors, aligned, basis)
    return enclosure


def with_slope(enclosure: Enclosure, slope: Array) -> Enclosure:
    """Return the same enclosure with another slope, such as one that drops a constant's column."""
    return unchecked_enclosure(
        enclosure._center,
        slope,
        enclosure._noise,
        enclosure._unknown,
        enclosure._rounding,
        enclosure._aligned,
        enclosure._basis,
    )


def added_generators(enclosure: Enclosure) -> Array:
    """Return the generators of ``noise + unknown``, with parallel ones added up."""
    if enclosure._aligned:
        return enclosure._noise + enclosure._unknown
    return faces.merge_parallel(np.hstack([enclosure._noise, enclosure._unknown]))
