"""A controller joined to a model: measured states in, inputs out, on shared generators."""

from __future__ import annotations

import math
from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, frozen
from ..errors import DDReachError
from ..expressions import as_indices, require_order
from ..history import History
from ..models import Drive, Dynamics, require_moderate
from ..sets import Zonotope, below, box, point, rows, sharing, unchecked, weakest, with_intervals
from ..text import listed, plural
from ..times import unlike_periods
from ..tolerances import SAME_PERIOD, TINY, rounding
from ..trajectories import as_names
from . import laws
from .controller import Controller, for_sizes, in_steps, on_all_inputs
from .handover import handover, within
from .response import Response, response


class Action(NamedTuple):
    """What a controller does over a set. The generators of that set come first in all others."""

    drive: Drive
    # The states, the inputs and the reference, for regions. Inputs keep within their limits here,
    # at the price of their tie to the states, so this is not for the next step.
    signals: Zonotope
    response: Response


class Feedback:
    """``memory`` is the set of the controller's states and pending commands at step 0.

    A constant reference has the same factors at every step. A propagator must then keep
    ``held`` generators for it after the first ``tracked``, and never merge or stretch them.
    """

    def __init__(
        self, controller: Any, model: Dynamics, history: History | None = None, tracked: int = 0
    ) -> None:
        sized = for_sizes(_as_controller(controller), model.input_dim, model.state_dim)
        self.stated = in_steps(sized, model.step_seconds)
        states = as_names(model.state_names, "state_names", "x", model.state_dim)
        inputs = as_names(model.input_names, "input_names", "u", model.input_dim)
        self.controller = controller = on_all_inputs(self.stated, inputs)
        law, self._tracked = controller.law, tracked
        if law.input_dim != model.input_dim:
            raise DDReachError(
                f"The controller drives {plural(law.input_dim, 'input')}, and the model has "
                f"{model.input_dim}. Say which it sets with `drives`."
            )
        drives = self.stated.drives or range(len(inputs))
        self.driven = list(as_indices(drives, inputs, "drives", "input"))
        self._driven = [inputs[i] for i in self.driven]
        self.undriven = [name for name in inputs if name not in self._driven]
        self.output, self._measured = _output_matrix(controller, states)
        for name, labels in self.stated.labels.items():
            require_order(
                labels or (), self._measured if name == "reference" else self._driven, name
            )
        self.names = _distinct([*states, *inputs, *self._reference_names()])
        self.memory, self._at_first, warnings = handover(controller, history, inputs)
        self.sensor = controller.sensor_noise or point(law.output_dim)
        self._schedule = controller.reference or ((0, point(law.output_dim)),)
        self.held = self.reference(0).generators.shape[1] if controller.constant_reference else 0
        # From this step on, the law no longer depends on the time.
        self.settled = max(self._schedule[-1][0], int(law.primer.any() or controller.bumpless))
        self.sets = self.memory, self.sensor, *(member for _, member in self._schedule)
        self.basis = weakest(*(member.basis for member in self.sets))
        self._unerring = "as the log does" if model.meaning else "exactly"
        self.warnings = (*_warnings(controller, model), *warnings)

    def require_enclosure(self) -> None:
        if self.controller.law.function:
            self.controller.law.function.refuse()

    def reference(self, step: int) -> Zonotope:
        return self._schedule[bisect_right(self._schedule, step, key=lambda pair: pair[0]) - 1][1]

    def act(self, step: int, known: Zonotope, added: Zonotope, *, planned: bool = False) -> Action:
        """Return the action at ``step``, for the states followed by the memory in ``known``.

        ``added`` is the set of v. If it is ``planned``, its first generators are the tracked ones.
        """
        reference = self.reference(step)
        q = known.cartesian_product(self.sensor)
        ends = {"sensor": q.generators.shape[1]}
        q = below(q, reference, self._tracked) if self.held else q.cartesian_product(reference)
        ends["reference"] = q.generators.shape[1]
        q = sharing(q, added, self._tracked if planned else 0)
        ends["inputs"] = q.generators.shape[1]
        radii = np.abs(q.generators).sum(axis=1)
        require_moderate(np.abs(q.center) + radii)
        with np.errstate(over="ignore", invalid="ignore"):
            found = response(self.controller, self.output, q.center, q.generators, first=step == 0)
            spread = np.abs(found.slope) @ radii
            errors = found.errors + rounding(q.dim) * spread + TINY * (spread > 0)
            require_moderate(np.abs(found.center) + spread + errors)
        generators = np.hstack([found.slope @ q.generators, found.bends, box(errors)])
        whole = unchecked(found.center, generators, weakest(q.basis, self.basis))
        n, m = self.output.shape[1], added.dim
        signals = below(rows(known, slice(n)), rows(whole, slice(len(self.names) - n)))
        limited = self.within_limits(signals)
        drive = Drive(
            joint=rows(signals, slice(n + m)),
            ends=ends | {"limits": generators.shape[1]},
            memory=rows(whole, slice(m + reference.dim, None)),
            limits=rows(limited, slice(n, n + m)),
        )
        return Action(drive, limited, found)

    def at(self, step: int, q: Array) -> Response:
        """Run the law at one point q = (states, memory, sensor error, reference, v)."""
        self.require_enclosure()
        return response(self.controller, self.output, q, None, first=step == 0)

    def outside(self, step: int, added: Zonotope) -> Zonotope:
        """Return the set of (sensor error, reference, v), less what is ``constant`` in it."""
        reference = self.reference(step)
        varying = Zonotope(reference.center) if self.held else reference
        return self.sensor.cartesian_product(varying).cartesian_product(added)

    def constant(self) -> Array:
        """Return the generators of a constant reference, in the rows of ``outside``."""
        p, m = self.sensor.dim, self.controller.law.input_dim
        return np.pad(self.reference(0).generators[:, : self.held], [(p, m), (0, 0)])

    def within_limits(self, signals: Zonotope) -> Zonotope:
        """A chord overshoots the limit, so an input that may saturate becomes a plain interval."""
        lower, upper = self.controller.lower, self.controller.upper
        at = self.output.shape[1] + np.arange(len(lower))
        center, generators = signals.center, signals.generators
        reach = np.abs(generators[at]).sum(axis=1)
        reach += rounding(generators.shape[1]) * (reach + np.abs(center[at])) * (reach > 0)
        low, high = center[at] - reach, center[at] + reach
        over = (low < lower) | (high > upper)
        low, high = np.clip([low, high], lower, upper)
        return with_intervals(signals, at[over], low[over], high[over])

    def _reference_names(self) -> list[str]:
        if not self.controller.reference:
            return []
        if len(self.output) == 1:
            return ["reference"]
        labels = self._measured or range(1, len(self.output) + 1)
        return [f"reference_{label}" for label in labels]

    def assumptions(self) -> list[str]:
        controller, law = self.stated, self.stated.law
        measured = ", ".join(self._measured) or "the given combinations of the states"
        error = self._unerring
        if controller.sensor_noise is not None:
            error = f"with an error {within(controller.sensor_noise)}"
        driven = ", ".join(self._driven) if controller.drives else "the inputs"
        sentences = [f"A controller sets {driven} at each step, by {law.wording}."]
        sentences.append(f"It measures {measured} {error}.")
        if controller.saturates:
            limits = f"{listed(controller.lower, 6)} and {listed(controller.upper, 6)}"
            sentences += [f"It keeps the inputs between {limits}.", laws.at_a_limit(law) or ""]
        sentences += self._at_first
        return [" ".join(filter(None, sentences)), *self._reference_sentences()]

    def _reference_sentences(self) -> list[str]:
        if not (schedule := self.controller.reference):
            return []
        step, last = schedule[-1]
        if len(schedule) > 1:
            return [
                f"The reference follows its schedule, and is {within(last)} from step {step} on."
            ]
        if not last.generators.any():
            return [f"The reference is {within(last)}."]
        moves = "never changes" if self.held else "may change at every step"
        return [f"The reference is {within(last)}, and {moves}."]


