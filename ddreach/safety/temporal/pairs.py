"""The signals of a step and of the next as one set, which a rate of change needs."""

from __future__ import annotations

import numpy as np

from ...errors import DDReachError
from ...models import has_own_step, successors
from ...reachability import ReachSets
from ...sets import Pieces, Zonotope, below, box, rows, unchecked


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


def piece_pairs(sets: ReachSets, step: int, pieces: Pieces) -> Pieces | None:
    """Return the pairs that start in each of the ``pieces``, or None if one cannot be enclosed."""
    if not _can_tie(sets):
        return None
    try:
        if (feedback := sets.trace.feedback) is None:
            return Pieces.of([_stepped(sets, step, each) for each in pieces])
        # The pieces know neither the memory nor the factors of a constant reference, which come
        # first. So both are taken as independent of them.
        memory, found = _signals(sets, step, sets.trace.loop_states[step])[1], []
        for each in pieces:
            now = unchecked(each.center, np.pad(each.generators, [(0, 0), (feedback.held, 0)]))
            states = _successors(sets, rows(now, slice(sets.dim + sets.trace.added[step].dim)))
            found.append(below(now, _signals(sets, step + 1, states.cartesian_product(memory))[0]))
        return Pieces.of(found)
    except DDReachError:
        return None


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
        return _stepped(sets, step, sets[step])

    now, memory = _signals(sets, step, sets.trace.loop_states[step])
    states = _successors(sets, rows(now, slice(sets.dim + added[step].dim)))
    return below(now, _signals(sets, step + 1, below(states, memory))[0])


def _stepped(sets: ReachSets, step: int, states: Zonotope) -> Zonotope:
    added = sets.trace.added
    return below(states, _successors(sets, states.cartesian_product(added[step])))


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
