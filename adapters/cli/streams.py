"""Standard output and error that may be closed, full, or pipes that nobody reads."""

from __future__ import annotations

import contextlib
import errno
import io
import os
from collections.abc import Callable
from typing import Any, TextIO


class Guarded:
    """A stream that keeps its first failure in ``error``, and drops whatever is written after."""

    def __init__(self, stream: TextIO | None) -> None:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
        self._stream = stream or io.StringIO()
        self._closed_at_start = stream is None
        self.error: OSError | None = None

    def write(self, text: str) -> int:
        if self._closed_at_start:
            self.error = OSError(errno.EBADF, "It is closed")
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, action: Callable[..., Any], *arguments: str) -> None:
        if self.error is not None:
            return
        try:
            action(*arguments)
        except OSError as error:
            self.error = error
            # Python flushes once more on exit, and would end with the status 120 if that failed.
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
