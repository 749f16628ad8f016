"""The equations and the parameters as users state them, checked against each other and the log."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...arrays import Array, as_vector
from ...errors import DDReachError
from ...expressions import ONE, Combination, Schedule, find_name, parse_equation
from ...limits import MAX_MONOMIALS, require_at_most
from ...trajectories import Trajectories

# The lower and the upper end of each parameter's range.
Bounds = dict[str, tuple[float, float]]

FREE = -math.inf, math.inf


class Statement:
    """``equations[i]`` gives state i. A parameter with equal ``bounds`` is a number in them."""

    def __init__(self, data: Trajectories, equations: Any, parameters: Any) -> None:
        signals = (*data.state_names, *data.input_names)
        self.texts = _by_state(equations, data.state_names)
        self.bounds = as_bounds(parameters, signals)
        # The shortest decimal, so that a constant means what it would in the text.
        constants = {
            p: Fraction(repr(low)) for p, (low, high) in self.bounds.items() if low == high
        }
        unknown = [name for name in self.bounds if name not in constants]
        self.equations = [
            parse_equation(text, signals, unknown, constants, f"the equation of {state!r}")
            for state, text in self.texts.items()
        ]
        used = {name for each in self.equations for name in (*each.unknown, *each.constants)}
        if unused := [name for name in self.bounds if name not in used]:
            raise DDReachError(
                f"No equation depends on {', '.join(map(repr, unused[:30]))}. Look for a term that "
                "is missing, or take that out of `parameters`."
            )
        parts = [part for each in self.equations for part in (each.known, *each.unknown.values())]
        terms = dict.fromkeys(term for part in parts for term in part) or [ONE]
        self._places = {term: place for place, term in enumerate(terms)}
        self.terms = Schedule(terms)

    def factors(self, parts: Sequence[Combination]) -> Array:
        """Return the factor of each term in each part, rounded once."""
        matrix = np.zeros((len(parts), len(self._places)))
        for row, part in zip(matrix, parts, strict=True):
            row[[self._places[term] for term in part]] = list(map(float, part.values()))
        return matrix


def _by_state(equations: Any, states: Sequence[str]) -> dict[str, str]:
    if isinstance(equations, Mapping) and all(isinstance(key, str) for key in equations):
        try:
            texts = {states[find_name(key, states)]: text for key, text in equations.items()}
        except DDReachError as error:
            raise DDReachError(f"Each key of `equations` must name a state. {error}") from None
        if missing := [state for state in states if state not in texts]:
            raise DDReachError(
                f"`equations` has none for {', '.join(map(repr, missing[:30]))}. Every state needs "
                "one. A signal without an equation can be an input."
            )
        if len(texts) < len(equations):
            raise DDReachError("Two keys of `equations` name the same state. Leave one out.")
    elif isinstance(equations, list | tuple) and len(equations) == len(states):
        texts = dict(zip(states, equations, strict=True))
    else:
        raise DDReachError(
            "`equations` must be a dict from the name of each state to its next value, or a list "
            f"with one text for each of {', '.join(map(repr, states[:30]))}."
        )
    for state, text in texts.items():
        if not isinstance(text, str):
            raise DDReachError(
                f'The equation of {state!r} must be text, such as "a*x + b*sin(y)", not '
                f"{type(text).__name__}."
            )
    return {state: str(texts[state]) for state in states}


def as_bounds(parameters: Any, signals: Sequence[str]) -> Bounds:
    is_listed = isinstance(parameters, Mapping | list | tuple)
    if not is_listed or not all(isinstance(name, str) for name in parameters):
        raise DDReachError(
            '`parameters` must be a list of names, such as ["a", "b"], or a dict from each name to '
            "its (lower, upper)."
        )
    require_at_most(len(parameters), MAX_MONOMIALS, "parameters", "Use fewer terms.")
    taken = {signal.strip().casefold(): signal for signal in signals}
    bounds: Bounds = {}
    for name in map(str, parameters):
        if not name.isidentifier():
            raise DDReachError(
                f"{name[:60]!r} cannot name a parameter. Use letters, digits and _, and start "
                "with a letter."
            )
        if name.casefold() in taken:
            raise DDReachError(
                f"The parameter {name!r} could be taken for the signal "
                f"{taken[name.casefold()]!r}. Give it another name."
            )
        if name in bounds:
            raise DDReachError(f"`parameters` lists {name!r} twice. Is one of them misspelt?")
        given = parameters[name] if isinstance(parameters, Mapping) else None
        bounds[name] = FREE if given is None else _as_range(given, name)
    return bounds


def _as_range(given: Any, name: str) -> tuple[float, float]:
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise DDReachError(
            f"The bounds of {name!r} must be (lower, upper), with None for an open side. For a "
            "known value, give it as both."
        )
    ends = [open_ if end is None else end for end, open_ in zip(given, FREE, strict=True)]
    lower, upper = as_vector(ends, f"parameters[{name!r}]", 2, infinite=True).tolist()
    if lower > upper or lower == math.inf or upper == -math.inf:
        raise DDReachError(
            f"No value of {name!r} lies from {lower:g} to {upper:g}. Give (lower, upper)."
        )
    return lower, upper
