"""matplotlib for the command, which draws into files whatever the user's screen settings are."""

from __future__ import annotations

import contextlib
import importlib
import os
import warnings
from collections.abc import Iterator
from types import ModuleType

from ddreach import DDReachError


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    """Import matplotlib, build a ``Figure`` and save it within this. It is a decorator too.

    The user's fonts and colours stay. LaTeX does not: it may be missing, and would run names as
    its commands.
    """
    with _import_matplotlib().rc_context({"text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _import_matplotlib() -> ModuleType:
    """A notebook hands down its backend, and the import fails where that is not installed."""
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        return importlib.import_module("matplotlib")
    except (ImportError, ValueError) as error:
        raise DDReachError(
            f"A picture needs matplotlib, which cannot start ({error}). Check its installation, "
            "and that your matplotlibrc is in UTF-8."
        ) from None
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
