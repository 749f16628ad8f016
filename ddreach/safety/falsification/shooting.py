"""Single shooting for a linear loop: one shot gives the run of a system that comes closest."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array, positive
from ...progress import counted
from ...reachability import Run
from ...tolerances import HUGE, INTERIOR
from ..specification import Target
from .strategy import Strategy
from .targets import Approach, deepest_point

_STARTS = 16
_ROUNDS = 30
_SHARES = (1.0, 0.5, 0.2, 0.05)

# How many targets are ranked by their depth, tried with one system, and searched over systems.
_RANKED = 500
_SCANNED = 40
_SEARCHED = 6


class Shot(NamedTuple):
    run: Run
    miss: float
    pull: Array


class Shooting(Strategy):
    """Alternate between the worst run for a system and the worst system for a run.

    The second follows the gradient to a vertex of the consistent systems, so the search is local,
    and is repeated from several starts.
    """

    def hits(self, targets: list[Target], *, quick: bool) -> Iterator[tuple[Target, Run]]:
        for target, shot in self._shots(targets, quick=quick):
            if shot.miss <= INTERIOR:
                yield target, shot.run

    def _shots(self, targets: list[Target], *, quick: bool) -> Iterator[tuple[Target, Shot]]:
        """Try some targets, the first and the deepest, before any other system."""
        count = _SEARCHED if quick else _SCANNED
        if len(targets) > _RANKED:
            spread = np.linspace(count, len(targets) - 1, _RANKED - count).astype(int)
            targets = targets[:count] + [targets[i] for i in spread]
        # The miss of the reach set itself: the most negative has the most room.
        depths = [deepest_point(t, t.reached.center, t.reached.generators).miss for t in targets]
        order, tried = np.argsort(depths, kind="stable").tolist(), []
        for i in sorted({*order[: count // 2], *range(len(targets))[: count // 2], len(order) - 1}):
            if self.used() > 0.5:
                break
            if shot := self._closest(targets[i], self.candidates.center):
                tried.append((targets[i], shot))
                yield tried[-1]
        if quick or not self.candidates.vary:
            return
        # The sets say where there is most room, and the first system where it comes closest.
        tried.sort(key=lambda pair: pair[1].miss)
        likely = [targets[i] for i in order[: _SEARCHED // 2]]
        likely += [target for target, _ in tried[: _SEARCHED // 2]]
        yield from self._over_systems(list(dict.fromkeys([*likely, targets[-1]])))

    def _over_systems(self, targets: list[Target]) -> Iterator[tuple[Target, Shot]]:
        random = np.random.default_rng(0)
        for start in counted(_STARTS, "Searching for a counterexample"):
            for target in targets:
                parameters = self.candidates.center
                if start and (shot := self._random_shot(target, random)):
                    parameters = self._vertex(target, shot)
                yield from ((target, shot) for shot in self._improving(target, parameters))
                if self.used() > 1:
                    return

    def _improving(self, target: Target, parameters: Array) -> Iterator[Shot]:
        shot = self._closest(target, parameters)
        for _ in range(_ROUNDS):
            if shot is None or self.used() > 1:
                return
            yield shot
            here, bar, vertex = (
                shot.run.parameters,
                shot.miss - INTERIOR,
                self._vertex(target, shot),
            )
            trials = (self._closest(target, here + s * (vertex - here)) for s in _SHARES)
            shot = next((trial for trial in trials if trial and trial.miss < bar), None)

    def _random_shot(self, target: Target, random: np.random.Generator) -> Shot | None:
        """Push a run as far as it goes in a direction that does not depend on the units."""
        radii = np.abs(target.reached.generators).sum(axis=1)
        pull = random.normal(size=len(radii)) / positive(radii)
        return self._closest(target, self.candidates.center, pull)

    def _vertex(self, target: Target, shot: Shot) -> Array:
        return self.candidates.farthest(
            self.simulator.by_parameters(shot.run, target.weights, shot.pull)
        )

    def _closest(self, target: Target, parameters: Array, pull: Array | None = None) -> Shot | None:
        """Return the run that comes closest to the target, or that follows ``pull``."""
        simulator = self.simulator
        run = simulator.run(parameters, target.step, np.zeros(simulator.factors(target.step)))
        center, slopes = target.view(run.signals), simulator.derivatives(run, target.weights)[0]
        if not np.abs(np.column_stack([center, slopes])).max() < HUGE:
            return None
        if pull is None:
            found = deepest_point(target, center, slopes)
        else:
            found = Approach(np.sign(pull @ slopes), np.inf, pull, 0)
        simulator.work += found.cost
        return Shot(simulator.run(parameters, target.step, found.factors), found.miss, found.pull)
