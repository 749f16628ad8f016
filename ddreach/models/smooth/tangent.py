"""The tangent planes at a point that the samples allow. docs/proofs/smooth.md derives it."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, midpoint_radius
from ...sets import Zonotope
from ...tolerances import TINY, rounding
from .curvature import bend
from .slabs import Slabs, both_ways, checked_box, least_growth, propose

# No sample's bound counts as less than this share of the largest. It keeps the weights moderate.
_TIGHTEST = 1e-9


class TangentPlanes:
    """A polytope of planes for each of some states. The first axis of every array is the state's.

    At the offset d from the centre, the plane θ has the height

        nominal·(1, d) + unit · θ·(1, frame @ d).

    The nominal plane and the frame come from weighted least squares. Any would be sound, and these
    make the polytope round, so that a box around it loses little.
    """

    def __init__(
        self,
        offsets: Array,
        values: Array,
        curvature: Array,
        noise: Array,
        logged_errors: tuple[Array, Array],
    ) -> None:
        """``logged_errors`` bound those of each state and input, and of each of the ``values``."""
        size = offsets.shape[2] + 1
        slips = logged_errors[0] + rounding(size) * np.abs(offsets)
        self._noise, self._bends = noise, bend(curvature, np.abs(offsets) + slips)
        bounds = (noise + logged_errors[1])[:, None] + self._bends
        bounds = np.maximum(bounds, _TIGHTEST * bounds.max(axis=1, keepdims=True))

        features = np.concatenate([np.ones_like(values)[..., None], offsets], axis=2)
        weights = (bounds.min(axis=1, keepdims=True) / bounds)[..., None]
        both = np.concatenate([features, values[..., None]], axis=2)
        triangle = np.asarray(np.linalg.qr(weights * both, mode="r"))
        inverse = np.linalg.inv(triangle[:, :size, :size])
        nominal = inverse @ triangle[:, :size, size:]
        frame = inverse[:, 1:, 1:] * triangle[:, :1, :1]
        self._nominal, self._frame = nominal[..., 0], frame.swapaxes(1, 2)

        residuals = values - (features @ nominal)[..., 0]
        bounds += (slips @ np.abs(nominal[:, 1:]))[..., 0]
        bounds += rounding(size) * (np.abs(values) + np.abs(nominal[:, 0]) + bounds)
        self._bounds, self._unit = bounds, bounds.min(axis=1)
        weights = (self._unit[:, None] / bounds)[..., None]
        features[..., 1:] = offsets @ frame
        errors = rounding(0) * np.abs(features)
        errors[..., 1:] += slips @ np.abs(frame)
        self._slabs = Slabs(weights * features, residuals / bounds, weights * errors)

    def box(self) -> tuple[Array, Array, Array]:
        """Return the bounds on θ, and for which states no θ seems to be left."""
        samples, multipliers, seems_empty = propose(self._slabs, both_ways(self._nominal.shape[1]))
        return *checked_box(self._slabs, samples, multipliers), seems_empty

    def seems_empty(self) -> bool:
        """Any one direction finds that out."""
        return bool(propose(self._slabs, np.eye(1, self._nominal.shape[1])).seems_empty.any())

    def over(self, joint: Zonotope, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """Return the heights at the centre and the slopes of the middle planes of these bounds, and
        how far any other plane within them is from those, over the set."""
        middle, radius = (self._unit[:, None] * part for part in midpoint_radius(lower, upper))
        heights = self._nominal[:, 0] + middle[:, 0]
        slopes = self._nominal[:, 1:] + (middle[:, None, 1:] @ self._frame)[:, 0]
        reaches = np.abs(self._frame @ joint.generators).sum(axis=2)
        gaps = radius[:, 0] + (radius[:, 1:] * reaches).sum(axis=1)
        radii = np.abs(joint.generators).sum(axis=1)
        sizes = np.abs(self._nominal) @ np.append(1, radii)
        framed = np.insert(np.abs(self._frame) @ radii, 0, 1, axis=1)
        sizes += ((np.abs(middle) + radius + TINY) * framed).sum(axis=1)
        return heights, slopes, gaps + rounding(sum(joint.generators.shape) + joint.dim) * sizes

    def needed_noise(self, state: int) -> float:
        """Return about the least noise that would leave a plane, if none is left."""
        unit = self._unit[state]
        return float(self._noise[state] + unit * self._growth(state, unit))

    def needed_curvature(self, state: int) -> float:
        """Return the factor on the curvature that would leave a plane; inf if none would."""
        return 1 + self._growth(state, self._bends[state] - TINY)

    def _growth(self, state: int, part: Array) -> float:
        normals, targets, _ = self._slabs
        return least_growth(normals[state], targets[state], part / self._bounds[state])
