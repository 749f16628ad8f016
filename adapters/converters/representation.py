"""cdd's two descriptions of a polyhedron, and the way from either to a ``Polyhedron``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

from ddreach import DDReachError, Polyhedron
from ddreach.limits import MAX_STATES, require_at_most
from ddreach.sets import Basis

from .double_description import cone_of
from .rational import (
    Number,
    Row,
    box_rows,
    dot,
    is_sliver,
    opposite,
    rounded_polyhedron,
    unit_rows,
    whole,
)

Kind = Literal["H", "V"]


class Representation(NamedTuple):
    """Rows ``(b, -a)`` for ``a x <= b``, or rows ``(1, point)`` and ``(0, ray)``."""

    kind: Kind
    rows: Sequence[Sequence[Number]]
    linearity: frozenset[int] = frozenset()  # the rows that are equalities, or lines
    outer: bool = False


def as_polyhedron(given: Representation, basis: Basis) -> Polyhedron:
    if not given.rows or len(given.rows[0]) < 2:
        raise DDReachError(
            "This representation has no rows or no states, so it describes no set to check. "
            "cdd gives no generators for an empty set: look for inequalities that contradict."
        )
    dim = len(given.rows[0]) - 1
    require_at_most(dim, MAX_STATES, "states", "Describe the set on fewer states, with `dims`.")
    rows = [*given.rows, *([-x for x in given.rows[index]] for index in sorted(given.linearity))]
    if given.kind == "V":
        if any(row[0] < 0 for row in given.rows):
            raise DDReachError(
                "Each row of a V-representation must start with 1 for a point or 0 for a ray, "
                "and one starts with a negative number. Are these rows inequalities?"
            )
        rows = list(_facets([whole(row) for row in rows], dim))
    # cdd adds the row 1 >= 0 to unbounded sets.
    return rounded_polyhedron([row for row in rows if any(row[1:]) or row[0] < 0], dim, basis)


def _facets(generators: list[Row], dim: int) -> list[Row]:
    """The rows that hold on all generators form a cone. Its extreme rays are the facets."""
    if not any(row[0] for row in generators):
        generators.append(unit_rows(dim + 1)[0])  # cdd leaves out the apex of a cone
    cone = cone_of(generators)
    rows = sorted([*cone.rays, *cone.lines, *map(opposite, cone.lines)])
    points = [row for row in generators if row[0] > 0]
    if is_sliver(points):
        rays = [row for row in generators if row[0] <= 0]
        rows += [side for side in box_rows(points) if all(dot(side, ray) >= 0 for ray in rays)]
    return list(dict.fromkeys(rows))
