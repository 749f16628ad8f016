"""True states that agree with a noisy log, for the sake of a counterexample."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...arrays import Array, positive
from ...sets import Zonotope
from ...tolerances import INTERIOR, LOGGED
from ...trajectories import Trajectories
from .measurement import with_states

# Tuning: multiplications for all rounds, and the unknowns that take as long as a round's set-up.
_BUDGET = 2 * 10**10
_SET_UP = 100
_MIN_ROUNDS, _MAX_ROUNDS = 10, 80

# Tuning: a step goes this share of the way to the nearest bound.
_NEARLY = 0.9


def denoised(
    data: Trajectories, features: Array, theta: Array, noise: Zonotope, errors: Array
) -> Trajectories | None:
    """Search for true states within the error bound of the log that some linear model explains.

    The unknowns are the model, and the factors of each sample's error and each step's noise. The
    equations are bilinear, and a primal-dual Newton method heads for the analytic centre of their
    solutions. Returns the last attempt, which the caller must test; None if the log is too large.
    """
    from scipy import sparse

    count, n = data.x.shape
    rounds = min(_BUDGET // (count * n * (theta.size + _SET_UP) ** 2), _MAX_ROUNDS)
    if rounds < _MIN_ROUNDS:
        return None
    # A state that ends one transition and starts the next has one error.
    runs = data.run_lengths
    before = np.arange(count) + np.repeat(np.arange(len(runs)), runs)
    samples, q = count + len(runs), errors.shape[1]
    pick = sparse.identity(samples, format="csr")
    # Rounding counts as noise, so that an equation without any can be met.
    rounding = LOGGED * positive(np.abs(data.x_next).max(axis=0))[:, None] / 2
    pushes = np.hstack([noise.generators, np.diagflat(rounding)])
    scale = np.abs(np.hstack([pushes, errors, theta[:, :n] @ errors])).sum(axis=1)[:, None]
    whiten = np.linalg.pinv(np.linalg.qr(features.T, mode="r")).T * np.sqrt(count)
    factors = np.zeros(samples * q + count * pushes.shape[1])
    duals, error = np.ones((2, len(factors))), np.zeros((samples, n))
    for _ in range(rounds):
        by_factors = sparse.hstack([
            sparse.kron(pick[before + 1], errors / scale)
            - sparse.kron(pick[before], theta[:, :n] @ errors / scale),
            sparse.kron(sparse.identity(count), pushes / scale),
        ]).tocsr()  # fmt: skip
        residuals = ((data.x_next - noise.center).T - theta @ features) / scale
        missing = residuals.T.ravel() - by_factors @ factors
        if (rounding / scale >= np.abs(missing.reshape(count, n)).T).all():
            break
        true = features.copy()
        true[:n] -= error[before].T
        by_model = np.kron((whiten @ true).T, np.eye(n))
        slacks = np.array([1 - factors, 1 + factors])
        try:
            move, change = _newton(by_factors, by_model, missing, slacks, duals)
        except (RuntimeError, np.linalg.LinAlgError):  # singular, as the bounds close in
            break
        by_slacks = np.array([-move, move])
        by_duals = (1 - duals * by_slacks) / slacks - duals
        if not (share := _share(slacks, by_slacks)) > INTERIOR:
            break
        factors, duals = factors + share * move, duals + _share(duals, by_duals) * by_duals
        theta = theta + share * scale * change.reshape(-1, n).T @ whiten
        error = factors[: samples * q].reshape(samples, q) @ errors.T
    return with_states(data, data.x - error[before], data.x_next - error[before + 1])


def _newton(
    by_factors: Any, by_model: Array, missing: Array, slacks: Array, duals: Array
) -> tuple[Array, Array]:
    """Return the steps of the factors and of the model. Only neighbours in time share a factor,
    so the system is banded once the model is eliminated."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    weighted = by_factors @ sparse.diags(weights := 1 / (duals / slacks).sum(axis=0))
    barrier = 1 / slacks[0] - 1 / slacks[1]
    banded = splu((weighted @ by_factors.T).tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0)
    solved = banded.solve(np.column_stack([by_model, missing + weighted @ barrier]))
    reduced = by_model.T @ solved
    change = np.linalg.solve(reduced[:, :-1], reduced[:, -1])
    multipliers = solved[:, -1] - solved[:, :-1] @ change
    return weighted.T @ multipliers - weights * barrier, change


def _share(values: Array, steps: Array) -> float:
    """Return how much of a step keeps all values positive."""
    return float(_NEARLY / np.max(-steps / values, initial=_NEARLY))
