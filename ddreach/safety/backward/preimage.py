"""The preimage of the limits: one propagation from a cell gives inequalities that hold in it."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...arrays import Array, midpoint_radius
from ...errors import InconsistentDataError, SetOverflowError
from ...history import History
from ...models import Dynamics
from ...reachability import Controller, Loop, Step
from ...sets import Basis, Zonotope, box, unchecked
from ...tolerances import HUGE, LOGGED, TINY, rounding
from .conditions import Condition, everything, room
from .polytope import Frame, Polytope, Rows, between

# The rows keep this share of a cell away from danger, so that their own boundary is strictly safe.
_MARGIN = 1e-9

# A cell of this share of the domain gives the rows' tangents.
_TANGENT = 1e-6

# Steps times a model's effort that a method may spend, and the propagations that it always gets.
_BUDGET = 18_000
_FEWEST_PROPAGATIONS = 24


class Cell(NamedTuple):
    """The points z with ``lower <= inverse @ z <= upper``; ``axes`` about undoes ``inverse``."""

    axes: Array
    inverse: Array
    lower: Array
    upper: Array

    @classmethod
    def box(cls, lower: Array, upper: Array) -> Cell:
        return cls(np.eye(len(lower)), np.eye(len(lower)), lower, upper)

    @classmethod
    def around(cls, polytope: Polytope, frame: Frame | Cell) -> Cell:
        return cls(frame.axes, frame.inverse, *polytope.bounds(frame.inverse))

    def rows(self) -> Rows:
        return between(self.inverse, self.lower, self.upper)

    def zonotope(self, largest: Array) -> Zonotope:
        """Enclose the points with |z| ≤ ``largest``. The first factors run from lower to upper."""
        size, (middle, radii) = len(largest), midpoint_radius(self.lower, self.upper)
        # z = axes (inverse z) + (I − axes inverse) z.
        residual = np.abs(np.eye(size) - self.axes @ self.inverse) @ largest
        terms = np.abs(self.axes) @ (np.abs(self.inverse) @ largest + np.abs(middle) + radii)
        errors = 2 * residual + rounding(size) * terms
        return unchecked(self.axes @ middle, np.hstack([self.axes * radii, box(errors)]))


@dataclass(frozen=True)
class Preimage:
    """The points z that meet the ``conditions``: the ``free`` entries of a start, or of a plan if
    there is an ``initial`` set. The other entries are those of ``fixed``."""

    model: Dynamics
    controller: Controller | None
    order: float
    steps: int
    conditions: list[Condition]
    fixed: Array
    free: Array
    inputs: Sequence[Zonotope | None] = ()
    initial: Zonotope | None = None
    history: History | None = None
    # The basis of every set so far: a model of the user's own may tell it only with an enclosure.
    bases: set[Basis] = field(default_factory=set)
    # The bounds of the states and signals in each propagation that was of use.
    extents: list[Array] = field(default_factory=list)

    @property
    def is_convex(self) -> bool:
        """Whether the true safe points form a convex set."""
        linear_law = self.controller is None or not self.controller.saturates
        return linear_law and self.model.is_linear

    @property
    def propagations(self) -> int:
        """How many propagations a method may take."""
        effort = max(self.model.effort, 2) * (self.steps + 1)
        return max(_BUDGET // effort, _FEWEST_PROPAGATIONS)

    def loop(self, tracked: int = 0) -> Loop:
        return Loop(self.model, self.controller, self.order, self.history, tracked)

    def whole(self, z: Array) -> Array:
        point = self.fixed.copy()
        point[self.free] = z
        return point

    def embedded(self, points: Zonotope) -> Zonotope:
        generators = np.zeros((len(self.fixed), points.generators.shape[1]))
        generators[self.free] = points.generators
        return unchecked(self.whole(points.center), generators)

    def rows(self, cell: Cell, largest: Array) -> Rows | None:
        """Return a row for each row of each condition at each of its steps; None on overflow.

        A point of the cell with |z| ≤ ``largest`` that meets a row meets its condition, strictly.
        """
        if (found := self._propagated(cell.zonotope(largest), len(largest))) is None:
            return None
        # These rows are on the factors, (inverse z − middle) / radii.
        middle, radii = midpoint_radius(cell.lower, cell.upper)
        with np.errstate(all="ignore"):
            slopes = np.divide(found.A, radii, out=np.zeros(found.A.shape), where=radii > 0)
            terms = np.abs(slopes) @ (np.abs(cell.inverse) @ largest + np.abs(middle))
            error = (rounding(2 * len(largest)) + 2 * LOGGED) * (terms + np.abs(found.b))
            margin = _MARGIN * np.abs(found.A).sum(axis=1) + TINY
            rows = Rows(slopes @ cell.inverse, found.b + slopes @ middle - error - margin)
        return rows if np.abs(np.column_stack(rows)).max(initial=0) < HUGE else None

    def tangents(self, z: Array, domain: Polytope) -> Rows | None:
        """Return the rows as they are at one point. Elsewhere they are only a guide."""
        reach = _TANGENT * (domain.upper - domain.lower) + LOGGED * np.abs(z)
        return self.rows(Cell.box(z - reach, z + reach), np.abs(z) + reach)

    def excess(self, z: Array) -> Array | None:
        """Bound by how much each row's condition can be broken from one point."""
        found = self._propagated(unchecked(z.copy(), np.zeros((len(z), 0))), 0)
        return None if found is None else -found.b

    def _propagated(self, points: Zonotope, tracked: int) -> Rows | None:
        """Return rows on the first factors of the set."""
        loop = self.loop(tracked)
        whole = self.embedded(points)
        if self.initial is None:
            run = loop.run(loop.start(whole, tracked), self.inputs)
        else:
            count = whole.dim // self.model.input_dim
            parts = (np.split(each, count) for each in (whole.center, whole.generators))
            plan = list(map(unchecked, *parts))
            run = loop.run(loop.start(self.initial), plan, planned=True)
        slopes, rooms, steps = [np.zeros((0, tracked))], [np.zeros(0)], []
        try:
            for step, reached in enumerate(itertools.islice(run, self.steps + 1)):
                known = everything(loop, reached)
                self.bases.add(known.basis)
                steps.append(reached)
                for condition in (each for each in self.conditions if each.applies(step)):
                    own, A = known.generators[list(condition.dims), :tracked], condition.rows.A
                    slopes.append(A @ own)
                    error = rounding(len(own)) * np.abs(A) @ np.abs(own).sum(axis=1)
                    rooms.append(room(condition, known, tracked) - error)
        # A cell may reach where a Lipschitz model's covering radius ends.
        except (SetOverflowError, InconsistentDataError):
            return None
        found = Rows(np.vstack(slopes), np.concatenate(rooms))
        if not np.isfinite(np.column_stack(found)).all():
            return None
        self.note_extent(steps)
        return found

    def note_extent(self, steps: Iterable[Step]) -> None:
        """A linear model assumes the same everywhere, so it needs none."""
        if not self.model.is_linear:
            bounds = np.vstack([(each.signals or each.state).bounds() for each in steps])
            self.extents.append(np.array([bounds.min(axis=0), bounds.max(axis=0)]))
