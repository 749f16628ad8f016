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

# Tuning. A piece is drawn in halves while its curves make up the first share of a row of the
# whole set. From the second on, they matter to a verdict.
_CURVED, _CLEARLY_CURVED = 0.002, 0.02
# Drawing ends at about twice the Taylor models, or else by their factors. With more, it takes long
# and gains little.
_DRAWN = {1: 32, 2: 32, 3: 16, 4: 16, 5: 8, 6: 8}
# The generators for each row of a piece that is one of several.
PIECE_ORDER = 8
# A hull is close to a box, so it stands for a single model only if it narrows a row by this share.
_NARROWER = 0.05

_DIAGONALS = np.array([[1.0, 1.0], [1.0, -1.0]])


def outlined(
    model: Taylor, order: float, kept: int, most: int, basis: Basis
) -> tuple[Zonotope, Pieces]:
    """Return one zonotope around all pieces, and at most ``most`` that follow their curves.

    With ``kept`` factors, that must be 1.
    """
    most = min(most, max(_DRAWN.get(model.basis.factors, 1), 2 * len(model) - 1))
    curves = Taylor(model.basis, model.c, model.g[..., :0], 0 * model.errors)
    curves, origins = _drawn(curves, half_widths(model), most)
    if len(curves) == 1:
        whole = enclosing(model, order, kept, basis)
        return whole, Pieces.of([whole])
    count = model.c.shape[1] * (min(order, PIECE_ORDER) - 1)
    _, generators, radii = flat(model)
    generators, radii = _girard(generators[..., model.basis.size - 1 :], radii, count)
    radii = radii[origins] + curves.errors
    generators = np.concatenate([curves.c[..., 1:], generators[origins]], axis=2)
    pieces = Pieces(curves.c[..., 0], _with_box(*_girard(generators, radii, count)), basis)
    whole = compact(_hull(pieces), order)
    if len(model) == 1:
        radii = np.abs(whole.generators).sum(axis=1)
        if not (radii < (1 - _NARROWER) * model.radii[0]).any():
            whole = enclosing(model, order, kept, basis)
    return whole, pieces


def enclosing(model: Taylor, order: float, kept: int, basis: Basis) -> Zonotope:
    """Return one zonotope around all pieces. The ``kept`` factors of a single one come first."""
    rows = model.c.shape[1]
    if len(model) > 1:
        return compact(_hull(Pieces(*outlines(model, rows * PIECE_ORDER), basis)), order)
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


def is_curved(model: Taylor) -> bool:
    """Tell whether more pieces would draw it clearly better."""
    return bool(_curves(model, half_widths(model)).max() > _CLEARLY_CURVED)


def _curves(model: Taylor, scale: Array) -> Array:
    return (np.abs(model.c[..., 1 + model.basis.factors :]).sum(axis=2) / scale).max(axis=1)


def _drawn(model: Taylor, scale: Array, most: int) -> tuple[Taylor, Indices]:
    """Halve the most curved pieces. Return all, and the one that each came from."""
    basis, origins = model.basis, np.arange(len(model))
    bends = basis.exponents * (basis.degrees > 1)[:, None]
    while len(model) < most:
        curves = _curves(model, scale)
        order = np.argsort(-curves, kind="stable")
        chosen, others = np.split(order, [min(most - len(model), int(np.sum(curves > _CURVED)))])
        if not len(chosen):
            break
        halves = halved(
            model[chosen], ((1 / scale) @ np.abs(model.c[chosen]) @ bends).argmax(axis=1)
        )
        model = stacked([model[others], halves], axis=0)
        origins = origins[np.concatenate([others, chosen, chosen])]
    return model, origins


def _hull(pieces: Pieces) -> Zonotope:
    """Return their box, with its corners cut off for some pairs of rows that move together.

    With the box scaled to [−1, 1], the octagon |x − y| ≤ 2 − 2 s, |x + y| ≤ 2 − 2 t is the sum of
    the segments ±s (1, 1) and ±t (1, −1), and 1 − s − t times the box.
    """
    around = pieces.box()
    middle, radii, n = around.center, np.abs(around.generators).sum(axis=1), pieces.dim
    points = np.concatenate([(pieces.centers - middle)[..., None], pieces.generators], axis=2)
    points /= positive(radii)[:, None]
    together = np.triu(np.abs((points @ points.transpose(0, 2, 1)).sum(axis=0)), 1)
    diagonals, rest = np.zeros((n, 0)), radii.copy()
    while together.any():
        pair = list(np.unravel_index(together.argmax(), (n, n)))
        together[pair] = together[:, pair] = 0.0
        across = np.abs(_DIAGONALS[::-1] @ points[:, pair]).sum(axis=2).max(axis=0)
        shares = np.maximum(1 - across / 2 - rounding(points.shape[2]), 0)
        shares /= max(shares.sum(), 1)
        cuts = np.zeros((n, 2))
        cuts[pair] = radii[pair, None] * _DIAGONALS * shares
        diagonals = np.hstack([diagonals, cuts[:, shares > 0]])
        rest[pair] *= 1 - shares.sum() + rounding(4)
    return unchecked(middle, np.hstack([diagonals, box(rest)]), pieces.basis)
