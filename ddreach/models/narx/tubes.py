"""The best ensemble whose tube is tight for sets of inputs too."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...arrays import Array
from ..conformal import Calibration, Tube, without_past
from ..conformal.start_box import box_of_starts
from .ensemble import NarxEnsemble
from .looseness import from_a_box, looseness
from .selection import ORDERS, Search
from .trials import Choice

# Sets of inputs may cost this factor in width on the probes, which leaves room up to 1.5 elsewhere.
_LOOSEST = 1.45
_ATTEMPTS = 5

# A lower degree takes over if it leaves this share of the width for the box of the log's starts.
_WORTH_TAMING = 0.6


def tube_with_history(
    search: Search, calibration: Calibration, memory: int | None
) -> tuple[Tube, Choice]:
    """``memory`` is the user's."""
    for attempt in range(_ATTEMPTS + 1):
        choice = search.with_history(fewest_orders=memory is None)
        for tube in _tubes(search, calibration, choice, memory or 0, None):
            if looseness(tube, search.probes, _LOOSEST) <= _LOOSEST:
                return tube, choice
        if not search.tighten(choice.members, drastically=attempt == _ATTEMPTS - 1):
            break
    return tube, choice


def tube_without_history(
    search: Search, calibration: Calibration, usual_inputs: Array, with_history: Tube
) -> Tube:
    """Runs that start all over a box invite the question about that box, so it must stay tight."""
    tube, samples = with_history, calibration.log.samples
    if tube.past:
        tube = _blind_tube(search, calibration, usual_inputs, search.without_history(3))
    if (box := box_of_starts(samples, np.flatnonzero(samples.before == 0))) is None:
        return tube
    width, leaves_the_log = from_a_box(tube, *box, usual_inputs)
    for degree in range((tube.predictor.degree or 1) - 1, 0, -1):
        if leaves_the_log and (choice := search.without_history(degree)).members:
            tamer = _blind_tube(search, calibration, usual_inputs, choice)
            if (found := from_a_box(tamer, *box, usual_inputs))[0] < _WORTH_TAMING * width:
                tube, (width, leaves_the_log) = tamer, found
    return tube


def _blind_tube(search: Search, calibration: Calibration, usual: Array, choice: Choice) -> Tube:
    for tube in _tubes(search, calibration, choice, 0, usual):
        if looseness(tube, without_past(search.probes, tube.steps, usual), _LOOSEST) <= _LOOSEST:
            break
    return tube


def shorter_tubes(
    calibration: Calibration,
    with_history: Tube,
    without_history: Tube,
    by_fold: Sequence[NarxEnsemble],
    delays: tuple[int, ...],
) -> tuple[Tube, ...]:
    """Return tubes for the memories that were passed over. Each knows the inputs on their way."""
    lengths = (max(delays, default=0) + order for order in ORDERS)
    return tuple(
        calibration.shortened(with_history, by_fold, known) if known else without_history
        for known in lengths
        if known < with_history.past
    )


def _tubes(
    search: Search, calibration: Calibration, choice: Choice, memory: int, usual: Array | None
) -> Iterator[Tube]:
    final = search.ensemble(choice.members, -1).trimmed(memory)
    return calibration.tubes(final, search.by_fold(choice, final.memory), usual)
