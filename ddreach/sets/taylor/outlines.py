"""Zonotopes around Taylor models: what a step hands out."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array, Indices, positive
from ...tolerances import rounding
from ..basis import Basis
from ..factors import compact
from ..pieces import Pieces
from ..reduction import box
from ..zonotope import Zonotope, unchecked
from .arithmetic import Taylor, stacked
from .refinement import half_widths
from .reshaping import halved
from .zonotopes import boxes, flat

# All tuning.

# A piece is drawn in halves while its curves make up this share of a row of the whole set.
_CURVED = 0.002
# Drawing ends at pieces with this many coefficients in all, or at twice the Taylor models.
_DRAWN = 700
# The generators for each row of a piece that is one of several.
_ORDER = 8
# A hull is close to a box, so it stands for a single model only if it narrows a row by this share.
_NARROWER = 0.05


def outlined(
    model: Taylor, order: float, kept: int, most: int, basis: Basis
) -> tuple[Zonotope, Pieces]:
    """Return one zonotope around all pieces, and at most ``most`` that follow their curves."""
    most = min(most, max(_DRAWN // model.basis.size, 2 * len(model)))
    curves = Taylor(model.basis, model.c, model.g[..., :0], 0 * model.errors)
    curves, origins = _drawn(curves, half_widths(model), most)
    if len(curves) == 1:
        whole = enclosing(model, order, kept, basis)
        return whole, Pieces.of([whole])
    count = model.c.shape[1] * (min(order, _ORDER) - 1)
    _, generators, radii = flat(model)
    generators, radii = _girard(generators[..., model.basis.size - 1 :], radii, count)
    radii = radii[origins] + curves.errors
    generators = np.concatenate([curves.c[..., 1:], generators[origins]], axis=2)
    pieces = Pieces(curves.c[..., 0], _with_box(*_girard(generators, radii, count)), basis)
    whole = compact(_hull(pieces), order)
    if len(model) == 1:
        radii = np.abs(whole.generators).sum(axis=1)
        if kept or not (radii < (1 - _NARROWER) * model.radii[0]).any():
            whole = enclosing(model, order, kept, basis)
    return whole, pieces


def enclosing(model: Taylor, order: float, kept: int, basis: Basis) -> Zonotope:
    """Return one zonotope around all pieces. The ``kept`` factors of a single one come first."""
    rows = model.c.shape[1]
    if len(model) > 1:
        return compact(_hull(Pieces(*outlines(model, rows * _ORDER), basis)), order)
    centers, (generators,) = outlines(model, rows * (order - 1), kept)
    used = generators.any(axis=0) | (np.arange(generators.shape[1]) < kept)
    return unchecked(centers[0], generators[:, used], basis)


def outlines(model: Taylor, count: float, kept: int = 0) -> tuple[Array, Array]:
    """Enclose each piece by Girard's method, with ``kept`` factors, ``count`` more and a box."""
    centers, generators, radii = flat(model)
    return centers, _with_box(*_girard(generators, radii, count, kept))


def _girard(generators: Array, radii: Array, count: float, kept: int = 0) -> tuple[Array, Array]:
    """Move generators into the box of these ``radii``."""
    p = generators.shape[2]
    if p > kept + count:
        sizes, end = np.abs(generators), kept + math.floor(count)
        scaled = sizes / positive(sizes.sum(axis=(0, 2)))[:, None]
        losses = scaled.sum(axis=1) - scaled.max(axis=1)
        losses[:, :kept] = np.inf
        order, each = np.argsort(-losses, axis=1, kind="stable"), np.arange(len(radii))[:, None]
        boxed = np.ones((len(radii), p, 1))
        boxed[each, order[:, :end]] = 0.0
        radii = radii + (sizes @ boxed)[..., 0]
        generators = generators[each, :, order[:, :end]].transpose(0, 2, 1)
    return generators, radii + rounding(p) * radii


def _with_box(generators: Array, radii: Array) -> Array:
    return np.concatenate([generators, boxes(radii)], axis=2)


def _drawn(model: Taylor, scale: Array, most: int) -> tuple[Taylor, Indices]:
    """Halve the most curved pieces. Return all, and the one that each came from."""
    basis, origins = model.basis, np.arange(len(model))
    bends = basis.exponents * (basis.degrees > 1)[:, None]
    while len(model) < most:
        sizes = np.abs(model.c) / scale[:, None]
        curves = sizes[..., 1 + basis.factors :].sum(axis=2).max(axis=1)
        order = np.argsort(-curves, kind="stable")
        chosen, others = np.split(order, [min(most - len(model), np.sum(curves > _CURVED))])
        if not len(chosen):
            break
        halves = halved(model[chosen], (sizes[chosen].sum(axis=1) @ bends).argmax(axis=1))
        model = stacked([model[others], halves], axis=0)
        origins = origins[np.concatenate([others, chosen, chosen])]
    return model, origins


def _hull(pieces: Pieces) -> Zonotope:
    """Return their box, with two corners cut off for each of some pairs of rows.

    With the box scaled to [−1, 1], |xᵢ − xⱼ| ≤ 2 (1 − s) leaves s (1, 1) plus 1 − s times the box.
    """
    around = pieces.box()
    middle, radii, n = around.center, np.abs(around.generators).sum(axis=1), pieces.dim
    points = np.concatenate([(pieces.centers - middle)[..., None], pieces.generators], axis=2)
    points /= positive(radii)[:, None]
    together = np.triu((points @ points.transpose(0, 2, 1)).sum(axis=0), 1)
    diagonals, rest = [], radii.copy()
    while together.any():
        i, j = np.unravel_index(np.abs(together).argmax(), (n, n))
        sign = np.sign(together[i, j])
        together[[i, j]] = together[:, [i, j]] = 0.0
        across = np.abs(points[:, i] - sign * points[:, j]).sum(axis=1).max()
        if (share := 1 - across / 2 - rounding(points.shape[2])) > 0:
            diagonals.append(share * radii * (np.eye(n)[i] + sign * np.eye(n)[j]))
            rest[[i, j]] *= 1 - share + rounding(0)
    return unchecked(middle, np.column_stack([*diagonals, box(rest)]), pieces.basis)
