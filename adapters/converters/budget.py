"""Whether the faces of a zonotope fit a budget, found out without listing millions of them."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ddreach import DDReachError, TooLargeError, Zonotope
from ddreach.arrays import Array, as_count
from ddreach.limits import MAX_FACETS, require_at_most
from ddreach.sets import faces

DEFAULT_BUDGET = 500

# Special position can leave far fewer faces than the count for general position. Up to this
# many times the budget, it is worth a search to find out.
_PATIENCE = 200


class OuterApproximationWarning(UserWarning):
    """A set did not fit its budget, so a larger and simpler one was returned."""


def warn_outer(argument: str, budget: int) -> None:
    """Warn on behalf of the caller of a public function."""
    warnings.warn(
        f"The exact set is too large for {argument}={budget}, so the result is an outer "
        f"approximation: it contains the zonotope. Raise `{argument}` for a tighter one.",
        OuterApproximationWarning,
        stacklevel=3,
    )


def as_budget(value: Any, name: str, least: int) -> int:
    budget = as_count(value, name)
    if budget < least:
        raise DDReachError(
            f"`{name}` must be at least {least} for a set with this many states, not {budget}."
        )
    require_at_most(budget, MAX_FACETS, "rows", f"Lower `{name}`.")
    return budget


def fitting_normals(zonotope: Zonotope, budget: int) -> tuple[Array, Array] | None:
    """Return the facet normals and the lacking directions, if both signs of all fit the budget."""

    def fitting(generators: Array) -> tuple[Array, Array] | None:
        normals, across = faces.facet_normals(generators)
        return (normals, across) if 2 * (len(normals) + len(across)) <= budget else None

    return _if_all_fit(zonotope, budget, faces.facet_count, fitting)


def fitting_vertices(zonotope: Zonotope, budget: int) -> Array | None:
    def fitting(generators: Array) -> Array | None:
        corners = faces.vertices(generators)
        return zonotope.center + corners if len(corners) <= budget else None

    return _if_all_fit(zonotope, budget, faces.vertex_count, fitting)


def _if_all_fit(
    zonotope: Zonotope,
    budget: int,
    most: Callable[[int, int], int],
    fitting: Callable[[Array], Any],
) -> Any:
    """Try ever more of the generators: if a part has too many faces, so has the whole."""
    generators = faces.merge_parallel(zonotope.generators)
    p = generators.shape[1]
    if 2 * p > budget:  # each direction adds at least two facets, and two vertices
        return None
    rank = len(faces.span(generators).generators)
    count, target = rank, budget
    while most(rank, count) <= _PATIENCE * budget:
        while count < p and most(rank, count) <= target:
            count += 1
        try:
            found = fitting(generators[:, np.linspace(0, p - 1, count).round().astype(int)])
        except TooLargeError:
            return None
        if found is None or count == p:
            return found
        count, target = count + 1, 4 * most(rank, count)
    return None
