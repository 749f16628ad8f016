"""A counterexample from the scenarios of a calibrated model, which needs no search."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Array, Mask, frozen, positive
from ...reachability import ReachSets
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
    # Without a controller, a scenario does not tell which inputs of a set it took.
    if not sets.signals and any(each.generators.any() for each in sets.trace.added):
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
    n, m, signals = sets.dim, sets.trace.added[0].dim, frozen(run[: step + 1].copy())
    planned = np.reshape([each.center for each in sets.trace.added[:step]], (step, m))
    return Counterexample(
        A=None,
        B=None,
        offset=None,
        states=signals[:, :n],
        inputs=signals[:-1, n : n + m] if sets.signals else frozen(planned),
        noise=frozen(np.zeros((step, n))),
        name=name,
        signals=signals if sets.signals else None,
        is_scenario=is_scenario,
    )
