"""Other factors and generators for the same set. docs/proofs/taylor.md has the proofs.

Which factor, and which weights, is tuning: any are sound.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...arrays import Array, Indices, positive
from .arithmetic import Taylor, stacked

# A factor that absorbs generators comes to cover this many times its former range.
STRETCH = 9 / 8

# Tuning: a reduction compares each pair of generators, of at most this many times those it keeps.
_COMPARED = 4


def halved(model: Taylor, factors: Indices) -> Taylor:
    """Cut each piece in two, where its factor is 0."""
    return stacked([_substituted(model, factors, 0.5, shift) for shift in (-0.5, 0.5)], axis=0)


def _substituted(model: Taylor, factors: Indices, scale: float, shift: float) -> Taylor:
    basis, c, g = model.basis, np.empty_like(model.c), np.empty_like(model.g)
    matrices, gain = basis.substitution(scale, shift)
    for factor in set(factors.tolist()):
        chosen, matrix = factors == factor, matrices[factor]
        c[chosen] = model.c[chosen] @ matrix.T
        g[chosen] = matrix[: basis.low, : basis.low] @ model.g[chosen]
    return Taylor(basis, c, g, model.errors + model.slack(gain * model.size))


def absorbed(model: Taylor, factors: Indices, weights: Array) -> Taylor:
    """Let a factor a take in some of the generators: its place goes to a / STRETCH + weights @ b.

    Where they lie along the curve that a draws, they then bend with it. This is akin to the shrink
    wrapping of Taylor models, but keeps what is left of the generators.
    """
    basis, room = model.basis, 1 - 1 / STRETCH
    weights = _within(weights, room)
    wider, by_factor = _substituted(model, factors, STRETCH, 0.0), basis.derivative()[factors]
    slope = wider.c @ by_factor.transpose(0, 2, 1)
    bend = np.abs(slope @ by_factor.transpose(0, 2, 1)).sum(axis=2)
    twist = wider.norms @ np.abs(by_factor[:, :, : basis.low]).sum(axis=1)[..., None]
    beyond = np.abs(slope[..., basis.low :]).sum(axis=2)
    errors = wider.errors + room * (beyond + twist[..., 0]) + room**2 / 2 * bend
    g = wider.g - slope[..., : basis.low, None] * weights[:, None, None]
    return Taylor(basis, wider.c, g, errors + model.slack(basis.degree**4 * wider.size))


def demoted(model: Taylor, factors: Indices) -> Taylor:
    """Make a last generator of a factor, on which nothing depends afterwards."""
    basis = model.basis
    exponents = basis.exponents.T[factors][:, None]
    linear = (exponents == 1) & (basis.degrees <= basis.degrees[basis.low - 1] + 1)
    free, free_low = exponents == 0, exponents[..., : basis.low] == 0
    generator = (model.c * linear) @ basis.derivative()[factors, : basis.low].transpose(0, 2, 1)
    errors = (np.abs(model.c) * ~(free | linear)).sum(axis=2)
    errors += model.errors + (model.norms * ~free_low).sum(axis=2) + model.slack(model.size)
    g = np.concatenate([model.g * free_low[..., None], generator[..., None]], axis=3)
    return Taylor(basis, model.c * free, g, errors)


def promoted(model: Taylor, factors: Indices, direction: Array, weights: Array) -> Taylor:
    """Give a factor that was ``demoted`` to ``weights @ b``, which moves along ``direction``."""
    basis, weights = model.basis, _within(weights, 1.0)
    exponents = basis.exponents.T[factors]
    direction = direction * (exponents[:, None, : basis.low] == 0)
    times_factor = basis.derivative()[factors, : basis.low] * (exponents[:, None] == 1)
    g = model.g - direction[..., None] * weights[:, None, None]
    errors = model.errors + model.slack(model.size + 2 * np.abs(direction).sum(axis=2))
    return Taylor(basis, model.c + direction @ times_factor, g, errors)


def _within(weights: Array, most: float) -> Array:
    """Shrink weights whose sizes do not add up to clearly less than ``most``."""
    total = np.abs(weights).sum(axis=1, keepdims=True) * (1 + 1e-9)
    return weights * (most / np.maximum(total, most))


def flattened(model: Taylor, scale: Array) -> Array:
    """Return each generator as one vector, by piece, entry and generator, free of units."""
    count, rows, low, p = model.g.shape
    return (model.g / scale[:, None, None]).reshape(count, rows * low, p)


def reduced(model: Taylor, count: int, scale: Array) -> Taylor:
    """Keep ``count`` generators. Each other one lengthens that which is most nearly parallel to it,
    and what is left of it joins the errors.

    A box around whole generators, as in Girard's method, would make a thin set fat.
    """
    if model.g.shape[3] > _COMPARED * count:
        model = _longest(model, _COMPARED * count, scale)
    vectors = flattened(model, scale)
    products = vectors.transpose(0, 2, 1) @ vectors
    squares = np.einsum("pjj->pj", products)
    along = products**2 / positive(squares)[:, :, None]
    ranks = squares.argsort(axis=1).argsort(axis=1)
    losses = squares - (along * (ranks[:, :, None] > ranks[:, None])).max(axis=1)
    order = np.argsort(-losses, axis=1, kind="stable")
    kept, others, each = order[:, :count], order[:, count:], np.arange(len(model))[:, None]

    among = each[..., None], kept[..., None], others[:, None]
    nearest = along[among].argmax(axis=1)[:, None] == np.arange(count)[:, None]
    shares = nearest * products[among] / positive(squares[each, kept])[..., None]
    g, rest = (np.take_along_axis(model.g, which[:, None, None], 3) for which in (kept, others))
    rest -= g @ shares[:, None]
    g *= (1 + np.abs(shares).sum(axis=2))[:, None, None]
    merged = replace(model, g=g)
    errors = model.errors + replace(model, g=rest).spread
    return replace(merged, errors=errors + model.slack(model.size + 2 * merged.size))


def _longest(model: Taylor, count: int, scale: Array) -> Taylor:
    """Move all other generators into the errors."""
    order = np.argsort(-np.abs(flattened(model, scale)).sum(axis=1), axis=1, kind="stable")
    g = np.take_along_axis(model.g, order[:, None, None], 3)
    errors = model.errors + replace(model, g=g[..., count:]).spread
    return replace(model, g=g[..., :count], errors=errors + model.slack(errors))
