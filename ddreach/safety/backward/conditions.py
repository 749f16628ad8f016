"""What must hold at which steps, as rows on all that a propagation knows of a step."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import DDReachError, InconsistentDataError, SetOverflowError
from ...reachability import Controller, Induction, Loop, Step
from ...sets import Zonotope, below, rows, separation, unchecked
from ..inner_polyhedron import inner_polyhedron
from ..specification import OnRegion
from .polytope import Rows, between

# The sets from the box of a proof get this many steps to come within the limits.
_LONGEST_WAIT = 2048


class Condition(NamedTuple):
    """At these steps, ``A y < b`` for the entries ``dims`` of y.

    y is the states; under a controller the signals, its memory and a constant reference's factors.
    """

    rows: Rows
    dims: Sequence[int]
    first: int
    last: float

    def applies(self, step: int) -> bool:
        return self.first <= step <= self.last


def everything(loop: Loop, reached: Step) -> Zonotope:
    """Return the set of y."""
    if loop.feedback is None or reached.signals is None:
        return reached.state
    held, memory = loop.feedback.held, rows(reached.state, slice(loop.model.state_dim, None))
    factors = unchecked(np.zeros(held), np.eye(held))
    return below(below(reached.signals, memory), factors, loop.kept - held)


def as_condition(stay: OnRegion, steps: float) -> Condition:
    if len(stay.region) > 1:
        raise DDReachError(
            f"{stay.name!r} is a union of {len(stay.region):,} pieces, and the answer here is one "
            "convex set, which needs convex limits. Ask for each piece alone: every answer is safe "
            "for the union too. Or map the union cell by cell, with `check_many`."
        )
    if stay.region.steps and stay.last > steps:
        raise DDReachError(
            f"{stay.name!r} is for `steps` {stay.first} to {stay.last}, and the question ends at "
            f"step {steps}. Ask for more steps, or shorten its range."
        )
    piece = inner_polyhedron(stay.region.pieces[0])
    return Condition(Rows(piece.A, piece.b), stay.dims, stay.first, min(stay.last, steps))


def without_limits(loop: Loop, steps: float) -> tuple[Controller, list[Condition]]:
    """Return the controller without its limits, and the conditions under which it is the same."""
    assert loop.feedback is not None
    controller, n = loop.feedback.controller, loop.model.state_dim

    def within(inputs: list[int], dims: Sequence[int], first: int) -> Condition:
        both = between(np.eye(len(inputs)), controller.lower[inputs], controller.upper[inputs])
        return Condition(both.only(np.isfinite(both.b)), dims, first, steps)

    # A delayed command is judged as it joins its queue. What a limit cuts off changes the
    # controller's states at once, and through them an input that acts sooner.
    newest = len(loop.feedback.names) + controller.law.state_dim - 1 + np.cumsum(controller.delay)
    conditions = [
        within([i], [int(newest[i])], 1) if delay else within([i], [n + i], 0)
        for i, delay in enumerate(controller.delay)
    ]
    integrating = list(controller.law.integrating)
    if controller.law.anti_windup == "limit" and integrating:
        integrals = [len(loop.feedback.names) + i for i in range(len(integrating))]
        conditions.append(within(integrating, integrals, 1))
    return controller.without_limits(), conditions


def in_the_box(loop: Loop, proof: Induction, step: int) -> Condition:
    """Return the condition that at ``step``, the states and the memory lie in the proof's box."""
    n, box = loop.model.state_dim, proof.box
    moves, sides = np.split(box.generators, [proof.held], axis=1)
    signals = len(loop.signal_names)
    dims = [*range(n), *range(signals, signals + box.dim - n + proof.held)]
    # The check of a row allows for the one rounding of its bound.
    lower, upper = box.center - sides.diagonal(), box.center + sides.diagonal()
    return Condition(between(np.hstack([np.eye(box.dim), -moves]), lower, upper), dims, step, step)


def wait_in_the_box(
    loop: Loop, proof: Induction, inputs: Sequence[Zonotope | None], conditions: list[Condition]
) -> int | None:
    """Return after how many steps all that starts in the box meets the endless conditions for ever.

    The state is back in the box after each period, so one whole period of good sets is enough.
    """
    endless, wait = [each for each in conditions if each.last == math.inf], 0
    run = itertools.islice(loop.run(loop.resume(proof.box), inputs, proof.step), _LONGEST_WAIT)
    sizes = []
    try:
        for step, reached in enumerate(run):
            known = everything(loop, reached)
            if not all((room(each, known) > 0).all() for each in endless):
                wait = step + 1
            if step + 1 - wait >= proof.period:
                return wait
            if step % proof.period == 0:
                sizes.append(np.abs(known.generators).sum(axis=1))
                if len(sizes) > 8 and np.allclose(sizes[-1], sizes[len(sizes) // 2], 1e-3, 0):
                    break
    except (SetOverflowError, InconsistentDataError):
        pass
    return None


def room(condition: Condition, known: Zonotope, skipped: int = 0) -> Array:
    """Return a lower bound on ``b − A y`` for each row, without the first generators."""
    dims, (A, b) = list(condition.dims), condition.rows
    return separation.row_gaps(known.center[dims], known.generators[dims, skipped:], -A, -b)
