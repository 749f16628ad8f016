"""A hook through which the command shows progress, since the core prints nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextvars import ContextVar

display: ContextVar[Callable[[range, str], Iterable[int]] | None] = ContextVar(
    "display", default=None
)


def counted(total: int, label: str) -> Iterable[int]:
    """Return ``range(total)``, through the display if one is set."""
    show = display.get()
    return range(total) if show is None else show(range(total), label)
