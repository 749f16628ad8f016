"""The pieces of a step in the plane, as points whose convex hulls cover them."""

from __future__ import annotations

import numpy as np

from ddreach.arrays import Array, Indices, positive
from ddreach.sets import Pieces
from ddreach.tolerances import rounding

# A polygon around neighbouring pieces has so many sides, and is at most 2% wider than a round hull.
_SIDES = 16
_FEWEST_POLYGONS = 8

# A group is taken to be at least so thick, as a share of its length, so that it has a frame.
_THINNEST = 1e-3


def fit(pieces: Pieces, corners: int) -> bool:
    """Tell whether the outlines of all pieces fit a budget of corners."""
    count, _, p = pieces.generators.shape
    return count <= _FEWEST_POLYGONS or 2 * p * count <= corners


def outlines(pieces: Pieces, corners: int) -> Array:
    """Return points by polygon: for each piece if they ``fit``, and else around groups of them."""
    if fit(pieces, corners):
        return _exact(pieces)
    low, high = (np.ascontiguousarray(each.T) for each in pieces.bounds())
    units = positive(high.max(axis=1) - low.min(axis=1))
    groups = _groups((pieces.centers / units).T, max(corners // _SIDES, _FEWEST_POLYGONS))
    return _around(pieces, groups, units)


def _exact(pieces: Pieces) -> Array:
    """Walk round each piece along its generators, in the order of their angles."""
    generators = np.pad(pieces.generators, [(0, 0), (0, 0), (0, 1)])  # for one that has none
    x, y = (generators / positive(pieces.radii)[:, :, None]).transpose(1, 0, 2)
    signs = np.where((y < 0) | ((y == 0) & (x < 0)), -1.0, 1.0)
    order = np.argsort(np.arctan2(np.abs(y), signs * x), axis=1)
    edges = np.take_along_axis(generators * signs[:, None], order[:, None], axis=2)
    half = (2 * edges.cumsum(axis=2) - edges.sum(axis=2, keepdims=True)).transpose(0, 2, 1)
    return pieces.centers[:, None] + np.concatenate([half, -half], axis=1)


def _groups(points: Array, most: int) -> Indices:
    """Give each column to the nearest of some seeds, each the farthest from those before it."""
    (x, y), groups = points, np.zeros(points.shape[1], dtype=int)
    distances = np.full(len(x), np.inf)
    for group in range(most):
        if not distances[seed := distances.argmax()]:
            break
        found = (x - x[seed]) ** 2 + (y - y[seed]) ** 2
        groups[found < distances] = group
        distances = np.minimum(distances, found)
    return groups


def _around(pieces: Pieces, groups: Indices, units: Array) -> Array:
    """Bound each group along evenly spread normals, in a frame in which it is about round."""
    order = np.argsort(groups)
    groups, pieces = groups[order], pieces[order]
    firsts = np.flatnonzero(np.diff(groups, prepend=-1))
    offsets = pieces.centers - pieces.centers[firsts][groups]
    columns = np.concatenate([offsets[:, :, None], pieces.generators], axis=2) / units[:, None]
    spread, axes = np.linalg.eigh(np.add.reduceat(columns @ columns.transpose(0, 2, 1), firsts))
    sizes = np.sqrt(positive(np.maximum(spread, _THINNEST**2 * spread[:, 1:])))
    angles = np.arange(_SIDES) * 2 * np.pi / _SIDES
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    # Opposite normals share their pass over the generators.
    along = (normals[: _SIDES // 2] @ (axes / sizes[:, None]).transpose(0, 2, 1))[groups] @ columns
    middles = along[:, :, 0].copy()
    reaches = np.abs(along, out=along)[:, :, 1:] @ np.ones(columns.shape[2] - 1)
    ends = np.maximum.reduceat(np.hstack([reaches + middles, reaches - middles]), firsts)
    ends += rounding(columns.shape[2] + _SIDES) / _THINNEST * ends.max(axis=1, keepdims=True)
    sides = np.stack([normals, np.roll(normals, -1, axis=0)], axis=1)
    both = np.stack([ends, np.roll(ends, -1, axis=1)], axis=2)
    corners = (np.linalg.inv(sides) @ both[..., None])[..., 0]
    back = (axes * sizes[:, None]).transpose(0, 2, 1) * units
    return pieces.centers[firsts][:, None] + corners @ back


def intervals(pieces: Pieces, state: int) -> Array:
    """Return the union of the pieces on one state, as rows of a lower and an upper end."""
    lower, upper = (each[:, state] for each in pieces.bounds())
    lower, upper = np.sort(lower), np.sort(upper)
    gaps = lower[1:] > upper[:-1]
    return np.column_stack([lower[np.append(True, gaps)], upper[np.append(gaps, True)]])
