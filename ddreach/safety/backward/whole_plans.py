"""Safe plans for a model that bounds each plan as a whole, and not step by step."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, midpoint_radius
from ...errors import SetOverflowError
from ...models import PlanBounds
from ...sets import Zonotope
from .polytope import Polytope, Rows
from .preimage import Cell, Preimage
from .search import NO_POINT, NothingSafe, flat_answer, guide_from

# The boxes that are tried after the domain, as shares of it. Each must gain this factor in depth.
_WIDTHS = 0.75 ** np.arange(1, 12)
_GAIN = 1.1

# The ways out of the data that are tried for a warning, and how many of them at once.
_MOST_DEPARTURES, _AT_ONCE = 64, 8


class PlanPreimage(Preimage):
    """Its rows come from the model's ``plan_bounds``."""

    def _propagated(self, points: Zonotope, tracked: int) -> Rows | None:
        axes = np.eye(self.model.state_dim)
        try:
            with np.errstate(all="ignore"):
                bounds = self._bounds(points, tracked)
                parts = [bounds.barriers()]
                for each in self.conditions:
                    for a, b in zip(each.rows.A @ axes[list(each.dims)], each.rows.b, strict=True):
                        steps = filter(each.applies, range(self.steps + 1))
                        parts += [bounds.supports(step, a, b) for step in steps]
        except SetOverflowError:
            return None
        forms = np.vstack(parts)
        return Rows(forms[:, 1:], -forms[:, 0])

    def _bounds(self, points: Zonotope, tracked: int) -> PlanBounds:
        assert self.initial is not None
        return self.model.plan_bounds(self.initial, self.history, self.embedded(points), tracked)

    def boldest(self, plans: Polytope) -> Array:
        """Return a plan that leaves the data, or else a central one."""
        cell, size = Cell.box(plans.lower, plans.upper), len(plans.lower)
        forms = self._bounds(cell.zonotope(plans.largest), size).departures
        highest = forms[:, 0] + np.abs(forms[:, 1:]).sum(axis=1)
        forms = forms[np.argsort(-highest)[: min(np.sum(highest > 0), _MOST_DEPARTURES)]]
        middle, radii = midpoint_radius(plans.lower, plans.upper)
        slopes = forms[:, 1:] / radii
        for first in range(0, len(forms), _AT_ONCE):
            points = plans.vertices(slopes[first : first + _AT_ONCE])
            beyond = (forms[:, 0] + (points - middle) @ slopes.T).max(axis=1)
            if (beyond > 0).any():
                return self.whole(points[beyond.argmax()])
        return self.whole(plans.deepest[0])


def deepest_answer(preimage: Preimage, domain: Polytope) -> Polytope:
    """Shrink a box of plans while that lets a clearly larger ball fit into its answer.

    The rows are many, so none is pruned, and one linear program measures each answer.
    """
    assert preimage.initial is not None
    start = preimage.loop().start(preimage.initial)
    if refutation := preimage.model.refutation or start.refutation:
        raise NothingSafe(refutation)
    if domain.frame is None:
        return flat_answer(preimage, domain, endless=False)
    domain, best = _first_answer(preimage, domain)
    middle = (domain.lower + domain.upper) / 2
    if (guide := best or guide_from(preimage, domain, middle)) is None:
        raise NothingSafe(NO_POINT)
    center, most = _steady_center(guide, preimage.steps), best.deepest[1] if best else 0.0
    for width in _WIDTHS[_GAIN * most < _WIDTHS]:
        # The box slides rather than leave the domain, so an input that is off stays in it.
        sides = width * (domain.upper - domain.lower)
        lower = np.maximum(np.minimum(center - sides / 2, domain.upper - sides), domain.lower)
        upper = np.minimum(np.maximum(center + sides / 2, domain.lower + sides), domain.upper)
        found = _answer_in(preimage, domain, lower, upper)
        if found and width * found.deepest[1] > _GAIN * most:
            best, most = found, width * found.deepest[1]
        elif best:
            break
    if best is None:
        raise NothingSafe(NO_POINT)
    return best


def _first_answer(preimage: Preimage, domain: Polytope) -> tuple[Polytope, Polytope | None]:
    """Return the domain, or its part near the data if that does better, and the answer in it."""
    whole = _answer_in(preimage, domain, domain.lower, domain.upper)
    lower, upper = np.tile(preimage.model.input_range(), preimage.steps)[:, preimage.free]
    lower, upper = np.maximum(lower, domain.lower), np.minimum(upper, domain.upper)
    width = ((upper - lower) / (domain.upper - domain.lower)).min()
    if not 0 < width < 1:
        return domain, whole
    near = _answer_in(preimage, domain, lower, upper)
    if whole and not (near and width * near.deepest[1] > _GAIN * whole.deepest[1]):
        return domain, whole
    return Polytope(lower, upper, domain.rows), near


def _answer_in(preimage: Preimage, domain: Polytope, lower: Array, upper: Array) -> Polytope | None:
    part = Polytope(lower, upper, domain.rows)
    if (rows := preimage.rows(Cell.box(lower, upper), part.largest)) is None:
        return None
    found = part.cut(rows)
    return found if found.has_interior else None


def _steady_center(plans: Polytope, steps: int) -> Array:
    """Return the middle of the constant plans, which a machine falls back on; or of all if none."""
    (A, b), count = plans.rows, len(plans.lower) // steps
    rows = Rows(A.reshape(len(b), steps, count).sum(axis=1), b)
    if steady := Polytope(plans.lower[:count], plans.upper[:count], rows).frame:
        return np.tile(steady.center, steps)
    assert plans.frame is not None
    return plans.frame.center
