"""How much wider a tube's sets for a box of inputs are than the tubes of the plans in that box.

Basis functions that cancel each other predict well, yet their bounds over a set do not cancel.
The fit measures that, and passes over such predictors.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ..conformal.affine_tube import AffineTube
from ..conformal.predictor import padded
from ..conformal.tube import Tube

# The box is ±10% of each input's range.
_RADIUS = 0.2
_RANDOM_PLANS = 16


def looseness(tube: Tube, windows: Array, enough: float) -> float:
    """Return the largest ratio of widths from these windows, or the first above ``enough``.

    The box lies around the first inputs of each window.
    """
    n, steps, worst = tube.predictor.outputs, len(tube.spread.radii), 1.0
    if windows.shape[2] == n:
        return worst
    for logged in windows:
        window = logged[-(tube.predictor.memory + 1 + steps) :].copy()
        plan = window[-steps - 1 : -1, n:]
        plan[:] = np.clip(plan[0], _RADIUS - 1, 1 - _RADIUS)
        worst = max(worst, _ratio(tube, window, steps))
        if worst > enough:
            break
    return worst


def from_a_box(tube: Tube, middle: Array, radii: Array, inputs: Array) -> tuple[float, bool]:
    """Return the mean radius of the sets from a box of starts, and whether they leave the log."""
    n, total = len(middle), 0.0
    past = np.zeros((tube.predictor.memory + 1, n + len(inputs), 1 + n))
    past[:, :n], past[:, n:, 0] = np.column_stack([middle, np.diag(radii)]), inputs
    affine = AffineTube(tube, past)
    for _ in range(tube.steps):
        errors = affine.advance(padded(inputs[:, None], affine.center.shape[1]))
        if not np.isfinite(affine.center).all():
            return np.inf, True
        total += float(np.mean(errors + np.abs(affine.center[:, 1:]).sum(axis=1)))
    return total / tube.steps, affine.departure is not None


def _ratio(tube: Tube, window: Array, steps: int) -> float:
    n = tube.predictor.outputs
    plan = window[-steps - 1 : -1, n:]
    m, judged = plan.shape[1], np.unique([steps // 8, steps // 3, 2 * steps // 3, steps - 1])
    affine, widths, signs = AffineTube(tube, window[:-steps, :, None]), [], []
    own: list[int] = []  # the columns of the inputs
    for step in range(steps):
        first = affine.center.shape[1]
        own += range(first, first + m)
        form = np.hstack([plan[step, :, None], np.zeros((m, first - 1)), _RADIUS * np.eye(m)])
        radii = affine.advance(form)
        if not np.isfinite(affine.center).all():
            return np.inf
        if step in judged:
            widths.append(2 * (np.abs(affine.center[:, 1:]).sum(axis=1) + radii))
            # The plans that go farthest, as far as the forms can tell.
            signs.append(
                np.pad(np.sign(affine.center[:, own]), ((0, 0), (0, m * steps - len(own))))
            )
    signs.append(np.ones((1, m * steps)))
    signs.append(np.random.default_rng(0).choice([-1, 1], (_RANDOM_PLANS // 2, m * steps)))
    corners = _RADIUS * np.vstack(signs).reshape(-1, steps, m)
    tried = np.repeat(window[None], 2 * len(corners), axis=0)
    tried[:, -steps - 1 : -1, n:] += np.concatenate([corners, -corners])
    found = tube.forecast(tried, steps)
    with np.errstate(over="ignore", invalid="ignore"):
        radii = tube.spread.around(found)
        hull = (found.centers + radii).max(axis=0) - (found.centers - radii).min(axis=0)
        return float(np.nan_to_num(np.array(widths) / hull[judged], nan=np.inf).max())
