"""A counterexample from the scenarios of a calibrated model, which needs no search."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array, Mask, frozen, positive
from ...reachability import Feedback, ReachSets
from ..counterexample import Counterexample
from ..specification import Requirement, first_violation

# Runs that only touch a limit are no sure violation, so a few are tried.
_TRIED = 5


def from_scenarios(
    sets: ReachSets, groups: Sequence[Sequence[Requirement]]
) -> Counterexample | None:
    """Return the best prediction if it violates anything, or else a typical scenario if most
    violate the same one of the ``groups``."""
    if (scenarios := sets.trace.scenarios) is None:
        return None
    if first := first_violation(scenarios.best, [each for group in groups for each in group]):
        return _counterexample(sets, scenarios.best, *first, is_scenario=False)
    # A scenario does not tell which points of the question's sets it took.
    if scenarios.sampled:
        return None
    for group in groups:
        runs = scenarios.signals[failing(scenarios.signals, group)]
        if 2 * len(runs) > len(scenarios.signals):
            apart = np.abs(np.nan_to_num(runs - np.median(runs, axis=0)))
            distances = (apart / positive(apart.mean(axis=(0, 1)))).sum(axis=(1, 2))
            for run in runs[np.argsort(distances)[:_TRIED]]:
                if first := first_violation(run, group):
                    return _counterexample(sets, run, *first, is_scenario=True)
    return None


def failing(runs: Array, group: Sequence[Requirement]) -> Mask:
    return np.any([each.failed_by(runs) for each in group], axis=0)


def _counterexample(
    sets: ReachSets, run: Array, step: int, name: str, *, is_scenario: bool
) -> Counterexample:
    n, m, signals = sets.dim, sets.trace.added[0].dim, run[: step + 1]
    added = np.reshape([each.center for each in sets.trace.added[: step + 1]], (step + 1, m))
    arrays = {"states": signals[:, :n], "inputs": added[:-1], "noise": np.zeros((step, n))}
    if (feedback := sets.trace.feedback) is not None:
        errors = np.tile(feedback.sensor.center, (step + 1, 1))
        arrays |= {"inputs": signals[:-1, n : n + m], "signals": signals}
        arrays |= {"added": added, "sensor_noise": errors}
        if not feedback.controller.law.function:
            arrays["memory"] = _memory(feedback, arrays["states"], added)
    copies: dict[str, Any] = {key: frozen(each.copy()) for key, each in arrays.items()}
    return Counterexample(None, None, None, name=name, is_scenario=is_scenario, **copies)


def _memory(feedback: Feedback, states: Array, added: Array) -> Array:
    """Run the law along the states, from the middle of all its sets."""
    memory, error = [feedback.memory.center], feedback.sensor.center
    for step, (x, v) in enumerate(zip(states[:-1], added[:-1], strict=True)):
        known = np.concatenate([x, memory[-1], error, feedback.reference(step).center, v])
        memory.append(feedback.at(step, known).center[len(v) + len(error) :])
    return np.array(memory)
