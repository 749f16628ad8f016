"""A propagator holds what one question has reached so far, and advances it by a step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..limits import require_memory
from ..sets import (
    Enclosure,
    Pieces,
    Zonotope,
    as_zonotope,
    below,
    point,
    reduction,
    unchecked,
    weakest,
)
from ..tolerances import EPS, rounding
from .base import Model, advance, has_own_step, require_moderate, successors
from .scenarios import Scenarios

# A generator below this share of the set's numbers is rounding. Any value is sound.
_NEGLIGIBLE = 1e-12


class Drive(NamedTuple):
    """What acts in one step. Its sets have the factors of the propagator's state, then new ones."""

    joint: Zonotope  # the states and the inputs
    ends: dict[str, int]  # the column at which each cause's new factors end
    memory: Zonotope | None = None  # a controller's, at the next step
    limits: Zonotope | None = None  # the inputs lie in this set too


class Outline(NamedTuple):
    """What is kept of a step."""

    state: Zonotope
    signals: Zonotope | None
    pieces: Pieces | None = None  # of the signals, or else of the state


class Departure(NamedTuple):
    """The first step that leaves what the data cover."""

    step: int
    how: str


class Commentary:
    """What a model has to say of one question, besides its sets.

    It may keep the ``widths`` of all steps by cause, and note its ``departure`` on the way.
    """

    widths: Sequence[dict[str, Array]] = ()
    departure: Departure | None = None
    refutation: str | None = None  # why the sets from this start forbid "safe"
    meaning: str | None = None  # of their coverage, if the model's own does not apply
    out_of_pieces: int | None = None  # the first step that had all that were allowed
    start_sentence = "The state starts in the initial set"

    def caveats(self, left: Departure | None, *, controlled: bool) -> tuple[list[str], list[str]]:
        """Return the assumptions and the warnings that this question adds to the model's."""
        if left is None:
            return [], []
        return [
            "The same dynamics hold outside the region that the data cover, which the sets leave "
            f"at step {left.step}: {left.how}."
        ], []

    def overflow(self, step: int, *, controlled: bool) -> str:
        return (
            f"The sets overflow at step {step}: the system is unstable, or the data leave its "
            "model too uncertain. Use fewer steps, more data or a smaller noise bound. A nonlinear "
            "model may also need a smaller start."
        )


class Propagator(Commentary, ABC):
    """``state`` holds the model's states, followed by a controller's memory.

    Without ``widths``, it keeps the ``enclosure`` of its last step to explain them.
    """

    state: Zonotope
    enclosure: Enclosure | None = None

    @abstractmethod
    def advance(self, drive: Drive) -> None:
        """Move ``state`` on by a step, or raise ``SetOverflowError``."""

    @abstractmethod
    def require_room(self, inputs: Sequence[Zonotope | None], *, controlled: bool) -> None:
        """Refuse a step for each of these inputs if they would not fit in memory."""

    def allow_pieces(self, most: int | None) -> None:
        """Let it split its set, if it can, into at most so many pieces. None leaves that to it."""

    def parts(self) -> Sequence[Zonotope]:
        """Return sets like ``state`` that cover it, for a controller to act on one by one."""
        return [self.state]

    def advance_parts(self, drives: Sequence[Drive]) -> None:
        """Advance by a controller's drive for each of the ``parts``."""
        self.advance(*drives)

    def outline(self, signals: Sequence[Zonotope]) -> Outline:
        """Keep little enough for every step, of itself and of a loop's signals in each part."""
        return Outline(self.state, signals[0] if signals else None)

    def scenarios(self, steps: int) -> Scenarios | None:
        return None


class ZonotopePropagator(Propagator):
    """One zonotope, stepped by the model's enclosure and reduced to ``order`` by Girard's method.

    Its first ``kept`` generators stand for the same factors at all steps.
    """

    def __init__(self, model: Model, state: Zonotope, order: float, kept: int) -> None:
        self.state, self._model, self._order, self._kept = state, model, order, kept

    def advance(self, drive: Drive) -> None:
        if drive.memory is not None or self._kept:
            self._advance_tied(drive.joint, drive.memory or point(0))
            return
        if has_own_step(self._model):
            following = self._own_step(drive.joint)
        else:
            following, self.enclosure = advance(self._model, drive.joint)
        basis = weakest(following.basis, drive.joint.basis)
        self.state = unchecked(following.center, self._reduced(following.generators), basis)

    def require_room(self, inputs: Sequence[Zonotope | None], *, controlled: bool) -> None:
        require_room(self.state, inputs, self._order)

    def _own_step(self, joint: Zonotope) -> Zonotope:
        (n, p), inputs = self.state.generators.shape, None
        if joint.dim > n:
            inputs = unchecked(joint.center[n:], joint.generators[n:, p:], joint.basis)
        following = as_zonotope(self._model.step(self.state, inputs), "model.step(...)", n)
        require_moderate(np.column_stack([following.center, following.generators]))
        return following

    def _advance_tied(self, joint: Zonotope, memory: Zonotope) -> None:
        """Step the states, still tied to the memory and to the kept factors."""
        states, errors, self.enclosure = successors(self._model, joint)
        both = below(states, memory)
        kept, others = np.split(both.generators, [self._kept], axis=1)
        # The controller's rounding came as generators. It joins the model's, lest they pile up.
        sizes = np.abs(others)
        radii = sizes.sum(axis=1)
        tiny = (sizes <= _NEGLIGIBLE * (np.abs(both.center) + radii)[:, None]).all(axis=0)
        errors = np.append(errors, np.zeros(memory.dim)) + sizes[:, tiny].sum(axis=1)
        errors += rounding(len(tiny)) * errors + EPS * radii
        others = self._reduced(reduction.absorb(others[:, ~tiny], errors))
        self.state = unchecked(both.center, np.hstack([kept, others]), both.basis)

    def _reduced(self, generators: Array) -> Array:
        return reduction.reduce(generators, self._order, "girard", unit_free=True)


def require_room(start: Zonotope, inputs: Sequence[Zonotope | None], order: float) -> None:
    n, steps = start.dim, len(inputs)
    growth = n + (inputs[0].generators.shape[1] if inputs and inputs[0] is not None else 0)
    growing = int(min(steps, n * order / growth))
    largest = start.generators.shape[1] + growing * growth
    require_memory(
        n * (largest * (steps - growing // 2) + 4 * n * steps),
        f"{steps:,} steps of {n} states",
        "Use fewer steps or a smaller `max_order`.",
    )
