"""Points deep inside polytopes, by Newton's method.

These problems are dense, with few variables and very many rows. A few Newton steps settle them,
where HiGHS's simplex takes a second for each state of a model with 200 states.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..tolerances import SOLVER

# Returns rows (A, b) for which A x - b exceeds the level at x, the worst first.
Cuts = Callable[[Array, float], tuple[Array, Array]]

_MAX_ROUNDS = 60
_MAX_NEWTON_STEPS = 80


class Depth(NamedTuple):
    """A point, and bounds on the least possible level: ``lower <= min max(A x - b) <= upper``."""

    x: Array
    lower: float
    upper: float


def deepest(cuts: Cuts, size: int, scale: float, enough: float = -np.inf) -> Depth:
    """Minimise the largest of many rows, holding only those that have been violated.

    Some optimum must have no entry above ``2 * scale``. The search ends early at a point that is
    clearly below the level ``enough``. ``upper`` is inf if the rounds run out.
    """
    x = np.zeros(size)
    A, b = cuts(x, -np.inf)
    A = np.vstack([A, np.eye(size), -np.eye(size)])
    b = np.append(b, np.full(2 * size, 2 * scale))
    for _ in range(_MAX_ROUNDS):
        found = _interior_point(A, b / scale, enough / scale)
        x, lower, upper = found.x * scale, found.lower * scale, found.upper * scale
        upper = max(upper + SOLVER * scale / 10, (upper + enough) / 2)
        more, bounds = cuts(x, upper)
        if not len(bounds):
            return Depth(x, lower, upper)
        A, b = np.vstack([A, more]), np.append(b, bounds)
    return Depth(x, lower, np.inf)


def _interior_point(A: Array, b: Array, enough: float) -> Depth:
    """Mehrotra's predictor-corrector for min t with A x - t <= b.

    Neither bound trusts convergence: the upper one is evaluated at the point, and the lower one
    is weak duality, less what the dual residual can contribute on the box of side 4.
    """
    count, size = A.shape
    rows = np.column_stack([A, -np.ones(count)])
    point, cost = np.zeros(size + 1), np.zeros(size + 1)
    point[-1], cost[-1] = 0.1 - b.min(), 1.0
    slack = b - rows @ point
    duals = 1 / slack / (1 / slack).sum()
    best = Depth(point[:-1], -np.inf, float(-b.min()))
    for _ in range(_MAX_NEWTON_STEPS):
        upper = float((A @ point[:-1] - b).max())
        lower = float((-duals @ b - 2 * np.abs(duals @ A).sum()) / duals.sum())
        if upper < best.upper:
            best = Depth(point[:-1], best.lower, upper)
        best = best._replace(lower=max(best.lower, lower))
        gap = slack @ duals
        if best.upper - best.lower < max(SOLVER / 10, enough - best.upper) or gap < SOLVER / 1e3:
            break
        weights = duals / slack
        inverse = _inverse((rows.T * weights) @ rows)
        slack_step = rows @ inverse[:, -1]
        dual_step = -duals - weights * slack_step
        predicted = (slack + _reach(slack, slack_step) * slack_step) @ (
            duals + _reach(duals, dual_step) * dual_step
        )
        pull = ((predicted / gap) ** 3 * gap / count - slack_step * dual_step) / slack
        step = inverse @ (-cost - pull @ rows)
        slack_step = -rows @ step
        dual_step = pull - duals - weights * slack_step
        length = _reach(slack, slack_step)
        point, slack = point + length * step, slack + length * slack_step
        duals = duals + _reach(duals, dual_step) * dual_step
    return best


def _reach(values: Array, step: Array) -> float:
    """Return the share of the step, at most 1, that keeps all values positive."""
    return 0.99 / max(0.99, -(step / values).min())


def _inverse(gram: Array) -> Array:
    """Invert with a ridge at the level of rounding, for optima that are not unique."""
    gram.flat[:: len(gram) + 1] *= 1 + 1e-14
    return np.linalg.inv(gram)


class Center(NamedTuple):
    """A central point, and coordinates u in which the polytope is round: ``x + frame @ u``."""

    x: Array
    frame: Array
    weights: Array  # large on the rows that shape the polytope


def round_center(A: Array, b: Array, x: Array, rounds: int = 8) -> Center:
    """Approach the centre of the largest ellipsoid in a bounded ``A x <= b``, from inside.

    It alternates Newton steps on a weighted barrier with Titterington's update of the weights.
    Nothing rests on its convergence: a poor centre only makes later bounds wider.
    """
    count, size = A.shape
    weights, frame = np.full(count, 1 / count), np.eye(size)
    for _ in range(rounds):
        for _ in range(_MAX_NEWTON_STEPS):
            # Updating the frame step by step keeps each Cholesky factorisation well conditioned.
            polar = A @ frame / (b - A @ x)[:, None]
            gram = (polar.T * weights) @ polar
            gram.flat[:: size + 1] += 1e-13 * gram.trace()
            update = np.linalg.inv(np.linalg.cholesky(gram)).T
            frame, polar = frame @ update, polar @ update
            step = -weights @ polar
            used = polar @ step
            x = x + frame @ step * (0.6 / max(used.max(), 0.6))
            if np.abs(used).max() < 0.5:
                break
        weights = weights * np.einsum("ij,ij->i", polar, polar)
        weights = 0.98 * weights / weights.sum() + 0.02 / count
    return Center(x, frame, weights)
