"""What a JSON report records so that its verdict can be traced to the code and the files."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import ddreach as dd


def traced(files: Iterable[Path]) -> dict[str, Any]:
    """Call this as soon as the files are read, since a logger may go on writing to one."""
    checksums = []
    for path in dict.fromkeys(files):
        with path.open("rb") as file:
            checksums.append(
                {"path": str(path), "sha256": hashlib.file_digest(file, "sha256").hexdigest()}
            )
    return {"version": dd.__version__, "files": checksums}
