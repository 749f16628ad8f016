"""A problem file that is neither UTF-8 nor UTF-16 is read as Windows-1252, which is a guess."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from ddreach import DDReachError

from ..files.text import GUESSED, encoding_of

_STRING_OR_COMMENT = re.compile(rb"""("(?:\\.|[^"\\\r\n])*+"|'[^'\r\n]*+')|#[^\r\n]*""")

# A byte that Windows-1252 lacks, or more accents and signs in a row than Western words have.
_NOT_WESTERN = re.compile(rb"[\x81\x8d\x8f\x90\x9d]|[\x80-\xff]{4}")


@contextlib.contextmanager
def doubting_the_encoding(path: Path) -> Iterator[tuple[str, ...]]:
    """Refuse a guess that garbles names. Else yield it as a warning, and add it to any refusal."""
    doubt = _doubt(path.read_bytes()) if path.is_file() else None
    try:
        yield () if doubt is None else (doubt,)
    except DDReachError as error:
        if doubt is None:
            raise
        raise type(error)(f"{error} {doubt}") from None


def _doubt(content: bytes) -> str | None:
    if encoding_of(content) != GUESSED:
        return None
    code = _STRING_OR_COMMENT.sub(rb"\1", content)  # a wrong guess does no harm in a comment
    if code.isascii():
        return None
    if not code.decode(errors="ignore").isascii() or _NOT_WESTERN.search(code):
        lines = enumerate(content.splitlines(), 1)
        number = next(n for n, line in lines if line.decode(errors="ignore").encode() != line)
        raise DDReachError(
            f"The encoding is not UTF-8, because of line {number}, and as Windows-1252 the names "
            "would be garbled. Check that line, and save the file as UTF-8."
        )
    sample = next(line for line in code.splitlines() if not line.isascii())
    return (
        "The encoding of the problem file is not UTF-8, so it was read as Windows-1252: "
        f"`{sample.decode(GUESSED).strip()[:80]}`. If that is garbled, save the file as UTF-8."
    )
