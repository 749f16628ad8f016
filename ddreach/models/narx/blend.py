"""The predictor for single plans: ensembles of any features, and a second stage."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, KeepsFrozen
from .correction import Correction
from .ensemble import NarxEnsemble


@dataclass(frozen=True, eq=False)
class Blend(KeepsFrozen):
    """The mean of all members of some ensembles, plus a second stage."""

    memory: int
    ensembles: tuple[NarxEnsemble, ...]
    correction: Correction | None = None

    @property
    def outputs(self) -> int:
        return self.ensembles[0].outputs

    def predict(self, windows: Array, steps: int) -> Array:
        return self.with_doubt(windows, steps)[0]

    def stepwise(self, windows: Array, steps: int) -> Iterator[Array]:
        n, runs = self.outputs, windows.copy()
        first = zip(*(each.stepwise(windows, steps) for each in self.ensembles), strict=True)
        second = self.correction and self.correction.stepwise(runs, steps)
        members = [each.members for each in self.ensembles]
        for row, means in enumerate(first, -steps):
            runs[:, row - 1, n:] = windows[:, row - 1, n:]
            runs[:, row, :n] = np.average(means, axis=0, weights=members)
            yield runs[:, row, :n] + (next(second) if second else 0)

    def with_doubt(self, windows: Array, steps: int) -> tuple[Array, Array]:
        members = np.concatenate([each.simulate(windows, steps) for each in self.ensembles])
        with np.errstate(over="ignore", invalid="ignore"):
            centers = members.mean(axis=0)
            if self.correction is not None:
                centers = centers + self.correction.at(with_outputs(windows, centers), steps)
            return centers, members.var(axis=0)


def with_outputs(windows: Array, outputs: Array) -> Array:
    runs = windows.copy()
    runs[..., -outputs.shape[-2] :, : outputs.shape[-1]] = outputs
    return runs
