"""How each stated requirement stands: after the sets, the scenarios, and the search."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..reachability import ReachSets
from ..sets import Region
from .counterexample import Counterexample
from .falsification import failing, from_scenarios, search
from .finding import Finding
from .specification import Requirement, Stay, Target, first_violation
from .temporal import Formula
from .wording import in_words

# After the first counterexample, so many more are sought for the other requirements.
_FURTHER_RUNS = 8


@dataclass(eq=False)
class Standing:
    """``margins`` are by step, and 0 at the ``unproved`` ones."""

    name: str
    parts: list[Requirement] = field(default_factory=list)
    margins: dict[int, float] = field(default_factory=dict)
    unproved: set[int] = field(default_factory=set)
    targets: list[Target] = field(default_factory=list)
    by_scenarios: bool = False
    is_violated: bool = False

    @property
    def formula(self) -> Formula | None:
        return self.parts[0] if isinstance(self.parts[0], Formula) else None

    @property
    def step(self) -> int | None:
        return min(self.unproved, default=None)

    def note(self, step: int, margin: float | None, targets: list[Target]) -> None:
        if margin is None:
            self.unproved.add(step)
        self.margins[step] = min(self.margins.get(step, math.inf), margin or 0.0)
        self.targets += targets

    def advice(self) -> list[str]:
        return (
            self.formula.advice() if self.formula and self.unproved and not self.is_violated else []
        )

    def finding(self, sets: ReachSets) -> Finding:
        scenarios, stated, share = sets.trace.scenarios, self.parts[0].stated, None
        if scenarios is not None:
            share = float(failing(scenarios.signals, self.parts).mean())
        if isinstance(stated, Region):
            verb = "Stay inside" if isinstance(self.parts[0], Stay) else "Stay out of"
            text = None
            reading = f"{verb} {in_words(stated, sets.signal_names, sets.step_seconds)}."
        else:
            assert self.formula is not None
            text, reading = self.formula.text, self.formula.reading()
        is_met = not self.unproved and sets.trace.refutation is None
        return Finding(
            name=self.name,
            formula=text,
            reading=reading,
            verdict="safe" if is_met else "counterexample" if self.is_violated else "inconclusive",
            margin=min(self.margins.values(), default=math.inf) if is_met else 0.0,
            step=self.step,
            violating_share=share,
            by_scenarios=self.by_scenarios,
        )


def estimate(sets: ReachSets, standings: list[Standing]) -> None:
    """Let the scenarios meet the formulas that the tube does not prove."""
    scenarios, model = sets.trace.scenarios, sets.trace.model
    if scenarios is None or scenarios.stretched is None or (model and model.confidence):
        return
    runs = np.concatenate([scenarios.stretched, scenarios.signals, scenarios.best[None]])
    for each in standings:
        if each.formula and each.unproved and (low := each.formula.robustness(runs).min()) > 0:
            each.margins = {step: max(margin, low) for step, margin in each.margins.items()}
            each.unproved, each.by_scenarios = set(), True


def falsify(sets: ReachSets, standings: list[Standing]) -> Counterexample | None:
    """Return the first counterexample, and mark each requirement for which one was found."""
    left, first = [each for each in standings if each.unproved], None
    for each in left if sets.trace.model else ():
        each.targets += each.formula.targets() if each.formula else []
    for _ in range(1 + _FURTHER_RUNS):
        if not left:
            break
        run = from_scenarios(sets, [each.parts for each in left])
        targets = sorted((t for each in left for t in each.targets), key=lambda t: t.step)
        if run is None and targets:
            run = search(sets, targets, quick=first is not None)
        if run is None:
            break
        first, signals = first or run, run.states if run.signals is None else run.signals
        for each in left:
            each.is_violated = first_violation(signals, each.parts) is not None
        left = [each for each in left if not each.is_violated]
    return first
