"""Invariance: a box that returns into itself shows that a few sets cover all time.

docs/proofs/control.md has the proof, which ``Induction`` and ``strictly_inside`` carry. The search
for the box, and every number here, is tuning.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, as_count, exact, positive
from ..errors import DDReachError, DomainError, InconsistentDataError, SetOverflowError
from ..limits import require_at_most, require_memory
from ..models import Propagator
from ..progress import counted
from ..sets import Zonotope, unchecked
from ..text import listed, plural
from .propagate import Loop, Step

# Boxes are tried after this many steps, and then after twice as many each time.
_FIRST_TRY = 32
# Sets that do not settle are followed this far, for the sake of a counterexample.
_PATIENCE = 1024
_LONGEST = 8192
# Steps times a model's effort for each: a slow model stops sooner, but not before `_SHORTEST`.
_BUDGET = 16_384
_SHORTEST = 128

# Marks on the scale of `_growth`, on which a drift is just above 1, and nothing is above 1000.
_AT_REST, _EXPLODING = 0.01, 990

# The sizes of the box, over that of the latest sets. A box that swells further is given up.
_FACTORS = (1.5, 4.0, 1.1, 16.0)
_ROOMY_FACTORS = (4.0, 2.0, 16.0, 1.2)
_SWOLLEN = 1e3
# Every side of a box is at least this share of the largest value that its state has had.
_THINNEST = 1e-6

# The repeating sets are done when they stick out of the plain ones by this share of the width.
_TIGHT = 0.01
_ACCEPTABLE = 0.1
# They have stalled when that gap shrinks by less than this share in so many steps.
_STALL, _STALL_STEPS = 0.01, 64


@dataclass(frozen=True, eq=False, repr=False)
class Induction:
    """The set ``entry`` of step ``step`` lies in ``box``, and so does ``image``: all that the box
    reaches in ``period`` steps. So the state is in the box every ``period`` steps, for ever:
    the box is a robust positively invariant set of the system taken ``period`` steps at a time.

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


class Outcome(NamedTuple):
    steps: list[Step]
    proof: Induction | None
    no_proof: str | None


class _Steps:
    """The steps from the initial set, computed as they are asked for."""

    def __init__(self, run: Iterator[Step]) -> None:
        self._run = run
        self.steps = [next(run)]

    def __getitem__(self, step: int) -> Step:
        while len(self.steps) <= step:
            # A run that has overflowed is at its end.
            if (found := next(self._run, None)) is None:
                raise SetOverflowError
            self.steps.append(found)
        return self.steps[step]


def for_all_time(loop: Loop, start: Propagator, inputs: Sequence[Zonotope | None]) -> Outcome:
    """Propagate until a box around the latest sets returns into itself, or patience ends."""
    return _Search(loop, start, inputs, tight=True).outcome()


def first_proof(
    loop: Loop, start: Propagator, inputs: Sequence[Zonotope | None]
) -> tuple[Induction | None, str | None]:
    """Return a proof with a roomy box, or the reason why there is none."""
    return _Search(loop, start, inputs, tight=False).outcome()[1:]


