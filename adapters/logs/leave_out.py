"""The rows that the user leaves out, named as our messages name them."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from ddreach import DDReachError

from .notes import quoted, some
from .options import wrong
from .table import Table

_ENTRY = re.compile(
    r"(?:(?P<name>.+),\s+)??(?:(?:line|row|sample)s?\s+)?"
    r"(?P<first>\d{1,15})(?:\s*(?:[-–]|to)\s*(?P<last>\d{1,15}))?(?:, column .+|\.)?"
)
_WANTED = 'numbers, ranges such as "120-135", or places such as "rig.csv, line 57"'


class _Span(NamedTuple):
    source: str  # the log
    part: str  # what follows its name in a message, such as ", sheet 'Data'"
    first: int
    last: int


class LeaveOut:
    """``logs`` are those of ``paths``, which plain numbers refer to; ``others`` hold inputs."""

    def __init__(
        self, value: Any, logs: Sequence[tuple[str, Any]], others: Sequence[tuple[str, Any]] = ()
    ) -> None:
        self._spans: list[_Span] = []
        listed = value.items() if isinstance(value, Mapping) else [(None, value)]
        for key, entries in listed if value is not None else []:
            if not isinstance(key, str | os.PathLike | None):
                raise wrong("leave_out", "a list, or a mapping from file names to lists", value)
            several = isinstance(entries, Iterable) and not isinstance(entries, str | bytes)
            for entry in entries if several else [entries]:
                name, first, last = _parsed(entry)
                if name := name or os.fspath(key or ""):
                    self._spans.append(_Span(*_log_of(name, [*logs, *others]), first, last))
                elif len(logs) == 1:
                    self._spans.append(_Span(logs[0][0], "", first, last))
                else:
                    raise _ambiguous(first, f"There are {len(logs)} logs", logs[0][0], "line")

    def mark(self, source: str, tables: Sequence[Table]) -> None:
        """Tell the tables of one log which of their rows to leave out."""
        for span in (span for span in self._spans if span.source == source):
            meant = [table for table in tables if table.source == source + span.part]
            if not span.part and len(tables) > 1:
                holds = f"{source} holds {len(tables)} tables"
                raise _ambiguous(span.first, holds, tables[0].source, tables[0].unit)
            if span.part and not meant:
                raise DDReachError(
                    f"`leave_out` names {quoted(source + span.part)}, which was not read. Name "
                    f"one of: {some([table.source for table in tables], 3)}."
                )
            (meant or tables)[0].leave_out.append((span.first, span.last))


def _parsed(entry: Any) -> tuple[str | None, int, int]:
    """Return the name, if there is one, and the first and the last number."""
    if isinstance(entry, numbers.Integral) and not isinstance(entry, bool):
        entry = str(entry)
    if not isinstance(entry, str) or not (match := _ENTRY.fullmatch(entry.strip())):
        raise wrong("leave_out", _WANTED, entry)
    first, last = int(match["first"]), int(match["last"] or match["first"])
    if last < first:
        raise wrong("leave_out", "a range from the lower number to the higher", entry)
    return match["name"], first, last


def _ambiguous(number: int, cause: str, source: str, unit: str) -> DDReachError:
    return DDReachError(
        f"{cause}, so {number} in `leave_out` is ambiguous. Write it as "
        f'"{source}, {unit} {number}", or give a mapping from names to lists.'
    )


def _log_of(name: str, logs: Sequence[tuple[str, Any]]) -> tuple[str, str]:
    """Return the log that a name starts with, and the rest of the name."""
    ends = [len(name), *reversed([comma.start() for comma in re.finditer(", ", name)])]
    for end in ends:
        file = name[:end]
        found = {source for source, _ in logs if source == file}
        found = found or {source for source, log in logs if _may_name(file, log)}
        if len(found) > 1:
            raise DDReachError(
                f"{quoted(file)} in `leave_out` may be any of {some(sorted(found), 3)}. Add its "
                "folder."
            )
        if found:
            return found.pop(), name[end:]
    raise DDReachError(
        f"`leave_out` names {quoted(name)}, which is none of the logs: "
        f"{some([source for source, _ in logs], 3)}."
    )


def _may_name(name: str, log: Any) -> bool:
    """Messages give a path from the working folder, which may have been another one then."""
    if not isinstance(log, Path):
        return False
    parts = tuple(part for part in PurePath(name).parts if part != "..")
    return bool(parts) and Path(os.path.abspath(log)).parts[-len(parts) :] == parts
