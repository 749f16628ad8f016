"""The ``ddreach`` command."""

from __future__ import annotations

import sys
from collections.abc import Sequence

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    try:
        # Imported here, so that Ctrl-C during start-up ends cleanly too.
        from .commands import run

        return run(argv)
    except KeyboardInterrupt:
        print("ddreach: Interrupted.", file=sys.stderr)
        return _INTERRUPTED
