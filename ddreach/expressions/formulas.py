"""Formulas in the syntax of RTAMT, such as ``always[0:10s](abs(T - 50) <= 1)``."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ..errors import DDReachError
from ..times import as_seconds, require_step_seconds, steps_around
from .conditions import Comparison, Form, Parser, added
from .logic import Atom, Junction, Node, Temporal, Window, negated, spans
from .tokens import Language, Slip, Token

_MAX_LENGTH = 5_000
# Each `abs` doubles the linear conditions of its comparison.
_MAX_CONDITIONS = 512
_MAX_BOUND = 10**12

_PREFIXES = ("always", "eventually", "next")
_FUNCTIONS = ("abs", "diff", "rate")
_SIGNS = {"&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "->": "implies", "!==": "!="}
_LETTERS = {"G": "always", "F": "eventually", "U": "until", "X": "next"}
_BOUNDS = re.compile(r"\[([^:,]*)[:,]([^:,]*)\]")
_STEPS = re.compile(r"\d{1,20}(\.0*)?", re.ASCII)


@dataclass(frozen=True, eq=False)
class _Absolute:
    """A term of a form, like a signal."""

    inside: Form


def parse_formula(text: str, names: Sequence[str], step_seconds: float | None = None) -> Node:
    """Return the tree of a formula on the signals ``names``."""
    if len(text) > _MAX_LENGTH:
        raise DDReachError(
            f"A formula of {len(text):,} characters is beyond the limit of {_MAX_LENGTH:,}. Split "
            "it into several."
        )
    try:
        return _FormulaParser(text, names, step_seconds).whole()
    except Slip as slip:
        raise DDReachError(f"Cannot read this formula. {slip}\n{slip.shown_in(text)}") from None


class _FormulaParser(Parser):
    """From the loosest to the tightest: implies, or, and, until, and the prefixes.

    In a form, signal i of the next step is the term ``len(names) + i``.
    """

    language = Language(
        noun="signal",
        hint="A formula has always, eventually, until and next, with bounds such as [0:10]; and, "
        "or, not and implies; abs(), diff() and rate(); and linear comparisons, with numbers that "
        "have a decimal point.",
        reserved=("historically", "once", "since", "prev", "rise", "fall", "iff", "xor", "unless"),
        signs=re.compile(r"->|!==?|&&?|\|\|?|!|\[[^\[\]()]*\]"),
        keywords={word: word for word in ("always", "eventually", "until", *_SIGNS.values())}
        | _SIGNS,
        unless_named={word: word for word in ("next", *_FUNCTIONS)} | _LETTERS,
    )
    comparing = (*Parser.comparing, "!=")

    def __init__(self, text: str, names: Sequence[str], step_seconds: float | None) -> None:
        super().__init__(text, names)
        self._size, self._step_seconds, self._conditions = len(names), step_seconds, 0
        self._was_bracketed = False  # the latest operand

    def whole(self) -> Node:
        root = self._implication(0)
        if not self.is_done():
            if self.ahead.value == ")":
                raise self.slip("This bracket was not opened.")
            raise self.slip("Expected and, or, implies, until or the end.")
        for node, _, _ in spans(root):
            if isinstance(node, Temporal) and not node.every and node.narrow[0] > node.narrow[1]:
                start = self.text.index(node.text)
                raise Slip(
                    f"No sample lies in this window, since a step takes {self._step_seconds:g} s. "
                    "Widen it.",
                    start,
                    start + len(node.text),
                )
        return root

    def _implication(self, depth: int) -> Node:
        start, premise = self.ahead.start, self._junction("or", depth)
        written = self.text[start : self.behind.end]
        if not self.take("implies"):
            return premise
        conclusion = self._junction("or", depth)
        self._require_clear("implies", "implies")
        return Junction(False, (negated(premise), conclusion), written)

    def _junction(self, word: str, depth: int) -> Node:
        parts: list[Node] = []
        while not parts or self.take(word):
            parts.append(self._junction("and", depth) if word == "or" else self._until(depth))
        return parts[0] if len(parts) == 1 else Junction(word == "and", tuple(parts))

    def _until(self, depth: int) -> Node:
        before, guard = self.behind.value, self._prefixed(depth)
        if before in ("and", "or"):
            self._require_clear(str(before), "until")
        if not self.take("until"):
            return guard
        text, wide, narrow = self._bounds()
        body = self._prefixed(depth)
        self._require_clear("until", "until", "and", "or")
        return Temporal(False, wide, narrow, body, guard, text)

    def _prefixed(self, depth: int) -> Node:
        self.require_shallow(depth)
        node: Node
        if self.take("not"):
            node, rivals = negated(self._prefixed(depth + 1)), ["until"]
            word = "not"
        elif taken := self.take(*_PREFIXES):
            text, wide, narrow = self._bounds() if taken != "next" else (taken, (1, 1), (1, 1))
            node = Temporal(taken == "always", wide, narrow, self._prefixed(depth + 1), None, text)
            word, rivals = taken, ["until", "and", "or"]
            if self.ahead.value == "implies":
                raise self.slip(
                    f"It is not clear whether the `{word}` reaches over this `implies`. Add "
                    f"brackets: {word}(p implies q), or ({word}(p)) implies q."
                )
        else:
            return self._primary(depth)
        if not self._was_bracketed:
            self._require_clear(word, *rivals)
        return node

    def _primary(self, depth: int) -> Node:
        opening = self.ahead
        if self._opens_a_formula() and self.take("("):
            node = self._implication(depth + 1)
            self.close(opening)
            self._was_bracketed = True
            return node
        chain = self.comparisons(depth)
        if len(chain) > 1 and {each.sign[0] for each in chain} not in ({"<"}, {">"}):
            message = "A chain of comparisons must rise or fall throughout. Is an `and` missing?"
            raise Slip(message, chain[0].start, chain[0].end)
        parts = [self._compared(each) for each in chain]
        self._was_bracketed = False
        return parts[0] if len(parts) == 1 else Junction(True, tuple(parts))

    def _opens_a_formula(self) -> bool:
        """A bracket with a comparison in it holds a formula, and any other a sum."""
        level = 0
        for token in itertools.islice(self.tokens, self.at, None):
            level += (token.value == "(") - (token.value == ")")
            if level <= 0 or token.value in self.comparing:
                break
        return level > 0

    def _require_clear(self, word: str, *rivals: str) -> None:
        if self.ahead.value in rivals:
            raise self.slip(
                f"It is not clear how far the `{word}` before this `{self.ahead.value}` reaches. "
                "Add brackets."
            )

    def _bounds(self) -> tuple[str, Window, Window]:
        """Return the operator just taken with its bounds, and their wide and narrow window."""
        start, token = self.behind.start, self.ahead
        if not str(token.value).startswith("["):
            return self.text[start : self.behind.end], (0, math.inf), (0, math.inf)
        self.at += 1
        if not (found := _BOUNDS.fullmatch(str(token.value))):
            raise self.slip("Expected two bounds, such as [0:10] or [0s:1.5min].", token)
        words = [word.strip() for word in found.groups()]
        (low, first), (high, last) = (self._bound(word, token) for word in words)
        counted = [bool(_STEPS.fullmatch(word)) for word in words]
        has_bare_zero = (counted[0] and not low) or (counted[1] and not high)
        if counted[0] != counted[1] and high < math.inf and not has_bare_zero:
            raise self.slip("Give both bounds a unit, or neither: a bare number is steps.", token)
        if low > high or low == math.inf:
            raise self.slip("The first bound must be finite, and not beyond the second.", token)
        return self.text[start : token.end], (int(first[0]), last[1]), (int(first[1]), last[0])

    def _bound(self, word: str, token: Token) -> tuple[float | Fraction, tuple[float, float]]:
        """Return a bound's value, and the steps on each side of it."""
        if word == "inf":
            return math.inf, (math.inf, math.inf)
        if _STEPS.fullmatch(word):
            value = Fraction(word)
            around = int(value), int(value)
        else:
            try:
                value = as_seconds(word, "bound")
            except DDReachError:
                raise self.slip(
                    f"{word[:20]!r} is no bound. Give a whole number of steps from 0 on, a time "
                    "in ms, s, min or h, or inf.",
                    token,
                ) from None
            around = steps_around(value, self._seconds(repr(word), token))
        if around[1] > _MAX_BOUND:
            raise self.slip("A bound is out of range. For no end, write inf.", token)
        return value, around

    def _seconds(self, subject: str, token: Token) -> float:
        try:
            return require_step_seconds(self._step_seconds, subject)
        except DDReachError as error:
            raise self.slip(str(error), token) from None

    def require_no_unit(self) -> None:
        raise self.slip(
            "A signal follows a number. Leave units out, and write a product with `*`. Or is an "
            "`and` missing?"
        )

    def factor(self, depth: int) -> Form:
        token = self.ahead
        if not (function := self.take(*_FUNCTIONS)):
            return super().factor(depth)
        if self.ahead.value != "(":
            raise self.slip(f"Expected a bracket, as in {function}(x).")
        inside = super().factor(depth)
        if set(inside) == {None}:
            return {None: abs(inside[None]) if function == "abs" else Fraction(0)}
        if function == "abs":
            return {_Absolute(inside): Fraction(1)}
        signals = {key: value for key, value in inside.items() if isinstance(key, int)}
        if set(inside) - {None, *range(self._size)}:
            raise self.slip(f"`{function}` takes a sum of signals, without abs or a rate.", token)
        change: Form = {key + self._size: value for key, value in signals.items()}
        change |= {key: -value for key, value in signals.items()}
        if function == "diff":
            return change
        seconds = self._seconds("`diff` is a change per step. What `rate` divides it by", token)
        return self.scaled(change, 1 / Fraction(str(seconds)))

    def _compared(self, comparison: Comparison) -> Node:
        if comparison.sign in ("==", "!="):
            sides = (self._compared(comparison._replace(sign=sign)) for sign in ("<=", ">="))
            equal = Junction(True, tuple(sides))
            return equal if comparison.sign == "==" else negated(equal)
        side = Fraction(1 if ">" in comparison.sign else -1)
        return self._positive(self.scaled(comparison.difference, side), comparison)

    def _positive(self, form: Form, comparison: Comparison, depth: int = 0) -> Node:
        """r + c |e| is the greater of r ± c e if c is positive, and else the lesser."""
        term = next((key for key in form if isinstance(key, _Absolute)), None)
        self._conditions += term is None
        if max(self._conditions, 2**depth) > _MAX_CONDITIONS:
            raise Slip(
                f"It comes to more than {_MAX_CONDITIONS} linear conditions, since each `abs` "
                "doubles those of its comparison. Simplify it, or split it into several formulas.",
                comparison.start,
                comparison.end,
            )
        if term is not None:
            rest = {key: value for key, value in form.items() if key is not term}
            inside = self.scaled(term.inside, form[term])
            parts = (self._positive(added(rest, inside, s), comparison, depth + 1) for s in (1, -1))
            return Junction(form[term] < 0, tuple(parts))
        row = np.zeros(2 * self._size + 1)
        for key, value in self.scaled(form, Fraction(1)).items():
            row[key if isinstance(key, int) else -1] = value
        now, then = np.split(row[:-1], 2)
        return Atom(now, then if then.any() else None, float(row[-1]), "=" not in comparison.sign)
