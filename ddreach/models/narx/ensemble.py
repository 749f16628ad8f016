"""An ensemble of NARX models: one-step predictors with memory, run side by side for many steps."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, KeepsFrozen
from .affine import AffineEnsemble
from .basis import BasisFunctions, SigmoidBasis


@dataclass(frozen=True, eq=False)
class NarxEnsemble(KeepsFrozen):
    """Member e predicts the next outputs as past @ linear[e] + constant[e] + terms @ curved[e].

    ``past`` is the last ``memory + 1`` samples in one row, the oldest first.
    """

    memory: int
    linear: Array
    constant: Array
    basis: BasisFunctions | SigmoidBasis
    curved: Array

    @property
    def outputs(self) -> int:
        return self.constant.shape[1]

    @property
    def degree(self) -> int:
        if isinstance(self.basis, BasisFunctions) and len(self.basis.triples):
            return 3
        return 2 if len(self.basis) else 1

    @property
    def members(self) -> int:
        return len(self.linear)

    def trimmed(self, least_memory: int = 0) -> NarxEnsemble:
        """Drop the terms and the oldest samples that no member uses."""
        used = np.asarray(self.curved.any(axis=(0, 2)))
        basis = self.basis.only(used)
        needed = np.asarray(self.linear.any(axis=(0, 2)) | basis.variables.any(axis=1))
        width = len(needed) // (self.memory + 1)
        unused = min(int(needed.argmax()) // width, self.memory - least_memory)
        kept = slice(unused * width, None)
        # Copies, since a view would keep the weights of all features alive.
        basis = replace(basis, variables=basis.variables[kept].copy())
        linear, curved = self.linear[:, kept].copy(), self.curved[:, used].copy()
        return NarxEnsemble(self.memory - unused, linear, self.constant.copy(), basis, curved)

    def predict(self, windows: Array, steps: int) -> Array:
        return self.simulate(windows, steps).mean(axis=0)

    def stepwise(self, windows: Array, steps: int) -> Iterator[Array]:
        n, span = self.outputs, self.memory + 1
        runs = np.repeat(windows[None, :, -span - steps :], self.members, axis=0)
        for step in range(steps):
            now = runs[:, :, step : step + span + 1]
            now[:, :, -2, n:] = windows[:, step - steps - 1, n:]
            now[:, :, -1:, :n] = self.simulate(now, 1)
            yield now[:, :, -1, :n].mean(axis=0)

    def affine(self, past: Array) -> AffineEnsemble:
        return AffineEnsemble(self, past)

    def simulate(self, windows: Array, steps: int) -> Array:
        """Return the outputs at steps 1 to ``steps``, by member, window, step and output.

        ``windows`` end with those steps, whose outputs are not read. They are one stack for all
        members, or one for each. A member that diverges gives infinity or NaN.
        """
        n, span = self.outputs, self.memory + 1
        recent = windows[..., -(span + steps) :, :]
        runs = np.broadcast_to(recent, (len(self.linear), *recent.shape[-3:])).copy()
        variables = np.broadcast_to(self.basis.variables, (len(runs), *self.basis.variables.shape))
        weights = np.concatenate([self.linear, variables], axis=2)
        flat, width = runs.reshape(*runs.shape[:2], -1), runs.shape[3]
        constant, curved = self.constant[:, None], len(self.basis)
        with np.errstate(over="ignore", invalid="ignore"):
            for step in range(steps):
                mapped = flat[:, :, step * width : (step + span) * width] @ weights
                following = mapped[..., :n] + constant
                if curved:
                    following += self.basis.at(mapped[..., n:]) @ self.curved
                runs[:, :, step + span, :n] = following
        return runs[:, :, span:, :n]
