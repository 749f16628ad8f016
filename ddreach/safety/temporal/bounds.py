"""Lower bounds on the conditions of a formula over reach sets, each with its certificate."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, reduce
from typing import TypeVar

import numpy as np

from ...arrays import Array, Indices, Mask, frozen
from ...expressions import (
    Atom,
    Junction,
    Node,
    Temporal,
    conjuncts,
    has_rates,
    is_always,
    is_instant,
    spans,
)
from ...limits import require_at_most
from ...progress import counted
from ...reachability import ReachSets
from ...sets import Pieces, Polyhedron, Zonotope, separation
from ..certificate import Certificate
from ..piecewise import Outcome, pieces_at, prove_each
from .pairs import pairs, piece_pairs
from .robustness import Robustness, Timeline

# An `or` that multiplies out to more clauses is bounded part by part.
_MAX_CLAUSES = 32
_MAX_BOUNDS = 500_000

# Pieces that are stepped again for the rates of one formula, times the model's effort.
_PAIRS_BUDGET = 5000

# Conditions of which at least one must hold.
Clause = tuple[Atom, ...]
Asked = TypeVar("Asked", bound=Node)


class Bounds:
    """``lower`` and ``middle`` hold each condition's least value and that at the centre, by step.

    They are NaN where the formula does not ask for it. ``better`` has bounds on some alternatives.
    ``unpaired`` is the first step whose pieces were too many to try for a rate, or None.
    """

    def __init__(self, root: Node, name: str, sets: ReachSets, timeline: Timeline) -> None:
        self._name, self._sets, self._timeline = name, sets, timeline
        self._outside = cache(outside)
        self.certificates: dict[int, list[Certificate]] = defaultdict(list)
        asked = {node: timeline.known_places(first, last) for node, first, last in spans(root)}
        atoms, clauses = [node for node in asked if isinstance(node, Atom)], _alternatives(root)
        require_at_most(
            (len(atoms) + sum(len(each) for _, each in clauses.values())) * len(sets),
            _MAX_BOUNDS,
            f"conditions and clauses over all steps of {name[:60]!r}",
            "Use fewer steps, or a shorter formula.",
        )
        self.lower = {atom: np.full(len(sets), np.nan) for atom in atoms}
        self.middle = {atom: np.full(len(sets), np.nan) for atom in atoms}
        self.better = {node: np.full(timeline.size, -np.inf) for node in clauses}
        plain = _by_step([atom for atom in atoms if atom.then is None], asked)
        rates = _by_step([atom for atom in atoms if atom.then is not None], asked)
        alternatives = _by_step(list(clauses), asked)
        self._clauses = clauses
        for step in counted(len(sets), "Bounding a formula"):
            paired = self._pairs(step) if step in rates else []
            for group in filter(None, (plain.get(step), rates.get(step))):
                self._bound(tuple(group), step, paired)
            if step in plain and (pieces := pieces_at(sets, step)):
                self._bound_by_pieces(tuple(plain[step]), step, pieces)
            for node in alternatives.get(step, ()):
                self.better[node][step] = self._either(node, step, paired)

        self.unpaired: int | None = None
        for step, stepped in self._stepped_pieces(root):
            self._bound_by_pieces(tuple(rates[step]), step, stepped)
            for node in alternatives.get(step, ()):
                if not self.better[node][step] > 0 and has_rates(node):
                    self.better[node][step] = self._either(node, step, self._pairs(step), stepped)

    def robustness(self) -> Robustness:
        """Return lower bounds that hold for every run in the sets."""
        return Robustness(self._timeline, self.lower.__getitem__, strict=True, better=self.better)

    def _bound(self, atoms: tuple[Atom, ...], step: int, paired: list[Zonotope]) -> None:
        rows = self._outside(atoms)
        for reached in self._reached(atoms, step, paired):
            gaps = separation.row_gaps(reached.center, reached.generators, rows.A, rows.b)
            distances = separation.distance(gaps, rows.A)
            with np.errstate(over="ignore", invalid="ignore"):
                middles = rows.A @ reached.center - rows.b
            for atom, gap, middle, distance in zip(atoms, gaps, middles, distances, strict=True):
                if gap <= self.lower[atom][step]:
                    continue
                self.lower[atom][step], self.middle[atom][step] = gap, middle
                if gap > 0:
                    proof = separation.Separation(np.ones(1), float(distance))
                    self._certify(step, self._outside((atom,)), reached, proof)

    def _bound_by_pieces(self, atoms: tuple[Atom, ...], step: int, pieces: Pieces) -> None:
        rows = self._outside(atoms)
        for atom, gaps in zip(atoms, pieces.gaps(rows.A, rows.b).T, strict=True):
            if gaps.min() > 0 and not self.lower[atom][step] > 0:
                self._certify_pieces(step, atom, pieces, gaps)
            self.lower[atom][step] = max(self.lower[atom][step], gaps.min())

    def _stepped_pieces(self, root: Node) -> Iterator[tuple[int, Pieces]]:
        """Yield the pairs of the pieces, for the steps at which a rate keeps the formula open."""
        sets, lower = self._sets, self.robustness()
        if not sets.trace.pieces or sets.trace.model is None or lower.of(root)[0] > 0:
            return
        left = _PAIRS_BUDGET // sets.trace.model.effort
        for step in np.flatnonzero(self._open_rates(root, lower)[: len(sets) - 1]).tolist():
            if not (pieces := pieces_at(sets, step)):
                return
            if (left := left - len(pieces)) < 0:
                self.unpaired = step
                return
            if stepped := piece_pairs(sets, step, pieces):
                yield step, stepped
            if self._is_lost(root, step):
                return

    def _is_lost(self, root: Node, step: int) -> bool:
        """Tell whether an `always` is still open at that step, so that no later one can help."""
        lower = self.robustness()
        return any(
            part.wide[0] <= step <= part.wide[1] and not lower.of(part.body)[step] > 0
            for part in conjuncts(root)
            if isinstance(part, Temporal) and is_always(part) and is_instant(part.body)
        )

    def _open_rates(self, node: Node, lower: Robustness) -> Mask:
        if isinstance(node, Atom):
            return (self.lower[node] <= 0) & (node.then is not None)
        parts = (node.body, node.guard) if isinstance(node, Temporal) else node.parts
        found: Mask = reduce(np.logical_or, (self._open_rates(p, lower) for p in parts if p))
        return found & (lower.of(node)[: len(found)] <= 0) if is_instant(node) else found

    def _either(
        self, node: Node, step: int, paired: list[Zonotope], stepped: Pieces | None = None
    ) -> float:
        instant, clauses = self._clauses[node]
        if not clauses:
            return self._piece_by_piece(instant, step, stepped)
        least = np.inf
        for clause in clauses:
            least = min(least, self._any(clause, step, paired, stepped))
            if least == -np.inf:
                break
        return least

    def _any(
        self, clause: Clause, step: int, paired: list[Zonotope], stepped: Pieces | None
    ) -> float:
        """The greatest of some conditions is at least any weighted mean of them."""
        alone = max((gap for atom in clause if (gap := self.lower[atom][step]) > 0), default=0.0)
        if alone:
            return float(alone)
        # Without a next step, the clause must hold without its rates.
        if not (clause := tuple(atom for atom in clause if paired or atom.then is None)):
            return -np.inf
        piece = self._outside(clause)
        for reached in self._reached(clause, step, paired):
            arrays = reached.center, reached.generators, piece.A, piece.b
            if proof := separation.from_polyhedron(*arrays):
                self._certify(step, piece, reached, proof)
                # The gap allows for twice its own rounding, which covers that of this division.
                total = proof.vector.sum()
                return float(separation.combined_gap(*arrays, proof.vector) / total)
        if stepped is not None and any(atom.then is not None for atom in clause):
            return self._any_by_pieces(clause, step, stepped)
        plain, pieces = tuple(a for a in clause if a.then is None), pieces_at(self._sets, step)
        return self._any_by_pieces(plain, step, pieces) if plain and pieces else -np.inf

    def _any_by_pieces(self, clause: Clause, step: int, pieces: Pieces) -> float:
        """Each piece may have weights of its own."""
        part = self._outside(clause)

        def decide(each: Zonotope) -> Outcome:
            if proof := separation.from_polyhedron(each.center, each.generators, part.A, part.b):
                return Outcome([Certificate(step, self._name, "apart", part, None, *proof)], [])
            return Outcome([], [part])

        if (found := prove_each(pieces, range(pieces.dim), decide, part)[0]).targets:
            return -np.inf
        self.certificates[step] += found.certificates
        least = np.inf
        for each in found.certificates:
            assert each.vector is not None
            gaps = pieces.gaps(part.A, part.b, each.vector)[each.among]
            least = min(least, float(gaps.min() / each.vector.sum()))
        return least

    def _piece_by_piece(self, instant: Node, step: int, stepped: Pieces | None) -> float:
        """Bound an `or` of too many clauses on each piece, which may meet a part of its own."""
        if not (pieces := stepped or pieces_at(self._sets, step)):
            return -np.inf
        gaps = {}
        for atom in (each for each, _, _ in spans(instant) if isinstance(each, Atom)):
            rows = self._outside((atom,))
            gaps[atom] = np.full(len(pieces), -np.inf)
            if rows.dim <= pieces.dim:
                gaps[atom] = pieces.rows(slice(rows.dim)).gaps(rows.A, rows.b)[:, 0]

        def of(node: Node) -> Array:
            if isinstance(node, Atom):
                return np.fmax(gaps[node], self.lower[node][step])
            assert isinstance(node, Junction)
            return reduce(np.minimum if node.every else np.maximum, map(of, node.parts))

        if (least := float(of(instant).min())) > 0:
            for atom, own in gaps.items():
                if own.max() > 0 and not self.lower[atom][step] > 0:
                    self._certify_pieces(step, atom, pieces, own)
        return least

    def _reached(self, clause: Clause, step: int, paired: list[Zonotope]) -> list[Zonotope]:
        if any(atom.then is not None for atom in clause):
            return paired
        return [(self._sets.signals or self._sets)[step]]

    def _pairs(self, step: int) -> list[Zonotope]:
        following = int(self._timeline.place(np.array(step + 1)))
        return pairs(self._sets, step, following) if following < len(self._sets) else []

    def _certify(
        self, step: int, piece: Polyhedron, reached: Zonotope, proof: separation.Separation
    ) -> None:
        is_pair = reached.dim > len(self._sets.signal_names)
        dims = tuple(range(reached.dim)) if self._sets.signals and not is_pair else None
        pair = reached if is_pair else None
        self.certificates[step].append(
            Certificate(step, self._name, "apart", piece, dims, *proof, pair=pair)
        )

    def _certify_pieces(self, step: int, atom: Atom, pieces: Pieces, gaps: Array) -> None:
        """Certify a condition for those pieces that meet it."""
        part, among = self._outside((atom,)), frozen(np.flatnonzero(gaps > 0))
        margin, dims = float(separation.distance(gaps[among], part.A).min()), tuple(range(part.dim))
        proof = Certificate(step, self._name, "apart", part, dims, np.ones(1), margin)
        self.certificates[step].append(replace(proof, pieces=pieces, among=among))


def _by_step(nodes: list[Asked], asked: dict[Node, Indices]) -> dict[int, list[Asked]]:
    found = defaultdict(list)
    for node in nodes:
        for step in asked[node].tolist():
            found[step].append(node)
    return found


def outside(clause: Sequence[Atom]) -> Polyhedron:
    """Return where no condition is positive: over the signals, and for a rate also the next."""
    A = np.array([atom.now for atom in clause])
    if any(atom.then is not None for atom in clause):
        A = np.hstack([A, [0 * atom.now if atom.then is None else atom.then for atom in clause]])
    return Polyhedron(A, [atom.error - atom.constant for atom in clause])


def as_clauses(node: Node) -> list[Clause] | None:
    """Multiply out a formula without temporal operators, unless that gives too many clauses."""
    if isinstance(node, Atom):
        return [(node,)]
    assert isinstance(node, Junction)
    parts = [clauses for part in node.parts if (clauses := as_clauses(part))]
    count = (sum if node.every else math.prod)(map(len, parts))
    if len(parts) < len(node.parts) or count > _MAX_CLAUSES:
        return None
    if node.every:
        return list(itertools.chain(*parts))
    return [sum(chosen, ()) for chosen in itertools.product(*parts)]


def _alternatives(root: Node) -> dict[Node, tuple[Node, list[Clause]]]:
    """Return each outermost `or`, as far as it is within one step, and its clauses, if few."""
    found, covered = dict[Node, tuple[Node, list[Clause]]](), set[Node]()
    for node, _, _ in spans(root):
        if isinstance(node, Junction) and not node.every and node not in covered:
            instant = Junction(False, tuple(filter(is_instant, node.parts)))
            if len(instant.parts) > 1:
                found[node] = instant, as_clauses(instant) or []
                covered.update(each for each, _, _ in spans(instant) if found[node][1])
    return found
