"""What all ways to search have in common: their tools, and their budget."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator

from ...identification import Candidates
from ...reachability import Run, Simulator
from ..specification import Target

# Simulated steps for one search, with all other work counted as the steps that take as long.
_BUDGET = 250_000
_STEP_COST = 6_000  # multiplications


class Strategy(ABC):
    def __init__(self, simulator: Simulator, candidates: Candidates) -> None:
        self.simulator, self.candidates = simulator, candidates

    @abstractmethod
    def hits(self, targets: list[Target], *, quick: bool) -> Iterator[tuple[Target, Run]]:
        """Yield runs that seem to end in a target, until the budget is spent."""

    def used(self) -> float:
        """Return the share of the budget that is spent."""
        return (self.simulator.work + self.candidates.work() / _STEP_COST) / _BUDGET
