"""A formula, held against reach sets and against single runs."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...arrays import Array, Mask
from ...errors import DDReachError
from ...expressions import (
    Junction,
    Node,
    Temporal,
    conjuncts,
    has_rates,
    horizon,
    is_always,
    is_instant,
    parse_formula,
)
from ...reachability import ReachSets
from ...sets import Polyhedron, Region
from ...times import step_text
from ..specification import Avoid, Decision, Requirement, Target
from . import remarks, witnesses
from .bounds import Bounds, as_clauses, outside
from .first_move import FirstMove
from .robustness import Timeline, on_runs


class Formula(Requirement):
    """Its margins are lower bounds on its robustness over the sets. Above 0 they prove it."""

    def __init__(self, name: str, text: str, root: Node, sets: ReachSets) -> None:
        self.name, self.text, self.stated, self._sets = name, text, self, sets
        self._written, self._first_move = root, FirstMove(root, sets)
        self._root = Junction(True, (root, *self._first_move.conditions))
        finite = sets.proof is None and sets.no_proof is None
        self._timeline = Timeline(len(sets), sets.repeats_from, ends=finite)
        self._parts = list(conjuncts(self._root))
        self._bounds = Bounds(self._root, name, sets, self._timeline)
        self._lower = self._bounds.robustness()
        self._margins = self._margins_by_step()

    def at(self, sets: ReachSets, index: int) -> Decision:
        margin, certificates = float(self._margins[index]), self._bounds.certificates.get(index, [])
        return Decision(margin if margin > 0 else None, certificates, [])

    def is_open_after(self, sets: ReachSets) -> bool:
        return not self._margins[-1] > 0

    def targets(self) -> list[Target]:
        """They span several steps, so ``at`` has none."""
        ahead = int(horizon(self._root, endless=len(self._sets)))
        return witnesses.targets(self, self._parts, self._bounds, self._timeline, ahead)

    def robustness(self, runs: Array) -> Array:
        return on_runs(runs, strict=True).of(self._root)[..., 0]

    def failed_by(self, runs: Array) -> Mask:
        return self.robustness(runs) < 0

    def violation(self, signals: Array) -> int | None:
        def is_violated_by(step: int) -> bool:
            return bool(on_runs(signals[: step + 1], strict=False).of(self._root)[0] < 0)

        if not (len(signals) and is_violated_by(len(signals) - 1)):
            return None
        return bisect_left(range(len(signals)), True, key=is_violated_by)

    def reading(self) -> str:
        windows = remarks.reading(self._written, self._sets, self._timeline)
        return " ".join([windows, *self._first_move.reading(self._lower)])

    def warnings(self, *, by_scenarios: bool) -> list[str]:
        """Say where it is met for a reason that may not be meant."""
        values, scenarios = self._lower, self._sets.trace.scenarios
        if by_scenarios and scenarios is not None:
            values = on_runs(scenarios.signals, strict=True)
        doubts = *remarks.doubts(self._written, values), *self._first_move.doubts()
        return [f"In {self.name!r}, {each}" for each in doubts]

    def advice(self) -> list[str]:
        found = [each for part in self._parts for each in remarks.advice(part, self._lower)]
        if (step := self._bounds.unpaired) is not None:
            found.append(
                f"the rates from step {step} on were bounded on the whole sets, since the pieces "
                "are too many to step again. Check shorter windows, each in a formula of its own."
            )
        return [f"In {self.name!r}, {each}" for each in dict.fromkeys(found)]

    def as_regions(self) -> Iterator[Avoid]:
        """Yield the parts that only say to stay out of a region, for their blind spots."""
        for part in filter(is_always, self._parts):
            assert isinstance(part, Temporal)
            if is_instant(part.body) and not has_rates(part.body):
                for clause in as_clauses(part.body) or ():
                    piece = outside(clause)
                    if dims := np.flatnonzero(piece.A.any(axis=0)).tolist():
                        steps = None if part.wide == (0, math.inf) else part.wide
                        piece = Polyhedron(piece.A[:, dims], piece.b)
                        region = Region(piece, dims=dims, steps=steps, name=self.name)
                        yield Avoid(region, self._sets.dim, region)

    def _margins_by_step(self) -> Array:
        """Put each part's margin at the step that decides it. One more entry is for later ones."""
        timeline, margins = self._timeline, np.full(len(self._sets) + 1, np.inf)
        for part in self._parts:
            node, steps = part, np.zeros(1, int)
            if isinstance(part, Temporal) and is_always(part):
                node, steps = part.body, timeline.steps(*part.wide)
                steps = steps[steps < timeline.end(node)] if timeline.stops(part) else steps
            values = self._lower.of(node)[timeline.place(steps)]
            deciding = timeline.place(steps + int(horizon(node, endless=timeline.known)))
            within = timeline.ends | (values > 0)
            deciding = np.where(within, np.minimum(deciding, timeline.known - 1), deciding)
            np.minimum.at(margins, deciding, values)
        return margins


def as_formulas(require: Any, sets: ReachSets) -> list[Formula]:
    """Take one formula, a list, or a dict from names to formulas. All are read before any work."""
    given = [] if require is None else [require] if isinstance(require, str) else require
    if not isinstance(given, Mapping | list | tuple):
        given = [given]
    named = list(given.items() if isinstance(given, Mapping) else zip(given, given, strict=True))
    for wrong in (each for pair in named for each in pair if not isinstance(each, str)):
        raise DDReachError(
            "`require` must be a formula as text, a list of them, or a dict from names to them, "
            f"and it holds {wrong!r:.60}. Regions go into `unsafe` or `safe`."
        )
    roots = []
    for name, text in named:
        try:
            roots.append(parse_formula(text, sets.signal_names, sets.step_seconds))
            _require_steps(roots[-1], sets)
        except DDReachError as error:
            if name == text and len(named) == 1:
                raise
            raise DDReachError(f"{name[:80]!r}: {error}") from None
    return [Formula(*pair, root, sets) for pair, root in zip(named, roots, strict=True)]


def _require_steps(root: Node, sets: ReachSets) -> None:
    if sets.original_steps is not None and not all(map(_is_timeless, conjuncts(root))):
        raise DDReachError(
            "The formula counts steps, and this slice of the sets counts from 0 again. Check all "
            "the sets instead: a slice takes only an unbounded `always` around conditions."
        )
    needed, last = int(horizon(root)), len(sets) - 1
    if needed > last and sets.proof is None and sets.no_proof is None:
        raise DDReachError(
            f"The formula looks ahead to step {step_text(needed, sets.step_seconds)}, and the sets "
            f"end at step {step_text(last, sets.step_seconds)}, so it cannot be checked. Compute "
            f"{needed:,} steps, or shorten its windows by {needed - last:,}. Nested windows add "
            "up, and a rate takes one more step."
        )


def _is_timeless(node: Node) -> bool:
    if not (isinstance(node, Temporal) and is_always(node) and node.wide == (0, math.inf)):
        return False
    return is_instant(node.body) and not has_rates(node.body)
