"""The sets of a closed loop, from runs with replayed errors. See docs/proofs/calibration.md."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import SetOverflowError
from ..models import Replay, Scenarios
from ..sets import Zonotope, compact, rows, unchecked
from .propagate import Loop, Step
from .stack import Choice, Stack

# The errors of a choice that was not replayed may reach this share further.
_OTHER_CHOICES = 0.05


class _Runs(NamedTuple):
    """The signals of the runs of one choice, by run and step, and the tube around them."""

    signals: Array
    stretched: Array
    lower: Array
    upper: Array


class ReplayedLoop:
    """A question of points gets the tube of its runs.

    With sets, the loop without errors is enclosed over all choices. To that is added the farthest
    that the tube of a few choices lies from their own run without errors.
    """

    def __init__(
        self, loop: Loop, replay: Replay, start: Zonotope, added: Sequence[Zonotope]
    ) -> None:
        assert loop.feedback is not None
        self._loop, self._feedback, self._replay = loop, loop.feedback, replay
        self._start, self._added = start, added
        given = dict.fromkeys([start, *added, *loop.feedback.sets])
        self._sets = [each for each in given if each.generators.any()]
        self._runs: list[_Runs] = []

    def run(self, steps: int) -> Iterator[Step]:
        """Yield steps 0 to ``steps``, or raise ``SetOverflowError`` on the way."""
        n = self._start.dim
        for step, (signals, radii, widths) in enumerate(
            self._over_sets(steps) if self._sets else self._at_points(steps)
        ):
            if step:
                signals = self._replay.finished(signals, radii[:n], widths)
            state = rows(signals, slice(n)) if step else self._start
            yield Step(state, self._feedback.within_limits(signals), None, None, None)
        if step < steps:
            raise SetOverflowError("The runs overflow.", None)

    def scenarios(self, steps: int) -> Scenarios:
        runs, first = (
            np.concatenate([each.signals[1:-1, : steps + 1] for each in self._runs]),
            self._runs[0],
        )
        stretched = first.stretched if self._replay.is_telling and not self._sets else None
        return Scenarios(runs, first.signals[0], stretched, bool(self._sets)).until(steps)

    def _at_points(self, steps: int) -> Iterator[tuple[Zonotope, Array, dict[str, Array]]]:
        runs = self._replayed(lambda each, _: each.center, steps)
        for lower, upper in zip(runs.lower, runs.upper, strict=True):
            yield _box(lower, upper), (upper - lower) / 2, {}

    def _over_sets(self, steps: int) -> Iterator[tuple[Zonotope, Array, dict[str, Array]]]:
        loop, replay = self._loop, self._replay
        self._feedback.require_enclosure()
        propagator = replay.enclosure(loop.first_state(self._start), loop.order, loop.kept)
        propagator.require_room(self._added, controlled=True)
        offsets = []
        for choice in self._choices():
            runs, stack = self._replayed(choice, steps), self._stack(choice, 1)
            steps = len(runs.lower) - 1
            outputs = replay.enclosed_run(choice(self._start, 0), steps, stack.act)
            stack.act(steps, outputs[:, -1])
            plain = _signals(outputs, stack.inputs, stack.references)[0]
            more = _OTHER_CHOICES * (runs.upper - runs.lower) / 2
            offsets.append(np.array([runs.lower - more - plain, runs.upper + more - plain]))
        lowest, highest = np.stack([each[:, : steps + 1] for each in offsets], axis=1)
        enclosed = loop.run(propagator, self._added)
        for lower, upper, step in zip(lowest.min(0), highest.max(0), enclosed, strict=False):
            assert step.signals is not None
            replay.departure = replay.departure or propagator.departure
            signals = compact(step.signals + _box(lower, upper), loop.order)
            yield signals, (upper - lower) / 2, propagator.widths[-1]

    def _choices(self) -> list[Choice]:
        """Return the middle of all sets, and two or four corners.

        Where a set may change at every step, one more choice swings between two corners.
        """
        counts = [each.generators.shape[1] for each in self._sets]
        firsts = dict(zip(self._sets, np.cumsum([0, *counts]).tolist(), strict=False))
        feedback = self._feedback
        fixed = [self._start, feedback.memory, *([feedback.reference(0)] if feedback.held else [])]

        def corner(size: int, turn: int, swing: int = 1) -> Choice:
            def choice(each: Zonotope, step: int) -> Array:
                numbers = firsts.get(each, 0) + np.arange(each.generators.shape[1])
                signs = size * turn**numbers * (1 if each in fixed else swing**step)
                return each.center + each.generators @ signs

            return choice

        turns = (1, -1) if sum(counts) > 1 else (1,)
        swinging = [corner(1, 1, -1)] if set(self._sets).difference(fixed) else []
        return [corner(0, 1), *(corner(s, turn) for turn in turns for s in (1, -1)), *swinging]

    def _stack(self, choice: Choice, count: int) -> Stack:
        return Stack(self._feedback, self._added, choice, count)

    def _replayed(self, choice: Choice, steps: int) -> _Runs:
        replay, controller, n = self._replay, self._feedback.controller, self._start.dim
        stack = self._stack(choice, replay.count)
        outputs = replay.runs(choice(self._start, 0), steps, stack.act)
        if len(stack.inputs) < outputs.shape[1]:
            stack.act(len(stack.inputs), replay.limited(outputs[:, -1]))
        # Limits would hide how near the runs that they cut have come to leaving them.
        free = _signals(outputs, stack.wanted, stack.references)
        mean = free[0] + (free[1:-1] - free[0]).mean(axis=0)  # exact where all runs agree
        radii, stretch = replay.spread(free[1:-1] - mean)
        stretched = mean + stretch * (free[1:-1] - mean)
        stretched[..., :n] = replay.limited(stretched[..., :n])
        bounds = np.array(
            [np.minimum(mean - radii, free.min(axis=0)), np.maximum(mean + radii, free.max(axis=0))]
        )
        for inputs in (each[..., n : n + len(controller.lower)] for each in (bounds, stretched)):
            inputs[:] = inputs.clip(controller.lower, controller.upper)
        signals = _signals(replay.limited(outputs), stack.inputs, stack.references)
        self._runs.append(_Runs(signals, stretched, *bounds))
        return self._runs[-1]


def _signals(outputs: Array, *by_step: list[Array]) -> Array:
    return np.concatenate([outputs, *(np.stack(each, axis=1) for each in by_step)], axis=2)


def _box(lower: Array, upper: Array) -> Zonotope:
    box = Zonotope.from_bounds(lower, upper)
    return unchecked(box.center, box.generators, "empirical")
