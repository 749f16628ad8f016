"""A controller at work on a stack of single runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..sets import Zonotope
from .feedback import Feedback
from .functions import Copies
from .response import queue_order

# From a set of the question and a step to one of its points.
Choice = Callable[[Zonotope, int], Array]


class Stack:
    """Runs the law that ``response`` encloses, and keeps a table of runs for each step.

    ``wanted`` are the commands that act at that step, before the limits cut them.
    """

    def __init__(
        self, feedback: Feedback, added: Sequence[Zonotope], choice: Choice, count: int
    ) -> None:
        self._feedback, self._added, self._choice = feedback, added, choice
        law = feedback.controller.law
        self._copies = law.function and Copies(law.function, count, feedback.driven)
        memory = np.tile(choice(feedback.memory, 0), (count, 1))
        self._states, self._waiting = np.split(memory, [law.state_dim], axis=1)
        self.inputs: list[Array] = []
        self.wanted: list[Array] = []
        self.references: list[Array] = []

    def act(self, step: int, outputs: Array) -> Array:
        feedback, controller = self._feedback, self._feedback.controller
        y = outputs @ feedback.output.T + self._choice(feedback.sensor, step)
        r = np.tile(self._choice(feedback.reference(step), step), (len(y), 1))
        v = np.tile(self._choice(self._added[min(step, len(self._added) - 1)], step), (len(y), 1))
        if self._copies:
            v[:, feedback.driven] += self._copies.commands(step, y)
        command = self._command(np.hstack([y, r]), v, first=step == 0)
        queue = np.hstack([self._waiting, command])
        applied, later = queue_order(controller.delay)
        wanted, self._waiting = queue[:, applied], queue[:, later]
        self.wanted.append(wanted)
        self.inputs.append(wanted.clip(controller.lower, controller.upper))
        self.references.append(r[:, : len(feedback.names) - outputs.shape[1] - v.shape[1]])
        return self.inputs[-1]

    def _command(self, given: Array, v: Array, *, first: bool) -> Array:
        """Return the command for the measurements and the reference, and move the states on."""
        controller, law = self._feedback.controller, self._feedback.controller.law
        at, count, size = list(law.integrating), len(law.integrating), given.shape[1]
        lower, upper, q = controller.lower, controller.upper, np.hstack([given, self._states])
        integrals = q[:, size : size + count]
        if first:
            q[:, size:] += q @ law.primer.T
        if first and controller.bumpless:
            integrals += integrals - (q @ law.command.T + v)[:, at]
        command = q @ law.command.T + v
        self._states = q @ law.update.T + (command.clip(lower, upper) - command) @ law.tracking.T
        following = self._states[:, :count]
        if law.anti_windup == "limit":
            following[:] = following.clip(lower[at], upper[at])
        elif law.anti_windup == "conditional":
            increment = given @ law.update[:count, :size].T
            pushing = np.where(increment > 0, (command > upper)[:, at], (command < lower)[:, at])
            following[:] = integrals + np.where(pushing, 0.0, increment)
        return command