class _Search:
    def __init__(
        self, loop: Loop, start: Propagator, inputs: Sequence[Zonotope | None], *, tight: bool
    ) -> None:
        self._loop, self._inputs, self._held, self._tight = loop, inputs, loop.kept, tight
        self._longest = int(np.clip(_BUDGET // loop.model.effort, _SHORTEST, _LONGEST))
        require_at_most(loop.settled, 10 * _LONGEST, "steps of a schedule", "Start nearer its end.")
        steps = loop.settled + 3 * self._longest
        dim = start.state.dim
        generators = min(dim * loop.order, 2 * dim * steps)
        require_memory(
            int(dim * generators * steps), "Sets for all time", "Use a smaller `max_order`."
        )
        self._plain = _Steps(loop.run(start, inputs))

    def outcome(self) -> Outcome:
        best: tuple[float, Outcome] | None = None
        spans = [_FIRST_TRY << i for i in range((self._longest // _FIRST_TRY).bit_length())]
        try:
            for index in counted(len(spans), "Looking for a proof"):
                span = spans[index]
                growth = self._growth(span).max()
                settles, at_rest = growth < 1, growth < _AT_REST
                found = self._tried(span) if settles or index == 0 else None
                if found and (best is None or found[0] < best[0] / 2):
                    best = found
                elif best:
                    break
                hopeless = span >= _PATIENCE and (at_rest or not settles)
                # Through a long chain of states or delays, a first effect looks like an explosion.
                explodes = growth > _EXPLODING and span >= _SHORTEST + 4 * self._plain[0].state.dim
                if hopeless or explodes or (best and best[0] <= _ACCEPTABLE):
                    break
            reason = self._reason(span)
        except DomainError as error:
            reason = f"The sets end at step {len(self._plain.steps) - 1}. {error}"
        except SetOverflowError:
            reason = (
                f"The sets overflow at step {len(self._plain.steps)}: the system is unstable, or "
                "the data leave its model too uncertain."
            )
        return best[1] if best else Outcome(self._plain.steps, None, reason)

    def _growth(self, span: int) -> Array:
        """Return a number for each state that is below 1 if its sets appear to settle.

        Over twice as many steps, a drift adds twice as much to the extremes of the sets.
        """
        first = self._loop.settled
        bounds = np.array([self._plain[k].state.bounds() for k in range(first, first + span + 1)])
        extent = np.maximum.accumulate(bounds[:, 1]) - np.minimum.accumulate(bounds[:, 0])
        early, late = np.diff(extent[[span // 4, span // 2, span]], axis=0)
        return late / positive(1.95 * early + 1e-3 * extent[-1])

    def _tried(self, span: int) -> tuple[float, Outcome] | None:
        step = self._loop.settled + span
        entry = self._plain[step].state
        for box in self._boxes(step, span // 4):
            run = self._loop.run(self._loop.resume(box), self._inputs, step)
            swollen = _SWOLLEN * self._scale(box)
            try:
                for period, reached in enumerate(itertools.islice(run, max(span, _SHORTEST) + 1)):
                    if period and strictly_inside(reached.state, box, self._held):
                        return self._tightened(
                            run,
                            reached,
                            Induction(step, period, step, box, entry, reached.state, self._held),
                        )
                    if not (_radii(reached.state) < swollen).all():
                        break
            # A box may reach where a Lipschitz model's covering radius ends.
            except (SetOverflowError, InconsistentDataError):
                continue
        return None

    def _scale(self, box: Zonotope) -> Array:
        """Return a size for each state: a thin side may well swell for a while, from the others."""
        first = np.array([_radii(reached.state) for reached in self._plain.steps[:_FIRST_TRY]])
        return np.maximum(_radii(box), first.max(axis=0))

    def _boxes(self, step: int, recent: int) -> Iterator[Zonotope]:
        held, entry = self._held, self._plain[step].state
        states = [reached.state for reached in self._plain.steps[: step + 1]]
        moves = entry.generators[:, :held]
        reaches = [
            np.abs(
                np.column_stack([each.center - entry.center, each.generators[:, :held] - moves])
            ).sum(axis=1)
            + np.abs(each.generators[:, held:]).sum(axis=1)
            for each in states[-recent:]
        ]
        largest = np.max([np.abs(each.center) + _radii(each) for each in states], axis=0)
        radii = np.maximum(np.max(reaches, axis=0), _THINNEST * positive(largest))
        for factor in _FACTORS if self._tight else _ROOMY_FACTORS:
            box = unchecked(entry.center, np.hstack([moves, np.diag(factor * radii)]), entry.basis)
            if strictly_inside(entry, box, held):
                yield box

    def _tightened(
        self, run: Iterator[Step], reached: Step, proof: Induction
    ) -> tuple[float, Outcome]:
        """Follow the box for whole periods, until its sets are about those from the initial set."""
        if not self._tight:
            return 0.0, Outcome([], proof, None)
        period, step = proof.period, proof.step + proof.period
        slack = _THINNEST * self._scale(proof.box)
        before, since = np.inf, step
        while True:
            lower, upper = self._plain[step].state.bounds()
            low, high = reached.state.bounds()
            gap = float(
                ((np.abs(low - lower) + np.abs(high - upper)) / (upper - lower + slack)).max()
            )
            if gap <= _TIGHT or step > proof.step + 2 * self._longest:
                break
            if step >= since + _STALL_STEPS:
                if gap > (1 - _STALL) * before:
                    break
                before, since = gap, step
            reached, step = list(itertools.islice(run, period))[-1], step + period
        # The steps from the initial set tell better where the width comes from.
        repeating = [
            each._replace(enclosure=self._plain[k].enclosure, response=self._plain[k].response)
            for k, each in enumerate([reached, *itertools.islice(run, period - 1)], step)
        ]
        steps = self._plain.steps[:step] + repeating
        return gap, Outcome(steps, replace(proof, repeats_from=step), None)

    def _reason(self, span: int) -> str:
        growth = self._growth(span)
        if growth.max() < 1:
            return (
                "The sets settle, but no box around them returns strictly into itself. Something "
                "may not decay, such as a constant or a pure integrator, or decay too slowly, or "
                "the loop may be stable only close to these sets."
            )
        names = self._loop.signal_names[: self._loop.model.state_dim]
        own = growth[: len(names)]
        what = repr(names[own.argmax()]) if own.max() >= 1 else "the controller's state"
        return (
            f"The sets of {what} keep growing or drifting: the system is unstable, something in "
            "it does not decay, or the data leave its model too uncertain."
        )


def _radii(zonotope: Zonotope) -> Array:
    return np.abs(zonotope.generators).sum(axis=1)
