"""The box from which many runs started, and where it leads.

Samples never reach the corners of their box, but the runs were drawn from all of it.
"""

from __future__ import annotations

import numpy as np

from ...arrays import Array, Indices
from .samples import Samples, evenly

_FEWEST_RUNS, _RUNS_PER_OUTPUT, _MOST_RUNS = 20, 8, 500
_MOST_STEPS = 100

# An output whose starts span less than this starts at one value, and has no side in the box.
_FIXED = 0.1

# Starts fill a box unless they leave a corner empty that chance would this seldom, or have less
# than this share of their variance in some direction.
_SELDOM = 0.005
_THIN = 0.25


def box_of_starts(samples: Samples, firsts: Indices) -> tuple[Array, Array] | None:
    """Return the middle and the radii of the box that the outputs at ``firsts`` fill, if any."""
    if (count := min(len(firsts), _MOST_RUNS)) < _FEWEST_RUNS:
        return None
    starts = samples.values[evenly(firsts, count), : samples.outputs]
    middle, sides = (starts.min(axis=0) + starts.max(axis=0)) / 2, np.ptp(starts, axis=0) > _FIXED
    # N uniform samples span (N - 1) / (N + 1) of their interval, on average.
    radii = sides * np.ptp(starts, axis=0) / 2 * (count + 1) / (count - 1)
    if not 0 < _RUNS_PER_OUTPUT * sides.sum() <= count:
        return None
    return (middle, radii) if _fill_their_box((starts - middle)[:, sides] / radii[sides]) else None


def reached_from_the_box(samples: Samples, firsts: Indices, axes: Array) -> Array:
    """Return the lowest and the highest values along ``axes``, in two rows for each step.

    There are none unless the runs that begin at ``firsts`` fill a box. Each step is regressed on
    the starts, which carries the corners along.
    """
    if (box := box_of_starts(samples, firsts)) is None:
        return np.zeros((0, axes.shape[1]))
    (middle, radii), firsts = box, evenly(firsts, min(len(firsts), _MOST_RUNS))
    starts = (samples.values[firsts, : samples.outputs] - middle)[:, radii > 0] / radii[radii > 0]
    ends, causes = [], np.column_stack([np.ones(len(firsts)), starts])
    for step in range(min(int(np.quantile(samples.after[firsts], 0.1)), _MOST_STEPS) + 1):
        going = samples.after[firsts] >= step
        along = samples.values[firsts[going] + step] @ axes
        fit = np.linalg.lstsq(causes[going], along, rcond=None)[0]
        # Where the runs bend or saturate, a line overshoots. So it counts only beyond its misfit.
        misfit = np.abs(along - causes[going] @ fit).max(axis=0)
        reach = np.maximum(np.abs(fit[1:]).sum(axis=0) - misfit, 0)
        ends += [fit[0] - reach, fit[0] + reach]
    return np.array(ends)


def _fill_their_box(starts: Array) -> bool:
    """Tell whether points could be uniform from -1 to 1, by the corners of each pair of axes."""
    count, sides = starts.shape
    if sides == 1:
        return True
    first, second = (starts[:, each] for each in np.triu_indices(sides, 1))
    diagonals = np.hstack([first + second, first - second])
    gaps = 2 - np.append(diagonals.max(axis=0), -diagonals.min(axis=0))
    chance = len(gaps) * (1 - gaps.max() ** 2 / 8) ** count
    return bool(chance > _SELDOM and np.linalg.eigvalsh(np.corrcoef(starts.T))[0] > _THIN)
