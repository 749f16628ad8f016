"""The tube of one plan, or those of all plans in a set at once, one step after another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from ...history import History
from ...limits import require_memory
from ...sets import Zonotope, below, compact, rows, unchecked
from ..base import require_moderate
from ..propagator import Drive, Outline, Propagator
from ..scenarios import STRETCH, Scenarios
from .affine_tube import AffineTube, plan_departure
from .commentary import CAUSES, ROUNDING, TubeCommentary
from .tube import THINNEST

if TYPE_CHECKING:
    from .model import CalibratedModel


class PlanPropagator(TubeCommentary, Propagator):
    """Hands out the tube of one plan from one start, which is computed whole."""

    def __init__(
        self, model: CalibratedModel, start: Zonotope, history: History | None, plan: Array
    ) -> None:
        self.state = compact(start, np.inf)
        super().__init__(model, self.state, history)
        n, steps = model.state_dim, len(plan)
        windows, known = model.plan_windows(history, start.center[None], plan[None])
        centers = radii = np.zeros((0, n))
        if steps:
            (centers,), (radii,) = model.plan_tubes(windows, steps, known)
        self._note_departure(plan_departure(self._tube, windows[0], centers))
        with np.errstate(over="ignore", invalid="ignore"):
            self._sizes = np.abs(centers) + radii
            self._centers = model.units.middle[:n] + model.units.radius[:n] * centers
            self._radii = model.units.radius[:n] * (radii + ROUNDING * self._sizes)
        self.widths.append(dict.fromkeys(CAUSES, np.zeros(n)))
        self._start, self._errors = start.center, model.best_tube(history).errors

    def scenarios(self, steps: int) -> Scenarios | None:
        """Each run lies in this tube as one held-out window lay in its own."""
        if (errors := self._errors) is None:
            return None
        model, relative = self._model, np.concatenate([errors.relative, -errors.relative])

        def runs(offsets: Array) -> Array:
            later = model.limited(self._centers[:steps] + self._radii[:steps] * offsets[:, :steps])
            return np.concatenate([np.tile(self._start, (len(later), 1, 1)), later], axis=1)

        stretched = None
        if not (self.departure or model.findings.trips):
            stretched = runs(relative * STRETCH / min(max(relative.max(), THINNEST), 1))
        return Scenarios(runs(relative), runs(0 * relative[:1])[0], stretched)

    def advance(self, drive: Drive) -> None:
        step = len(self.widths) - 1
        require_moderate(self._sizes[step])
        self.state = unchecked(self._centers[step], np.diag(self._radii[step]), "empirical")
        self._note_limits(self.state, self._radii[step])
        self.state = self._limited(self.state)
        self.widths.append(self.widths[0] | {"prediction error": self._radii[step]})

    def require_room(self, inputs: Sequence[Zonotope | None], *, controlled: bool) -> None:
        """A box for each step takes less than the fit did."""


class TubePropagator(TubeCommentary, Propagator):
    """Runs a calibrated model in affine arithmetic, and never merges a factor.

    A controller measures the outputs with their prediction error. Whatever plan it makes of them,
    the outputs lie in the tube of that plan. Only the sets that are kept are cut to the limits, so
    the loop loses no tie to them.
    """

    def __init__(
        self,
        model: CalibratedModel,
        state: Zonotope,
        history: History | None,
        order: float,
        kept: int,
        *,
        with_errors: bool = True,
    ) -> None:
        super().__init__(model, state, history)
        self._with_errors = with_errors
        self.state, self._order, self._outputs = state, order, slice(model.state_dim)
        self._causes = ["reference"] * kept + ["initial set"] * (state.generators.shape[1] - kept)
        # The column of each factor that the predictor depends on. The errors of earlier steps are
        # not among them, unless an input brings them back.
        self._live: list[int] = []
        start = self._form(rows(state, self._outputs), self._outputs)
        self._affine = AffineTube(self._tube, model.past_forms(start, history))
        self._note_departure(self._affine.departure)
        self._note_widths()

    def advance(self, drive: Drive) -> None:
        n, units = self._model.state_dim, self._model.units
        for cause, end in drive.ends.items():
            self._causes += [cause] * (end - len(self._causes))
        form, box = self._form(rows(drive.joint, slice(n, None)), slice(n, None)), None
        if drive.limits is not None:
            reach = np.abs(drive.limits.generators).sum(axis=1)
            box = np.array([drive.limits.center - units.middle[n:], reach]) / units.radius[n:]
        radii, center = self._affine.advance(form, box), self._affine.center
        radii = radii if self._with_errors else np.zeros(n)
        self._note_departure(self._affine.departure)
        size = np.abs(center).sum(axis=1) + radii
        require_moderate(size)
        curved = center.shape[1] - form.shape[1]
        self._live += range(len(self._causes), len(self._causes) + curved)
        self._causes += ["curvature"] * curved + ["prediction error"] * n

        generators = np.zeros((n, len(self._causes)))
        generators[:, self._live] = center[:, 1:]
        generators[:, -n:] = np.diag(radii + ROUNDING * size)
        generators *= units.radius[:n, None]
        middle = units.middle[:n] + units.radius[:n] * center[:, 0]
        outputs = unchecked(middle, generators, "empirical")
        if self._with_errors:
            self._note_limits(outputs, np.diag(generators[:, -n:]))
        self.state = outputs if drive.memory is None else below(outputs, drive.memory)
        self._note_widths()

    def require_room(self, inputs: Sequence[Zonotope | None], *, controlled: bool) -> None:
        predictor, n, m = self._tube.predictor, self._model.state_dim, self._model.input_dim
        numbers = predictor.members * (predictor.memory + 1) * (n + m)
        factors = len(inputs) * (m + predictor.members * n)
        way_out = "Use a plan, or fewer steps."
        require_memory(3 * numbers * factors, "The tubes of a set of inputs", way_out)

    def outline(self, signals: Sequence[Zonotope]) -> Outline:
        # The first set stays exact: a counterexample takes its start from it.
        order = self._order if self._affine.step else np.inf
        outputs = compact(self._limited(rows(self.state, self._outputs)), order)
        kept = compact(self._limited(signals[0]), self._order) if signals else None
        return Outline(outputs, kept)

    def _note_widths(self) -> None:
        sizes, causes = np.abs(self.state.generators[self._outputs]), np.array(self._causes, str)
        self.widths.append(
            {c: sizes @ (causes == c) for c in dict.fromkeys([*CAUSES, *self._causes])}
        )

    def _form(self, zonotope: Zonotope, signals: slice) -> Array:
        """Return the form of a set without units, after making all its columns live."""
        units, used = self._model.units, np.flatnonzero(zonotope.generators.any(axis=0))
        self._live += sorted(set(used.tolist()).difference(self._live))
        center, generators = zonotope.center - units.middle[signals], zonotope.generators
        return np.column_stack([center, generators[:, self._live]]) / units.radius[signals, None]
