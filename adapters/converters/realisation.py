"""The matrices of a linear system of python-control or SciPy, in any of their forms."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ddreach import DDReachError
from ddreach.arrays import Array, as_array, positive
from ddreach.tolerances import SAME_PERIOD

# A direction that the dynamics reach by less than this share of their size is rounding.
_UNREACHED = 1e-11


class Matrices(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array

    def within(self, basis: Array) -> Matrices:
        return Matrices(basis.T @ self.A @ basis, basis.T @ self.B, self.C @ basis, self.D)

    def scaled(self) -> Matrices:
        """Give each state the unit of its effect on the outputs, and drop those that have none."""
        sizes = np.abs(self.A)
        sizes = sizes / positive(np.abs(np.linalg.eigvals(sizes)).max(initial=0.0))
        units = effect = np.abs(self.C).sum(axis=0)
        for _ in range(len(sizes) - 1):
            units = units + (effect := effect @ sizes)
        kept, units = units > 0, units[units > 0]
        A = units[:, None] * self.A[np.ix_(kept, kept)] / units
        return Matrices(A, units[:, None] * self.B[kept], self.C[:, kept] / units, self.D)


def discrete_matrices(system: Any, period: float | None) -> tuple[Matrices, float | None]:
    """Return the system in discrete time, and its period if that is known."""
    from scipy.linalg import expm
    from scipy.signal import lti

    A, B, C, D = matrices = _matrices(system)
    # Continuous time is 0 in python-control and None in SciPy; True is "discrete, of any period".
    if isinstance(system, lti) or system.dt == 0:
        if period is None:
            raise DDReachError("`system` is in continuous time, so give the log's `period`.")
        with np.errstate(over="ignore", invalid="ignore"):
            held = expm(
                period * np.vstack([np.hstack([A, B]), np.zeros((B.shape[1], sum(B.shape)))])
            )
        if not np.isfinite(held).all():
            raise DDReachError(
                f"`system` overflows within a `period` of {period:g}. Check its unit."
            )
        return Matrices(held[: len(A), : len(A)], held[: len(A), len(A) :], C, D), period
    if system.dt is None and len(A):
        raise DDReachError(
            "`system` has dt = None, which may be continuous or discrete time. Make it with "
            "dt = 0, or with its period."
        )
    if system.dt is None or system.dt is True:
        return matrices, period
    if period is not None and not math.isclose(period, system.dt, rel_tol=SAME_PERIOD):
        raise DDReachError(
            f"`system` has a period of {system.dt:g}, and `period` is {period:g}. Pass the system "
            "in continuous time, or sample it at the log's period."
        )
    return matrices, float(system.dt)


def krylov_basis(A: Array, B: Array) -> tuple[Array, int]:
    """Return orthonormal columns that span B, A B, A² B, …, and how many of those that takes."""
    basis, block, count = B[:, :0], B / positive(np.abs(B).max(axis=0, initial=0.0)), 0
    A = A / positive(np.abs(A).max(initial=0.0))
    while block.size and basis.shape[1] < len(A):
        for _ in range(2):  # once leaves rounding along the basis
            block = block - basis @ (basis.T @ block)
        directions, sizes, _ = np.linalg.svd(block, full_matrices=False)
        new = directions[:, sizes > _UNREACHED]
        basis, block, count = np.hstack([basis, new]), A @ new, count + bool(new.size)
    return basis, count


def _matrices(system: Any) -> Matrices:
    from scipy.signal import ZerosPolesGain, zpk2tf

    def has(*names: str) -> bool:
        return all(hasattr(system, name) for name in names)

    if has("A", "B", "C", "D", "dt"):
        return Matrices(
            *(as_array(getattr(system, name), f"system.{name}") for name in "ABCD")
        ).scaled()
    if has("num", "den", "ninputs", "dt"):
        return _realised(system.num, system.den)
    if isinstance(system, ZerosPolesGain) or has("num", "den", "dt"):
        num, den = (
            (system.num, system.den)
            if has("num")
            else zpk2tf(system.zeros, system.poles, system.gain)
        )
        rows = np.atleast_2d(num)
        return _realised(rows[:, None], [[den]] * len(rows))
    if has("updfcn"):
        raise DDReachError(
            f"`system` is a {type(system).__name__}, whose state least squares cannot estimate. "
            "Pass `system.linearize(...)` with its `operating_point`, or write `simulate` yourself."
        )
    raise DDReachError(
        "`system` must be a state space, a transfer function or zeros, poles and gain, of "
        f"python-control or scipy.signal, not a {type(system).__name__}."
    )


def _realised(numerators: Any, denominators: Any) -> Matrices:
    """Join a companion form for each output and input. python-control needs Slycot for this."""
    from scipy.linalg import block_diag

    n, m = len(numerators), len(numerators[0])
    D, blocks, pushes, shows = np.zeros((n, m)), [], [], []
    for i, j in np.ndindex(n, m):
        num, den = (
            np.trim_zeros(as_array(each[i][j], "system").ravel(), "f")
            for each in (numerators, denominators)
        )
        if len(num) > len(den):
            raise DDReachError("`system` has more zeros than poles, so it cannot be simulated.")
        num, den = np.append(np.zeros(len(den) - len(num)), num) / den[0], den[1:] / den[0]
        first = np.eye(len(den), 1)
        D[i, j] = num[0]
        blocks.append(np.eye(len(den), k=-1) - first * den)
        pushes.append(first * np.eye(m)[j])
        shows.append(np.outer(np.eye(n)[i], num[1:] - num[0] * den))
    joined = Matrices(block_diag(*blocks), np.vstack(pushes), np.hstack(shows), D).scaled()
    # Poles that several outputs share are one state.
    return joined.within(krylov_basis(joined.A, joined.B)[0]) if n > 1 else joined
