"""Requirements, in the one form that verdicts, falsification and safe sets all read."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Mask, frozen, positive
from ..reachability import ReachSets
from ..sets import (
    Piece,
    Pieces,
    Polyhedron,
    Region,
    Zonotope,
    as_regions,
    faces,
    separation,
    stages,
    surely_inside,
    surely_outside,
)
from ..tolerances import BOUNDARY
from .certificate import Certificate
from .inner_polyhedron import inner_polyhedron
from .piecewise import Outcome, clearances, pieces_at, prove_each

# Cells tried to show that a union covers one set; beyond it the step stays unproved.
_MAX_CELLS = 3000

# Ways out of a safe polyhedron that are handed to the search for a counterexample.
_MAX_EXITS = 4

# Of the walls that the whole set clears, so many of the nearest are measured from the pieces.
_NEAR_WALLS = 16


# A counterexample is simulated step by step, so none is sought beyond this step and the last set.
LATEST_TARGET = 20_000


@dataclass(frozen=True, eq=False)
class Target:
    """A run up to ``step`` is to bring the entries ``dims`` of its view into the ``piece``.

    That view is its last signals, or with ``weights`` the sum of ``weights[k] @ signals[k]``.
    """

    step: int
    requirement: Requirement
    piece: Piece
    reached: Zonotope  # the views that the sets allow
    dims: list[int]
    weights: Mapping[int, Array] | None = None

    def view(self, signals: Array) -> Array:
        if self.weights is None:
            return signals[-1]
        return np.sum([weight @ signals[k] for k, weight in self.weights.items()], axis=0)


class Decision(NamedTuple):
    """A step is proved exactly if its ``margin`` is not None."""

    margin: float | None
    certificates: list[Certificate]
    targets: list[Target]


class Requirement(ABC):
    """A region or a formula, as ``check`` and the search see it.

    The shapes of a moving region are several, with the same ``stated``.
    """

    name: str
    stated: Hashable

    def indices(self, sets: ReachSets) -> range:
        """Return those of the sets that it may ask something of."""
        return range(len(sets))

    @abstractmethod
    def at(self, sets: ReachSets, index: int) -> Decision | None:
        """Decide one of the sets. None if it asks nothing of that one."""

    @abstractmethod
    def is_open_after(self, sets: ReachSets) -> bool:
        """Tell whether it needs steps that sets for all time did not come to."""

    @abstractmethod
    def violation(self, signals: Array) -> int | None:
        """Return the first step by which a run has surely violated it."""

    @abstractmethod
    def failed_by(self, runs: Array) -> Mask:
        """Tell which of a stack of runs do not meet it, up to rounding."""


def first_violation(signals: Array, requirements: Iterable[Requirement]) -> tuple[int, str] | None:
    """Return the step and the name of the first that a run violates, as far as it is finite."""
    signals = signals[np.logical_and.accumulate(np.isfinite(signals).all(axis=1))]
    found = [(k, each.name) for each in requirements if (k := each.violation(signals)) is not None]
    return min(found, key=lambda pair: pair[0], default=None)


class Judgement(NamedTuple):
    """What the whole set and its pieces prove together."""

    certificates: list[Certificate]
    margins: list[float]  # for each unsafe part or each wall, if there are no threats
    threats: list[tuple[Piece, Zonotope]]  # targets, each with the signals that may meet it


class OnRegion(Requirement):
    """The entries ``dims`` of the signals must meet it from step ``first`` to step ``last``.

    Its ``region`` is fixed: the one that was ``stated``, or one shape of that if it moves.
    """

    stated: Region

    def __init__(self, region: Region, state_dim: int, stated: Region) -> None:
        self.region, self.stated, self.name = region, stated, str(region.name)
        self.dims = list(region.dims or range(state_dim))
        self.first, self.last = region.steps or (0, math.inf)
        self.on_signals = max(self.dims) >= state_dim

    def applies(self, step: int) -> bool:
        return self.first <= step <= self.last

    def first_step(self, index: int, period: int | None) -> int | None:
        """Return the first step that applies, of ``index`` and those whole periods after it."""
        if period is not None:
            index += period * max(-((index - self.first) // period), 0)
        return index if self.applies(index) else None

    def indices(self, sets: ReachSets) -> range:
        first = self.first if sets.proof is None else min(self.first, sets.proof.repeats_from)
        return range(first, int(min(self.last + 1, len(sets))))

    def at(self, sets: ReachSets, index: int) -> Decision | None:
        repeats = sets.proof is not None and index >= sets.proof.repeats_from
        period = sets.proof.period if sets.proof is not None and repeats else None
        if (step := self.first_step(index, period)) is None:
            return None
        certificates, margins, threats = self.judge(sets, index)
        margin = None if threats else min([math.inf, *margins])
        threats = threats if step <= max(LATEST_TARGET, index) else []
        targets = [Target(step, self, piece, reached, self.dims) for piece, reached in threats]
        return Decision(margin, certificates, targets)

    def judge(self, sets: ReachSets, index: int) -> Judgement:
        """The step is proved exactly if there is no threat."""
        reached = (sets.signals or sets)[index]
        hull = reached if self.on_signals else sets[index]
        whole = self.decide(index, hull)
        if (pieces := pieces_at(sets, index)) is None:
            margins = [each.margin for each in whole.certificates]
            return Judgement(whole.certificates, margins, [(t, reached) for t in whole.targets])
        found = self._by_pieces(index, whole, hull.project(self.dims), pieces)
        # The pieces are over all signals, so a certificate must say which of them it is on.
        dims = tuple(self.dims)
        named = [c if c.pieces is None else replace(c, dims=dims) for c in found.certificates]
        return found._replace(certificates=named)

    @abstractmethod
    def _by_pieces(self, step: int, whole: Outcome, hull: Zonotope, pieces: Pieces) -> Judgement:
        """Improve on the outcome for the ``whole`` set, which is ``hull`` on the region's dims."""

    def is_open_after(self, sets: ReachSets) -> bool:
        return sets.no_proof is not None and self.last >= len(sets)

    def violation(self, signals: Array) -> int | None:
        steps = range(self.first, int(min(self.last + 1, len(signals))))
        return next((k for k in steps if self.violated_by(signals[k])), None)

    def failed_by(self, runs: Array) -> Mask:
        points = runs[:, self.first : int(min(self.last, runs.shape[1])) + 1][..., self.dims]
        failed = np.asarray(~np.isfinite(points).all(axis=2))
        rows = points[~failed]
        inside = np.array([piece.contains(rows) for piece in self.region]).any(axis=0)
        failed[~failed] = inside if isinstance(self, Avoid) else ~inside
        return np.asarray(failed.any(axis=1))

    def decide(self, step: int, zonotope: Zonotope) -> Outcome:
        """The step is proved exactly if the outcome holds no target."""
        dims = self.region.dims
        return self.decide_projected(step, zonotope if dims is None else zonotope.project(dims))

    @abstractmethod
    def decide_projected(self, step: int, zonotope: Zonotope) -> Outcome: ...

    @abstractmethod
    def violated_by(self, state: Array) -> bool:
        """Tell whether the state is proved to violate the region. No tolerance counts for it."""

    def apart(self, step: int, zonotope: Zonotope, piece: Piece) -> Certificate | None:
        center, generators = zonotope.center, zonotope.generators
        if isinstance(piece, Polyhedron):
            proof = separation.from_polyhedron(center, generators, piece.A, piece.b)
        else:
            proof = separation.from_zonotope(center, generators, piece.center, piece.generators)
        return proof and Certificate(step, self.name, "apart", piece, self.region.dims, *proof)


