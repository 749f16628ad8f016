"""Ways to violate a formula: conditions at given steps, which together are convex.

This only proposes. A run counts once it has been held against the whole formula.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from ...arrays import Array, Indices
from ...expressions import Atom, Junction, Node, Temporal
from ...sets import Polyhedron, unchecked
from ..specification import LATEST_TARGET, Requirement, Target
from .bounds import Bounds
from .robustness import Robustness, Timeline

# The steps at which a violation is begun, and the conditions of one target.
_STARTS, _MAX_CONDITIONS = 9, 120

Witness = list[tuple[Atom, int]]
Choice = Callable[[Array], int]


def _least(values: Array) -> int:
    return int(values.argmin())


def _first(values: Array) -> int:
    return int((values <= 0).argmax())


def _last(values: Array) -> int:
    return len(values) - 1 - _first(values[::-1])


def targets(
    requirement: Requirement, parts: list[Node], bounds: Bounds, timeline: Timeline, ahead: int
) -> list[Target]:
    """Aim at each of the ``parts`` of an `and`. Repeating sets are followed ``ahead`` steps on."""
    count = timeline.known
    if timeline.repeats_from is not None:
        count = max(min(count + ahead, LATEST_TARGET), count)
    places = timeline.place(np.arange(count))
    lower, middle = (_values(table, places) for table in (bounds.lower, bounds.middle))
    better = {node: np.append(values[places], -np.inf) for node, values in bounds.better.items()}
    guides = [_Guide(lower, count, choice, better) for choice in (_least, _first, _last)]
    guides.insert(1, _Guide(middle, count, _least, {}))
    found: dict[frozenset[tuple[Atom, int]], Target] = {}
    for part in parts:
        for node, step in guides[0].starts(part):
            for guide in guides:
                witness = guide.witness(node, step)
                centers, least = np.reshape(
                    [(middle(atom)[k], lower(atom)[k]) for atom, k in witness], (-1, 2)
                ).T
                if witness and frozenset(witness) not in found and (least <= 0).all():
                    found[frozenset(witness)] = _target(requirement, witness, centers, least)
    return list(found.values())


def _values(table: dict[Atom, Array], places: Indices) -> Callable[[Atom], Array]:
    """A rate of the last step cannot be seen in a run that ends there."""
    return cache(lambda atom: table[atom][places if atom.then is None else places[:-1]])


def _target(requirement: Requirement, witness: Witness, centers: Array, least: Array) -> Target:
    count, size = len(witness), len(witness[0][0].now)
    weights: dict[int, Array] = {}
    for index, (atom, step) in enumerate(witness):
        for at, row in ((step, atom.now), (step + 1, atom.then)):
            if row is not None:
                weights.setdefault(at, np.zeros((count, size)))[index] = row
    constants = np.array([atom.constant for atom, _ in witness])
    with np.errstate(over="ignore", invalid="ignore"):
        radii = np.nan_to_num(centers - least, posinf=0.0)
        reached = unchecked(centers - constants, np.diag(radii))
    piece = Polyhedron(np.eye(count), -constants)
    return Target(max(weights), requirement, piece, reached, list(range(count)), weights)


class _Guide:
    """Wherever a violation has alternatives, ``choose`` picks one by their values."""

    def __init__(
        self, atoms: Callable[[Atom], Array], count: int, choose: Choice, better: dict[Node, Array]
    ) -> None:
        self._of = cache(Robustness(Timeline(count), atoms, strict=False, better=better).of)
        self._count, self._choose = count, choose

    def starts(self, node: Node) -> Iterator[tuple[Node, int]]:
        """Of an outer `always`, yield the first, the deepest and some other steps that may fail."""
        if not (isinstance(node, Temporal) and node.every and node.guard is None):
            yield from [(node, 0)] if self._of(node)[0] <= 0 else []
            return
        values, steps = self._of(node.body), self._window(node, 0)
        if len(steps := steps[values[steps] <= 0]):
            deepest = steps[values[steps].argmin()]
            for step in sorted({*steps[:2], deepest, *_thinned(steps, _STARTS)}):
                yield node.body, int(step)

    def witness(self, node: Node, step: int) -> Witness:
        if not self._of(node)[step] < np.inf:
            return []
        found = list(self._failing(node, np.array([step])))
        return [found[i] for i in _thinned(np.arange(len(found)), _MAX_CONDITIONS)]

    def _failing(self, node: Node, steps: Indices) -> Iterator[tuple[Atom, int]]:
        """Yield conditions that, if none of them holds, violate the node at all these steps."""
        if not len(steps := _thinned(np.unique(steps), _MAX_CONDITIONS)):
            return
        if isinstance(node, Atom):
            yield from ((node, int(step)) for step in steps)
        elif isinstance(node, Junction):
            values = np.array([self._of(part)[steps] for part in node.parts]).T
            chosen = np.array([self._chosen(each) for each in values])
            for index, part in enumerate(node.parts):
                yield from self._failing(part, steps[chosen == index] if node.every else steps)
        elif node.guard is None:
            yield from self._failing(node.body, self._within(node, steps))
        else:
            ways = [self._guarded(node, node.guard, int(step)) for step in steps]
            yield from self._failing(node.body, np.concatenate([way[0] for way in ways]))
            yield from self._failing(node.guard, np.concatenate([way[1] for way in ways]))

    def _within(self, node: Temporal, steps: Indices) -> Indices:
        """Return the steps at which the body is to fail. One serves every `always` around it."""
        windows = [self._window(node, int(step)) for step in steps]
        if not node.every:
            return np.concatenate(windows)
        chosen: list[int] = []
        for window in windows:
            if len(window) and not (chosen and chosen[-1] >= window[0]):
                chosen.append(window[self._chosen(self._of(node.body)[window])])
        return np.array(chosen, dtype=int)

    def _guarded(self, node: Temporal, guard: Node, step: int) -> tuple[Indices, Indices]:
        """Return the steps at which the body, and those at which the guard, are to fail."""
        if not len(window := self._window(node, step)):
            return window, window
        steps = np.arange(step, window[-1] + 1)
        bodies, guards = self._of(node.body)[steps], self._of(guard)[steps]
        if node.every:
            excuses = np.maximum.accumulate(np.append(-np.inf, guards[:-1]))
            at = window[self._chosen(np.maximum(bodies, excuses)[window - step])]
            return np.array([at]), steps[steps < at]
        # The guard breaks before the body has held. At the window's end it need not break.
        guards[-1], bodies[: window[0] - step] = -np.inf, -np.inf
        at = steps[self._chosen(np.maximum(guards, np.maximum.accumulate(bodies)))]
        return window[window <= at], steps[:-1][steps[:-1] == at]

    def _chosen(self, values: Array) -> int:
        return self._choose(values) if (values <= 0).any() else _least(values)

    def _window(self, node: Temporal, step: int) -> Indices:
        """Step ``count`` stands for all that are not known."""
        first, last = node.window(strict=False)
        if first > last:
            return np.arange(0)
        return np.arange(min(step + first, self._count), int(min(step + last, self._count)) + 1)


def _thinned(steps: Indices, count: int) -> Indices:
    if len(steps) <= count:
        return steps
    return steps[np.linspace(0, len(steps) - 1, count).astype(int)]
