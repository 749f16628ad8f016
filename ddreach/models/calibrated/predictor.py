"""One-step predictors with memory, run side by side for many steps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, Indices, KeepsFrozen, Mask

# Curved terms stop growing at this multiple of the logged range, so that nothing overflows.
CLIP = 1.5


@dataclass(frozen=True, eq=False)
class Curves(KeepsFrozen):
    """The nonlinear terms, in the variables v = clip(past @ ``variables``).

    They are the products of each of the ``pairs`` and ``triples`` of variables, and then the kinks
    |v[kinked] − knots|.
    """

    variables: Array
    pairs: Indices
    triples: Indices
    kinked: Indices
    knots: Array

    def __len__(self) -> int:
        return len(self.pairs) + len(self.triples) + len(self.knots)

    @property
    def degree(self) -> int:
        return 3 if len(self.triples) else 2 if len(self) else 1

    def at(self, variables: Array) -> Array:
        """Evaluate all terms, for variables along the last axis."""
        v, pairs, triples = np.clip(variables, -CLIP, CLIP), self.pairs.T, self.triples.T
        terms = [
            v[..., pairs[0]] * v[..., pairs[1]],
            v[..., triples[0]] * v[..., triples[1]] * v[..., triples[2]],
            np.abs(v[..., self.kinked] - self.knots),
        ]
        return np.concatenate(terms, axis=-1)

    def split(self, by_term: Array, axis: int = 0) -> list[Array]:
        """Split an array with an entry for each term into pairs, triples and kinks."""
        return np.split(by_term, np.cumsum([len(self.pairs), len(self.triples)]), axis)

    def only(self, used: Mask) -> Curves:
        """Keep some terms, and the variables that they need."""
        pairs, triples, kinks = self.split(used)
        indices = self.pairs[pairs], self.triples[triples], self.kinked[kinks]
        needed = np.unique(np.concatenate([part.ravel() for part in indices]))
        twos, threes, ones = (np.searchsorted(needed, part) for part in indices)
        return Curves(self.variables[:, needed], twos, threes, ones, self.knots[kinks])


@dataclass(frozen=True, eq=False)
class Predictors(KeepsFrozen):
    """Member e predicts the next outputs as past @ linear[e] + constant[e] + terms @ curved[e].

    ``past`` is the last ``memory + 1`` samples in one row, the oldest first.
    """

    memory: int
    linear: Array
    constant: Array
    curves: Curves
    curved: Array

    @property
    def outputs(self) -> int:
        return self.constant.shape[1]

    def trimmed(self, least_memory: int = 0) -> Predictors:
        """Drop the terms and the oldest samples that no member uses."""
        used = np.asarray(self.curved.any(axis=(0, 2)))
        curves = self.curves.only(used)
        needed = np.asarray(self.linear.any(axis=(0, 2)) | curves.variables.any(axis=1))
        width = len(needed) // (self.memory + 1)
        unused = min(int(needed.argmax()) // width, self.memory - least_memory)
        kept = slice(unused * width, None)
        curves = Curves(
            curves.variables[kept], curves.pairs, curves.triples, curves.kinked, curves.knots
        )
        return Predictors(
            self.memory - unused, self.linear[:, kept], self.constant, curves, self.curved[:, used]
        )

    def simulate(self, windows: Array, steps: int) -> Array:
        """Return the outputs at steps 1 to ``steps``, by member, window, step and output.

        ``windows`` end with those steps, whose outputs are not read. They are one stack for all
        members, or one for each. A member that diverges gives infinity or NaN.
        """
        n, span = self.outputs, self.memory + 1
        recent = windows[..., -(span + steps) :, :]
        runs = np.broadcast_to(recent, (len(self.linear), *recent.shape[-3:])).copy()
        variables = np.broadcast_to(
            self.curves.variables, (len(runs), *self.curves.variables.shape)
        )
        weights = np.concatenate([self.linear, variables], axis=2)
        with np.errstate(over="ignore", invalid="ignore"):
            for step in range(steps):
                mapped = runs[:, :, step : step + span].reshape(*runs.shape[:2], -1) @ weights
                following = mapped[..., :n] + self.constant[:, None]
                if len(self.curves):
                    following += self.curves.at(mapped[..., n:]) @ self.curved
                runs[:, :, step + span, :n] = following
        return runs[:, :, span:, :n]


def without_past(windows: Array, steps: int, usual_inputs: Array) -> Array:
    """Replace the past of windows by outputs that stood still under the usual inputs."""
    n, start = windows.shape[-1] - len(usual_inputs), windows.shape[-2] - steps - 1
    blind = windows.copy()
    blind[..., :start, :n] = windows[..., start : start + 1, :n]
    blind[..., :start, n:] = usual_inputs
    return blind
