"""Every kind of controller, as one set of matrices."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, KeepsFrozen, as_array, as_matrix, as_number, frozen
from ..errors import DDReachError
from ..text import listed, plural
from ..times import SECONDS_IN, Time, as_seconds, is_time, number_and_unit
from .functions import LawFunction

AntiWindup = Literal["back-calculation", "conditional", "limit", "none"]
Takes = Literal["error", "output", "both"]

_AT_A_LIMIT = {
    "back-calculation": "is drawn back by what the limit cuts off",
    "conditional": "stops while it would push further beyond the limit",
    "limit": "is itself clipped to the limits",
    "none": "goes on integrating",
}


@dataclass(frozen=True, eq=False)
class Law(KeepsFrozen):
    """With the measured outputs y, the reference r and the controller's states s in q = (y, r, s):

        w = command @ q + v,   u = clip(w),   s⁺ = update @ q + tracking @ (u − w).

    At step 0, ``primer @ q`` is first added to s. The first states integrate, one for each input
    in ``integrating``; ``anti_windup`` may gate or clip them.
    """

    command: Array
    update: Array
    tracking: Array
    primer: Array
    wording: str
    period: float | None = None
    integrating: tuple[int, ...] = ()
    anti_windup: AntiWindup | None = None
    function: LawFunction | None = None  # of y; what it returns is added to v
    step_seconds: float | None = None  # the period, if it was stated with a unit

    def __post_init__(self) -> None:
        for matrix in (self.command, self.update, self.tracking, self.primer):
            frozen(as_array(matrix, "gain", copy=False))

    @property
    def input_dim(self) -> int:
        return len(self.command)

    @property
    def state_dim(self) -> int:
        return len(self.update)

    @property
    def output_dim(self) -> int:
        return (self.command.shape[1] - self.state_dim) // 2

    @property
    def acting(self) -> list[int]:
        """The inputs that it does not leave alone."""
        return np.flatnonzero(self.command.any(axis=1)).tolist()


def static(gain: ArrayLike) -> Law:
    if hasattr(gain, "dt"):
        raise DDReachError(
            "`gain` must be a matrix. For a dynamic system, use Controller.from_state_space."
        )
    values = as_array(gain, "gain")
    matrix = as_matrix(values[None] if values.ndim == 1 else values, "gain")
    if not matrix.size:
        raise DDReachError("`gain` is empty. It needs a row for each input.")
    m, p = matrix.shape
    nothing = np.zeros((0, 2 * p))
    wording = f"the gain {_written(matrix)} times the deviation of what it measures"
    return Law(np.hstack([matrix, -matrix]), nothing, np.zeros((0, m)), nothing, wording)


def of_function(function: LawFunction, inputs: int, outputs: int) -> Law:
    return replace(
        static(np.zeros((inputs, outputs))),
        wording=f"{function.name}, which is taken to draw no noise",
        function=function,
    )


def pid(
    gains: tuple[ArrayLike, ArrayLike, ArrayLike],
    period: float | Time,
    anti_windup: AntiWindup | None,
    tracking_time: float | Time | None,
    derivative_filter: float | Time,
    derivative_on: str,
) -> Law:
    """The states are the integral terms, then the filtered signals of the derivative terms."""
    kp, ki, kd = _pid_gains(gains)
    timed = is_time(period)
    if timed and SECONDS_IN[number_and_unit(period, "period")[1]] > 1:
        raise DDReachError(
            f"`period` = {period!r} does not tell in which unit the gains count. For gains in "
            f'seconds, write "{float(as_seconds(period, "period")):g}s". For any others, give a '
            "bare number in their unit."
        )
    period = as_period(_in_gains_unit(period, "period", timed))
    lag = as_number(
        _in_gains_unit(derivative_filter, "derivative_filter", timed), "derivative_filter", 0
    )
    tracking_time = _in_gains_unit(tracking_time, "tracking_time", timed)
    _require_choice(derivative_on, "derivative_on", ("measurement", "error"))
    if anti_windup is not None:
        _require_choice(anti_windup, "anti_windup", tuple(_AT_A_LIMIT))
    if tracking_time is not None and anti_windup != "back-calculation":
        raise DDReachError('`tracking_time` has no effect unless anti_windup="back-calculation".')
    m, p = kp.shape
    integrating, derived = np.flatnonzero(ki.any(axis=1)), np.flatnonzero(kd.any(axis=0))
    size = len(integrating) + len(derived)
    y, r, integral, filtered = np.split(
        np.eye(2 * p + size), np.cumsum([p, p, len(integrating)]).tolist()
    )
    signal = (r - y if derivative_on == "error" else -y)[derived]
    rate = (signal - filtered) / (lag + period)
    smoothed = (lag * filtered + period * signal) / (lag + period)
    into_inputs = np.eye(m)[:, integrating]
    tracking = np.zeros((size, m))
    sizes = [np.abs(gain[integrating]).sum(axis=1) for gain in (kp, ki)]
    times = np.maximum(sizes[0] / sizes[1], period)
    if tracking_time is not None:
        times[:] = as_period(tracking_time, "tracking_time")
    if anti_windup == "back-calculation":
        tracking[: len(integrating)] = into_inputs.T * (period / times[:, None])

    terms = [f"k{n} = {_written(g)}" for n, g in zip("pid", (kp, ki, kd), strict=True) if g.any()]
    wording = f"a PID law on the error, with {', '.join(terms) or 'no gain'}, the period {period:g}"
    if timed:
        wording += " s (so its gains count in seconds)"
    if len(derived):
        wording += f", whose derivative acts on the {derivative_on}"
        wording += f" through a filter of time {lag:g}" if lag else ""
    if tracking.any():
        wording += f", and the tracking time {_written(times[None])}"
    return Law(
        kp @ (r - y) + into_inputs @ integral + kd[:, derived] @ rate,
        np.vstack([integral + period * ki[integrating] @ (r - y), smoothed]),
        tracking,
        np.vstack([0 * integral, signal]),
        wording,
        period,
        tuple(integrating.tolist()),
        anti_windup,
        step_seconds=period if timed else None,
    )


def _in_gains_unit(value: Any, name: str, timed: bool) -> Any:
    if is_time(value) and not timed:
        raise DDReachError(f'`{name}` has a unit, so `period` needs one too, as in "0.5s".')
    return float(as_seconds(value, name)) if is_time(value) else value


def state_space(system: Any, takes: Takes, tracking: ArrayLike | None) -> Law:
    if not all(hasattr(system, name) for name in ("A", "B", "C", "D", "dt")):
        raise DDReachError(
            "`system` must be a StateSpace of python-control or scipy.signal, not a "
            f"{type(system).__name__}. Convert it with `control.ss(system)` or `system.to_ss()`."
        )
    _require_choice(takes, "takes", ("error", "output", "both"))
    D = as_matrix(system.D, "system.D")
    (m, columns), size = D.shape, len(system.A)
    # Continuous time is 0 in python-control and None in SciPy; True is "discrete, of any period".
    if size and (system.dt is None or not system.dt > 0):
        raise DDReachError(
            f"`system` is not in discrete time (dt = {system.dt}). Discretise it with "
            "`system.sample(period)` or `system.to_discrete(period)`, as the machine runs it."
        )
    if takes == "both" and columns % 2:
        raise DDReachError(
            f'With takes="both", `system` needs a reference and an output in pairs, and it has '
            f"{plural(columns, 'input')}."
        )
    A = as_matrix(system.A, "system.A", size, size)
    B = as_matrix(system.B, "system.B", size, columns)
    C = as_matrix(system.C, "system.C", m, size)
    y, r = np.split(np.eye(columns if takes == "both" else 2 * columns), 2)
    fed, words = {
        "error": (r - y, "the error"),
        "output": (y, "what it measures"),
        "both": (np.vstack([r, y]), "the reference and what it measures"),
    }[takes]
    update = np.hstack([B @ fed, A])
    return Law(
        np.hstack([D @ fed, C]),
        update,
        np.zeros((size, m)) if tracking is None else as_matrix(tracking, "tracking", size, m),
        0 * update,
        f"the given linear system of {plural(size, 'state')}, fed with {words}",
        None if system.dt is True or not system.dt else float(system.dt),
    )


def at_a_limit(law: Law) -> str | None:
    """Say what the controller's states do while an input saturates."""
    if law.integrating and law.anti_windup:
        return f"At a limit, its integral term {_AT_A_LIMIT[law.anti_windup]}."
    if law.tracking.any():
        return f"At a limit, its state {_AT_A_LIMIT['back-calculation']}."
    return None


