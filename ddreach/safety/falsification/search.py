"""The search for a counterexample among the systems that fit the data."""

from __future__ import annotations

import numpy as np

from ...identification import Candidates
from ...reachability import ReachSets, Simulator
from ..counterexample import Counterexample
from ..specification import Target
from .ascent import Ascent
from .replay import replayed
from .shooting import Shooting
from .targets import onto_equalities


def search(sets: ReachSets, targets: list[Target], *, quick: bool = False) -> Counterexample | None:
    """Return a run that hits a target. A ``quick`` search keeps to a few, and to one system."""
    if (model := sets.trace.model) is None or (candidates := model.candidates()) is None:
        return None
    if sets.trace.scenarios and _is_one_run(sets, candidates):
        return None  # that run is the best prediction, which came with the scenarios
    simulator = Simulator(sets)
    is_affine = model.is_linear and not (sets.controller and sets.controller.saturates)
    strategy = (Shooting if is_affine else Ascent)(simulator, candidates)
    with np.errstate(all="ignore"):
        if not is_affine:
            last = max(target.step for target in targets)
            middle = simulator.run(candidates.center, last, np.zeros(simulator.factors(last)))
            requirements = list(dict.fromkeys(target.requirement for target in targets))
            found = replayed(simulator, candidates, middle, requirements)
            if found or _is_one_run(sets, candidates):
                return found
        for target, run in strategy.hits(targets, quick=quick):
            ending = run._replace(signals=onto_equalities(target, run.signals[: target.step + 1]))
            if found := replayed(simulator, candidates, ending, [target.requirement]):
                return found
    return None


def _is_one_run(sets: ReachSets, candidates: Candidates) -> bool:
    """Tell if there is nothing to choose: one system without noise, one start and one plan."""
    model, feedback = sets.trace.model, sets.trace.feedback
    given = (sets[0], *sets.trace.added, *(feedback.sets if feedback else ()))
    certain = model is not None and model.noise is None and not candidates.vary
    return certain and not any(z.generators.any() for z in given)
