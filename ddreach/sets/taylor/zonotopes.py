"""From zonotopes to Taylor models, and back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array, positive
from ...tolerances import rounding
from ..basis import Basis
from ..pieces import Pieces
from ..zonotope import Zonotope, unchecked
from .arithmetic import Taylor, stacked
from .chebyshev import MAX_FACTORS, chebyshev

# Tuning: factors that no generator fills wait for one, up to this many in all.
_SPARE_FACTORS = 2


def lifted(zonotope: Zonotope, kept: int = 0) -> Taylor:
    """Write a zonotope as one piece. Its first ``kept`` generators become factors, in their order,
    and so do the longest of the others."""
    n, generators = zonotope.dim, zonotope.generators
    sizes = np.abs(generators[:, kept:])
    lengths = (sizes / positive(sizes.sum(axis=1))[:, None]).sum(axis=0)
    order = np.argsort(-lengths, kind="stable")
    # Not by the lengths, which are 0 too where a sum overflows or a share underflows.
    others = kept + order[sizes[:, order].any(axis=0)]
    count = min(len(others), n, MAX_FACTORS - kept)
    basis = chebyshev(max(kept + count, min(n, _SPARE_FACTORS)))
    c, g = np.zeros((1, n, basis.size)), np.zeros((1, n, basis.low, len(others) - count))
    factors = generators[:, [*range(kept), *others[:count]]]
    c[0, :, : 1 + kept + count] = np.column_stack([zonotope.center, factors])
    g[0, :, 0] = generators[:, others[count:]]
    return Taylor(basis, c, g, np.zeros((1, n)))


def with_generators(model: Taylor, generators: Array) -> Taylor:
    """Add generators that do not depend on the factors, by piece or for all."""
    count, rows, low, p = model.g.shape
    g = np.zeros((count, rows, low, p + generators.shape[-1]))
    g[..., :p], g[:, :, 0, p:] = model.g, generators
    return Taylor(model.basis, model.c, g, model.errors)


def boxes(radii: Array) -> Array:
    return radii[..., None] * np.eye(radii.shape[-1])


def padded(model: Taylor, like: Taylor) -> Taylor:
    """Add generators of 0, up to as many as another model has."""
    if model.g.shape[3] == like.g.shape[3]:
        return model
    return with_generators(model, np.zeros((model.c.shape[1], like.g.shape[3] - model.g.shape[3])))


def plus_zonotope(model: Taylor, generators: Array) -> Taylor:
    """Add the same generators to each piece. Those along an axis join the errors."""
    oblique = np.count_nonzero(generators, axis=0) > 1
    radii = np.abs(generators[:, ~oblique]).sum(axis=1)
    wider = model.shifted(0.0, radii + rounding(len(oblique)) * radii)
    return with_generators(wider, generators[:, oblique]) if oblique.any() else wider


def without_errors(model: Taylor) -> Taylor:
    """Turn the errors into generators, so that later steps know them again."""
    return with_generators(replace(model, errors=0 * model.errors), boxes(model.errors))


def with_inputs(model: Taylor, inputs: Zonotope, kept: int, first: int) -> Taylor:
    """Add rows that share ``kept`` factors, and have new generators from column ``first`` on."""
    if not inputs.dim:
        return model
    count, _, low, p = model.g.shape
    c = np.zeros((count, inputs.dim, model.basis.size))
    c[..., : 1 + kept] = np.column_stack([inputs.center, inputs.generators[:, :kept]])
    rows = Taylor(model.basis, c, np.zeros((count, inputs.dim, low, p)), np.zeros(c.shape[:2]))
    rows = with_generators(rows, inputs.generators[:, first:])
    return stacked([padded(model, rows), rows], axis=1)


def as_zonotopes(model: Taylor, basis: Basis) -> list[Zonotope]:
    """Make a generator of each coefficient, the factors first. The model must have no errors."""
    count, rows, low, p = model.g.shape
    columns = np.concatenate([model.c[..., 1:], model.g.reshape(count, rows, low * p)], axis=2)
    return [unchecked(*pair, basis) for pair in zip(model.c[..., 0], columns, strict=True)]


def on_columns(model: Taylor, zonotopes: Sequence[Zonotope]) -> Taylor:
    """Read back affine images of ``as_zonotopes``, which may have new generators."""
    images, basis, p = Pieces.of(zonotopes), model.basis, model.g.shape[3]
    c, g, new = np.split(images.generators, basis.size - 1 + np.array([0, basis.low * p]), axis=2)
    c = np.concatenate([images.centers[..., None], c], axis=2)
    old = Taylor(basis, c, g.reshape(*g.shape[:2], basis.low, p), np.zeros(c.shape[:2]))
    return with_generators(old, new[..., new.any(axis=(0, 1))])


def flat(model: Taylor) -> tuple[Array, Array, Array]:
    """Return centres, generators and radii of boxes, which together hold each piece."""
    generators = np.concatenate([model.c[..., 1:], model.g[:, :, 0]], axis=2)
    radii = model.norms[..., 1:].sum(axis=2) + model.errors
    return model.c[..., 0], generators, radii + model.slack(radii)
