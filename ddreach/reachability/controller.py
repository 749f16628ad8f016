"""The controller as its user states it, before it meets a model."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import (
    Array,
    KeepsFrozen,
    as_array,
    as_count,
    as_flag,
    as_matrix,
    as_vector,
    frozen,
    require_ordered,
)
from ..errors import DDReachError
from ..expressions import as_indices, labels_of
from ..limits import MAX_STATES, require_at_most
from ..sets import Zonotope, as_zonotope
from ..text import listed, plural
from ..times import Time, as_seconds, is_time, steps_exactly
from ..tolerances import LOGGED
from . import laws
from .functions import LawFunction, as_law_function
from .laws import Law

SetLike = Zonotope | ArrayLike


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Controller(KeepsFrozen):
    """The feedback u = clip(gain @ (y − r) + v, lower, upper), for ``reach(..., controller=)``.

    v is what ``reach`` gets as ``inputs``. Mind the sign: for an LQR, ``gain`` is ``-K``.
    ``pid`` and ``from_state_space`` make controllers with states, and take the same options.

    - ``lower``, ``upper``: the limits, one number or one for each input.
    - ``drives``: the inputs that it sets, by name or number; by default all. Gains, limits and
      delays are then given for those only, and ``reach`` needs the values of the others.
    - ``output``: what is measured. By default y is the whole state; or list states by name or
      number, or give a matrix C for y = C x.
    - ``reference``: the set point r, by default 0. It is a point, a set, or a schedule: a list with
      an entry for each step, or a dict from the step of each change. The last entry holds on.
    - ``constant_reference``: r is one unknown point of its set. Otherwise it may jump at each step.
    - ``sensor_noise``: a bound on the error of y, at each step.
    - ``delay``: each command, v included, acts that many steps later; one number or one for each
      input. Until then it lies in ``pending``: by default the last inputs of a history, and without
      one the point nearest to 0 within the limits.
    - ``start``: the controller's own states at step 0, by default 0. A PID also takes "bumpless".

    A delay and the step of a change may be times such as "90s", if they are whole steps.

    >>> model = dd.known_linear([[2]], [[1]], Zonotope([0], [[0.1]]))
    >>> sets = dd.reach(model, [1], None, 1, controller=Controller([[-1.5]], lower=-1.25))
    >>> sets.inputs[0].center, sets[1]
    (array([-1.25]), <Zonotope: 1 generator, within [0.65] to [0.85]>)
    """

    law: Law
    lower: Array
    upper: Array
    output: Array | tuple[int | str, ...] | None
    reference: tuple[tuple[Any, Zonotope], ...]  # each with the step or time from which it holds
    constant_reference: bool
    sensor_noise: Zonotope | None
    delay: tuple[Any, ...]
    pending: Zonotope
    start: Zonotope | None
    drives: tuple[int | str, ...] | None
    bumpless: bool
    pending_stated: bool
    labels: dict[str, list[Any] | None]  # of the arguments that came as a Series or a table

    def __init__(
        self,
        gain: ArrayLike | Law,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        output: ArrayLike | Sequence[int | str] | None = None,
        reference: SetLike | Sequence[SetLike] | Mapping[Any, SetLike] | None = None,
        constant_reference: bool = False,
        sensor_noise: Zonotope | None = None,
        delay: int | Time | Sequence[int | Time] = 0,
        pending: SetLike | None = None,
        start: SetLike | Literal["bumpless"] | None = None,
        drives: int | str | Sequence[int | str] | None = None,
    ) -> None:
        law = gain if isinstance(gain, Law) else laws.static(gain)
        m, p = law.input_dim, law.output_dim
        low, high = _as_limit(lower, "lower", m, -np.inf), _as_limit(upper, "upper", m, np.inf)
        require_ordered(low, high)
        limited = np.isfinite(low) | np.isfinite(high)
        if law.anti_windup is None and limited[list(law.integrating)].any():
            raise laws.anti_windup_question()
        delays = _as_delays(delay, m)
        schedule = _as_schedule(reference, p)
        if schedule and not np.vstack([law.command, law.update])[:, p : 2 * p].any():
            raise DDReachError("This controller does not depend on its `reference`. Leave it out.")
        if as_flag(constant_reference, "constant_reference") and len(schedule) != 1:
            raise DDReachError("`constant_reference` needs a `reference` that is one set.")
        labelled = {"lower": lower, "upper": upper, "reference": reference, "pending": pending}
        labelled["start"] = start if law.integrating else None
        vars(self).update(
            labels={name: labels_of(value) for name, value in labelled.items()},
            law=law,
            lower=frozen(low),
            upper=frozen(high),
            output=_as_output(output, p),
            reference=schedule,
            constant_reference=bool(constant_reference),
            sensor_noise=_as_sensor_noise(sensor_noise, p),
            delay=delays,
            pending=_as_pending(pending, any(delays), low, high),
            start=_as_start(start, law),
            drives=_as_driven(drives, m),
            bumpless=isinstance(start, str),
            pending_stated=pending is not None,
        )

    @classmethod
    def pid(
        cls,
        kp: ArrayLike,
        ki: ArrayLike = 0,
        kd: ArrayLike = 0,
        *,
        period: float | Time,
        anti_windup: laws.AntiWindup | None = None,
        tracking_time: float | Time | None = None,
        derivative_filter: float | Time = 0,
        derivative_on: Literal["measurement", "error"] = "measurement",
        **options: Any,
    ) -> Controller:
        """Return u = clip(kp e + I + D + v), with the error e = r − y and I⁺ = I + period ki e.

        ``kp``, ``ki`` and ``kd`` are the proportional, integral and derivative gains.
        ``period`` is the time of one step, in the unit of the gains. D is kd times the backward
        difference of −y, or of e if ``derivative_on`` is "error", through a first-order filter
        with the time constant ``derivative_filter``; it starts at 0. ``start`` is I at step 0,
        and "bumpless" sets I so that the first command is the last input of the history.
        Vectors of gains make a loop for each input, and matrices couple them.

        If ``period`` has a unit, as in "100ms" or "60s", the gains count in seconds, and the two
        other times may have units too.

        With limits, ``anti_windup`` must say what I does at them:

        - "back-calculation": I⁺ gains (period / tracking_time) times what the limit cuts off.
          ``tracking_time`` is kp / ki by default; the period makes it the velocity form.
        - "conditional": I stands still while it would push further beyond a limit.
        - "limit": I⁺ is clipped to the limits of the input.
        - "none".

        The other ``options`` are those of ``Controller``.
        """
        gains = kp, ki, kd
        law = laws.pid(gains, period, anti_windup, tracking_time, derivative_filter, derivative_on)
        return cls(law, **options)

    @classmethod
    def from_state_space(
        cls,
        system: Any,
        *,
        takes: laws.Takes = "error",
        tracking: ArrayLike | None = None,
        **options: Any,
    ) -> Controller:
        """Return u = clip(output of ``system`` + v), for a discrete python-control or SciPy system.

        It ``takes`` the "error" r − y, as in a loop of negative feedback; the "output" y; or
        "both", r followed by y. Against windup, the matrix ``tracking`` times what the limits cut
        off is added to its next state. The other ``options`` are those of ``Controller``.
        """
        return cls(laws.state_space(system, takes, tracking), **options)

    @classmethod
    def from_function(
        cls,
        make_law: Callable[[], Callable[[Array], ArrayLike]],
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        output: ArrayLike | Sequence[int | str] | None = None,
        drives: int | str | Sequence[int | str] | None = None,
        delay: int | Time | Sequence[int | Time] = 0,
        pending: ArrayLike | None = None,
    ) -> Controller:
        """Return u = clip(law(y) + v), for any Python ``law``: a thermostat, an MPC, a network.

        ``make_law()`` gives a fresh law for each run, with a state of its own. That is called once
        at each step with an array of the measurements, and returns a command for each input that
        it ``drives``. It keeps its own set point, and draws no noise. ``lower``, ``upper``,
        ``output``, ``delay`` and ``pending`` are those of ``Controller``.

        Such a law cannot be bounded over a set. So it needs a calibrated model, whose errors are
        replayed through it, and a question without sets.
        """
        options = {"lower": lower, "upper": upper, "delay": delay, "pending": pending}
        inputs = max(map(_length, options.values()))
        function = as_law_function(make_law, options | {"output": output, "drives": drives})
        return _of_function(function, inputs, 1)

    @property
    def saturates(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def without_limits(self) -> Controller:
        """Return a copy whose commands are never clipped."""
        everything = np.full(self.law.input_dim, np.inf)
        if function := self.law.function:
            function = function._replace(options=function.options | {"lower": None, "upper": None})
            return _of_function(function, self.law.input_dim, self.law.output_dim)
        return _changed(self, lower=frozen(-everything), upper=frozen(everything))

    def __repr__(self) -> str:
        limits = f", within {listed(self.lower)} to {listed(self.upper)}" if self.saturates else ""
        delay = f", delayed by {list(self.delay)}" if any(self.delay) else ""
        return f"<Controller: {self.law.wording}{limits}{delay}>"


def for_sizes(controller: Controller, inputs: int, states: int) -> Controller:
    """A function does not tell how many signals it takes and sets, so by default it is all."""
    function = controller.law.function
    if function is None or not inputs:
        return controller
    sized = _of_function(function, inputs, states)
    same = sized.law.command.shape == controller.law.command.shape
    return controller if same else sized


def _of_function(function: LawFunction, inputs: int, outputs: int) -> Controller:
    drives, output = function.options["drives"], function.options["output"]
    inputs = inputs if drives is None else _length(drives)
    law = laws.of_function(function, inputs, outputs if output is None else _length(output))
    return Controller(law, **function.options)


def _length(value: Any) -> int:
    if isinstance(value, Zonotope):
        return value.dim
    is_list = isinstance(value, list | tuple | range) or np.ndim(value) > 0
    return max(len(value), 1) if is_list else 1


def in_steps(controller: Controller, step_seconds: float | None) -> Controller:
    """Return a controller with steps for its times. Neither an earlier nor a later one is safer."""
    if not any(map(is_time, [*controller.delay, *dict(controller.reference)])):
        return controller
    delays = [steps_exactly(delay, step_seconds, "delay") for delay in controller.delay]
    changes = {steps_exactly(at, step_seconds, "reference"): to for at, to in controller.reference}
    if len(changes) < len(controller.reference):
        raise DDReachError("`reference` names a step twice. Give each change once.")
    reference = tuple(sorted(changes.items()))
    return _changed(controller, delay=_as_delays(delays, len(delays)), reference=reference)


def on_all_inputs(controller: Controller, names: Sequence[str]) -> Controller:
    """Return the same controller with a row for each input. It leaves the others as they are."""
    if controller.drives is None:
        return controller
    driven, law = as_indices(controller.drives, names, "drives", "input"), controller.law
    spread = np.eye(len(names))[:, driven]

    def filled(values: Any, others: float) -> Array:
        whole = np.full(len(names), others)
        whole[driven] = values
        return frozen(whole)

    law = replace(
        law,
        command=spread @ law.command,
        tracking=law.tracking @ spread.T,
        integrating=tuple(driven[i] for i in law.integrating),
    )
    return _changed(
        controller,
        law=law,
        lower=filled(controller.lower, -np.inf),
        upper=filled(controller.upper, np.inf),
        delay=tuple(filled(controller.delay, 0).tolist()),
        pending=spread @ controller.pending,
        drives=None,
    )


def _changed(controller: Controller, **fields: Any) -> Controller:
    other = copy.copy(controller)
    vars(other).update(fields)
    return other


def _as_limit(value: ArrayLike | None, name: str, size: int, default: float) -> Array:
    limit = as_array(default if value is None else value, name, infinite=True)
    return as_vector(np.full(size, limit) if not limit.ndim else limit, name, size, infinite=True)


def _as_step(value: Any, name: str) -> Any:
    """A time stays as it is until that of a step is known, but 0 is 0 in any unit."""
    if is_time(value):
        return value if as_seconds(value, name) else 0
    return as_count(value, name)


def _as_delays(value: Any, size: int) -> tuple[Any, ...]:
    several = isinstance(value, list | tuple) or np.ndim(value) > 0
    delays = tuple(_as_step(item, "delay") for item in (value if several else [value] * size))
    if len(delays) != size:
        raise DDReachError(f"`delay` must be one number or {size}, not {len(delays)}.")
    queued = sum(delay for delay in delays if not is_time(delay))
    require_at_most(queued, MAX_STATES, "delayed commands", "Use a longer period.")
    return delays


def _as_output(value: Any, size: int) -> Array | tuple[int | str, ...] | None:
    if value is None:
        return None
    if isinstance(value, list | tuple | np.ndarray) and any(np.ndim(item) for item in value):
        return frozen(as_matrix(value, "output", rows=size))
    wanted = (
        f"measures {plural(size, 'output')}, so `output` must list as many states, by name or "
        "number, or be a matrix with as many rows"
    )
    return _as_keys(value, "output", size, wanted)


def _as_driven(value: Any, size: int) -> tuple[int | str, ...] | None:
    wanted = f"sets {plural(size, 'input')}, so `drives` must list as many, by name or number"
    return None if value is None else _as_keys(value, "drives", size, wanted)


def _as_keys(value: Any, name: str, size: int, wanted: str) -> tuple[int | str, ...]:
    items = list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]
    whole = all(isinstance(i, str | numbers.Integral) and not isinstance(i, bool) for i in items)
    if not whole or len(items) != size:
        raise DDReachError(f"The controller {wanted}; not {value!r}.")
    return tuple(str(item) if isinstance(item, str) else as_count(item, name) for item in items)


def _as_schedule(value: Any, size: int) -> tuple[tuple[Any, Zonotope], ...]:
    if value is None:
        return ()
    if isinstance(value, Mapping):
        entries = {_as_step(step, "reference step"): item for step, item in value.items()}
        if len(entries) < len(value):
            raise DDReachError("`reference` names step 0 twice. Give each change once.")
    elif isinstance(value, list | tuple) and any(isinstance(item, Zonotope) for item in value):
        entries = dict(enumerate(value))
    elif isinstance(value, Zonotope):
        entries = {0: value}
    else:
        points = as_array(value, "reference")
        by_step = points.ndim == 2 or (points.ndim == 1 and size == 1)
        entries = dict(enumerate(points)) if by_step else {0: points}
    if 0 not in entries:
        raise DDReachError("`reference` must say what the set point is at step 0.")
    steps = entries if any(map(is_time, entries)) else sorted(entries)
    return tuple((step, as_zonotope(entries[step], "reference", size)) for step in steps)


def _as_sensor_noise(value: Any, size: int) -> Zonotope | None:
    # A number would pass for a constant bias, where its author meant a bound.
    if value is not None and not isinstance(value, Zonotope):
        raise DDReachError(
            "`sensor_noise` must be a Zonotope, such as Zonotope.from_bounds([-0.1], [0.1]), "
            f"not {type(value).__name__}."
        )
    return None if value is None else as_zonotope(value, "sensor_noise", size)


def _as_pending(value: Any, delay: bool, lower: Array, upper: Array) -> Zonotope:
    if value is None:
        return Zonotope(np.clip(0.0, lower, upper))
    if not delay:
        raise DDReachError("`pending` has no effect without a `delay`.")
    pending = as_zonotope(value, "pending", len(lower))
    low, high = pending.bounds()
    slack = LOGGED * np.maximum(np.abs(low), np.abs(high))
    if (low + slack < lower).any() or (high - slack > upper).any():
        raise DDReachError("`pending` must lie within the limits `lower` and `upper`.")
    return pending


def _as_start(value: Any, law: Law) -> Zonotope | None:
    """States that the first measurement primes are not the user's to set."""
    if value is None:
        return None
    if isinstance(value, str):
        if value != "bumpless":
            raise DDReachError(f'`start` must be a point, a set or "bumpless", not {value!r}.')
        if not law.integrating or set(law.acting) != set(law.integrating):
            raise DDReachError('start="bumpless" needs a PID with a `ki` in each of its loops.')
        return None
    if not (size := int(np.sum(~law.primer.any(axis=1)))):
        raise DDReachError("`start` has no effect: this controller has no state to start from.")
    return as_zonotope(value, "start", size)
