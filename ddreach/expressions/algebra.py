"""Terms in a normal form, so that equal ones are found: x*y*x is x**2*y."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction

from .terms import Term

# Terms with their exact factors. None of them has a number as a factor, and only `ONE` is one.
Combination = dict[Term, Fraction]


def number(value: Fraction) -> Term:
    return Term("number", value=value, text=f"{float(value):.15g}")


ONE = number(Fraction(1))


def written(combination: Combination) -> str:
    parts = [_multiple(factor, term).text for term, factor in combination.items()]
    return " + ".join(parts).replace("+ -1*", "- ").replace("+ -", "- ") or "0"


def as_term(combination: Combination) -> Term:
    parts = sorted(_multiple(factor, term) for term, factor in combination.items())
    if len(parts) > 1:
        return Term("+", tuple(parts), text=written(combination))
    return parts[0] if parts else number(Fraction(0))


def as_multiple(combination: Combination) -> tuple[Fraction, Term]:
    """Return a factor and a term. A sum stays whole: multiplied out, its parts could cancel."""
    if len(combination) > 1:
        return Fraction(1), as_term(combination)
    term, factor = next(iter(combination.items()), (ONE, Fraction(0)))
    return factor, term


def exponents(term: Term) -> dict[Term, int]:
    """Return the factors of a product. Only whole exponents count: (x**2)**0.5 is not x."""
    if term.operation == "*":
        return exponents(term.operands[0]) | exponents(term.operands[1])
    if term.operation == "**" and term.value.denominator == 1:
        return {term.operands[0]: int(term.value)}
    return {} if term == ONE else {term: 1}


def monomial(factors: Mapping[Term, int]) -> Term:
    powers = [_power(base, factors[base]) for base in sorted(factors) if factors[base]]
    return _product(powers) if powers else ONE


def _power(base: Term, exponent: int) -> Term:
    if exponent == 1:
        return base
    text = f"({base.text})" if base.operation in ("+", "**") else base.text
    if exponent != -1:
        text += f"**{abs(exponent)}"
    return Term("**", (base,), Fraction(exponent), text if exponent > 0 else f"1/{text}")


def _product(factors: Sequence[Term]) -> Term:
    """Halving keeps the tree of a long product shallow."""
    if (half := len(factors) // 2) == 0:
        return factors[0]
    left, right = _product(factors[:half]), _product(factors[half:])
    first, second = (f"({t.text})" if t.operation == "+" else t.text for t in (left, right))
    text = first + second[1:] if second.startswith("1/") else f"{first}*{second}"
    return Term("*", (left, right), text=text)


def _multiple(factor: Fraction, term: Term) -> Term:
    if term == ONE:
        return number(factor)
    return term if factor == 1 else _product([number(factor), term])