def anti_windup_question() -> DDReachError:
    choices = "; ".join(f'"{name}" if it {does}' for name, does in _AT_A_LIMIT.items())
    return DDReachError(
        "This controller integrates and has limits, so its overshoot depends on `anti_windup`. "
        f"Say what the integral term of your controller does at a limit: {choices}."
    )


def as_period(value: Any, name: str = "period") -> float:
    if (time := as_number(value, name, 0)) == 0:
        raise DDReachError(f"`{name}` must be above 0.")
    return time


def _pid_gains(gains: tuple[ArrayLike, ...]) -> list[Array]:
    """A number serves for every loop, and a vector has an entry for each."""
    arrays = {n: as_array(gain, n) for n, gain in zip(("kp", "ki", "kd"), gains, strict=True)}
    matrices = {n: np.diag(a) if a.ndim == 1 else a for n, a in arrays.items() if a.ndim}
    shapes = {matrix.shape for matrix in matrices.values()} or {(1, 1)}
    shape = max(shapes)
    numbers_fit = shape[0] == shape[1] or not any(a.ndim == 0 and a for a in arrays.values())
    if len(shapes) > 1 or len(shape) != 2 or 0 in shape or not numbers_fit:
        raise DDReachError(
            "`kp`, `ki` and `kd` must be numbers, vectors with an entry for each loop, or matrices "
            "with a row for each input and a column for each measured output. Their shapes are "
            f"{', '.join(str(array.shape) for array in arrays.values())}."
        )
    return [
        matrices.get(name, np.eye(*shape) * a if not a.ndim else a) for name, a in arrays.items()
    ]


def _require_choice(value: Any, name: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise DDReachError(f"`{name}` must be {' or '.join(map(repr, choices))}, not {value!r}.")


def _written(matrix: Array) -> str:
    if matrix.size == 1:
        return f"{matrix.item():.6g}"
    if matrix.size > 24:
        return "({} × {})".format(*matrix.shape)
    rows = ", ".join(listed(row, 6) for row in matrix)
    return rows if len(matrix) == 1 else f"[{rows}]"
