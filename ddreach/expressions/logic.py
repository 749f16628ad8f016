"""Formulas of signal temporal logic, with every negation moved into the linear conditions."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ..arrays import Array

# The first and the last step, counted from where the operator is asked. The last may be infinite.
Window = tuple[int, float]


@dataclass(frozen=True, eq=False)
class Atom:
    """Its robustness is ``now @ signals + then @ next signals + constant``."""

    now: Array
    then: Array | None
    constant: float
    strict: bool  # whether a robustness of 0 violates it
    error: float = 0.0  # of a constant that was computed


@dataclass(frozen=True, eq=False)
class Junction:
    """An `and` if ``every`` part must hold, and else an `or`."""

    every: bool
    parts: tuple[Node, ...]
    premise: str | None = None  # as written, where the first part is the negation of one


@dataclass(frozen=True, eq=False)
class Temporal:
    """An `always` if the ``body`` must hold at ``every`` step of a window, else an `eventually`.

    With a ``guard``, the second is `guard until body`. The first is then its dual, `release`: a
    step is excused if the guard held at an earlier one.

    Times between two samples give a ``wide`` and a ``narrow`` window, and the latter may be empty.
    """

    every: bool
    wide: Window
    narrow: Window
    body: Node
    guard: Node | None
    text: str  # the operator and its bounds, as written
    is_negated: bool = False

    def window(self, *, strict: bool) -> Window:
        """Return the window that makes the formula harder to meet, or the one that eases it."""
        return self.wide if self.every == strict else self.narrow


Node = Atom | Junction | Temporal


def negated(node: Node) -> Node:
    if isinstance(node, Atom):
        then = None if node.then is None else -node.then
        return Atom(-node.now, then, -node.constant, not node.strict, node.error)
    if isinstance(node, Junction):
        return Junction(not node.every, tuple(map(negated, node.parts)))
    guard = node.guard and negated(node.guard)
    flipped = replace(node, every=not node.every, is_negated=not node.is_negated)
    return replace(flipped, body=negated(node.body), guard=guard)


def spans(node: Node, first: int = 0, last: float = 0) -> Iterator[tuple[Node, int, float]]:
    """Yield each node, the outer ones first, with the steps at which it may be asked."""
    yield node, first, last
    if isinstance(node, Junction):
        for part in node.parts:
            yield from spans(part, first, last)
    elif isinstance(node, Temporal):
        if node.guard is not None:
            yield from spans(node.guard, first, last + max(node.wide[1] - 1, 0))
        yield from spans(node.body, first + node.wide[0], last + node.wide[1])


def is_always(node: Node) -> bool:
    return isinstance(node, Temporal) and node.every and node.guard is None


def conjuncts(node: Node) -> Iterator[Node]:
    """Split at each `and`, also under an `always`."""
    if isinstance(node, Junction) and node.every:
        for part in node.parts:
            yield from conjuncts(part)
    elif isinstance(node, Temporal) and is_always(node):
        yield from (replace(node, body=part) for part in conjuncts(node.body))
    else:
        yield node


def is_instant(node: Node) -> bool:
    """Tell whether it has no temporal operator."""
    return not any(isinstance(each, Temporal) for each, _, _ in spans(node))


def has_rates(node: Node) -> bool:
    return any(isinstance(each, Atom) and each.then is not None for each, _, _ in spans(node))


def only_rates(node: Node) -> bool:
    """Tell whether it asks for changes over one step, and for nothing else."""
    if isinstance(node, Atom):
        return node.then is not None and bool((node.then == -node.now).all())
    return isinstance(node, Junction) and all(map(only_rates, node.parts))


def horizon(node: Node, *, endless: float = 0) -> float:
    """Return how many steps a proof looks ahead, if an unbounded window is ``endless`` long."""
    if isinstance(node, Atom):
        return int(node.then is not None)
    if isinstance(node, Junction):
        return max(horizon(part, endless=endless) for part in node.parts)
    first, last = node.window(strict=True)
    last = first + endless if last == math.inf else last
    guard = horizon(node.guard, endless=endless) - 1 if node.guard and last else 0
    return last + max(horizon(node.body, endless=endless), guard)
