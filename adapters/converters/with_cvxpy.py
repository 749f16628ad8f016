"""A set as constraints of cvxpy."""

from __future__ import annotations

import importlib
from types import ModuleType
from typing import Any

import numpy as np

from ddreach import DDReachError, Region, Zonotope
from ddreach.arrays import as_dims

from .rational import scaled_rows


def to_cvxpy(shape: Any, variable: Any) -> list[Any]:
    """Return the constraints that hold exactly if ``variable`` lies in a convex set.

    ``shape`` is a zonotope, a polyhedron, or any other set with one piece that ``check`` takes.
    ``variable`` is an affine expression: one point, or a matrix with a point in each row. A
    zonotope adds a variable for each generator, and needs no facets. Solvers meet constraints only
    within their tolerance, so erode a set that must never be left.
    """
    cvxpy = _import_cvxpy()
    if not isinstance(variable, cvxpy.Expression):
        raise DDReachError(
            f"`variable` must be a cvxpy Variable or expression, not a {type(variable).__name__}."
        )
    region = Region(shape)
    if len(region) > 1:
        raise DDReachError(
            f"This set is a union of {len(region)} pieces, which no convex constraints describe. "
            "Solve for each of its `pieces`."
        )
    piece = region.pieces[0]
    points = _as_rows(cvxpy, variable, piece.dim, region.dims)
    count = points.shape[0]
    if not isinstance(piece, Zonotope):
        A, b = scaled_rows(piece)
        return [points @ A.T <= np.tile(b, (count, 1))] if len(b) else []
    centers = np.tile(piece.center, (count, 1))
    if not piece.generators.size:
        return [points == centers]
    factors = cvxpy.Variable((count, piece.generators.shape[1]))
    return [points == centers + factors @ piece.generators.T, factors >= -1, factors <= 1]


def _as_rows(cvxpy: ModuleType, variable: Any, dim: int, dims: tuple[int, ...] | None) -> Any:
    """Return a row for each point, with a column for each state that the set is on."""
    if variable.ndim < 2 or (variable.ndim == 2 and variable.shape[1] == 1 < dim):
        count = variable.size if dim == 1 and dims is None else 1
        variable = cvxpy.reshape(variable, (count, variable.size // count), order="C")
    if variable.ndim == 2 and dims is not None:
        return variable[:, list(as_dims(dims, variable.shape[1]))]
    if variable.ndim != 2 or variable.shape[1] != dim:
        raise DDReachError(
            f"`variable` must have shape ({dim},), or (count, {dim}) with a point in each row. "
            f"Its points have {variable.shape[-1]} entries."
        )
    return variable


def _import_cvxpy() -> ModuleType:
    try:
        return importlib.import_module("cvxpy")
    except ImportError as error:
        raise DDReachError(
            f"This needs cvxpy, which cannot be imported ({error}). Run `pip install cvxpy` (the "
            "extra ddreach[cvxpy])."
        ) from None
