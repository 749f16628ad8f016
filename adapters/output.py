"""Writing files whole or not at all, and never over an input."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path

from ddreach import DDReachError


def require_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Refuse a path that is a folder, lies below a file, or is one of the inputs."""
    try:
        if path.is_dir():
            raise DDReachError(f"{path} is a folder. Give the name of a file.")
        if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
            raise DDReachError(
                f"{path} is an input, and would be overwritten. Choose another name."
            )
        if path.exists() and not path.is_file():
            raise DDReachError(f"{path} is not a regular file. Choose another name.")
        folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    except (OSError, ValueError) as error:
        if isinstance(error, DDReachError):
            raise
        raise DDReachError(f"Cannot write {path}: {error}. Choose another name.") from None
    if not os.path.exists(folder):
        raise DDReachError(
            f"Cannot write {path}: {folder} is a link that leads nowhere. Choose another place."
        )
    if not folder.is_dir():
        raise DDReachError(f"Cannot write {path}: {folder} is a file. Choose another place.")


def write_files(contents: Mapping[Path, bytes], inputs: Iterable[Path] = ()) -> None:
    """Write each file beside its target, and move them into place once all are whole."""
    inputs = list(inputs)
    for path in contents:
        require_writable(path, inputs)
    drafts: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            drafts[path] = path.with_name(f".{secrets.token_hex(8)}.part")
            drafts[path].write_bytes(content)
        for path, draft in drafts.items():
            os.replace(draft, path)
    except OSError as error:
        raise DDReachError(
            f"Cannot write {path}: {error.strerror}. Choose another place."
        ) from None
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)