class Avoid(OnRegion):
    def decide_projected(self, step: int, zonotope: Zonotope) -> Outcome:
        outcome = Outcome([], [])
        for piece in self.region:
            if certificate := self.apart(step, zonotope, piece):
                outcome.certificates.append(certificate)
            else:
                outcome.targets.append(piece)
        return outcome

    def _by_pieces(self, step: int, whole: Outcome, hull: Zonotope, pieces: Pieces) -> Judgement:
        certificates, margins, threats = list(whole.certificates), {}, []
        for part in whole.targets:
            found, failing = prove_each(pieces, self.dims, partial(self._miss, step, part), part)
            certificates += found.certificates
            margins[part] = found.margin
            threats += [(target, pieces[failing]) for target in found.targets]
        # Only a part that may be the nearest is worth a pass over the pieces.
        least = min([math.inf, *margins.values()])
        for each in sorted(whole.certificates, key=lambda each: each.margin):
            better = clearances([each], pieces.rows(self.dims)).min() if each.margin < least else 0
            margins[each.piece] = max(each.margin, float(better))
            least = min(least, margins[each.piece])
        return Judgement(certificates, [margins[part] for part in self.region], threats)

    def _miss(self, step: int, part: Piece, zonotope: Zonotope) -> Outcome:
        certificate = self.apart(step, zonotope, part)
        return Outcome([certificate], []) if certificate else Outcome([], [part])

    def violated_by(self, state: Array) -> bool:
        return any(surely_inside(piece, state[self.dims]) for piece in self.region)


