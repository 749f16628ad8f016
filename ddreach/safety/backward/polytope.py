"""Bounded polytopes in floating point. Bounds are proved; centres and sizes only guide a search."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array, lengths, midpoint_radius, positive
from ...identification import round_center
from ...lp import LinearProgram
from ...tolerances import INTERIOR, TINY, rounding

_DIRECTIONS = 600
_CENTERING_ROUNDS = 8

# A polytope that is thinner than this share of its box counts as having no interior.
_THINNEST = 1e-9


class Rows(NamedTuple):
    """The inequalities ``A z <= b``."""

    A: Array
    b: Array

    def only(self, chosen: Array | slice) -> Rows:
        return Rows(self.A[chosen], self.b[chosen])


def stacked(*parts: Rows) -> Rows:
    return Rows(np.vstack([part.A for part in parts]), np.concatenate([part.b for part in parts]))


def between(matrix: Array, lower: Array, upper: Array) -> Rows:
    return Rows(np.vstack([matrix, 0.0 - matrix]), np.concatenate([upper, 0.0 - lower]))


class Frame(NamedTuple):
    """A central point, and axes along which a polytope is about as wide as a unit ball."""

    center: Array
    axes: Array
    inverse: Array

    def directions(self) -> Array:
        """Return rays in all directions, as rows; the same ones at each call."""
        rays = np.random.default_rng(0).normal(size=(_DIRECTIONS // 2, len(self.center)))
        return np.vstack([rays, -rays]) / np.tile(lengths(rays, 1), 2)[:, None] @ self.axes.T


class Polytope:
    """The points from ``lower`` to ``upper`` that meet the rows. The box has an interior."""

    def __init__(self, lower: Array, upper: Array, rows: Rows) -> None:
        self.lower, self.upper = lower, upper
        self._middle, self._radii = midpoint_radius(lower, upper)
        self.largest = np.maximum(np.abs(lower), np.abs(upper))
        self.rows = rows.only(~(self._over_box(rows.A) <= rows.b))

    def cut(self, *rows: Rows) -> Polytope:
        return Polytope(self.lower, self.upper, stacked(self.rows, *rows))

    def with_box(self) -> Rows:
        return stacked(self.rows, between(np.eye(len(self.lower)), self.lower, self.upper))

    def supports(self, directions: Array) -> Array:
        """Bound ``direction @ z`` from above, for each row."""
        program = self._program(self.rows)
        return np.array([self._support(program, self.rows, each)[0] for each in directions])

    def vertices(self, directions: Array) -> Array:
        """Return a farthest point along each direction, as far as the solver finds one."""
        program = self._program(self.rows)
        points = [self._support(program, self.rows, each)[1] for each in directions]
        return np.reshape([point for point in points if point is not None], (-1, len(self.lower)))

    def bounds(self, matrix: Array) -> tuple[Array, Array]:
        """Enclose the range of ``matrix @ z``."""
        below, above = np.split(self.supports(np.vstack([-matrix, matrix])), 2)
        return -below, above

    def tight(self) -> Polytope:
        """Return the same polytope in the smallest box. It must have an interior."""
        lower, upper = self.bounds(np.eye(len(self.lower)))
        pad = INTERIOR * (upper - lower)
        return Polytope(
            np.maximum(lower - pad, self.lower), np.minimum(upper + pad, self.upper), self.rows
        )

    def pruned(self) -> Polytope:
        """Drop rows that are proved to follow from the box and from rows nearer to the centre."""
        tight = self.tight()
        if (frame := tight.frame) is None:
            return tight
        A, b = tight.rows
        order = np.argsort((b - A @ frame.center) / positive(lengths(A @ frame.axes, 1)))
        kept = tight.rows.only(slice(0))
        program = tight._program(kept)
        for row in (tight.rows.only(slice(i, i + 1)) for i in order):
            if not tight._support(program, kept, row.A[0])[0] <= row.b[0]:
                kept, scaled = stacked(kept, row), tight._scaled(row)[0]
                program.add_rows(scaled.A, -np.inf, scaled.b)
        return Polytope(tight.lower, tight.upper, kept)

    @cached_property
    def deepest(self) -> tuple[Array, float]:
        """The centre of a largest ball inside, and its radius; negative for an empty polytope."""
        size, (A, b) = len(self.lower), self._scaled(self.with_box())[0]
        program = LinearProgram.free(size + 1)
        program.add_rows(np.column_stack([A, -np.ones(len(b))]), -np.inf, b)
        if (solution := program.minimize_last()) is None:
            return self._middle, -np.inf
        point = np.clip(solution.x[:-1], -1, 1)
        return self._middle + self._radii * point, float((b - A @ point).min())

    @property
    def has_interior(self) -> bool:
        return self.deepest[1] > _THINNEST

    @cached_property
    def frame(self) -> Frame | None:
        if not self.has_interior:
            return None
        point = self.deepest[0]
        A, b = self._scaled(self.with_box())[0]
        found = round_center(A, b, (point - self._middle) / self._radii, _CENTERING_ROUNDS)
        turn, sizes, _ = np.linalg.svd(found.frame)
        axes, inverse = self._radii[:, None] * turn * sizes, (turn / sizes).T / self._radii
        return Frame(self._middle + self._radii * found.x, axes, inverse)

    def size(self, rays: Array, center: Array | None = None) -> float:
        """Return a mean radius along the rays. In few dimensions it goes with the volume."""
        if center is None:
            if self.frame is None:
                return 0.0
            center = self.frame.center
        A, b = self.with_box()
        if not ((slack := b - A @ center) > 0).all():
            return 0.0
        power = min(len(center), 4)
        return float(np.mean((rays @ A.T / slack).max(axis=1) ** -power) ** (1 / power))

    def _scaled(self, rows: Rows) -> tuple[Rows, Array]:
        """Return rows of unit length on the unit box, and what each was divided by."""
        A = rows.A * self._radii
        b = rows.b - rows.A @ self._middle
        scale = positive(np.maximum(lengths(A, 1), INTERIOR * np.abs(b)))
        return Rows(A / scale[:, None], b / scale), scale

    def _program(self, rows: Rows) -> LinearProgram:
        ones, scaled = np.ones(len(self.lower)), self._scaled(rows)[0]
        program = LinearProgram(-ones, ones)
        program.add_rows(scaled.A, -np.inf, scaled.b)
        return program

    def _support(
        self, program: LinearProgram, rows: Rows, direction: Array
    ) -> tuple[float, Array | None]:
        """For any λ ≥ 0, d·z ≤ λ·b + the largest (d − λ A)·z on the box. The solver proposes λ."""
        cost = direction * self._radii
        size, plain = float(np.abs(cost).max()), float(self._over_box(direction))
        if not size > 0 or (solution := program.minimize(-cost / size)) is None:
            return plain, None
        used = np.flatnonzero(solution.multipliers > 0)
        A, b = rows = rows.only(used)
        duals = solution.multipliers[used] * size / self._scaled(rows)[1]
        terms = (np.abs(direction) + duals @ np.abs(A)) @ self.largest + duals @ np.abs(b)
        bound = duals @ b + self._over_box(direction - duals @ A) + rounding(len(b)) * terms
        return min(plain, float(bound)), self._middle + self._radii * solution.x

    def _over_box(self, directions: Array) -> Array:
        sizes = np.abs(directions)
        error = rounding(len(self.lower)) * (sizes @ self.largest) + TINY * sizes.any(axis=-1)
        return directions @ self._middle + sizes @ self._radii + error
