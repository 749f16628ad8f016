"""Sets as Taylor models, split into pieces where one is not enough."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from ...errors import DomainError
from ...limits import require_memory
from ...sets import Basis, Pieces, Taylor, Zonotope, below, point, rows, taylor
from ..base import require_moderate
from ..propagator import Drive, Outline, Propagator, require_room
from .causes import Causes
from .image import image

if TYPE_CHECKING:
    from .model import TaylorDynamics

# All tuning.

# A piece is rough where its remainder passes these shares of the noise and of the set, together.
_OF_NOISE, _OF_SET = 0.1, 1e-5
# Each factor beyond these doubles that, as it does the pieces that would help.
_FEW_FACTORS = 4
# Its generators are realigned from this share of that on.
_REALIGN = 0.3
_HALVINGS = 8  # in one step

# Unless the caller says otherwise, the pieces of a step hold about this many numbers.
_WORK = 4 * 10**6
_CONTROLLER_WORK = 20_000  # what takes as long as a controller does for one piece
# Nor are they more than this, or hold more numbers than this over all steps.
_MOST_PIECES, _STORED = 1000, 10**8

# A reduction keeps this share of the generators, so that the next steps need none.
_KEPT = 0.75
# Many pieces or states keep only this share of `max_order`, but never less than this order.
_LEAST_SHARE, _LEAST_ORDER = 0.4, 20


class TaylorPropagator(Propagator):
    """A set with ``kept`` factors stays in one piece, since ``state`` must share those."""

    def __init__(self, model: TaylorDynamics, state: Zonotope, order: float, kept: int) -> None:
        self.state, self._model, self._order, self._kept = state, model, order, kept
        self._set, self._pieces = taylor.lifted(state, kept), Pieces.of([state])
        self._most: int | None = 1
        self._splits, self._storable = False, 1
        self._causes = Causes(rows(state, slice(model.state_dim)))
        self.widths = self._causes.widths

    def allow_pieces(self, most: int | None) -> None:
        if not self._kept:
            self._most, self._splits = most, True

    def require_room(self, inputs: Sequence[Zonotope | None], *, controlled: bool) -> None:
        require_room(self.state, inputs, self._order)
        _, dim, low, _ = self._set.g.shape
        stored = taylor.PIECE_ORDER * dim**2 * max(len(inputs), 1)  # for a piece of each step
        self._storable = max(min(_STORED // stored, _MOST_PIECES), 1)
        if self._most is not None:
            generators = dim * min(self._order, 3 * len(inputs))
            require_memory(
                int(self._most * (stored + self._model.operations * low * generators)),
                f"{len(inputs):,} steps of {self._most:,} pieces",
                "Use fewer steps or a smaller `max_pieces`.",
            )

    def parts(self) -> list[Zonotope]:
        return taylor.as_zonotopes(self._set, self.state.basis)

    def outline(self, signals: Sequence[Zonotope]) -> Outline:
        if not signals:
            return Outline(self.state, None, self._pieces)
        reached = taylor.on_columns(self._set, signals)
        return Outline(self.state, *self._outlined(reached, signals[0].basis))

    def advance(self, drive: Drive) -> None:
        (n, p), joint = self.state.generators.shape, drive.joint
        self._causes.note_drive(drive, p)
        known = taylor.with_inputs(self._set, rows(joint, slice(n, None)), self._kept, p)
        self._advance(known, joint.basis, controlled=False)

    def advance_parts(self, drives: Sequence[Drive]) -> None:
        wholes = [below(each.joint, each.memory or point(0)) for each in drives]
        self._causes.note_drive(drives[0], self._set.columns)
        self._advance(taylor.on_columns(self._set, wholes), wholes[0].basis, controlled=True)

    def _advance(self, known: Taylor, basis: Basis, *, controlled: bool) -> None:
        """``known`` has the states, the inputs and a controller's next memory."""
        model, size = self._model, self._model.state_dim + self._model.input_dim
        with np.errstate(over="ignore", invalid="ignore"):
            require_moderate(known.size)
            most = self._budget(known, controlled)
            known, terms, roughness = self._split(known, most)
            joint, memory = known.rows(slice(size)), known.rows(slice(size, None))
            found = image(terms, model.bounded(joint, terms), model.noise.center)
            states = taylor.plus_zonotope(found.whole(), model.noise.generators)
            following = taylor.stacked([states, taylor.padded(memory, states)], axis=1)
            require_moderate(following.size)
        scale = taylor.half_widths(following)
        aligned = taylor.realigned(following, roughness > _REALIGN, scale, self._kept)
        reduced, old, n = self._reduced(aligned, scale), self._set.g.shape[3], model.state_dim
        self._set = taylor.without_errors(reduced)
        lost = (reduced.errors - aligned.errors).mean(axis=0)
        self._causes.note_step(found, model.noise, old, lost[:n], scale[:n])
        if self._splits and self.out_of_pieces is None:
            is_full = len(known) >= most or len(self._pieces) == self._most
            if is_full and ((roughness > 1).any() or taylor.is_curved(self._set)):
                self.out_of_pieces = len(self.widths) - 1
        if controlled:  # only the pieces of the signals are kept
            self.state = taylor.enclosing(self._set, self._order, self._kept, basis)
        else:
            self.state, self._pieces = self._outlined(self._set, basis)

    def _outlined(self, reached: Taylor, basis: Basis) -> tuple[Zonotope, Pieces]:
        return taylor.outlined(
            reached, self._order, self._kept, self._most or self._storable, basis
        )

    def _split(self, known: Taylor, most: int) -> tuple[Taylor, Taylor, Array]:
        """Halve the pieces that need it. Return all, with their terms and their roughness."""
        n, joint = self._model.state_dim, slice(self._model.state_dim + self._model.input_dim)
        scale = taylor.half_widths(known)[joint]
        noise = np.abs(self._model.noise.generators).sum(axis=1)
        states = np.maximum(scale[:n], noise)
        tolerance = (_OF_NOISE * noise / states + _OF_SET).sum()
        tolerance *= 2 ** max(known.basis.factors - _FEW_FACTORS, 0)
        done, room = [], most - len(known)
        for halving in range(_HALVINGS + 1):
            room = room if halving < _HALVINGS else 0
            try:
                terms, theta = self._model.expanded(known.rows(joint))
            except DomainError as error:
                if (room := room - int(error.failing.sum())) < 0:
                    raise
                failing = known[error.failing]
                factors = taylor.extents(failing.rows(joint), scale).argmax(axis=1)
                known = taylor.stacked([known[~error.failing], taylor.halved(failing, factors)], 0)
                continue
            require_moderate(terms.size)
            roughness = ((1 / states) @ np.abs(theta) * terms.errors).sum(axis=1) / tolerance
            chosen = np.argsort(-roughness, kind="stable")[: np.sum(roughness > 1) * (room > 0)]
            if len(chosen):
                values = terms[chosen].mapped(theta[chosen] if theta.ndim == 3 else theta)
                factors = taylor.curved_factors(values, states)
                helps = taylor.worth_halving(known.rows(joint)[chosen], factors, scale)
                chosen, factors = chosen[helps][:room], factors[helps][:room]
            if not len(chosen):
                done.append((known, terms, roughness))
                break
            others = np.delete(np.arange(len(known)), chosen)
            done.append((known[others], terms[others], roughness[others]))
            known, room = taylor.halved(known[chosen], factors), room - len(chosen)
        pieces, all_terms, measures = zip(*done, strict=True)
        return taylor.stacked(pieces, 0), taylor.stacked(all_terms, 0), np.concatenate(measures)

    def _budget(self, known: Taylor, controlled: bool) -> int:
        if self._most is not None:
            return self._most
        generators = known.g.shape[1] * min(self._order, 100) * _LEAST_SHARE
        each = self._model.operations * (known.basis.low * generators + known.basis.size**2)
        return int(min(_WORK // (each + _CONTROLLER_WORK * controlled), self._storable))

    def _reduced(self, following: Taylor, scale: Array) -> Taylor:
        order = self._order * np.clip(math.sqrt(2 / following.errors.size), _LEAST_SHARE, 1)
        most = len(scale) * max(order, _LEAST_ORDER)
        if following.g.shape[3] <= most:
            return following
        return taylor.reduced(following, math.floor(_KEPT * most), scale)
