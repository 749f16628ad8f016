"""The one loop over time: any model, with or without a controller."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..history import History
from ..models import Drive, Dynamics, Propagator
from ..sets import Enclosure, Pieces, Zonotope, point, sharing, unchecked, weakest
from ..trajectories import as_names
from .feedback import Feedback
from .response import Response


class Step(NamedTuple):
    """The result of one step."""

    state: Zonotope  # the states, then the controller's memory
    signals: Zonotope | None  # under a controller: the states, the inputs and the reference
    pieces: Pieces | None  # of the signals, or else of the state
    response: Response | None
    enclosure: Enclosure | None  # of the step that led here


class Loop:
    """The first ``kept`` generators of every set stand for the same factors at all steps.

    The first ``tracked`` of them are the caller's, and the others a constant reference's.
    """

    def __init__(
        self,
        model: Dynamics,
        controller: Any,
        order: float,
        history: History | None = None,
        tracked: int = 0,
    ) -> None:
        self.model, self.order, self.history, self._tracked = model, order, history, tracked
        self.feedback = None
        if controller is not None:
            model.require_feedback()
            self.feedback = Feedback(controller, model, history, tracked)
        self.kept = tracked + (self.feedback.held if self.feedback else 0)
        states = as_names(model.state_names, "state_names", "x", model.state_dim)
        self.signal_names = self.feedback.names if self.feedback else states
        self.settled = self.feedback.settled if self.feedback else 0

    def start(
        self, initial: Zonotope, tracked: int = 0, inputs: Sequence[Zonotope | None] | None = None
    ) -> Propagator:
        """Begin at step 0. The first ``tracked`` generators of ``initial`` are kept.

        With ``inputs``, it must be run with exactly those.
        """
        state = self.first_state(initial, tracked)
        if self.feedback:
            self.feedback.require_enclosure()
        if not self.feedback and inputs is not None and all(map(_is_point, (state, *inputs))):
            centers = [each.center for each in inputs if each is not None]
            plan = np.reshape(centers, (len(inputs), self.model.input_dim))
            if planned := self.model.plan_propagator(state, self.history, plan):
                return planned
        return self.model.propagator(state, self.history, self.order, self.kept)

    def first_state(self, initial: Zonotope, tracked: int = 0) -> Zonotope:
        own, others = np.split(initial.generators, [tracked], axis=1)
        generators = np.hstack([own, np.zeros((initial.dim, self.kept - tracked)), others])
        state = unchecked(initial.center, generators, weakest(initial.basis, self.model.basis))
        return state.cartesian_product(self.feedback.memory) if self.feedback else state

    def resume(self, state: Zonotope) -> Propagator:
        """Begin from a set of states and memory, as a later step has them."""
        return self.model.propagator(state, None, self.order, self.kept)

    def run(
        self,
        propagator: Propagator,
        inputs: Sequence[Zonotope | None],
        first: int = 0,
        *,
        planned: bool = False,
    ) -> Iterator[Step]:
        """Yield step ``first``, where the propagator stands, and all later ones.

        The last input holds on. The first generators of ``planned`` inputs are the tracked ones.
        """
        for step in itertools.count(first):
            given = inputs[min(step, len(inputs) - 1)] if inputs else None
            given = given or point(self.model.input_dim)
            if self.feedback is None:
                yield Step(*propagator.outline(()), None, propagator.enclosure)
                joint = sharing(propagator.state, given, self._tracked if planned else 0)
                propagator.advance(Drive(joint, {"inputs": joint.generators.shape[1]}))
                continue
            act = partial(self.feedback.act, step, added=given, planned=planned)
            drives, signals, responses = zip(*map(act, propagator.parts()), strict=True)
            response = responses[0] if len(responses) == 1 else None
            yield Step(*propagator.outline(signals), response, propagator.enclosure)
            propagator.advance_parts(drives)


def _is_point(given: Zonotope | None) -> bool:
    return given is None or not given.generators.any()
