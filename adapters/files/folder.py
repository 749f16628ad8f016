"""The folder of an export, and what becomes of the files of an earlier one."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from pathlib import Path

from ddreach import DDReachError

from ..output import require_writable, write_files
from .comments import MARK
from .text import naming

_OUR_MARKS = (MARK.encode(), b'{"writer": "ddreach"')


def replace_export(
    folder: Path, writers: Mapping[str, Callable[[], str]], earlier: str, inputs: list[Path]
) -> list[Path]:
    """Write a file for each name, and remove our other files whose names match ``earlier``."""
    paths = [folder / name for name in writers]
    stale = _stale_files(folder, paths, earlier, inputs)
    write_files({folder / name: text().encode() for name, text in writers.items()}, inputs)
    for path in stale:
        with naming(path):
            path.unlink(missing_ok=True)
    return paths


def _stale_files(folder: Path, paths: list[Path], earlier: str, inputs: list[Path]) -> list[Path]:
    """Refuse what must not be touched, and return what is left over of an earlier export."""
    for path in paths:
        require_writable(path, inputs)
    with naming(folder):
        present = set(folder.iterdir()) if folder.is_dir() else set()
        for path in sorted(present.intersection(paths)):
            if not _is_ours(path):
                raise DDReachError(
                    f"{path.name} is not from an export, and would be overwritten. Move it, or "
                    "choose another folder."
                )
        others = sorted(present.difference(paths))
        stale = [path for path in others if re.fullmatch(earlier, path.name) and _is_ours(path)]
        for path in stale:
            if any(other.exists() and path.samefile(other) for other in inputs):
                raise DDReachError(
                    f"{path.name} is an input, and would be removed with the earlier export that "
                    "it belongs to. Choose another folder."
                )
    return stale


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(max(map(len, _OUR_MARKS))).startswith(_OUR_MARKS)
