"""Progress bars, shown only on a terminal and only for work that takes a while."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from ddreach import progress

Item = TypeVar("Item")

_PATIENCE = 0.5  # seconds


def with_bar(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    if sys.stderr is None or not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return tqdm(items, label, total, leave=False, delay=_PATIENCE)


@contextlib.contextmanager
def showing_progress() -> Iterator[None]:
    """Give each long loop of the core a bar."""
    token = progress.display.set(with_bar)
    try:
        yield
    finally:
        progress.display.reset(token)
