"""Linear conditions such as ``T1 - 2*T2 <= 5``. They are parsed, and never evaluated as code."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import NamedTuple

from ..errors import DDReachError
from ..text import printable
from .tokens import Language, Slip, Token, tokens

_MAX_LENGTH = 20_000
_MAX_NESTING = 40
_RANGE = Fraction(10) ** 290

# Strict signs are read as closed ones, which is the careful side for unsafe and safe sets alike.
_SIDES = {"<=": (1,), "<": (1,), ">=": (-1,), ">": (-1,), "==": (1, -1)}

# The coefficient of each signal or other term that appears; the constant is under None.
Form = dict[Hashable, Fraction]


class Comparison(NamedTuple):
    difference: Form  # the left side less the right
    sign: str
    start: int
    end: int


def parse_condition(text: str, names: Sequence[str]) -> list[list[float]]:
    """Return rows [a, b] that mean ``a @ x <= b``, each number rounded once."""
    try:
        if len(text) > _MAX_LENGTH:
            raise DDReachError("It is too long. Use `A` and `b`.")
        parser = Parser(text, names)
        comparisons = parser.comparisons(0)
        if not parser.is_done():
            raise parser.no_comparison()
        forms = [
            parser.scaled(each.difference, Fraction(side))
            for each in comparisons
            for side in _SIDES[each.sign]
        ]
    except DDReachError as error:
        raise DDReachError(f"Cannot read {text[:80]!r}. {error}") from None
    return [
        [*(float(form.get(i, 0)) for i in range(len(names))), float(-form.get(None, 0))]
        for form in forms
    ]


class Parser:
    """Recursive descent through linear arithmetic, in exact fractions."""

    language = Language(
        noun="state",
        hint="Use states, numbers with a decimal point, + - * / and <= >= ==. All conditions in "
        "the list must hold together; for alternatives, add another [[unsafe]].",
        reserved=("and", "or"),
    )
    comparing: Sequence[str] = tuple(_SIDES)

    def __init__(self, text: str, names: Sequence[str]) -> None:
        end = len(text.rstrip())
        self.text, self.at = text, 0
        self.tokens = [*tokens(text, names, self.language), Token("the end", end, end)]

    @property
    def ahead(self) -> Token:
        return self.tokens[self.at]

    @property
    def behind(self) -> Token:
        return self.tokens[self.at - 1]

    def is_done(self) -> bool:
        return self.at == len(self.tokens) - 1

    def take(self, *signs: str) -> str | None:
        if self.ahead.value not in signs:
            return None
        self.at += 1
        return str(self.behind.value)

    def slip(self, message: str, token: Token | None = None) -> Slip:
        return Slip(message, *(token or self.ahead)[1:])

    def no_comparison(self) -> Slip:
        return self.slip("Expected a comparison with <=, >= or ==, such as T1 - 2*T2 <= 5.")

    def require_shallow(self, depth: int) -> None:
        if depth > _MAX_NESTING:
            raise self.slip(f"It is nested too deeply: the limit is {_MAX_NESTING} levels.")

    def close(self, opening: Token) -> None:
        if self.is_done():
            raise self.slip("A bracket is not closed.", opening)
        if not self.take(")"):
            raise self.slip("A bracket is not closed. Expected an operator or `)`.")

    def comparisons(self, depth: int) -> list[Comparison]:
        """``1 <= x <= 2`` is two comparisons."""
        start, sides, signs = self.ahead.start, [self.sum(depth)], []
        while sign := self.take(*self.comparing):
            signs.append(sign)
            sides.append(self.sum(depth))
        if not signs:
            raise self.no_comparison()
        found = [
            Comparison(added(left, right, -1), sign, start, self.behind.end)
            for (left, right), sign in zip(itertools.pairwise(sides), signs, strict=True)
        ]
        for each in found:
            if not any(value for key, value in each.difference.items() if key is not None):
                raise Slip(f"It depends on no {self.language.noun}.", start, each.end)
        return found

    def sum(self, depth: int) -> Form:
        form = self.product(depth)
        while sign := self.take("+", "-"):
            form = added(form, self.product(depth), 1 if sign == "+" else -1)
        return form

    def product(self, depth: int) -> Form:
        form, divided = self.factor(depth), False
        while True:
            # "2 T1" is a product, but "1/2 T1" could mean two things.
            implied, place = type(self.ahead.value) is int and set(form) == {None}, self.ahead
            if implied:
                self.require_no_unit()
            if not (sign := self.take("*", "/") or ("*" if implied and not divided else None)):
                return form
            other, divided = self.factor(depth), sign == "/"
            if not divided and set(form) == {None}:
                form, other = other, form
            if set(other) != {None}:
                raise self.slip("It is not linear: multiply and divide by numbers only.", place)
            if divided and other[None] == 0:
                raise self.slip("It divides by zero.", place)
            form = self.scaled(form, 1 / other[None] if divided else other[None])

    def require_no_unit(self) -> None:
        """The name ahead follows a number. In just ``V <= 12 V`` it is no factor."""
        first, sign, *_ = (each.value for each in self.tokens)
        is_plain = sign in self.comparing and self.at == len(self.tokens) - 2 and self.at <= 4
        if is_plain and type(first) is int and first == self.ahead.value:
            raise self.slip(
                "A state stands in it again, after a number. Leave units out, and write a product "
                "with `*`."
            )

    def factor(self, depth: int) -> Form:
        self.require_shallow(depth)
        token = self.ahead
        if sign := self.take("+", "-"):
            return self.scaled(self.factor(depth + 1), Fraction(1 if sign == "+" else -1))
        if self.take("("):
            form = self.sum(depth + 1)
            self.close(token)
            return form
        if isinstance(token.value, str):
            word = printable(self.text[token.start : token.end][:20]) or token.value
            raise self.slip(f"Expected a {self.language.noun} or a number before {word}.")
        self.at += 1
        if isinstance(token.value, int):
            return {token.value: Fraction(1)}
        return self.scaled({None: token.value}, Fraction(1))

    def scaled(self, form: Form, factor: Fraction) -> Form:
        scaled = {key: value * factor for key, value in form.items()}
        if any(value and not 1 / _RANGE < abs(value) < _RANGE for value in scaled.values()):
            raise self.slip("A number in it is out of range.", self.behind)
        return scaled


def added(left: Form, right: Form, factor: int | Fraction) -> Form:
    return left | {key: left.get(key, 0) + factor * value for key, value in right.items()}
