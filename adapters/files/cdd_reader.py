"""The text of cdd's .ine and .ext files, read exactly."""

from __future__ import annotations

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
# Options of lrs and of older cdd that change which set the rows mean.
_REFUSED = ("nonnegative", "hull")

_LAYOUT = "After `begin` come the numbers of rows and columns, a number type, the rows and `end`."


def parse(text: str, default: Kind | None) -> Representation:
    """Read one representation. ``default`` is its kind if the text does not say."""
    options, body = _split(text)
    kinds = {_KINDS[word] for line in options for word in line if word in _KINDS}
    kind = kinds.pop() if kinds else default
    if kind is None or kinds:
        raise DDReachError(
            "The file must say what its rows are. Put one line, `H-representation` or "
            "`V-representation`, before `begin`."
        )
    for line in options:
        if line[0] in _REFUSED:
            raise DDReachError(f"The option `{line[0]}` is not supported. Write it out as rows.")
    rows = _rows(body)
    return Representation(kind, rows, _linearity(options, len(rows)))


def _split(text: str) -> tuple[list[list[str]], list[str]]:
    """Return the lines outside ``begin`` and ``end``, and the words between them."""
    options: list[list[str]] = []
    body: list[str] = []
    marks: list[str] = []
    for line in re.split("[\r\n]", text.lower()):
        words = line.split()
        # lrs writes ***** for a number of rows that it does not know yet.
        unknown_count = marks == ["begin"] and not body and words[:1] == ["*****"]
        if not words or (words[0][0] in "*%#" and not unknown_count):
            continue
        outside: list[str] = []
        for word in words:
            if word in ("begin", "end"):
                marks.append(word)
            else:
                (body if marks == ["begin"] else outside).append(word)
        if outside:
            options.append(outside)
    if marks != ["begin", "end"]:
        raise DDReachError(f"The file must hold one `begin` and one `end`. {_LAYOUT}")
    return options, body


def _rows(body: list[str]) -> list[list[Fraction]]:
    if len(body) < 3 or body[2] not in ("integer", "rational", "real"):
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
    for line in options:
        for start in (index for index, word in enumerate(line) if word in _LINEARITY):
            numbers = [_count(word) for word in line[start + 1 :]]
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
