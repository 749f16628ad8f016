"""Single runs of a calibrated model, each with the errors of one held-out window."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..arrays import Array, KeepsFrozen

# Stretched runs reach this many times as far as their tube, since they fill it only here and there.
STRETCH = 1.1


@dataclass(frozen=True, eq=False)
class Scenarios(KeepsFrozen):
    """``signals`` are by run, step and signal. ``best`` is the run without any error.

    ``stretched`` are the same runs, drawn as far from their mean as a new one may lie. It is None
    if nothing tells. Where the question holds sets, the runs are ``sampled`` from its choices.
    """

    signals: Array
    best: Array
    stretched: Array | None
    sampled: bool = False

    def until(self, last: int) -> Scenarios:
        steps = slice(last + 1)
        stretched = None if self.stretched is None else self.stretched[:, steps]
        return replace(
            self, signals=self.signals[:, steps], best=self.best[steps], stretched=stretched
        )
