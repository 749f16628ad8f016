"""A control law that is the user's own Python function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..arrays import Array, as_array
from ..errors import DDReachError, blaming
from ..text import plural, printable

# Two runs count as the same within this share of the spread of all, so a solver's tolerance passes.
_SAME, _SAME_FLOOR = 0.02, 1e-6

_FRESH = (
    "`make_law` takes no argument, and returns a new function from the measurements to the "
    "commands. For a law without a state, pass `lambda: law`."
)


class LawFunction(NamedTuple):
    make: Callable[[], Callable[[Array], Any]]
    options: dict[str, Any]  # of its controller, whose sizes may be known only with the model

    @property
    def name(self) -> str:
        name = getattr(self.make, "__name__", type(self.make).__name__)
        return "your function" if name == "<lambda>" else f"your function `{printable(str(name))}`"

    def refuse(self) -> NoReturn:
        raise DDReachError(
            f"This question needs a controller that can be bounded over a set, and {self.name} "
            "of `Controller.from_function` can only be run at points. It serves in `reach`, with "
            "scenarios, for a calibrated model that this version has fitted. The start, `inputs` "
            "and `pending` must be points. Or state the law as a gain, a PID or a state space."
        )


def as_law_function(make_law: Any, options: dict[str, Any]) -> LawFunction:
    if not callable(make_law):
        raise DDReachError(
            f"`make_law` must be a function, not {type(make_law).__name__}. {_FRESH}"
        )
    return LawFunction(make_law, options)


class Copies:
    """A fresh law for each run. The first run and the last have the same errors."""

    def __init__(self, function: LawFunction, count: int, driven: Sequence[int]) -> None:
        self._name, self._size = function.name, len(driven)
        with blaming(f"Calling {self._name}", _FRESH):
            self._laws = [function.make() for _ in range(count)]
        if wrong := [type(law).__name__ for law in self._laws if not callable(law)]:
            raise DDReachError(f"Calling {self._name} gave a {wrong[0]}, and no function. {_FRESH}")

    def commands(self, step: int, measured: Array) -> Array:
        call, results = f"At step {step}, the law of {self._name}", []
        given = f"It was given an array of {plural(measured.shape[1], 'measurement')}."
        with blaming(call, given):
            for law, y in zip(self._laws, measured.copy(), strict=True):
                # A copy, since a law may write its next result into the same array.
                results.append(np.array(law(y)).ravel())
        if wrong := [len(each) for each in results if len(each) != self._size]:
            raise DDReachError(
                f"{call} returned {plural(wrong[0], 'number')}, and must set "
                f"{plural(self._size, 'input')}. Say which it sets with `drives`."
            )
        try:
            commands = as_array(np.array(results) * 1, "its result")
        except (DDReachError, TypeError):
            raise DDReachError(
                f"{call} returned something other than finite numbers. Let it return a command "
                "in every case, also where a solver fails."
            ) from None
        allowed = _SAME * commands.std(axis=0) + _SAME_FLOOR * np.abs(commands).max(axis=0)
        if (np.abs(commands[0] - commands[-1]) > allowed).any():
            raise DDReachError(
                f"{call} gave two runs with the same measurements different commands. Each run "
                "needs a state of its own: make that inside `make_law`. A law that draws noise "
                "cannot be replayed: state it as a gain or a PID, with that noise as `inputs`."
            )
        return commands
