"""The test that makes a run a counterexample. All else in this folder only proposes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array, frozen
from ...identification import Candidates
from ...reachability import Run, Simulator
from ...tolerances import DRIFT, NUDGE
from ..counterexample import Counterexample
from ..specification import Requirement, first_violation

_NO_MATRICES: dict[str, Any] = dict.fromkeys(("A", "B", "offset"))

# Holding one step of a run against a requirement takes as long as simulating this many.
_JUDGING = 4


def replayed(
    simulator: Simulator, candidates: Candidates, run: Run, requirements: Sequence[Requirement]
) -> Counterexample | None:
    """Return the run up to its first violation, if that is sure and its system fits the log."""
    simulator.work += _JUDGING * len(run.signals)
    if (first := first_violation(run.signals, requirements)) is None:
        return None
    last, name = first
    if not candidates.fits(run.parameters) or not _is_robust(simulator, run, last, requirements):
        return None
    arrays = simulator.arrays(run, last).items()
    copies: dict[str, Any] = {key: frozen(each.copy()) for key, each in arrays}
    parameters = run.simulation.named_parameters()
    return Counterexample(name=name, parameters=parameters, **_NO_MATRICES | copies)


def _is_robust(
    simulator: Simulator, run: Run, last: int, requirements: Sequence[Requirement]
) -> bool:
    """Tell whether the violation outlasts errors in each step that are far above its rounding.

    A nonlinear system can amplify rounding until no other arithmetic would repeat the run.
    """
    states = run.states[: last + 1]
    if not last or (sizes := run.simulation.sizes(states[:-1], run.inputs[:last])) is None:
        return True
    nudges = NUDGE * (sizes + np.abs(states[1:]))
    # A state that stands still has no range, and its nudges are rounded too.
    allowed = DRIFT * np.ptp(states, axis=0) + 2 * last * nudges.max(axis=0)
    nudges *= np.random.default_rng(0).choice([-1, 1], nudges.shape)
    for each in (nudges, -nudges):
        other = simulator.run(run.parameters, last, run.factors, each)
        stays_close: Array = np.abs(other.states - states) <= allowed
        if not stays_close.all() or first_violation(other.signals, requirements) is None:
            return False
    return True
