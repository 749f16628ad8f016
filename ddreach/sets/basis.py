"""What a set rests on: stated bounds alone, or an estimate too."""

from __future__ import annotations

from typing import Any, Literal

from ..errors import DDReachError

Basis = Literal["guaranteed", "empirical"]


def as_basis(value: Any) -> Basis:
    if value not in ("guaranteed", "empirical"):
        raise DDReachError(f"`basis` must be 'guaranteed' or 'empirical', not {value!r}.")
    return value


def weakest(*bases: Basis) -> Basis:
    return "guaranteed" if bases.count("guaranteed") == len(bases) else "empirical"
