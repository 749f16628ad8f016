"""The refusals. Each names its cause and the way out."""

from __future__ import annotations

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_HIDDEN = ("ddreach", "ddreach_adapters", "contextlib", "IPython")


class DDReachError(ValueError):
    """The base of every refusal."""

    __module__ = "ddreach"  # a traceback should name it as the user would catch it

    def __init_subclass__(cls) -> None:
        if cls.__module__ == __name__:
            cls.__module__ = "ddreach"

    def _render_traceback_(self) -> list[str]:
        """Show a notebook the caller's lines and the message. A refusal is no crash to debug."""
        callers = traceback.StackSummary.extract(
            (frame, line)
            for frame, line in traceback.walk_tb(self.__traceback__)
            if frame.f_globals.get("__name__", "").partition(".")[0] not in _HIDDEN
        )
        return [*map(str.rstrip, callers.format()), f"{type(self).__name__}: {self}"]


class RankError(DDReachError):
    """The data do not determine the model."""


class InconsistentDataError(DDReachError):
    """No model meets the data and the stated bounds, so any guarantee would be vacuous.

    The array ``factors`` says by how much the noise bound is too small (per state for a box), and
    the zonotope ``noise`` is a bound that would fit. Both are None where the noise is not to blame.
    The ``message`` says the same in words.
    """

    def __init__(self, message: str, factors: Any = None, noise: Any = None) -> None:
        super().__init__(message)
        self.factors = factors
        self.noise = noise


class TooLargeError(DDReachError):
    """The answer would not fit in memory, or would take hours."""


class SetOverflowError(DDReachError):
    """The reach sets outgrew floating point.

    The ``message`` says where. From ``reach``, ``sets`` holds the steps before.
    """

    def __init__(self, message: str = "", sets: Any = None) -> None:
        super().__init__(message)
        self.sets = sets


class DomainError(SetOverflowError):
    """A set leaves the domain of a term, in the pieces that are ``failing``."""

    def __init__(self, message: str = "", failing: Any = None) -> None:
        super().__init__(message)
        self.failing = failing


@contextmanager
def blaming(call: str, way_out: str) -> Iterator[None]:
    """Turn whatever the user's code raises into a refusal, with the cause chained."""
    try:
        yield
    except Exception as error:
        cause = " ".join(str(error).split())[:300].rstrip(".")
        raise DDReachError(f"{call} raised {type(error).__name__}: {cause}. {way_out}") from error
