"""What the log covers, and how far a prediction strays beyond it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, KeepsFrozen, Mask
from ...limits import blocks
from .samples import Samples
from .start_box import reached_from_the_box

# A history counts as usual up to the distance that this share of the log's stay within. Beyond, the
# tube grows in step with the distance, as the error of a regression does, up to this factor.
_USUAL = 0.9
_MOST_WIDENING = 4.0

# The outline of a history is its mean outputs and its mean inputs over this many parts.
_PARTS = (3, 2)

# No axis of the ellipsoid is shorter, in units of half a range.
_THINNEST = 1e-4


@dataclass(frozen=True, eq=False)
class Covered(KeepsFrozen):
    """The range of the samples along ``axes``: each signal, then their principal axes.

    If the runs' starts fill a box, the range includes where its corners lead.
    ``fastest`` is the largest change of each output in one step. Every excess is a share of a
    signal's whole range, also along an axis on which the log is thin.
    """

    axes: Array
    lower: Array
    upper: Array
    fastest: Array

    @classmethod
    def of(cls, samples: Samples, rows: Mask | None = None) -> Covered:
        """Measure the transitions that start at ``rows``, or all."""
        starts = np.flatnonzero((samples.after > 0) if rows is None else rows & (samples.after > 0))
        some = samples.values[starts[:: len(starts) // 20_000 + 1]]
        some -= some.mean(axis=0)
        axes = np.hstack([np.eye(samples.width), np.linalg.eigh(some.T @ some)[1]])
        n, lower, upper, fastest = samples.outputs, [], [], []
        for block in blocks(len(starts), axes.shape[1]):
            now, following = samples.values[starts[block]], samples.values[starts[block] + 1]
            along = np.vstack([now, following]) @ axes
            lower.append(along.min(axis=0))
            upper.append(along.max(axis=0))
            fastest.append(np.abs(following[:, :n] - now[:, :n]).max(axis=0))
        if len(drawn := reached_from_the_box(samples, starts[samples.before[starts] == 0], axes)):
            lower.append(drawn.min(axis=0))
            upper.append(drawn.max(axis=0))
        return cls(axes, np.min(lower, axis=0), np.max(upper, axis=0), np.max(fastest, axis=0))

    def excess(self, lowest: Array, highest: Array) -> Array:
        """Return how far ranges along the first few axes pass the log's, for each of them."""
        count = lowest.shape[-1]
        return np.maximum(self.lower[:count] - lowest, highest - self.upper[:count]).clip(0) / 2

    def past_excess(self, pasts: Array) -> Array:
        """Return how far the signals of a past, and the jumps of its outputs, pass the log's.

        The inputs in its last row belong to the plan, and are not counted.
        """
        n, earlier = len(self.fastest), pasts[..., :-1, :]
        levels = self.excess(earlier, earlier).max(axis=(-1, -2), initial=0.0)
        jumps = np.abs(np.diff(pasts[..., :n], axis=-2)) - self.fastest
        return np.maximum(levels, jumps.max(axis=(-1, -2), initial=0.0) / 2)


@dataclass(frozen=True, eq=False)
class Histories(KeepsFrozen):
    """An ellipsoid around the outlines of the log's histories.

    A machine on another day, or after another treatment, can be within every range and still move
    in a way that the log never shows. The predictors are then less sure than their errors suggest.
    """

    middle: Array
    whiten: Array
    parts: tuple[int, int]
    most_widening: float

    @classmethod
    def of(cls, samples: Samples, memory: int, rows: Mask | None = None) -> Histories:
        starts = samples.starts(memory, 1)
        if rows is not None and rows[starts].any():
            starts = starts[rows[starts]]
        pasts = samples.windows(starts[:: len(starts) // 5000 + 1], memory, 0)
        outlines = _outlines(pasts, samples.outputs, _PARTS)
        middle = outlines.mean(axis=0)
        variances, axes = np.linalg.eigh((outlines - middle).T @ (outlines - middle) / len(pasts))
        whiten = axes / np.sqrt(np.maximum(variances, 0) + _THINNEST**2)
        usual = np.quantile(np.linalg.norm((outlines - middle) @ whiten, axis=1), _USUAL)
        return cls(middle, whiten / max(usual, 1.0), _PARTS, _MOST_WIDENING)

    def widening(self, pasts: Array, outputs: int) -> Array:
        """Return the factor on the tube after each past, from its Mahalanobis distance."""
        centered = _outlines(pasts, outputs, self.parts) - self.middle
        return np.linalg.norm(centered @ self.whiten, axis=1).clip(1, self.most_widening)


def _outlines(pasts: Array, outputs: int, counts: tuple[int, int]) -> Array:
    parts = np.array_split(pasts[:, :, :outputs], counts[0], axis=1)
    parts += np.array_split(pasts[:, :-1, outputs:], counts[1], axis=1)
    return np.hstack([part.mean(axis=1) for part in parts if part.shape[1]])
