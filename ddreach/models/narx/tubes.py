"""The best ensemble whose tube is tight for sets of inputs too."""

from __future__ import annotations

from collections.abc import Iterator

from ...arrays import Array
from ..conformal import Calibration, Tube, without_past
from .looseness import looseness
from .selection import Search
from .trials import Choice

# Sets of inputs may cost this factor in width on the probes, which leaves room up to 1.5 elsewhere.
_LOOSEST = 1.45
_ATTEMPTS = 5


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


def tube_without_history(search: Search, calibration: Calibration, usual_inputs: Array) -> Tube:
    for tube in _tubes(search, calibration, search.without_history(3), 0, usual_inputs):
        probes = without_past(search.probes, len(tube.spread.radii), usual_inputs)
        if looseness(tube, probes, _LOOSEST) <= _LOOSEST:
            break
    return tube


def _tubes(
    search: Search, calibration: Calibration, choice: Choice, memory: int, usual: Array | None
) -> Iterator[Tube]:
    final = search.ensemble(choice.members, -1).trimmed(memory)
    return calibration.tubes(final, search.by_fold(choice, final.memory), usual)
