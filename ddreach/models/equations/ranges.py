"""What the parameters that fit make of sets of terms. docs/proofs/equations.md derives it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...identification import SetMembership
from ...limits import blocks
from ...tolerances import HUGE, INTERIOR, rounding
from ..base import require_moderate
from ..taylor import Coefficients
from .row import Row

# Tuning: with more vertices than this, a row is bounded piece by piece.
_MAX_VERTICES = 12_000

# Tuning: rows with as many parameters are bounded together, if their vertices differ in number by
# less than about this factor.
_SIMILAR = 4

# Proof: no entry of a true whitened row, or of a hull's middle and offset together, is larger.
_LARGEST_ENTRY = 3

# Proof: the roundings of a step beyond those of its dot products.
_OTHER_ROUNDINGS = 16


class Ranges:
    """A nominal Θ, and bounds on how far any Θ that fits is from it on a set."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self._theta = np.array([row.known for row in rows])
        self._errors = np.array([row.error for row in rows]) + 1 / HUGE
        self._rounding = 2 * rounding(self._theta.shape[1] + _OTHER_ROUNDINGS)
        self._sizes = np.abs(self._theta)  # bounds on the sums that make up each entry of Θ
        self._large: list[tuple[int, Array, SetMembership]] = []
        groups: dict[tuple[int, int], list[tuple[int, Array, float, Array]]] = {}
        for i, row in enumerate(rows):
            if row.models is None:
                continue
            consistent = row.models.consistent
            theta, whiten = consistent.regression.theta[0], consistent.regression.whiten
            unit = float(consistent.axes[0, 0])
            largest = np.abs(theta) + _LARGEST_ENTRY * abs(unit) * np.abs(whiten).sum(axis=0)
            self._sizes[i] += len(theta) * largest @ np.abs(row.parts)
            hull = row.models.hull(0)
            if hull is None or hull[1].shape[1] > _MAX_VERTICES:
                self._large.append((i, row.parts, row.models))
                continue
            middle, offsets = hull
            self._theta[i] += consistent.model(middle[None])[0] @ row.parts
            key = len(middle), int(np.emath.logn(_SIMILAR, offsets.shape[1]))
            groups.setdefault(key, []).append(
                (i, whiten @ row.parts, abs(unit), np.sign(unit) * offsets)
            )
        self._hulls = [_Hulls(*zip(*group, strict=True)) for group in groups.values()]
        self.effort = sum(models.effort for _, _, models in self._large)

    def over(self, centers: Array, generators: Array) -> Coefficients:
        theta, shape = self._theta.copy(), (len(centers), len(self._theta))
        sides, sizes = np.zeros((2, *shape)), np.abs(centers)
        with np.errstate(over="ignore", invalid="ignore"):
            for block in blocks(len(centers), generators[0].size, least=1):
                sizes[block] += np.abs(generators[block]) @ np.ones(generators.shape[2])
            require_moderate(sizes)
            for hulls in self._hulls:
                for block in blocks(len(centers), hulls.width(generators.shape[2]), least=1):
                    sides[:, block, hulls.states] = hulls.sides(centers[block], generators[block])
            offsets, radii = (sides[0] - sides[1]) / 2, sides.sum(axis=0) / 2
            radii += INTERIOR * np.abs(sides).sum(axis=0)
            if self._large:
                theta = np.tile(theta, (len(centers), 1, 1))
            for i, parts, models in self._large:
                for piece, center in enumerate(centers @ parts.T):
                    found = models.enclose(center, parts @ generators[piece])
                    slope = found.slope[0]
                    theta[piece, i] += slope @ parts
                    offsets[piece, i] = found.center[0] - slope @ center
                    radius = np.abs(found.unknown.generators).sum() + found.rounding[0]
                    size = len(slope) * np.abs(slope) @ np.abs(parts) @ sizes[piece]
                    radii[piece, i] = radius + self._rounding * (radius + size)
            radii += self._errors + self._rounding * sizes @ self._sizes.T
        require_moderate(radii)
        return Coefficients(theta, offsets, radii)


class _Hulls:
    """Some rows, each of which differs from its nominal one by ``unit * v @ whiten``, for a v in
    the convex hull of the columns of its ``offsets``."""

    def __init__(
        self,
        states: Sequence[int],
        whiten: Sequence[Array],
        units: Sequence[float],
        offsets: Sequence[Array],
    ) -> None:
        self.states, self._whiten, self._units = list(states), np.vstack(whiten), np.array(units)
        count = max(each.shape[1] for each in offsets)
        self._offsets = np.array([each.take(range(count), axis=1, mode="wrap") for each in offsets])
        products = self._offsets[:, :, None] * self._offsets[:, None]
        self._products = products.reshape(len(states), -1, count)

    def width(self, generators: int) -> int:
        """Return the numbers that ``sides`` holds for one piece, roughly."""
        rows, size, count = self._offsets.shape
        return rows * (size * generators + count)

    def sides(self, centers: Array, generators: Array) -> Array:
        """Bound that difference on φ, and its negative, by piece and row.

        Each is convex in v, and so greatest at a vertex. The generators g add Σ |v·g|, whose
        square is at most (Σ w) Σ (v·g)² / w for any weights w, by Cauchy-Schwarz.
        """
        (rows, size, _), (pieces, _, count) = self._offsets.shape, generators.shape
        white = (self._whiten @ generators).reshape(pieces, rows, size, count)
        weights = np.sqrt(np.einsum("prsg,prsg->prg", white, white)) + 1 / HUGE
        total = weights.sum(axis=2)[..., None]
        forms = ((white / weights[:, :, None]) @ white.swapaxes(2, 3)).reshape(pieces, rows, -1)
        # The form can cancel, so its rounding is added to the diagonal.
        forms[..., :: size + 1] += rounding(count + size**2) * total
        spreads = np.sqrt((forms * total).swapaxes(0, 1) @ self._products)
        along = (centers @ self._whiten.T).reshape(pieces, rows, size).swapaxes(
            0, 1
        ) @ self._offsets
        sides = np.array([(spreads + along).max(axis=2), (spreads - along).max(axis=2)])
        return sides.swapaxes(1, 2) * self._units
