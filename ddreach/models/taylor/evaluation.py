"""Parsed terms in Taylor arithmetic."""

from __future__ import annotations

import operator
from functools import partial, reduce

import numpy as np

from ...errors import DomainError
from ...expressions import Schedule, Term
from ...sets import Taylor, taylor
from ...text import printable
from ..base import require_moderate

# A function takes about as long as this many plain operations.
_FUNCTION_COST = 8


def cost(terms: Schedule) -> int:
    return sum(1 if _is_plain(part) else _FUNCTION_COST for part in terms.parts())


def _is_plain(term: Term) -> bool:
    is_whole_power = term.operation == "**" and term.value.denominator == 1 and term.value > 0
    return is_whole_power or term.operation in ("number", "signal", "+", "*")


def evaluated(terms: Schedule, joint: Taylor) -> Taylor:
    """Return a row for each term."""
    return taylor.stacked(terms.evaluate(partial(_value, joint)), axis=1)


def _value(joint: Taylor, term: Term, operands: list[Taylor]) -> Taylor:
    match term.operation, operands:
        case "number", _:
            return joint.constant(0.0).shifted(float(term.value))
        case "signal", _:
            return joint.rows(slice(int(term.value), int(term.value) + 1))
        case "+", _:
            return reduce(operator.add, operands)
        case "*", [first, second]:
            for number, other in zip(term.operands, (second, first), strict=True):
                if number.operation == "number":
                    return other.scaled(float(number.value))
            return first * second
        case "min" | "max", [first, second]:
            require_moderate(first.size + second.size)
            gap = (first + second.scaled(-1.0)).through("abs")
            return (first + second + gap.scaled(1 if term.operation == "max" else -1)).scaled(0.5)
        case "**", [base] if _is_plain(term):
            return base ** int(term.value)
    (argument,) = operands
    require_moderate(argument.size)
    function = term.value if term.operation == "**" else term.operation
    value = argument.through(function, nonnegative=_is_nonnegative(term.operands[0]))
    if (failing := ~np.isfinite(value.errors[:, 0])).any():
        raise DomainError(_outside(term, argument[failing]), failing)
    return value


def _is_nonnegative(term: Term) -> bool:
    """Tell whether its form alone shows that. A set overshoots, and so cannot."""
    match term.operation:
        case "number":
            return term.value >= 0
        case "+" | "*" | "min":
            return all(map(_is_nonnegative, term.operands))
        case "max":
            return any(map(_is_nonnegative, term.operands))
        case "**":
            is_even_or_root = term.value.denominator > 1 or term.value.numerator % 2 == 0
            return is_even_or_root or _is_nonnegative(term.operands[0])
    return term.operation in ("abs", "exp")


def _outside(term: Term, argument: Taylor) -> str:
    middle, radii = argument.c[..., 0], argument.radii
    inside = printable(term.operands[0].text[:80]) or "its argument"
    way_out = "Use fewer steps or smaller sets"
    if term.operation == "**" and term.value > 0:
        way_out = "If the machine stops at 0, say so, as in sqrt(max(x, 0)). Or use fewer steps"
    return (
        f"The term {printable(term.text[:80])!r} is undefined or overflows in a part of the set, "
        f"where {inside} spans {(middle - radii).min():.4g} to {(middle + radii).max():.4g}. "
        f"{way_out}."
    )
