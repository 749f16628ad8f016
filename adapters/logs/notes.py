"""What was guessed and what was left out, as a few sentences however many files there are."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from ddreach.text import plural, printable

_EXAMPLES = 3


class Notes:
    def __init__(self) -> None:
        self.warnings: list[str] = []
        self._sources: dict[str, dict[str, None]] = defaultdict(dict)
        self._counts: Counter[tuple[str, str]] = Counter()
        self._places: dict[tuple[str, str], list[str]] = defaultdict(list)

    def add(self, source: str, text: str, *, warn: bool = False) -> None:
        self._sources[text][source] = None
        if warn and text not in self.warnings:
            self.warnings.append(text)

    def left_out(self, what: str, why: str, rows: Any, place: Callable[[int], str]) -> None:
        """Count the rows or transitions that are lost for one reason."""
        if len(rows):
            self._counts[what, why] += len(rows)
            places = self._places[what, why]
            for row in rows[: 2 * _EXAMPLES + 2]:
                if len(places) <= _EXAMPLES and place(row) not in places:
                    places.append(place(row))

    def sentences(self, *, warnings_only: bool = False) -> list[str]:
        lines = [
            f"Left out {plural(self._counts[what, why], what)} {why}: "
            f"{'; '.join(places[:_EXAMPLES])}{' and more' * (len(places) > _EXAMPLES)}."
            for (what, why), places in self._places.items()
        ]
        texts = self.warnings if warnings_only else self._sources
        lines += [f"{some(list(self._sources[text]), 1)}: {text}" for text in texts]
        return [printable(line) for line in lines]


def some(items: Sequence[str], most: int = 30) -> str:
    """List the first few items, and count the others."""
    return ", ".join(items[:most]) + f" and {len(items) - most:,} more" * (len(items) > most)


def quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
