"""A zonotope around a bounded set, for use as an initial set or a set of inputs."""

from __future__ import annotations

from typing import Any

import numpy as np

from ddreach import DDReachError, Polyhedron, Region, Zonotope
from ddreach.arrays import Array
from ddreach.sets import weakest
from ddreach.tolerances import EPS

from .outer import offsets


def enclosing_zonotope(shape: Any) -> Zonotope:
    """Return the smallest box around a bounded set, rounded outwards; a zonotope stays as it is.

    ``shape`` is anything that ``check`` takes as one set. The bounds are found in exact
    arithmetic, so a box gives itself.

    >>> enclosing_zonotope(dd.Polyhedron.from_bounds([0, 1], [4, 2])).bounds()
    (array([0., 1.]), array([4., 2.]))
    """
    region = Region(shape)
    if region.dims not in (None, tuple(range(region.pieces[0].dim))):
        raise DDReachError(
            f"This region is on the states {list(region.dims or ())}, and a zonotope needs all "
            "states in order. Pass its `pieces` to enclose it in its own coordinates."
        )
    if len(region) == 1 and isinstance(only := region.pieces[0], Zonotope):
        return only
    boxes = [ends for piece in region if (ends := _bounds(piece)) is not None]
    if not boxes:
        raise DDReachError("This set is empty, so there is nothing to enclose. Check its rows.")
    lower, upper = np.min(boxes, axis=(0, 1)), np.max(boxes, axis=(0, 1))
    if len(free := np.flatnonzero(np.isinf(lower) | np.isinf(upper))):
        raise DDReachError(
            f"This set is unbounded in state {free[0]}, so no zonotope holds it. Add a bound there."
        )
    box = Zonotope.from_bounds(lower, upper)
    basis = weakest(*(piece.basis for piece in region))
    return Zonotope(box.center, box.generators, basis=basis)


def _bounds(piece: Polyhedron | Zonotope) -> tuple[Array, Array] | None:
    if isinstance(piece, Zonotope):
        axes = np.eye(piece.dim)
        return -offsets(piece, -axes), offsets(piece, axes)
    # An oblique row may have been rounded from an exact one, which can cut a tip off the set, or
    # all of a flat set. So it is widened by that rounding, at the size that the set has.
    oblique = np.count_nonzero(piece.A, axis=1) > 1
    frame = Polyhedron(piece.A[~oblique], piece.b[~oblique])
    if frame.is_empty():
        return None
    bounds = frame.bounds()
    if not oblique.any():
        return bounds
    if not np.isfinite(bounds).all():
        if piece.is_empty():
            return None
        if not np.isfinite(bounds := piece.bounds()).all():
            return bounds
    slack = 2 * EPS * (np.abs(piece.A) @ np.abs(bounds).max(axis=0) + np.abs(piece.b))
    widened = Polyhedron(piece.A, piece.b + oblique * slack)
    return None if widened.is_empty() else widened.bounds()
