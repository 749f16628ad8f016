"""When and where to reshape a piece. Any choice is sound, so all of this is tuning."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, Indices, Mask, positive
from ...tolerances import HUGE
from .arithmetic import Taylor, stacked
from .reshaping import STRETCH, absorbed, demoted, flattened, promoted
from .zonotopes import padded

# Generators count as parallel above this cosine.
_PARALLEL = 0.995

# Halving a factor helps while it moves a piece by this share of what the generators do.
_WORTH_HALVING = 1.0

# Generators take the place of a factor once they move a piece this many times as far.
_WORTH_A_FACTOR = 2.0

# A coefficient tells this many times as much of what is cut off as one of the degree below.
_BY_DEGREE = 4.0

# No row counts as thinner than this share of its values.
_THINNEST = 1e-9


def half_widths(model: Taylor) -> Array:
    """Return a scale for each row: about half its width over all pieces."""
    middles = model.c[..., 0]
    widths = (middles + model.radii).max(axis=0) - (middles - model.radii).min(axis=0)
    return np.maximum(widths / 2, _THINNEST * np.abs(middles).max(axis=0) + 1 / HUGE)


def extents(model: Taylor, scale: Array) -> Array:
    """Return how far each factor moves each piece."""
    return (1 / scale) @ np.abs(model.c) @ (model.basis.exponents > 0)


def curved_factors(image: Taylor, scale: Array) -> Indices:
    """Return the factor of each piece that has most part in its highest coefficients."""
    basis = image.basis
    degrees, low = basis.degrees, basis.degrees[: basis.low]
    sizes = (1 / scale) @ np.abs(image.c) * _BY_DEGREE ** (degrees - degrees[-1])
    sizes[:, : basis.low] += (1 / scale) @ image.norms * _BY_DEGREE ** (low - low[-1])
    return (sizes @ basis.exponents).argmax(axis=1)


def worth_halving(model: Taylor, factors: Indices, scale: Array) -> Mask:
    moves = extents(model, scale)[np.arange(len(model)), factors]
    return moves > _WORTH_HALVING * model.spread @ (1 / scale)


def realigned(model: Taylor, rough: Mask, scale: Array, kept: int) -> Taylor:
    """Move the main direction of the generators of ``rough`` pieces into a factor.

    Products of generators go into the remainder, and those of factors do not.
    """
    basis = model.basis
    if not (rough.any() and kept < basis.factors and model.g.shape[3]):
        return model
    part = model[rough]
    each, vectors, moves = np.arange(len(part)), flattened(part, scale), extents(part, scale)
    slopes = (part.c / scale[:, None])[:, None] @ basis.derivative()[:, : basis.low].swapaxes(1, 2)
    weights = _along(vectors, slopes.reshape(len(part), basis.factors, -1))
    ready = (np.abs(weights).sum(axis=2) > STRETCH - 1) & (np.arange(basis.factors) >= kept)
    absorbs, absorbing = ready.any(axis=1), np.where(ready, moves, -1).argmax(axis=1)

    longest, shares = _main_direction(vectors)
    gathered = np.abs(shares).sum(axis=1) * np.abs(vectors[each, :, longest]).sum(axis=1)
    weakest = kept + moves[:, kept:].argmin(axis=1)
    swaps = ~absorbs & (gathered > _WORTH_A_FACTOR * moves[each, weakest])

    parts = []
    if swaps.any():
        parts.append(_swapped(part[swaps], weakest[swaps], scale))
    if absorbs.any():
        parts.append(absorbed(part[absorbs], absorbing[absorbs], weights[each, absorbing][absorbs]))
    if not parts:
        return model
    parts.append(model[np.delete(np.arange(len(model)), np.flatnonzero(rough)[absorbs | swaps])])
    return stacked([padded(each, parts[0]) for each in parts], axis=0)


def _swapped(model: Taylor, factors: Indices, scale: Array) -> Taylor:
    freed = demoted(model, factors)
    longest, shares = _main_direction(flattened(freed, scale))
    total = positive(np.abs(shares).sum(axis=1, keepdims=True))
    direction = freed.g[np.arange(len(freed)), :, :, longest] * total[..., None]
    return promoted(freed, factors, direction, shares / total)


def _main_direction(vectors: Array) -> tuple[Indices, Array]:
    """Return the longest generator of each piece, and all as multiples of that."""
    longest = np.einsum("pej,pej->pj", vectors, vectors).argmax(axis=1)
    return longest, _along(vectors, vectors[np.arange(len(vectors)), None, :, longest])[:, 0]


def _along(vectors: Array, directions: Array) -> Array:
    """Return each generator as a multiple of each direction, or 0 if it is far from one."""
    products = directions @ vectors
    squares = positive(np.einsum("pke,pke->pk", directions, directions))[..., None]
    own = np.einsum("pej,pej->pj", vectors, vectors)[:, None]
    return (products**2 > _PARALLEL**2 * squares * own) * products / squares
