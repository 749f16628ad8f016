"""The proof that a few sets cover all time. docs/proofs/control.md explains it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, as_count, exact
from ..errors import DDReachError
from ..sets import Zonotope
from ..text import listed, plural


@dataclass(frozen=True, eq=False, repr=False)
class Induction:
    """The set ``entry`` of step ``step`` lies in ``box``, and so does ``image``: all that the box
    reaches in ``period`` steps. So the state is in the box every ``period`` steps, for ever.

    The three sets are over the states, followed by a controller's memory. Under a constant
    reference they share their first ``held`` generators' factors, and the box moves with those.
    The reach sets from step ``repeats_from`` on hold every later state.
    """

    step: int
    period: int
    repeats_from: int
    box: Zonotope
    entry: Zonotope
    image: Zonotope
    held: int = 0

    def __post_init__(self) -> None:
        for name in ("step", "repeats_from", "held"):
            as_count(getattr(self, name), name)
        rounds, rest = divmod(self.repeats_from - self.step, as_count(self.period, "period", 1))
        if rounds < 0 or rest:
            raise DDReachError("`repeats_from` must be a whole number of periods after `step`.")

    def holds(self) -> bool:
        """Check both inclusions again, strictly and in exact rational arithmetic."""
        return all(strictly_inside(each, self.box, self.held) for each in (self.entry, self.image))

    def claim(self) -> str:
        """Return what the proof shows, as a sentence."""
        last = self.repeats_from + self.period - 1
        if self.period == 1:
            return f"The set of step {last} holds every later state too."
        return f"The sets of steps {self.repeats_from} to {last} repeat for ever."

    def __repr__(self) -> str:
        lower, upper = map(listed, self.box.bounds())
        return (
            f"At step {self.step} the state lies in a box from {lower} to {upper}, and that box "
            f"returns strictly into itself after {plural(self.period, 'step')}. {self.claim()}"
        )


def strictly_inside(inner: Zonotope, box: Zonotope, held: int) -> bool:
    """Tell whether the set lies in the interior of the box, for each of the ``held`` factors."""
    sides = box.generators[:, held:]
    is_box = sides.shape == (inner.dim, inner.dim) and np.array_equal(
        sides, np.diag(sides.diagonal())
    )
    if not is_box or inner.generators.shape[1] < held:
        return False
    arrays = inner.center, inner.generators, box.center, box.generators[:, :held]
    # Floating point settles most refusals quickly, and never gives the proof.
    if not (_reach(*arrays) <= sides.diagonal()).all():
        return False
    return bool((_reach(*map(exact, arrays)) < exact(sides.diagonal())).all())


def _reach(center: Array, generators: Array, middle: Array, moves: Array) -> Array:
    """Return how far a set reaches from a middle that moves with its first factors."""
    shared, own = np.split(generators, [moves.shape[1]], axis=1)
    return np.abs(np.column_stack([center - middle, shared - moves, own])).sum(axis=1)
