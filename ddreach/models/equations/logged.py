"""The terms at the logged samples, in ball arithmetic from the error of the logged numbers."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import DDReachError
from ...expressions import Schedule, Term
from ...identification import logged_error, require_room
from ...sets import approximation
from ...tolerances import HUGE, TINY, rounding
from ...trajectories import Trajectories

# A centre and a radius for each transition.
_Ball = tuple[Array, Array]


class LoggedTerms(NamedTuple):
    values: Array  # by term and transition
    sizes: Array  # the largest of each term
    errors: Array  # no value of a term is farther from that at the true sample

    def combined(self, factors: Array) -> tuple[Array, Array]:
        """Return sums of terms, and the error of each. The ``factors`` may be rounded once."""
        errors = self.errors + rounding(len(self.sizes)) * self.sizes
        return factors @ self.values, np.abs(factors) @ errors


def logged_terms(terms: Schedule, data: Trajectories) -> LoggedTerms:
    """Evaluate at the start of each transition, or refuse a sample outside a term's domain."""
    require_room(len(data), len(terms), data.state_dim)
    with np.errstate(all="ignore"):
        centers, radii = zip(*terms.evaluate(partial(_checked, data)), strict=True)
    values = np.array(centers)
    return LoggedTerms(values, np.abs(values).max(axis=1), np.max(radii, axis=1))


def _checked(data: Trajectories, term: Term, operands: list[_Ball]) -> _Ball:
    center, radius = _ball(data, term, operands)
    radius = radius * (1 + rounding(len(operands))) + rounding(0) * np.abs(center) + TINY
    if (valid := np.abs(center) + radius < HUGE).all():
        return center, radius
    first = int(valid.argmin())
    where = " and ".join(
        f"{operand.text[:80]!r} is {value[first]:g}"
        for operand, (value, _) in zip(term.operands, operands, strict=True)
        if operand.operation != "number"
    )
    raise DDReachError(
        f"The term {term.text[:80]!r} is undefined, or beyond {HUGE:g}, at "
        f"{data.provenance.place(first)}{f', where {where}' if where else ''}, or within the "
        "rounding of the log from there. Drop that sample with `leave_out`, or keep the argument "
        "within the domain, as in sqrt(max(x, 0))."
    )


def _ball(data: Trajectories, term: Term, operands: list[_Ball]) -> _Ball:
    """Return the term, but for one rounding of the centre and those of the radius."""
    match term.operation, operands:
        case "number", _:
            return np.full(len(data), float(term.value)), np.zeros(len(data))
        case "signal", _:
            place, n = int(term.value), data.state_dim
            column = data.x[:, place] if place < n else data.u[:, place - n]
            return column, np.full(len(data), logged_error(np.abs(column).max()))
        case "+", _:
            centers, radii = np.swapaxes(operands, 0, 1)
            radii += rounding(len(operands)) * np.abs(centers)
            return centers.sum(axis=0), radii.sum(axis=0)
        case "*", [(a, r), (b, s)]:
            return a * b, np.abs(a) * s + np.abs(b) * r + r * s
        case "min" | "max", [(a, r), (b, s)]:
            return (np.minimum if term.operation == "min" else np.maximum)(a, b), np.maximum(r, s)
    ((center, radius),) = operands
    # The equation holds at the true sample, so only rounding can have left a root's domain.
    is_root = term.value.denominator > 1
    function = term.value if term.operation == "**" else term.operation
    values, errors = approximation(function, center, radius, 0, nonnegative=is_root)
    return values[:, 0], np.where(is_root & (center + radius < 0), np.inf, errors)
