"""Reading a small text file, whichever editor or shell wrote it."""

from __future__ import annotations

import codecs
import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ddreach import DDReachError
from ddreach.text import printable, printable_refusal

PathLike = str | os.PathLike[str]

GUESSED = "cp1252"  # Notepad's "ANSI"


def as_path(value: Any, name: str) -> Path:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value) or "\0" in str(value):
        raise DDReachError(f"`{name}` must be a path, not {value!r}.")
    return Path(value)


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the name of the file before each refusal."""
    try:
        yield
    except DDReachError as error:
        raise type(error)(printable_refusal(f"{path}: {error}")) from None
    except OSError as error:
        raise DDReachError(printable(f"{path}: {error.strerror}. Check the path.")) from None


def read_text(path: Path) -> str:
    if not path.is_file():
        raise DDReachError("There is no such file. Check the path.")
    content = path.read_bytes()
    # A wrong guess can only show in a comment or a name, and a wrong name matches nothing.
    return content.decode(encoding_of(content), errors="replace")


def encoding_of(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows in the zero byte of its first character.
    if 0 in content[:2]:
        return "utf-16-le" if content[0] else "utf-16-be"
    try:
        content.decode()
    except UnicodeDecodeError:
        return GUESSED
    return "utf-8-sig"


def read_json(path: Path) -> Any:
    text = read_text(path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise DDReachError(f"This is not valid JSON ({error}). Is the file whole?") from None


def is_numbers(value: Any) -> bool:
    """Tell whether a JSON value is a list of numbers; NumPy would also take true and "1"."""
    return isinstance(value, list) and set(map(type, value)) <= {int, float}
