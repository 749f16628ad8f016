"""What a set rests on, as the comments of a cdd file."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ddreach.sets import Basis

MARK = "* Written by ddreach"

_LONGEST_WORD = 60  # cddlib reads words into a buffer of fixed size

# cddlib finds these at the start of any word, in comments too.
_KEYWORD = re.compile(
    r"(?<!\S)(?=begin|hull|equality|linearity|partial_enum|[hv]-representation)\w", re.IGNORECASE
)


class Heading(NamedTuple):
    title: str
    basis: Basis
    state_names: Sequence[str]
    assumptions: Sequence[str]
    warnings: Sequence[str]
    original_step: int | None = None

    def lines(self, accuracy: str) -> Iterator[str]:
        names = (json.dumps(name[:_LONGEST_WORD]) for name in self.state_names)
        yield f"{MARK}: {self.title}"
        yield f"* basis: {self.basis}"
        yield f"* accuracy: {accuracy}"
        yield "* states: " + " ".join(name.replace(" ", r"\u0020") for name in names)
        if self.original_step is not None:
            yield f"* original step: {self.original_step}"
        for label, sentences in (("warning", self.warnings), ("assumption", self.assumptions)):
            for sentence in sentences:
                for index, line in enumerate(textwrap.wrap(sentence, _LONGEST_WORD)):
                    yield ("*   " if index else f"* {label}: ") + _harmless(line)


def _harmless(text: str) -> str:
    return _KEYWORD.sub(lambda letter: f"\\u{ord(letter[0]):04x}", json.dumps(text)[1:-1])


def stated_basis(text: str) -> Basis:
    empirical = re.search(r"\*[ \t]*basis:[ \t]*empirical\b", text, re.IGNORECASE)
    return "empirical" if empirical else "guaranteed"


def states_a_part(text: str) -> bool:
    return "* accuracy: inner approximation" in text
