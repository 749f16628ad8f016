"""The ``polytope`` package, and the kind of its Polytope that the converter returns."""

from __future__ import annotations

import importlib
import logging
from types import ModuleType
from typing import Any

import numpy as np

from ddreach.arrays import Array
from ddreach.sets import Basis, weakest

from .marks import basis_of


def _import_quietly() -> ModuleType:
    """Import polytope without its two log lines, and without its change to NumPy's printing."""
    logger = logging.getLogger("polytope.solvers")

    def nothing(record: logging.LogRecord) -> bool:
        return False

    logger.addFilter(nothing)
    try:
        with np.printoptions():
            return importlib.import_module("polytope")
    finally:
        logger.removeFilter(nothing)


library: Any = _import_quietly()


class Polytope(library.Polytope):
    """Has a ``basis``, and forgets its vertices once its rows change, as they do in ``scale``."""

    basis: Basis = "guaranteed"

    @property
    def vertices(self) -> Array | None:
        vertices, A, b = self._vertices_with_rows
        return vertices if np.array_equal(A, self.A) and np.array_equal(b, self.b) else None

    @vertices.setter
    def vertices(self, vertices: Array | None) -> None:
        self._vertices_with_rows = vertices, self.A.copy(), self.b.copy()

    def __copy__(self) -> Polytope:
        """``translation`` and ``rotation`` start from this."""
        return handed_over(self.A, self.b, self.basis)

    def intersect(self, other: Any, *arguments: Any, **options: Any) -> Any:
        found = super().intersect(other, *arguments, **options)
        if type(found) is library.Polytope:
            return handed_over(found.A, found.b, weakest(self.basis, basis_of(other)))
        return found

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds a plain Polytope, which opens without ddreach."""
        return library.Polytope, (), {"A": self.A, "b": self.b, "basis": self.basis}


def handed_over(A: Array, b: Array, basis: Basis, vertices: Array | None = None) -> Polytope:
    # Normalising the rows would round them.
    polytope = Polytope(A, b, vertices=vertices, normalize=False)
    polytope.basis = basis
    return polytope