def _as_controller(value: Any) -> Controller:
    if not isinstance(value, Controller):
        way = "Controller.from_state_space(system)" if hasattr(value, "dt") else "Controller(gain)"
        raise DDReachError(
            f"`controller` must be a Controller, not {type(value).__name__}. Make one with {way}."
        )
    return value


def _output_matrix(controller: Controller, states: tuple[str, ...]) -> tuple[Array, list[str]]:
    """Return the map to what is measured, and the names of those states if it picks some."""
    output, n, p = controller.output, len(states), controller.law.output_dim
    if isinstance(output, np.ndarray):
        if output.shape[1] != n:
            raise DDReachError(
                f"`output` must have a column for each of the model's {plural(n, 'state')}, not "
                f"{output.shape[1]}."
            )
        return output, []
    if output is None and p != n:
        raise DDReachError(
            f"The controller measures {plural(p, 'output')}, and the model has "
            f"{plural(n, 'state')}. Say which it measures with `output`."
        )
    chosen = [as_indices([key], states, "output")[0] for key in output or range(n)]
    return frozen(np.eye(n)[chosen]), [states[i] for i in chosen]


def _distinct(names: list[str]) -> tuple[str, ...]:
    """A log may have a column of its own that is called "reference", and that keeps its name."""
    taken: list[str] = []
    for name in names:
        while name in taken:
            name += "_"
        taken.append(name)
    return tuple(taken)


def _warnings(controller: Controller, model: Dynamics) -> list[str]:
    warnings = []
    if controller.sensor_noise is None and model.measurement_noise is not None:
        warnings.append(
            "The log has a sensor error, and the controller is taken to measure without one. If "
            "it reads the same sensors, give it `sensor_noise`."
        )
    law, periods = controller.law, unlike_periods(controller.law, model)
    if periods and law.step_seconds and model.step_seconds:
        raise DDReachError(
            f"The controller's period is {periods[0]}, and the log's {periods[1]}. It runs once "
            "for each step, so read the log with its `period`, or give it the log's."
        )
    # A bare period may count in seconds, whatever the unit of the log.
    if periods and not math.isclose(law.period or 0, model.step_seconds or 0, rel_tol=SAME_PERIOD):
        warnings.append(
            f"The controller's period is {periods[0]}, and the log's {periods[1]}. It is taken to "
            "run once for each logged step. Unless only their units differ, resample one of them."
        )
    return warnings
