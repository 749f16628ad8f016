"""The scores of whole runs: for the guarantee, and for runs too short to give a window."""

from __future__ import annotations

import numpy as np

from ...arrays import Array, Indices
from ...limits import blocks
from ...progress import counted
from .samples import Samples
from .sharp import SharpTube
from .tube import DIVERGED, THINNEST, Tube

# A run ends with a jump if its last few steps err this many times as far as all others.
_LAST_STEPS, _JUMP = 3, 1.2


def latest_start(lengths: Indices, steps: int) -> int | None:
    """Return how far into a run a guarantee may start, from the fitted runs; None for anywhere.

    Runs hardly longer than the horizon teach the fit their first steps only. To cover any other
    start would take a tube many times as wide.
    """
    spare = int(lengths.max()) - steps
    return None if 2 * spare >= steps else spare


def run_scores(tube: Tube | SharpTube, samples: Samples, latest: int | None = 0) -> Array:
    """Return the factor on the tube that each run needs, with no window and no sample spared.

    Windows that start up to ``latest`` steps into a run stop where it does, if that is sooner. So
    does the one window of a run that has no other: it starts after the memory, or else before the
    run's last step, with its first sample in place of the missing past.
    """
    steps, memory, past = tube.steps, tube.predictor.memory, tube.past
    runs, lengths = samples.runs, samples.before + samples.after
    scored = (samples.after >= steps) | (samples.before <= (np.inf if latest is None else latest))
    scored &= (samples.before >= past) & (samples.after > 0)
    starts = np.flatnonzero(scored | (samples.before == np.minimum(past, lengths - 1)))
    worst = np.zeros(runs[-1] + 1)
    parts = blocks(len(starts), (memory + steps) * samples.width)
    for part in (starts[parts[index]] for index in counted(len(parts), "Scoring the runs")):
        needs = tube.scores(samples.windows(part, memory, steps))
        needs[np.arange(steps) >= samples.after[part, None]] = 0
        np.maximum.at(worst, runs[part], needs.max(axis=1))
    return worst


def short_run_factor(
    tube: Tube | SharpTube, short: Samples, coverage: float, independent: float
) -> float:
    """Return the factor, at least 1, that an estimate needs for runs that gave it no window.

    Each counts as one more independent window, and together they may use half of the misses.
    """
    past, lengths = tube.past, short.after[short.before == 0]
    needs = run_scores(tube, short)[(past < lengths) & (lengths < past + tube.steps)]
    spared = int((1 - coverage) * (independent + len(needs)) / 2)
    return float(np.sort(needs)[::-1][spared:].max(initial=1.0).clip(max=DIVERGED))


def ending_jumps(samples: Samples) -> int:
    """Count the runs whose last steps are more of a surprise than any steps elsewhere.

    That is to a linear fit on the two samples before, so what the inputs do is no jump.
    """
    values, outputs = samples.values, samples.values[2:, : samples.outputs]
    within, last = samples.before[2:] >= 2, samples.after[2:] < _LAST_STEPS
    if not (usual := within & ~last).any():
        return 0
    known = np.hstack([values[:-2], values[1:-1], np.ones((len(outputs), 1))])
    errors = np.abs(outputs - known @ np.linalg.lstsq(known[usual], outputs[usual], rcond=None)[0])
    jumps = within & last & (errors > _JUMP * errors[usual].max(axis=0) + THINNEST).any(axis=1)
    return len(np.unique(samples.runs[2:][jumps]))
