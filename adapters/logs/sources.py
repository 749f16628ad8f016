"""The logs that the arguments name, and which of them hold one run together."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

from ddreach import DDReachError
from ddreach.text import printable

from .files import FILE_ERRORS, find_files, pair_files, unreadable
from .notes import Notes
from .options import Key, Options, wrong
from .readers import Request, is_frame, open_log
from .table import Listing

Log = tuple[str, Any]  # what to call it, and a path or a DataFrame


def as_logs(value: Any, argument: str, notes: Notes) -> list[Log]:
    """Return each file or DataFrame once, with what to call it."""
    several = isinstance(value, Sequence | Iterator) and not isinstance(value, str | bytes)
    several = several and not is_frame(value)
    items = list(value) if several else [value]
    if not items or not all(isinstance(i, str | PathLike) or is_frame(i) for i in items):
        raise wrong(argument, "a path, a glob or a DataFrame, or a list of them", value)
    logs: dict[Any, Log] = {}
    for index, item in enumerate(items):
        for log in [item] if is_frame(item) else find_files(item):
            if isinstance(log, Path):
                source, status = printable(str(log)), log.stat()
                identity: Any = (status.st_dev, status.st_ino or log.resolve())
            else:
                alone = not several and argument != "input_files"
                source = "the DataFrame" if alone else f"DataFrame {index} of `{argument}`"
                identity = id(log)
            if identity in logs:
                notes.add(source, "is named twice, and was read once.")
            logs.setdefault(identity, (source, log))
    return list(logs.values())


def grouped(logs: list[Log], signals: list[Key], options: Options) -> list[list[Log]]:
    """With a period, logs that each hold some of the signals are one run, or one a folder."""

    def hold_all(group: list[Log]) -> bool:
        missing = {key for key in signals if isinstance(key, str) and not key.isdecimal()}
        for source, log in group:
            with unreadable(source, FILE_ERRORS), ExitStack() as stack:
                run = open_log(Request(log, source, options, signals, Notes(), stack))[0]
            missing = {key for key in missing if not Listing(source, run).named(key)}
        return not missing

    if not options.period or len(logs) < 2 or hold_all(logs[:1]):
        return [[log] for log in logs]
    folders = defaultdict(list)
    for source, log in logs:
        folders[log.parent if isinstance(log, Path) else None].append((source, log))
    groups = list(folders.values())
    return groups if groups[1:] and hold_all(groups[0]) else [logs]


def partners(groups: list[list[Log]], inputs: list[list[Log]]) -> list[list[Log]]:
    """Return the logs of inputs for each group of logs of states."""
    if not inputs:
        return [[] for _ in groups]
    firsts = [[group[0][1] for group in side] for side in (groups, inputs)]
    if all(isinstance(log, Path) for side in firsts for log in side):
        by_path = dict(zip(firsts[1], inputs, strict=True))
        return [by_path[path] for path in pair_files(*firsts)]
    if len(inputs) != len(groups):
        raise DDReachError(f"`input_files` must hold {len(groups)} logs, one for each of `paths`.")
    return inputs
