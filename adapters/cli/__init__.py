"""The ``ddreach`` command."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Sequence
from typing import Any

from .streams import Guarded

FAILED = 2
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. A result that is lost changes the status; a lost message does not."""
    out: Any = Guarded(sys.stdout)
    err: Any = Guarded(sys.stderr)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            # Imported here, so that Ctrl-C during start-up ends cleanly too.
            from .commands import run

            status = run(argv)
            return _failure_of(out) or status
        except SystemExit as ending:  # --help, --version, or wrong usage
            raise SystemExit(_failure_of(out) or ending.code) from None
        except KeyboardInterrupt:
            print("ddreach: Interrupted.", file=err)
            return _INTERRUPTED
        finally:
            out.flush()
            err.flush()


def _failure_of(out: Guarded) -> int | None:
    out.flush()
    if out.error is None:
        return None
    if isinstance(out.error, BrokenPipeError):
        return _BROKEN_PIPE
    print(f"ddreach: Cannot write to standard output: {out.error.strerror}.", file=sys.stderr)
    return FAILED
