"""From the terms over some pieces to the next states."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, largest, positive
from ...sets import Taylor, taylor

# Tuning: a remainder gets a generator of its own if that spares this share of the box of all.
_WORTH_A_GENERATOR = 0.05


class Expansion(NamedTuple):
    terms: Taylor
    theta: Array  # about right, by state and term, or by piece too. It only guides the splitting.


class Coefficients(NamedTuple):
    """For each piece, and each true value φ of the terms in it, the successors less the noise lie
    in ``theta @ φ + offsets + unknown ± radii``, in exact arithmetic."""

    theta: Array  # by state and term, or by piece, state and term
    offsets: Array  # by piece and state
    radii: Array  # by piece and state
    unknown: Array | None = None  # generators


class Image(NamedTuple):
    """The successors less the noise's generators lie in the sum of these."""

    values: Taylor
    remainders: Array  # generators, by piece
    unknown: Array  # generators, for all pieces
    radii: Array  # of a box, by piece

    def whole(self) -> Taylor:
        own = taylor.with_generators(self.values.shifted(0.0, self.radii), self.remainders)
        return taylor.plus_zonotope(own, self.unknown)


def image(terms: Taylor, coefficients: Coefficients, noise_center: Array) -> Image:
    """The remainder of a term moves all states together, which a box would forget."""
    theta, offsets, radii, unknown = coefficients
    count, n = len(terms), len(noise_center)
    moves = theta * terms.errors[:, None]
    shares = np.abs(moves).sum(axis=0)
    shares /= positive(shares.sum(axis=1))[:, None]
    spared = shares.sum(axis=0) - shares.max(axis=0)
    own = largest(spared, n)
    own = own[spared[own] > _WORTH_A_GENERATOR]
    errors = terms.errors.copy()
    errors[:, own] = 0.0
    values = replace(terms, errors=errors).mapped(theta)
    rounded = values.slack(np.abs(moves).sum(axis=2) + np.abs(offsets) + np.abs(noise_center))
    return Image(
        values=values.shifted(offsets + noise_center, rounded),
        remainders=moves[..., own],
        unknown=np.zeros((n, 0)) if unknown is None else unknown,
        radii=np.broadcast_to(radii, (count, n)),
    )
