"""A linear system of python-control or SciPy as the ``simulate`` of ``calibrate``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ddreach import DDReachError
from ddreach.arrays import Array, as_array, as_number, as_vector, positive
from ddreach.text import plural

from .realisation import Matrices, discrete_matrices, krylov_basis


def simulator(
    system: Any,
    period: float | None = None,
    *,
    operating_point: tuple[ArrayLike, ArrayLike] | None = None,
    shift: int | Sequence[int] = 0,
) -> Callable[[Array, Array], Array]:
    """Return a ``simulate`` for ``calibrate``, which estimates the state from each history.

    The estimate is that of least squares over the ``memory`` of ``calibrate``, so a longer one
    averages out more sensor noise. One that cannot determine the state is refused.

    Parameters
    ----------
    system
        A state space, a transfer function, or zeros, poles and gain, of python-control or
        scipy.signal. Its outputs and inputs are those of the log, in their order and units.
    period
        That of the log. A system in continuous time needs it, and holds each input that long.
    operating_point
        The outputs and the inputs from which the system's own are deviations.
    shift
        As the log was read: 1 if all inputs were taken one row earlier, or 0 or 1 for each. An
        input with direct feedthrough needs that.

    Examples
    --------
    >>> from scipy import signal
    >>> simulate = simulator(signal.dlti([1], [1, -0.5]), operating_point=([20], [0]))
    >>> simulate(np.array([[[24.0]]]), np.array([[[0.0], [3.0]]])).ravel()
    array([22., 24.])
    """
    if period is not None and not (period := as_number(period, "period", 0)):
        raise DDReachError("`period` must be above 0.")
    matrices, period = discrete_matrices(system, period)
    n, m = matrices.D.shape
    if operating_point is None:
        operating_point = np.zeros(n), np.zeros(m)
    if not isinstance(operating_point, tuple | list) or len(operating_point) != 2:
        raise DDReachError("`operating_point` must be a pair: the outputs, and the inputs.")
    outputs = as_vector(operating_point[0], "the outputs of operating_point", n)
    inputs = as_vector(operating_point[1], "the inputs of operating_point", m) if m else np.zeros(0)
    return _Simulator(_shifted(matrices, shift).scaled(), period, outputs, inputs)


def _shifted(matrices: Matrices, shift: Any) -> Matrices:
    """Keep each shifted input for one step, as a state. That leaves no feedthrough."""
    A, B, C, D = matrices
    shifts = as_array(shift, "shift")
    if shifts.shape not in ((), D.shape[1:]) or not np.isin(shifts, (0, 1)).all():
        raise DDReachError(f"`shift` must be 0 or 1, for all inputs or for each of {D.shape[1]}.")
    early = np.broadcast_to(shifts == 1, D.shape[1:])
    if (D.any(axis=0) & ~early).any():
        raise DDReachError(
            "`system` has direct feedthrough: its outputs at a step need the inputs of that step, "
            "which a plan does not yet hold. Read the log with `read_log(..., shift=1)`, and pass "
            "`shift=1` here too."
        )
    kept = np.eye(len(early))[early]
    A = np.vstack([np.hstack([A, B[:, early]]), np.zeros((len(kept), len(A) + len(kept)))])
    return Matrices(A, np.vstack([B * ~early, kept]), np.hstack([C, D[:, early]]), 0 * D)


class _Simulator:
    """``calibrate`` compares its ``period`` with the log's."""

    def __init__(
        self, matrices: Matrices, period: float | None, outputs: Array, inputs: Array
    ) -> None:
        self.period, self._outputs, self._inputs = period, outputs, inputs
        # What the outputs never show does not act on them. Without the identity, a short period
        # does not hide the dynamics in the last digits.
        changes = matrices.A - np.eye(len(matrices.A))
        observable, samples = krylov_basis(changes.T, matrices.C.T)
        self._least_memory = max(samples - 1, 0)
        self._A, self._B, C, _ = matrices.within(observable)
        # Each output counts by the size of its response to the inputs, and not by its unit.
        response = np.abs(self._shown(C, samples + 1) @ self._B).max(axis=(0, 2), initial=0.0)
        self._units = positive(np.where(response > 0, response, np.abs(C).sum(axis=1)))
        self._C = C / self._units[:, None]

    def __call__(self, outputs: Array, inputs: Array) -> Array:
        n, m, memory = len(self._outputs), len(self._inputs), outputs.shape[1] - 1
        if (outputs.shape[2], inputs.shape[2]) != (n, m):
            raise DDReachError(
                f"`system` has {plural(n, 'output')} and {plural(m, 'input')}, and the log "
                f"{outputs.shape[2]} and {inputs.shape[2]}. Choose the same signals in both."
            )
        if memory < self._least_memory:
            raise DDReachError(
                f"A `memory` of {memory} does not determine the state of `system`. Give "
                f"`calibrate` a `memory` of at least {self._least_memory}; more averages out "
                "sensor noise."
            )
        pushes = (inputs - self._inputs) @ self._B.T
        with np.errstate(over="ignore", invalid="ignore"):
            states = self._estimate((outputs - self._outputs) / self._units, pushes)
            return self._outputs + self._units * self._run(states, pushes[:, memory:])[:, 1:]

    def _estimate(self, outputs: Array, pushes: Array) -> Array:
        """Return the states at the last of the outputs, by recursive least squares.

        One solve for the whole history would lose every digit to an unstable system. The covariance
        of the estimate is ``root @ root.T``.
        """
        A, C, first = self._A, self._C, self._least_memory + 1
        forced = self._run(np.zeros((len(outputs), len(A))), pushes[:, : first - 1])
        root = np.linalg.pinv(np.concatenate(self._shown(C, first)))
        states = (outputs[:, :first] - forced).reshape(len(outputs), -1) @ root.T
        for step in range(1, outputs.shape[1]):
            states, root = states @ A.T + pushes[:, step - 1], A @ root
            if step >= first:
                triangle = np.linalg.qr(np.vstack([np.eye(root.shape[1]), C @ root]), mode="r")
                root = np.linalg.solve(np.transpose(triangle), root.T).T
                states = states + (outputs[:, step] - states @ C.T) @ (C @ root) @ root.T
        return np.asarray(states)

    def _run(self, states: Array, pushes: Array) -> Array:
        """Return the outputs of these states, and those after each push."""
        outputs = [states @ self._C.T]
        for push in pushes.transpose(1, 0, 2):
            states = states @ self._A.T + push
            outputs.append(states @ self._C.T)
        return np.stack(outputs, axis=1)

    def _shown(self, C: Array, count: int) -> Array:
        return np.array([C @ np.linalg.matrix_power(self._A, k) for k in range(count)])
