"""The text of cdd's .ine and .ext files, read exactly."""

from __future__ import annotations

import itertools
import re
from fractions import Fraction

from ddreach import DDReachError

from ..converters.representation import Kind, Representation

# The limits on digits keep a hostile number from taking hours to expand.
_NUMBER = re.compile(
    r"[-+]?(\d{1,2000}/(?=0*[1-9])\d{1,2000}|(\d{1,2000}(\.\d{0,2000})?|\.\d{1,2000})(e[-+]?\d{1,3})?)",
    re.ASCII,
)
_COUNT = re.compile(r"\d{1,9}", re.ASCII)

_KINDS: dict[str, Kind] = {"h-representation": "H", "v-representation": "V"}
_LINEARITY = ("linearity", "equality", "partial_enum")
_TYPES = ("integer", "rational", "real")

_LAYOUT = "After `begin` come the numbers of rows and columns, a number type, the rows and `end`."


def parse(text: str, default: Kind | None) -> Representation:
    """Read one representation. ``default`` is its kind if the text does not say."""
    options, body = _split(text)
    # A line that starts with the kind counts for more than a comment that mentions one.
    kinds = {_KINDS[line[0]] for line in options if line[0] in _KINDS}
    kinds = kinds or {_KINDS[word] for line in options for word in line if word in _KINDS}
    kind = kinds.pop() if kinds else default
    if kind is None or kinds:
        raise DDReachError(
            "The file must say what its rows are. Put one line, `H-representation` or "
            "`V-representation`, before `begin`."
        )
    for line in options:
        # Options of older cdd and of lrs that change which set the rows mean.
        if line[0] == "hull" or re.fullmatch(r"nonnegative( [*%#].*)?", " ".join(line)):
            raise DDReachError(f"The option `{line[0]}` is not supported. Write it out as rows.")
    rows = _rows(body)
    return Representation(kind, rows, _linearity(options, len(rows)))


def _split(text: str) -> tuple[list[list[str]], list[str]]:
    """Return the lines outside ``begin`` and ``end``, and the words between them."""
    lines = [line.split() for line in re.split("[\r\n]", text.lower())]
    words = [
        (number, word)
        for number, line in enumerate(lines)
        if line and (line[0][0] not in "*%#" or _is_header(line))
        for word in line
    ]
    plain = [word for _, word in words]
    # Any text outside is a comment, and may use both words. The true `begin` has a count behind.
    starts = [at for at, word in enumerate(plain[:-1]) if word == "begin"]
    starts = [at for at in starts if _is_header(plain[at + 1 : at + 4])] or starts
    if len(starts) != 1 or "end" not in plain[starts[0] :]:
        raise DDReachError(f"The file must hold one `begin` and one `end`. {_LAYOUT}")
    first, last = starts[0], plain.index("end", starts[0])
    outside = itertools.groupby([*words[:first], *words[last + 1 :]], key=lambda pair: pair[0])
    return [[word for _, word in line] for _, line in outside], plain[first + 1 : last]


def _is_header(words: list[str]) -> bool:
    """lrs writes ***** for a number of rows that it does not know yet."""
    return len(words) > 2 and words[2] in _TYPES and bool(re.fullmatch(r"\d+|\*{5}", words[0]))


def _rows(body: list[str]) -> list[list[Fraction]]:
    if len(body) < 3 or body[2] not in _TYPES:
        raise DDReachError(f"The number type must be integer, rational or real. {_LAYOUT}")
    words, columns = body[3:], _count(body[1])
    count = len(words) // max(columns, 1) if body[0] == "*****" else _count(body[0])
    if len(words) != count * columns:
        raise DDReachError(
            f"The file announces {count} rows of {columns} numbers, and holds {len(words)} "
            "numbers. Correct the line after `begin`, or the rows."
        )
    for index, word in enumerate(words):
        if not _NUMBER.fullmatch(word):
            raise DDReachError(
                f"Row {index // columns + 1} holds {word[:40]!r}, which is not a finite number. "
                "Write numbers like 2, -0.5, 1e-3 or 1/3."
            )
    numbers = list(map(Fraction, words))
    return [numbers[start : start + columns] for start in range(0, len(numbers), columns or 1)]


def _linearity(options: list[list[str]], rows: int) -> frozenset[int]:
    chosen: set[int] = set()
    for line, next_line in itertools.pairwise([*options, [""]]):
        for start in (index for index, word in enumerate(line) if word in _LINEARITY):
            following = line[start + 1 :]
            if start and not re.match(r"[-+]?\d", [*following, *next_line][0]):
                continue  # a word in a comment
            numbers = [_count(word) for word in following]
            listed = numbers[1:]
            if numbers[:1] != [len(listed)] or not all(1 <= row <= rows for row in listed):
                raise DDReachError(
                    f"`{line[start]}` must be followed by a count and that many row numbers, "
                    f"from 1 to {rows}, on one line."
                )
            chosen.update(row - 1 for row in listed)
    return frozenset(chosen)


def _count(word: str) -> int:
    if not _COUNT.fullmatch(word):
        raise DDReachError(f"{word[:40]!r} stands where a whole number belongs. {_LAYOUT}")
    return int(word)
