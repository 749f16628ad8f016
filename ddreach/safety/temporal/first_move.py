"""The move of the inputs into step 0, from the last input of a history.

A rate looks ahead, so none covers that move, and it is often the largest that a controller makes.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...expressions import Atom, Junction, Node, Temporal, conjuncts, is_always, only_rates, spans
from ...reachability import ReachSets
from ...text import printable
from ...tolerances import rounding
from .robustness import Robustness

# A move below this share of an input is rounding.
_STILL = 1e-9


class FirstMove:
    """Its ``conditions`` are for step 0: one for each `always` from there on rates of inputs."""

    def __init__(self, root: Node, sets: ReachSets) -> None:
        self._sets, self.conditions = sets, list[Node]()
        feedback, history = sets.trace.feedback, sets.trace.history
        count = feedback.controller.law.input_dim if feedback and sets.signals else 0
        self._is_input = np.zeros(len(sets.signal_names), bool)
        self._is_input[sets.dim : sets.dim + count] = True

        self._before: Array | None = None
        if count and history is not None and len(history.logged_inputs):
            self._before = np.zeros(len(self._is_input))
            self._before[self._is_input] = history.logged_inputs[-1]

        self._checked, self._unchecked = set[int](), set[int]()
        for part in conjuncts(root):
            if self._before is not None and (body := self._limit_on_moves(part)):
                self.conditions.append(_from(self._before, body))
                self._checked.update(self._moving(part))
            else:
                self._unchecked.update(self._moving(part))

    def reading(self, lower: Robustness) -> Iterator[str]:
        if self._checked:
            yield f"The move into step 0 counts too: {self._moves(self._checked)}."
        if not all(lower.of(each)[0] > 0 for each in self.conditions):
            yield (
                'That is not shown to be within the limit. A PID avoids it with start="bumpless", '
                "and a window from step 1 leaves out this move and the next."
            )
        if self._unchecked and self._before is None:
            yield "The move of an input into step 0 is not checked, since no earlier one is known."

    def doubts(self) -> Iterator[str]:
        if self._before is None:
            return
        ends = np.array([each.bounds() for each in self._sets.signals])
        jumps = np.abs(ends[0] - self._before).max(axis=0) > _STILL * np.abs(ends).max(axis=(0, 1))
        if jumping := {i for i in self._unchecked if jumps[i]}:
            yield (
                f"the move into step 0 is not checked: {self._moves(jumping)}. It counts in an "
                "`always` around nothing but rates of inputs."
            )

    def _limit_on_moves(self, part: Node) -> Node | None:
        if not (isinstance(part, Temporal) and is_always(part) and part.narrow[0] == 0):
            return None
        on_others = any(atom.now[~self._is_input].any() for atom in _first_rates(part))
        return part.body if only_rates(part.body) and not on_others else None

    def _moving(self, part: Node) -> Iterator[int]:
        """Yield the inputs whose rate is asked at step 0."""
        for atom in _first_rates(part):
            yield from np.flatnonzero(self._is_input & (atom.then != 0)).tolist()

    def _moves(self, inputs: set[int]) -> str:
        assert self._before is not None
        (lower, upper), moves = self._sets.signals[0].bounds(), []
        for i in sorted(inputs):
            low, high = f"{lower[i]:.4g}", f"{upper[i]:.4g}"
            to = low if low == high else f"between {low} and {high}"
            name = printable(self._sets.signal_names[i])
            moves.append(f"{name} goes from {self._before[i]:.4g} to {to}")
        return ", and ".join(moves)


def _first_rates(part: Node) -> Iterator[Atom]:
    for node, first, _ in spans(part):
        if isinstance(node, Atom) and node.then is not None and first == 0:
            yield node


def _from(before: Array, rates: Node) -> Node:
    """With the signals ``before`` known, a condition on rates is one on the next signals."""
    if isinstance(rates, Junction):
        return Junction(rates.every, tuple(_from(before, part) for part in rates.parts))
    assert isinstance(rates, Atom)
    assert rates.then is not None
    with np.errstate(over="ignore", invalid="ignore"):
        constant = rates.constant + rates.now @ before
        error = rounding(len(before)) * (abs(rates.constant) + np.abs(rates.now) @ np.abs(before))
    if not np.isfinite(error):
        constant, error = 0.0, np.finfo(float).max
    return Atom(rates.then, None, float(constant), rates.strict, float(error))
