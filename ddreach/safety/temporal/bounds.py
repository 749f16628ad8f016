"""Lower bounds on the conditions of a formula over reach sets, each with its certificate."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import TypeVar

import numpy as np

from ...arrays import Indices
from ...expressions import Atom, Junction, Node, is_instant, spans
from ...limits import require_at_most
from ...progress import counted
from ...reachability import ReachSets
from ...sets import Polyhedron, Zonotope, separation
from ..certificate import Certificate
from .pairs import pairs
from .robustness import Robustness, Timeline

# An `or` that multiplies out to more clauses is bounded part by part.
_MAX_CLAUSES = 32
_MAX_BOUNDS = 500_000

# Conditions of which at least one must hold.
Clause = tuple[Atom, ...]
Asked = TypeVar("Asked", bound=Node)


class Bounds:
    """``lower`` and ``middle`` hold each condition's least value and that at the centre, by step.

    They are NaN where the formula does not ask for it.
    """

    def __init__(self, root: Node, name: str, sets: ReachSets, timeline: Timeline) -> None:
        self._name, self._sets, self._timeline = name, sets, timeline
        self._outside = cache(outside)
        self.certificates: dict[int, list[Certificate]] = defaultdict(list)
        asked = {node: timeline.known_places(first, last) for node, first, last in spans(root)}
        atoms, clauses = [node for node in asked if isinstance(node, Atom)], _alternatives(root)
        require_at_most(
            (len(atoms) + sum(map(len, clauses.values()))) * len(sets),
            _MAX_BOUNDS,
            f"conditions and clauses over all steps of {name[:60]!r}",
            "Use fewer steps, or a shorter formula.",
        )
        self.lower = {atom: np.full(len(sets), np.nan) for atom in atoms}
        self.middle = {atom: np.full(len(sets), np.nan) for atom in atoms}
        self._better = {node: np.full(timeline.size, -np.inf) for node in clauses}
        plain = _by_step([atom for atom in atoms if atom.then is None], asked)
        rates = _by_step([atom for atom in atoms if atom.then is not None], asked)
        alternatives = _by_step(list(clauses), asked)
        for step in counted(len(sets), "Bounding a formula"):
            paired = self._pairs(step) if step in rates else []
            for group in filter(None, (plain.get(step), rates.get(step))):
                self._bound(tuple(group), step, paired)
            for node in alternatives.get(step, ()):
                self._better[node][step] = self._all(clauses[node], step, paired)

    def robustness(self) -> Robustness:
        """Return lower bounds that hold for every run in the sets."""
        return Robustness(self._timeline, self.lower.__getitem__, strict=True, better=self._better)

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

    def _all(self, clauses: list[Clause], step: int, paired: list[Zonotope]) -> float:
        least = np.inf
        for clause in clauses:
            least = min(least, self._any(clause, step, paired))
            if least == -np.inf:
                break
        return least

    def _any(self, clause: Clause, step: int, paired: list[Zonotope]) -> float:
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
        return -np.inf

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


def _alternatives(root: Node) -> dict[Node, list[Clause]]:
    """Return the clauses of each outermost `or`, as far as it is within one step."""
    found, covered = dict[Node, list[Clause]](), set[Node]()
    for node, _, _ in spans(root):
        if isinstance(node, Junction) and not node.every and node not in covered:
            instant = Junction(False, tuple(filter(is_instant, node.parts)))
            if len(instant.parts) > 1 and (clauses := as_clauses(instant)):
                found[node] = clauses
                covered.update(each for each, _, _ in spans(instant))
    return found
