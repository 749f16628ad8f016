"""Reach sets in pieces, built by hand."""

import numpy as np

import ddreach as dd
from ddreach.reachability import Trace
from ddreach.sets import Pieces


def stack(centers, generators):
    centers = np.array(centers, dtype=float)
    shape = (len(centers), *np.shape(generators)[-2:])
    return Pieces(centers, np.array(np.broadcast_to(generators, shape), dtype=float), "guaranteed")


def in_pieces(steps, wholes=None, **options):
    """Unless they are given, the whole sets are boxes around the pieces."""
    wholes = wholes or [each.box() for each in steps]
    return dd.ReachSets(wholes, trace=Trace(pieces=tuple(steps)), **options)


def arc(count=40, first=0.0, last=5.0, width=0.02, center=(0, 0), radius=1.0):
    """A band along a circle, as slanted pieces that overlap."""
    angles, half = np.linspace(first, last, count), 0.6 * (last - first) / (count - 1)
    outwards = np.column_stack([np.cos(angles), np.sin(angles)])
    along = outwards[:, ::-1] * [-1, 1]
    generators = np.stack([half * radius * along, width * outwards], axis=2)
    return stack(center + radius * outwards, generators)


def with_piece(pieces, index, center=None, generators=None):
    centers, columns = pieces.centers.copy(), pieces.generators.copy()
    centers[index] = centers[index] if center is None else center
    columns[index] = columns[index] if generators is None else generators
    return stack(centers, columns)
