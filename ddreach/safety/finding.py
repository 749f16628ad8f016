"""What became of one requirement."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

Verdict = Literal["safe", "counterexample", "inconclusive"]


@dataclass(frozen=True)
class Finding:
    """The ``verdict`` on the region or formula ``name`` alone.

    ``formula`` is its text, or None for a region. ``reading`` says in words what was checked.
    ``margin`` is a lower bound on a region's distance or a formula's robustness, and 0 unless it
    is met. ``step`` is the first at which it is not proved, or None.

    For a calibrated model, ``violating_share`` is the share of its scenarios that do not meet it.
    ``by_scenarios`` tells that it is met by an estimate from those, and not by the tube.
    """

    name: str
    formula: str | None
    reading: str
    verdict: Verdict
    margin: float
    step: int | None
    violating_share: float | None
    by_scenarios: bool
