"""The signals of a step and of the next as one set, which a rate of change needs."""

from __future__ import annotations

import numpy as np

from ...errors import DDReachError
from ...models import has_own_step, successors
from ...reachability import ReachSets
from ...sets import Zonotope, below, box, rows, unchecked


def pairs(sets: ReachSets, step: int, following: int) -> list[Zonotope]:
    """Return sets that each hold every such pair. ``following`` is the index of the next set."""
    reached = sets.signals or sets
    apart = reached[step].cartesian_product(reached[following])
    try:
        tied = [_tied(sets, step)] if _can_tie(sets) else []
    except DDReachError:
        tied = []
    # The tie knows nothing of the limits of an input.
    saturates = sets.controller is not None and sets.controller.saturates
    return [*tied, apart] if saturates or not tied else tied


def _can_tie(sets: ReachSets) -> bool:
    """Without a controller, a model's own ``step`` overrules the ``enclose`` that it may have."""
    model = sets.trace.model
    if model is None or not model.can_enclose:
        return False
    return sets.trace.feedback is not None or not has_own_step(model.original)


def _tied(sets: ReachSets, step: int) -> Zonotope:
    """Take the step again, without order reduction, so that both halves share their factors."""
    added = sets.trace.added
    if sets.trace.feedback is None:
        return below(sets[step], _successors(sets, sets[step].cartesian_product(added[step])))

    now, memory = _signals(sets, step, sets.trace.loop_states[step])
    states = _successors(sets, rows(now, slice(sets.dim + added[step].dim)))
    return below(now, _signals(sets, step + 1, below(states, memory))[0])


def _signals(sets: ReachSets, step: int, known: Zonotope) -> tuple[Zonotope, Zonotope]:
    """Return the signals under a controller, and its next memory, on the factors of ``known``."""
    added, feedback = sets.trace.added, sets.trace.feedback
    assert feedback is not None
    drive, limited, _ = feedback.act(step, known, added[min(step, len(added) - 1)])
    assert drive.memory is not None
    return below(drive.joint, rows(limited, slice(drive.joint.dim, None))), drive.memory


def _successors(sets: ReachSets, joint: Zonotope) -> Zonotope:
    assert sets.model is not None
    states, errors, _ = successors(sets.model, joint)
    return unchecked(states.center, np.hstack([states.generators, box(errors)]))
