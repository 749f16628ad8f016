"""The search for a counterexample among the systems that fit the data."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...arrays import Array, frozen, positive
from ...identification import Candidates
from ...progress import counted
from ...reachability import ReachSets, Run
from ...tolerances import INTERIOR
from ..counterexample import Counterexample
from ..specification import Requirement, Target, first_violation
from .shooting import Shooter, Shot
from .targets import deepest_point, onto_equalities

_STARTS = 16
_ROUNDS = 30
_SHARES = (1.0, 0.5, 0.2, 0.05)

# How many targets are ranked by their depth, tried with one system, and searched over systems.
_RANKED = 500
_SCANNED, _SCANNED_IF_NONLINEAR = 40, 12
_SEARCHED = 6

# Simulated steps for one search, with a linear program counted as the steps that take as long.
_BUDGET = 400_000
_STEP_COST = 6_000  # multiplications

_NO_MATRICES: dict[str, Any] = dict.fromkeys(("A", "B", "offset"))


def search(sets: ReachSets, targets: list[Target], *, quick: bool = False) -> Counterexample | None:
    """Alternate between the worst run for a system and the worst system for a run.

    The second follows the gradient to a vertex of the consistent systems, so the search is local,
    and is repeated from several starts. A ``quick`` one keeps to a few targets and one system.
    """
    if (model := sets.trace.model) is None or (candidates := model.candidates()) is None:
        return None
    if sets.trace.scenarios and _is_one_run(sets, candidates):
        return None  # that run is the best prediction, which came with the scenarios
    searcher = _Searcher(sets, candidates)
    with np.errstate(all="ignore"):
        if model.is_linear:
            return searcher.find(targets, _SEARCHED if quick else _SCANNED, quick=quick)
        if (found := searcher.in_the_middle(targets)) or quick or _is_one_run(sets, candidates):
            return found
        return searcher.find(targets, _SCANNED_IF_NONLINEAR)


def _is_one_run(sets: ReachSets, candidates: Candidates) -> bool:
    """Tell if there is nothing to choose: one system without noise, one start and one plan."""
    model, feedback = sets.trace.model, sets.trace.feedback
    given = (sets[0], *sets.trace.added, *(feedback.sets if feedback else ()))
    certain = model is not None and model.noise is None and type(candidates) is Candidates
    return certain and not any(z.generators.any() for z in given)


class _Searcher:
    def __init__(self, sets: ReachSets, candidates: Candidates) -> None:
        self._candidates, self._shooter = candidates, Shooter(sets)

    def in_the_middle(self, targets: list[Target]) -> Counterexample | None:
        """Hold the run from the middle of all sets against every requirement, at every step."""
        simulator, last = self._shooter.simulator, max(target.step for target in targets)
        run = simulator.run(self._candidates.center, last, np.zeros(simulator.factors(last)))
        return self._violation(run, list(dict.fromkeys(target.requirement for target in targets)))

    def find(
        self, targets: list[Target], count: int, *, quick: bool = False
    ) -> Counterexample | None:
        """Try ``count`` targets, the first and the deepest, before any other system."""
        if len(targets) > _RANKED:
            spread = np.linspace(count, len(targets) - 1, _RANKED - count).astype(int)
            targets = targets[:count] + [targets[i] for i in spread]
        # The miss of the reach set itself: the most negative has the most room.
        depths = [deepest_point(t, t.reached.center, t.reached.generators).miss for t in targets]
        order, center = np.argsort(depths, kind="stable").tolist(), self._candidates.center
        tried = []
        for i in sorted({*order[: count // 2], *range(len(targets))[: count // 2], len(order) - 1}):
            if self._used() > 0.5:
                break
            if shot := self._shooter.closest(targets[i], center):
                if found := self._replay(targets[i], shot):
                    return found
                tried.append((targets[i], shot))
        if quick:
            return None
        # Where a limit hides every derivative, even a known system needs several starts.
        if self._shooter.saturates and (found := self._pushed([target for target, _ in tried])):
            return found
        if type(self._candidates) is Candidates:
            return None
        # The sets say where there is most room, and the first system where it comes closest.
        tried.sort(key=lambda pair: pair[1].miss)
        likely = [targets[i] for i in order[: _SEARCHED // 2]]
        likely += [target for target, _ in tried[: _SEARCHED // 2]]
        return self._over_systems(list(dict.fromkeys([*likely, targets[-1]])))

    def _over_systems(self, targets: list[Target]) -> Counterexample | None:
        random = np.random.default_rng(0)
        for start in counted(_STARTS, "Searching for a counterexample"):
            for target in targets:
                parameters = self._candidates.center
                if start and (shot := self._random_shot(target, random)):
                    parameters = self._candidates.farthest(self._shooter.gradient(target, shot))
                for shot in self._improving(target, parameters):
                    if found := self._replay(target, shot):
                        return found
                if self._used() > 1:
                    return None
        return None

    def _used(self) -> float:
        """Return the share of the budget that is spent."""
        return (self._shooter.work + self._candidates.work() / _STEP_COST) / _BUDGET

    def _improving(self, target: Target, parameters: Array) -> Iterator[Shot]:
        shot = self._shooter.closest(target, parameters)
        for _ in range(_ROUNDS):
            if shot is None or self._used() > 1:
                return
            yield shot
            here, bar = shot.parameters, shot.miss - INTERIOR
            vertex = self._candidates.farthest(self._shooter.gradient(target, shot))
            trials = (self._shooter.closest(target, here + s * (vertex - here)) for s in _SHARES)
            shot = next((trial for trial in trials if trial and trial.miss < bar), None)

    def _pushed(self, targets: list[Target]) -> Counterexample | None:
        random = np.random.default_rng(0)
        for target in targets[:_SEARCHED] * 2 + targets[-_SEARCHED:]:
            if self._used() > 0.7:
                break
            if (shot := self._random_shot(target, random)) and (
                found := self._replay(target, shot)
            ):
                return found
        return None

    def _random_shot(self, target: Target, random: np.random.Generator) -> Shot | None:
        """Push a run as far as it goes in a direction that does not depend on the units."""
        radii = np.abs(target.reached.generators).sum(axis=1)
        pull = random.normal(size=len(radii)) / positive(radii)
        return self._shooter.closest(target, self._candidates.center, pull)

    def _replay(self, target: Target, shot: Shot) -> Counterexample | None:
        """Accept a run only if it violates the requirement, and its system fits the log."""
        if shot.miss > INTERIOR or not np.isfinite(shot.run.signals).all():
            return None
        run = shot.run._replace(signals=onto_equalities(target, shot.run.signals))
        found = self._violation(run, [target.requirement])
        return found if found and self._candidates.fits(shot.parameters) else None

    def _violation(self, run: Run, requirements: Sequence[Requirement]) -> Counterexample | None:
        """Return the run up to its first violation."""
        if (first := first_violation(run.signals, requirements)) is None:
            return None
        arrays = self._shooter.simulator.arrays(run, first[0]).items()
        copies: dict[str, Any] = {key: frozen(each.copy()) for key, each in arrays}
        return Counterexample(name=first[1], **_NO_MATRICES | copies)
