"""Choosing the ensemble that sets of inputs can use: its memory and its degree."""

from __future__ import annotations

from itertools import dropwhile
from typing import Any

import numpy as np

from ...arrays import Array
from ...progress import counted
from ..conformal import Calibration, Spread, Tube, without_past
from ..conformal.samples import evenly
from .ensemble import NarxEnsemble
from .features import LINEAR, Shape, degree_of
from .looseness import looseness
from .ridge import RIDGES, Candidate, Fitter
from .trials import WORTH_NONLINEAR, Allowed, Choice, Errors, Trials, greedy_choice, loss

ORDERS = (0, 1, 2, 4, 8, 16, 32)
_SWEEPS = 2

# A longer memory is taken only if it cuts the error by this share.
_WORTH_MEMORY = 0.03

# A single member's sets for a box of inputs may be this much wider than its plans' tubes, which
# are taken to be this many root mean square errors wide on each side.
_LOOSEST = 1.7
_ROUGH_RADIUS = 3.5

# Windows on which that is measured: half of them for a member, and fewer for a long horizon.
_PROBES = 6
_LONG = 60


class Search(Trials):
    """A coordinate search, which passes over candidates whose bounds for sets are loose."""

    def __init__(self, calibration: Calibration, fitter: Fitter, usual_inputs: Array) -> None:
        log, memory = calibration.log, fitter.features.memory
        super().__init__(calibration, memory)
        self.fitter, self._covered = fitter, calibration.covered
        self._blind = without_past(self.windows, log.steps, usual_inputs)
        count = _PROBES if log.steps <= _LONG else 2 * _PROBES // 3
        spaced = evenly(self.starts.ravel(), count + 2)[1:-1]
        self.probes = log.cleaned.windows(np.append(spaced[::2], spaced[1::2]), memory, log.steps)
        self._looseness: dict[Candidate, float] = {}
        self._loosest = _LOOSEST

    def explore(self, shapes: list[Shape]) -> None:
        fitter, memory = self.fitter, self.fitter.features.memory
        orders = sorted({min(order, memory) for order in ORDERS} | {memory})
        smoothings = self.smoothings
        first = [Candidate(fitter, o, shapes[0], s, RIDGES[0]) for o in orders for s in smoothings]
        best = self._best_of(first, "Trying memories")
        axes: dict[str, Any] = {
            "ridge": RIDGES,
            "smoothing": smoothings,
            "order": orders,
            "shape": shapes,
        }
        second = [best._replace(ridge=ridge) for ridge in RIDGES] + [
            Candidate(fitter, order, shape, best.smoothing, RIDGES[1])
            for shape in shapes[1:]
            for order in sorted({min(2, orders[-1]), min(best.order, 8)})
        ]
        self._best_of(second, "Trying basis functions")
        for turn in counted(_SWEEPS * len(axes), "Choosing a predictor"):
            name, values = [*axes.items()][turn % len(axes)]
            ranked = self.ranked()
            self.descend(next(filter(self._is_tight, ranked), ranked[0]), **{name: values})

    def _best_of(self, candidates: list[Candidate], label: str) -> Candidate:
        return min((candidates[i] for i in counted(len(candidates), label)), key=self.loss)

    def with_history(self, fewest_orders: bool) -> Choice:
        return self._simplest(self.errors, fewest_orders)

    def without_history(self, degree: int) -> Choice:
        """Choose among the candidates up to that degree. If there are none, it has no members."""
        allowed = (each for each in self.errors if degree_of(each.shape) <= degree)
        errors = {each: self.held_out(each, self._blind) for each in allowed}
        return self._simplest(errors, True) if errors else Choice([], np.inf)

    def tighten(self, members: list[Candidate], *, drastically: bool) -> bool:
        """Rule out the loosest member and all like it, or all but linear. Tell if any is left."""
        curved = [self._looseness.get(each, np.inf) for each in members if each.shape != LINEAR]
        if curved:
            self._loosest = 0.0 if drastically else min(max(curved), self._loosest) - 0.03
        return bool(curved) and any(each.shape == LINEAR for each in self.losses)

    def _is_tight(self, candidate: Candidate) -> bool:
        if candidate.shape == LINEAR:
            return True
        if candidate not in self._looseness:
            alike = (other for other in self._looseness if other.shape == candidate.shape)
            # A weaker ridge hardly tames a shape that is far too loose with a stronger one.
            if any(o.ridge >= candidate.ridge and self._looseness[o] > 2 * _LOOSEST for o in alike):
                return False
            radii = _ROUGH_RADIUS * np.sqrt(np.mean(self.errors[candidate] ** 2, axis=0))
            tube = Tube(
                self.ensemble([candidate], -1).trimmed(), Spread.plain(radii), self._covered
            )
            self._looseness[candidate] = looseness(
                tube, self.probes[: len(self.probes) // 2], _LOOSEST
            )
        return self._looseness[candidate] <= self._loosest

    def best_without_memory(self) -> float:
        return min(found for each, found in self.losses.items() if each.order == 0)

    def by_fold(self, choice: Choice, memory: int) -> list[NarxEnsemble]:
        return [self.ensemble(each, k).trimmed(memory) for k, each in enumerate(choice.by_fold)]

    def _simplest(self, errors: Errors, fewest_orders: bool) -> Choice:
        ranked = self.trusted(errors, self._is_tight)
        choice = self._choice(ranked, errors, fewest_orders)
        memory = max(member.memory for member in choice.members)
        curved = any(member.shape for member in choice.members)
        rivals = [
            each
            for each in ranked
            if each.memory <= memory
            and (
                each.shape == LINEAR
                or (curved and self._looseness.get(each, np.inf) <= self._loosest)
            )
        ]
        return self.with_folds(choice, rivals or choice.members, errors)

    def _choice(self, ranked: list[Candidate], errors: Errors, fewest_orders: bool) -> Choice:
        # Only a degree that the user set can leave none that is tight.
        if not any(map(self._is_tight, ranked)):
            least = min(ranked, key=lambda each: self._looseness.get(each, np.inf))
            return Choice([least], loss(errors[least]))

        def best(allowed: Allowed) -> Choice:
            listed = dropwhile(lambda each: not self._is_tight(each), filter(allowed, ranked))
            return greedy_choice([*listed], errors, self._is_tight)

        choice, linear = best(lambda _: True), best(lambda each: each.shape == LINEAR)
        if (1 - WORTH_NONLINEAR) * linear.error <= choice.error:
            ranked, choice = [each for each in ranked if each.shape == LINEAR], linear
        for order in sorted({each.order for each in ranked}) if fewest_orders else []:
            shorter = best(lambda each: each.order <= order)  # noqa: B023
            if (1 - _WORTH_MEMORY) * shorter.error <= choice.error:
                return shorter
        return choice
