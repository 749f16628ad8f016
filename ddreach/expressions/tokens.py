"""The words, numbers and signs of a text, each with its place."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from ..errors import DDReachError
from ..text import printable
from .names import find_name

_NUMBER = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_SIGN = re.compile(r"<=|>=|==|[<>=≤≥+\-−*/()]")
_SAME_SIGN = {"≤": "<=", "≥": ">=", "=": "==", "−": "-"}
_QUOTED = re.compile(r"""(["'`])(.*?)\1""")
_WORD = re.compile(r"\w+|\S")
_OPENS = re.compile(r"\s*[(\[]")
_ADDS = re.compile(r"\s*[-+]")

# Characters shown on each side of a slip.
_CONTEXT = 45


class Token(NamedTuple):
    value: str | int | Fraction  # a sign or keyword, a signal, or a number
    start: int
    end: int


class Slip(DDReachError):
    """A mistake at one place of a text."""

    def __init__(self, message: str, start: int = 0, end: int = 0) -> None:
        super().__init__(message)
        self.start, self.end = start, end

    def shown_in(self, text: str) -> str:
        """Return two lines: the text around the slip, and carets under it."""
        text, first = re.sub(r"\s", " ", text), max(self.start - _CONTEXT, 0)
        last = self.start + _CONTEXT
        before = ("..." if first else "") + printable(text[first : self.start])
        after = printable(text[self.start : last]) + ("..." if last < len(text) else "")
        carets = "^" * max(min(self.end, last) - self.start, 1)
        return f"  {before}{after}\n  {' ' * len(before)}{carets}"


class Language(NamedTuple):
    """What a kind of text has beyond names, numbers and linear arithmetic."""

    noun: str  # for its signals
    hint: str  # for what has no meaning in it
    reserved: Sequence[str] = ()  # words that are refused with that hint
    signs: re.Pattern[str] | None = None
    keywords: Mapping[str, str] = {}  # in any letter case; each with the one that it stands for
    unless_named: Mapping[str, str] = {}  # keywords that yield to a signal, but before a bracket


def tokens(text: str, names: Sequence[str], language: Language) -> list[Token]:
    # A name that reads as a number or a sign has to be quoted.
    plain = [
        n for n in names if n and not (_NUMBER.fullmatch(n.lstrip("+-")) or _SIGN.fullmatch(n))
    ]
    patterns = [
        re.compile(
            re.escape(name) + (r"(?!\w)" if re.match(r"\w", name[-1]) else ""), re.IGNORECASE
        )
        for name in sorted(plain, key=len, reverse=True)
    ]
    found: list[Token] = []
    start = 0
    while first := _WORD.search(text, start):
        start = first.start()
        matches = [match[0] for pattern in patterns if (match := pattern.match(text, start))]
        try:
            value, word = _token(first, matches, names, language)
        except DDReachError as error:
            raise Slip(str(error), *first.span()) from None
        found.append(Token(value, start, start + len(word)))
        start += len(word)
    return found


def _token(
    first: re.Match[str], matches: list[str], names: Sequence[str], language: Language
) -> tuple[str | int | Fraction, str]:
    """Read on from the word ``first``, where the names ``matches`` begin, the longest first."""
    text, start, word = first.string, first.start(), first[0]
    if word.isidentifier() and not (matches and len(matches[0]) > len(word)):
        if word.lower() in language.keywords:
            return language.keywords[word.lower()], word
        if word in language.unless_named and (not matches or _OPENS.match(text, first.end())):
            return language.unless_named[word], word
    if matches:
        word = matches[0]
        if any(_ADDS.match(word, len(shorter)) for shorter in matches):
            raise DDReachError(
                f"{word!r} is a {language.noun}, and also reads as a formula. Put each name in "
                "quotes."
            )
        return find_name(word, names, language.noun), word
    if found := _QUOTED.match(text, start):
        return find_name(found[2], names, language.noun), found[0]
    if found := _NUMBER.match(text, start):
        word = found[0]
        if len(word) > 60 or len(word.lower().partition("e")[2].lstrip("+-0")) > 3:
            raise DDReachError(f"The number {word[:20]} is out of range.")
        return Fraction(word), word
    if found := (language.signs and language.signs.match(text, start)) or _SIGN.match(text, start):
        return language.keywords.get(found[0]) or _SAME_SIGN.get(found[0], found[0]), found[0]
    if not word.isidentifier() or word.lower() in language.reserved:
        raise DDReachError(f"{word[:20]!r} has no meaning here. {language.hint}")
    known = [*names, *language.keywords, *language.unless_named]
    close = difflib.get_close_matches(word[:60].lower(), [each.lower() for each in known], 1)
    if close and close[0] in known[len(names) :] and close[0] not in names:
        raise DDReachError(f"{word[:60]!r} is no {language.noun}. Did you mean `{close[0]}`?")
    return find_name(word, names, language.noun), word
