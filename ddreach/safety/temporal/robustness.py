"""The robustness of a formula at every step, from that of its linear conditions."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices
from ...expressions import Atom, Junction, Node, Temporal, conjuncts, only_rates
from ...tolerances import TINY, rounding


class Timeline(NamedTuple):
    """``known`` steps, of which those from ``repeats_from`` on repeat for ever.

    If none does, one more place stands for all later steps, of which nothing is known. If time
    ``ends``, an unbounded `always` is not asked there.
    """

    known: int
    repeats_from: int | None = None
    ends: bool = True

    @property
    def size(self) -> int:
        return self.known + (self.repeats_from is None)

    def place(self, steps: Indices) -> Indices:
        start = self.known if self.repeats_from is None else self.repeats_from
        return np.where(steps < start, steps, start + (steps - start) % (self.size - start))

    def steps(self, first: int, last: float) -> Indices:
        """Return the steps of a window, up to where it would only come to the same places again."""
        start = self.known if self.repeats_from is None else self.repeats_from
        return np.arange(first, int(min(last, max(first, start) + self.size - start - 1)) + 1)

    def known_places(self, first: int, last: float) -> Indices:
        places = self.place(self.steps(first, last))
        return places[places < self.known]

    def stops(self, node: Temporal) -> bool:
        return self.ends and node.every and node.wide[1] == math.inf

    def end(self, part: Node) -> int:
        """Return the first step at which an `always` that stops does not ask for this conjunct."""
        return self.known - only_rates(part)


class Robustness:
    """A ``strict`` one reads times and unknown steps against the formula, and any other for it.

    ``atoms`` gives the values of a condition, by step along the last axis, as far as they are
    known. Every operator is monotone, so their bounds give bounds. ``better`` has further lower
    bounds for some junctions.
    """

    def __init__(
        self,
        timeline: Timeline,
        atoms: Callable[[Atom], Array],
        *,
        strict: bool,
        better: Mapping[Node, Array] | None = None,
    ) -> None:
        self.timeline, self._atoms, self._strict = timeline, atoms, strict
        self._better, self._unknown = better or {}, -np.inf if strict else np.inf

    def of(self, node: Node) -> Array:
        """Return a value for each place."""
        if isinstance(node, Atom):
            return self._atom(node)
        if isinstance(node, Junction):
            values = reduce(np.minimum if node.every else np.maximum, map(self.of, node.parts))
            return np.maximum(values, self._better.get(node, -np.inf))
        if not (self._strict and self.timeline.stops(node)):
            return self._over_window(node, self.of(node.body))
        steps = np.arange(self.timeline.size)
        ends = {part: self.timeline.end(part) for part in conjuncts(node.body)}
        asked = (np.where(steps < end, self.of(part), np.inf) for part, end in ends.items())
        values = self._over_window(node, reduce(np.minimum, asked))
        # A window in which nothing is left to check proves nothing.
        return np.where(steps + node.wide[0] < min(ends.values()), values, -np.inf)

    def _atom(self, atom: Atom) -> Array:
        known = self._atoms(atom)
        values = np.full((*known.shape[:-1], self.timeline.size), self._unknown)
        values[..., : known.shape[-1]] = np.where(np.isnan(known), self._unknown, known)
        return values

    def _over_window(self, node: Temporal, body: Array) -> Array:
        first, last = node.window(strict=self._strict)
        sign = -1 if node.every else 1
        if first > last:
            return np.full_like(body, -sign * np.inf)
        guard = None if node.guard is None else sign * self.of(node.guard)
        return sign * self._until(guard, sign * body, first, last)

    def _until(self, guard: Array | None, body: Array, first: int, last: float) -> Array:
        """Double the window until it is full: N log N. Halves may overlap, as max(a, a) is a."""
        width, covered, held = int(min(last - first + 1, self.timeline.size)), 1, guard
        while covered < width:
            shift = min(covered, width - covered)
            later = self._later(body, shift)
            if held is not None:
                later, held = np.minimum(held, later), np.minimum(held, self._later(held, shift))
            body, covered = np.maximum(body, later), covered + shift
        body = self._later(body, first)
        if guard is not None and first:
            body = np.minimum(body, -self._until(None, -guard, 0, first - 1))
        return body

    def _later(self, values: Array, steps: int) -> Array:
        return values[..., self.timeline.place(np.arange(self.timeline.size) + steps)]


def on_runs(signals: Array, *, strict: bool) -> Robustness:
    """``signals`` are by step and signal, for one run or a stack. Below 0 is a violation.

    Unless it is ``strict``, rounding counts for the formula, so that a violation is sure.
    """

    def values(atom: Atom) -> Array:
        row, points = atom.now, signals
        if atom.then is not None:
            row = np.append(atom.now, atom.then)
            points = np.concatenate([signals[..., :-1, :], signals[..., 1:, :]], axis=-1)
        row, points = row[row != 0], points[..., row != 0]
        with np.errstate(all="ignore"):
            found = points @ row + (atom.constant + (-atom.error if strict else atom.error))
            # One subtraction has the right sign, so an input at its limit is seen to be there.
            if not strict and np.abs(row).tolist() != [1]:
                size = np.abs(points) @ np.abs(row) + abs(atom.constant)
                found += rounding(len(row)) * size + TINY
        return np.where(atom.strict & (found == 0), -TINY, found)

    return Robustness(Timeline(signals.shape[-2]), values, strict=strict)
