"""Equations such as ``a*rate + b*sin(angle)``, whose parameters enter linearly."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from ..errors import DDReachError
from ..text import printable
from ..tolerances import HUGE
from .algebra import ONE, Combination, as_multiple, as_term, exponents, monomial
from .conditions import Form, Parser
from .terms import Term
from .tokens import Language, Slip, Token, tokens

_MAX_LENGTH = 5_000
_MAX_EXPONENT = 32
# Of the numerator and the denominator of a constant: nested powers multiply their lengths.
_MAX_BITS = 2_000

_FUNCTIONS = ("sin", "cos", "tanh", "exp", "log", "sqrt", "abs", "min", "max")
_EXACT: dict[str, Any] = {"abs": abs, "min": min, "max": max}
_DEGREES = re.compile(r"(?<![a-z])(deg(rees?)?|°)(?![a-z]| [cf]\b)", re.IGNORECASE)


class Equation(NamedTuple):
    """The ``known`` part, plus each parameter times its own."""

    known: Combination
    unknown: dict[str, Combination]
    constants: frozenset[str]  # those that it uses


def parse_equation(
    text: str,
    signals: Sequence[str],
    parameters: Sequence[str] = (),
    constants: Mapping[str, Fraction] | None = None,
    subject: str = "this equation",
) -> Equation:
    """Split ``text`` by its ``parameters``. The ``constants`` are names for numbers."""
    if len(text) > _MAX_LENGTH:
        raise DDReachError(
            f"Cannot read {subject}. Its {len(text):,} characters are beyond the limit of "
            f"{_MAX_LENGTH:,}. Use fewer terms, or shorter names."
        )
    try:
        return _EquationParser(text, signals, parameters, constants or {}).whole()
    except Slip as slip:
        raise DDReachError(f"Cannot read {subject}. {slip}\n{slip.shown_in(text)}") from None


class _EquationParser(Parser):
    """The keys of its forms are pairs of a parameter, or None, and a term."""

    language = Language(
        noun="signal or parameter",
        hint=f"An equation has numbers with a decimal point, + - * / and **, and "
        f"{', '.join(_FUNCTIONS)}. Write pi as 3.141592653589793, e**x as exp(x), tan(x) as "
        "sin(x)/cos(x), and log10(x) as log(x)/log(10). List each unknown number in "
        "`parameters`.",
        reserved=("pi", "π", "e", "tan", "atan", "sinh", "cosh", "sign", "log10", "log2", "lg"),
        signs=re.compile(r"\*\*|[\^,]"),
        keywords={"^": "**"},
        unless_named={word: word for word in _FUNCTIONS} | {"ln": "log"},
    )

    def __init__(
        self,
        text: str,
        signals: Sequence[str],
        parameters: Sequence[str],
        constants: Mapping[str, Fraction],
    ) -> None:
        self._signals, self._constants = signals, constants
        self._names = [*signals, *parameters, *constants]
        super().__init__(text, self._names)

    def whole(self) -> Equation:
        named = {self._written(t): t for t in self.tokens if type(t.value) is int}
        used = {self._clear_name(token) for token in named.values()}
        parts = _by_parameter(self.scaled(self.sum(0), Fraction(1)))
        if self.ahead.value == ")":
            raise self.slip("This bracket was not opened.")
        if self.ahead.value == ",":
            raise self.slip("A comma has no meaning here. Write numbers with a decimal point.")
        if not self.is_done():
            raise self.slip("Write only the value of the next state, without `=` or a comparison.")
        known = parts.pop(None, {})
        return Equation(known, parts, frozenset(used.intersection(self._constants)))

    def _clear_name(self, token: Token) -> str:
        """Return the name that a token stands for, unless it could mean something else."""
        name, written = self._names[int(token.value)], self._written(token)
        is_quoted = written.casefold() != name.casefold()
        if (written[1:-1] if is_quoted else written).strip() != name.strip():
            raise self.slip(
                f"Letter case counts in an equation. Write {name!r}, or list {written!r} in "
                "`parameters`.",
                token,
            )
        if is_quoted or name.isidentifier():
            return name
        try:
            tokens(name, ["" if each == name else each for each in self._names], self.language)
        except Slip:
            return name
        raise self.slip(
            f"{name!r} is a name, and also reads as a formula. Put it in quotes.", token
        )

    def product(self, depth: int) -> Form:
        first, form = self.ahead, self.factor(depth)
        while sign := self.take("*", "/"):
            other = self.factor(depth)
            place = self._since(first)
            if sign == "/":
                other = self._power(self._known(other, place), Fraction(-1), place)
            form = self._times(form, other, place)
        if not isinstance(self.ahead.value, str) or self.ahead.value in ("(", *_FUNCTIONS):
            raise self.slip(
                "An operator is missing before this. Write each product with `*`, and leave out "
                "units and indices of time."
            )
        return form

    def factor(self, depth: int) -> Form:
        first, sign = self.ahead, self._sign()
        form = self._operand(depth)
        if self.take("**"):
            exponent = self._exponent(depth)
            place = self._since(first)
            base, power = self._known(form, place), self._known(exponent, place)
            if (value := _constant(power)) is not None:
                form = self._power(base, value, place)
            else:
                logarithm = self._applied("log", [base], place)
                inside = self._known(self._times(exponent, logarithm, place), place)
                form = self._applied("exp", [inside], place)
        return self.scaled(form, sign)

    def _sign(self) -> Fraction:
        sign = Fraction(1)
        while taken := self.take("+", "-"):
            sign = -sign if taken == "-" else sign
        return sign

    def _exponent(self, depth: int) -> Form:
        sign = self._sign()
        form = self.scaled(self._operand(depth), sign)
        if self.ahead.value == "**":
            raise self.slip("Languages differ on a power of a power. Add brackets.")
        if self.ahead.value == "/" and self._written(self.behind) == "1" and sign > 0:
            raise self.slip("Put the exponent in brackets, as in x**(1/2).")
        return form

    def _operand(self, depth: int) -> Form:
        self.require_shallow(depth)
        token = self.ahead
        if self.take("("):
            form = self.sum(depth + 1)
            self.close(token)
            return form
        if function := self.take(*_FUNCTIONS):
            return self._call(function, depth)
        if isinstance(token.value, str):
            word = printable(self._written(token)) or token.value
            raise self.slip(f"Expected a name or a number before {word}.")
        self.at += 1
        if isinstance(token.value, Fraction):
            return self.scaled({(None, ONE): token.value}, Fraction(1))
        name = self._names[token.value]
        if token.value < len(self._signals):
            return {(None, Term("signal", value=Fraction(token.value), text=name)): Fraction(1)}
        if name in self._constants:
            return self.scaled({(None, ONE): self._constants[name]}, Fraction(1))
        return {(name, ONE): Fraction(1)}

    def _call(self, function: str, depth: int) -> Form:
        first, opening = self.behind, self.ahead
        if not self.take("("):
            raise self.slip(f"`{function}` needs brackets, as in {function}(x).", first)
        forms = [self.sum(depth + 1)]
        while self.take(","):
            forms.append(self.sum(depth + 1))
        self.close(opening)
        place = self._since(first)
        if function in ("min", "max") and len(forms) != 2:
            raise self.slip(f"`{function}` takes two arguments. For more, nest it.", place)
        if function not in ("min", "max") and len(forms) != 1:
            raise self.slip(f"`{function}` takes one argument. {self.language.hint}", place)
        arguments = [self._known(form, place) for form in forms]
        if function in ("sin", "cos"):
            self._require_radians(arguments[0], place)
        if function == "sqrt":
            return self._power(arguments[0], Fraction(1, 2), place)
        return self._applied(function, arguments, place)

    def _require_radians(self, angle: Combination, place: Token) -> None:
        for term, factor in angle.items():
            if (
                term.operation == "signal"
                and factor.denominator == 1
                and _DEGREES.search(term.text)
            ):
                raise self.slip(
                    f"Angles are in radians, and {term.text!r} seems to be in degrees. Multiply it "
                    "by 0.017453292519943295, or else rename it.",
                    place,
                )

    def _applied(self, function: str, arguments: list[Combination], place: Token) -> Form:
        values = [_constant(each) for each in arguments]
        if function in _EXACT and None not in values:
            return {(None, ONE): _EXACT[function](*values)}
        operands = tuple(sorted(map(as_term, arguments)))
        return {(None, Term(function, operands, text=self._written(place))): Fraction(1)}

    def _power(self, base: Combination, exponent: Fraction, place: Token) -> Form:
        self._require_moderate(exponent, place)
        if not base and exponent < 0:
            raise self.slip("It divides by zero.", place)
        if exponent.denominator > 1:
            root = Term("**", (as_term(base),), exponent, self._written(place))
            return {(None, root): Fraction(1)}
        factor, term = as_multiple(base)
        powers = {each: int(exponent) * own for each, own in exponents(term).items()}
        return self._monomial(None, factor ** int(exponent), powers, place)

    def _times(self, left: Form, right: Form, place: Token) -> Form:
        if set(_by_parameter(right)) - {None}:
            left, right = right, left
        multiplier = self._known(right, place)
        form: Form = {}
        for parameter, part in _by_parameter(left).items():
            form |= self._part_times(parameter, part, multiplier, place)
        return form

    def _part_times(
        self, parameter: str | None, left: Combination, right: Combination, place: Token
    ) -> Form:
        for first, second in ((left, right), (right, left)):
            if (value := _constant(first)) is not None:
                return self.scaled({(parameter, t): own for t, own in second.items()}, value)
        (factor, term), (other_factor, other) = as_multiple(left), as_multiple(right)
        powers = Counter(exponents(term))
        powers.update(exponents(other))
        return self._monomial(parameter, factor * other_factor, powers, place)

    def _monomial(
        self, parameter: str | None, factor: Fraction, powers: dict[Term, int], place: Token
    ) -> Form:
        for exponent in powers.values():
            self._require_moderate(exponent, place)
        return self.scaled({(parameter, monomial(powers)): factor}, Fraction(1))

    def _known(self, form: Form, place: Token) -> Combination:
        """Return a form that must be free of parameters."""
        parts = _by_parameter(form)
        known = parts.pop(None, {})
        if parts:
            name = next(iter(parts))
            raise self.slip(
                f"The parameter {name!r} does not enter linearly in {self._written(place)[:80]!r}. "
                "Let one parameter stand for a whole factor, such as 1/m or a*b. If its value is "
                "known, give that as both of its bounds.",
                place,
            )
        return known

    def scaled(self, form: Form, factor: Fraction) -> Form:
        scaled = {key: value * factor for key, value in form.items() if value and factor}
        for value in scaled.values():
            above, below = value.numerator.bit_length(), value.denominator.bit_length()
            if max(above, below) > _MAX_BITS or abs(above - below) > math.log2(HUGE):
                raise self.slip("A number in it is out of range, or too long.", self.behind)
        return scaled

    def _require_moderate(self, exponent: Fraction | int, place: Token) -> None:
        if not -_MAX_EXPONENT <= exponent <= _MAX_EXPONENT:
            raise self.slip(
                f"An exponent is beyond the limit of {_MAX_EXPONENT}. Use exp and log.", place
            )

    def _since(self, first: Token) -> Token:
        return Token("", first.start, self.behind.end)

    def _written(self, token: Token) -> str:
        return self.text[token.start : token.end]


def _by_parameter(form: dict[Any, Fraction]) -> dict[Any, Combination]:
    parts: dict[Any, Combination] = {}
    for (parameter, term), factor in form.items():
        if factor:
            parts.setdefault(parameter, {})[term] = factor
    return parts


def _constant(combination: Combination) -> Fraction | None:
    return combination.get(ONE, Fraction(0)) if set(combination) <= {ONE} else None