class Stay(OnRegion):
    @cached_property
    def pieces(self) -> list[Polyhedron]:
        return [inner_polyhedron(piece) for piece in self.region]

    def violated_by(self, state: Array) -> bool:
        return all(surely_outside(piece, state[self.dims]) for piece in self.region)

    def decide_projected(self, step: int, zonotope: Zonotope) -> Outcome:
        center, generators = zonotope.center, zonotope.generators
        for piece in self.pieces:
            room = separation.row_gaps(center, generators, -piece.A, -piece.b)
            if (room > 0).all():
                margin = float(separation.distance(room, piece.A).min(initial=np.inf))
                dims = self.region.dims
                return Outcome(
                    [Certificate(step, self.name, "inside", piece, dims, None, margin)], []
                )
        if len(self.pieces) > 1:
            return self._cover(step, zonotope)
        failed = np.flatnonzero(~(room > 0))
        with np.errstate(all="ignore"):
            order = np.argsort(room[failed] / faces.reaches(piece.A[failed], generators))
        return Outcome(
            [], [Polyhedron(-piece.A[[i]], -piece.b[[i]]) for i in failed[order][:_MAX_EXITS]]
        )

    def _by_pieces(self, step: int, whole: Outcome, hull: Zonotope, pieces: Pieces) -> Judgement:
        if len(self.pieces) == 1:
            return self._wall_by_wall(step, whole, hull, pieces)
        if not whole.targets:
            better = float(clearances(whole.certificates, pieces.rows(self.dims)).min())
            return Judgement(whole.certificates, [max(whole.margin, better)], [])
        decide = partial(self.decide_projected, step)
        found, failing = prove_each(pieces, self.dims, decide, whole.targets[0])
        threats = [(target, pieces[failing]) for target in found.targets]
        return Judgement(found.certificates, [found.margin], threats)

    def _wall_by_wall(self, step: int, whole: Outcome, hull: Zonotope, pieces: Pieces) -> Judgement:
        """The whole set may clear some walls of a polyhedron, and all pieces the others."""
        (walls,) = self.pieces
        A, b = walls.A, walls.b
        room = separation.row_gaps(hull.center, hull.generators, -A, -b)
        cleared, margins = room > 0, separation.distance(room, A)
        near = np.argsort(margins)[: np.count_nonzero(margins == 0) + _NEAR_WALLS]
        gaps = pieces.rows(self.dims).gaps(-A[near], -b[near])
        room[near] = np.maximum(room[near], gaps.min(axis=0))
        if (failed := np.flatnonzero(~(room[near] > 0))).size:
            with np.errstate(all="ignore"):
                depths = room[near[failed]] / faces.reaches(A[near[failed]], hull.generators)
            threats: list[tuple[Piece, Zonotope]] = [
                (Polyhedron(-A[near[[i]]], -b[near[[i]]]), pieces[int(gaps[:, i].argmin())])
                for i in failed[np.argsort(depths)][:_MAX_EXITS]
            ]
            return Judgement([], [], threats)
        better = separation.distance(room, A)
        if cleared.all():
            return Judgement(whole.certificates, better.tolist(), [])

        def inside(rows: Mask, margins: Array) -> Certificate:
            part, margin = Polyhedron(A[rows], b[rows], basis=walls.basis), margins[rows].min()
            return Certificate(
                step, self.name, "inside", part, self.region.dims, None, float(margin)
            )

        among = frozen(np.arange(len(pieces)))
        certificates = [inside(cleared, margins)] if cleared.any() else []
        certificates.append(replace(inside(~cleared, better), pieces=pieces, among=among))
        return Judgement(certificates, better.tolist(), [])

    def _cover(self, step: int, zonotope: Zonotope) -> Outcome:
        """Show that no point of the set lies outside all pieces.

        A point outside a piece breaks one of its rows first, so the outside splits into convex
        cells, one for each row. Each cell is apart from the set, or is split by another piece. A
        cell that is strictly beyond a row on both of its sides is empty: that is how the set may
        cross a face that two pieces share.
        """
        center, generators, size = zonotope.center, zonotope.generators, zonotope.dim
        rows = [np.column_stack([piece.A, piece.b]) for piece in self.pieces]
        certificates: list[Certificate] = []
        targets: list[Piece] = []
        waiting = [
            (
                np.zeros((0, size + 1)),
                frozenset[tuple[Fraction, ...]](),
                frozenset(range(len(rows))),
            )
        ]
        for _ in range(_MAX_CELLS):
            if not waiting or len(targets) == _MAX_EXITS:
                return Outcome([] if targets else certificates, targets)
            cell, broken, unused = waiting.pop()
            piece = Polyhedron(cell[:, :-1], cell[:, -1])
            if certificate := self.apart(step, zonotope, piece):
                certificates.append(certificate)
                continue
            found = separation.approach(
                center, generators, piece.A, piece.b, positive(faces.reaches(piece.A, generators))
            )
            if found is None or not unused:
                targets.append(piece)
                continue
            point = np.append(center + generators @ found.factors, -1.0)
            excess = {
                i: rows[i] @ point / positive(np.abs(rows[i]) @ np.abs(point)) for i in unused
            }
            best = min(unused, key=lambda i: excess[i].max())
            if excess[best].max() > BOUNDARY and not any(
                p.contains(point[:-1]) for p in self.pieces
            ):
                outside = np.vstack([cell, *(-rows[i][excess[i].argmax()] for i in unused)])
                return Outcome([], [Polyhedron(outside[:, :-1], outside[:, -1]), *targets])
            for row in rows[best]:
                if _key(-row) not in broken:
                    waiting.append((np.vstack([cell, -row]), broken | {_key(row)}, unused - {best}))
        return Outcome([], [*targets, piece])


def _key(row: Array) -> tuple[Fraction, ...]:
    """Identify a half-space exactly, up to a positive factor."""
    lead = abs(Fraction(next((value for value in row if value), 1.0)))
    return tuple(Fraction(value) / lead for value in row)


def as_requirements(
    unsafe: Any,
    safe: Any,
    signal_names: Sequence[str],
    state_dim: int,
    last: float,
    step_seconds: float | None,
) -> list[OnRegion]:
    """The ``signal_names`` begin with those of the states. The question ends at step ``last``."""
    return [
        kind(stage, state_dim, region)
        for kind, role, value in ((Avoid, "unsafe", unsafe), (Stay, "safe", safe))
        for region in as_regions(value, role, state_dim, signal_names, step_seconds)
        for stage in stages(region, last)
    ]
