"""Finding log files, and pairing files of states with files of inputs."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ddreach import DDReachError, TooLargeError
from ddreach.text import printable

FILE_ERRORS = (OSError, UnicodeError)


def find_files(patterns: Any, base: Path | None = None) -> list[Path]:
    """Return the files that paths or globs name, relative to ``base``.

    The patterns keep their order, and the matches of each are in natural order: run_2 comes
    before run_10. A file that exists is that file, whatever signs its name holds.
    """
    listed = patterns if isinstance(patterns, list | tuple) else [patterns]
    if not listed:
        raise DDReachError("The list of files is empty. Name at least one log.")
    return [path for pattern in listed for path in _matches(pattern, base or Path())]


def _matches(pattern: Any, base: Path) -> list[Path]:
    text = os.fspath(pattern) if isinstance(pattern, os.PathLike) else pattern
    if not isinstance(text, str) or not text or "\0" in text:
        raise DDReachError(f"A log is named by a path or a glob, not by {pattern!r:.60}.")
    path = base / (text if os.path.exists(base / text) else os.path.expanduser(text))
    shown = printable(str(path))
    if os.path.isdir(path):
        raise DDReachError(f"{shown} is a folder. Name the logs in it, as in {shown}/*.csv.")
    if os.path.isfile(path):
        return [path]
    if os.path.exists(path):
        raise DDReachError(f"{shown} is not a regular file. Save the log to a file first.")
    names = glob.glob(os.path.expanduser(text), root_dir=base, recursive=True)
    # Excel keeps a lock file, ~$name.xlsx, beside a workbook while it is open.
    found = [base / name for name in names if not Path(name).name.startswith("~$")]
    if found := [match for match in found if match.is_file()]:
        return sorted(found, key=lambda path: natural(path.as_posix()))
    cause = "No file matches" if re.search(r"[*?[]", text) else "There is no file"
    raise DDReachError(f"{cause} {shown}. Check the name, and the folder that it is relative to.")


def natural(name: str) -> tuple[list[int | str], str]:
    pieces = enumerate(re.split(r"([0-9]+)", name))
    return [int(piece) if place % 2 else piece.casefold() for place, piece in pieces], name


def pair_files(state_files: Sequence[Path], input_files: Sequence[Path]) -> list[Path]:
    """Return the file of inputs for each file of states.

    Order alone is not trusted: with one file missing from each glob, it would pair the inputs of
    one run with the states of another. What tells the state files apart, such as a folder or a
    number, must tell the input files apart in the same way.
    """
    for token in (r"[0-9]+|[^\W\d_]", r"[0-9]+|[^\W\d_]+"):  # letters, then words
        states, inputs = _marks(state_files, token), _marks(input_files, token)
        partners = dict(zip(inputs, input_files, strict=True))
        if len(partners) == len(inputs) and sorted(states) == sorted(inputs):
            return [partners[mark] for mark in states]
    if len(state_files) != len(input_files):
        cause = f"`input_files` names {len(input_files)} for {len(state_files)} files of states"
    else:
        cause = "The names in `input_files` do not pair up with those of the files of states"
    lonely = [path for mark, path in zip(states, state_files, strict=True) if mark not in inputs]
    lonely += [path for mark, path in partners.items() if mark not in states]
    example = f": {printable(str(lonely[0]))} has no partner" if lonely else ""
    raise DDReachError(
        f"{cause}{example}. Keep the two files of a run in a folder of their own, or give them "
        "the same number or label, as in states_3.csv and inputs_3.csv."
    )


def _marks(paths: Sequence[Path], token: str) -> list[tuple[str, ...]]:
    """Return the words and numbers of each path that not all of the paths share."""
    words = [
        [word.lstrip("0") for word in re.findall(token, os.path.abspath(path))]
        for path in (path.with_suffix("") for path in paths)
    ]
    if len({len(row) for row in words}) == 1:
        varying = [len(set(column)) > 1 for column in zip(*words, strict=True)]
        return [tuple(w for w, kept in zip(row, varying, strict=True) if kept) for row in words]
    start = _shared(words)
    end = _shared([row[start:][::-1] for row in words])
    return [tuple(row[start : len(row) - end]) for row in words]


def _shared(rows: list[list[str]]) -> int:
    """Count the words that all rows start with."""
    alike = [len(set(column)) == 1 for column in zip(*rows, strict=False)]
    return [*alike, False].index(False)


@contextmanager
def unreadable(source: str, kinds: Any = Exception) -> Iterator[None]:
    """Turn errors into a refusal: by default all, since a damaged file can raise any."""
    try:
        yield
    except DDReachError:
        raise
    except MemoryError:
        raise TooLargeError(f"{source} does not fit in memory. Use a part of the log.") from None
    except kinds as error:
        cause = printable(getattr(error, "strerror", None) or str(error))[:200].rstrip(".")
        raise DDReachError(
            f"Cannot read {source}: {cause or 'it is damaged'}. Check the file, or save it again."
        ) from error
