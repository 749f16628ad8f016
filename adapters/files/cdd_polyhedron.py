"""A polyhedron as cdd's .ine and .ext files. Neither holds a point that the set lacks."""

from __future__ import annotations

import numpy as np

from ddreach import Polyhedron
from ddreach.tolerances import rounding

from ..converters import describe
from ..converters.budget import DEFAULT_BUDGET
from ..converters.inner import Generators, as_floats, exact_rows, rounded_inwards
from ..converters.probing import Probe
from ..converters.rational import scaled_rows
from ..converters.representation import Representation
from .cdd_text import NEGLIGIBLE, cdd_text, is_short, on_grid
from .comments import Heading


def ine_text(polyhedron: Polyhedron, found: Generators | None, heading: Heading) -> str:
    given = describe.given_inequalities(polyhedron)
    if not is_short(given) and (rounded := _rounded_rows(polyhedron, found)) is not None:
        return cdd_text(rounded, "rounded inwards", heading)
    return cdd_text(given, "exact", heading)


def _rounded_rows(polyhedron: Polyhedron, found: Generators | None) -> Representation | None:
    """Return short rows of a set inside this one, if it is bounded and has room for them."""
    if found is None or not found.points or found.rays or found.lines:
        return None
    A, b = scaled_rows(polyhedron)
    # Twice as far out as the set goes, the new rows still imply the old. So they do everywhere: a
    # convex set that is not empty there, and reached beyond, would cross the rim.
    corners = as_floats(found.points, polyhedron.dim + 1)[:, 1:]
    reach = 2 * np.abs(corners).max(axis=0)
    rows = on_grid(A)
    shift = np.abs(rows - A) @ reach * (1 + rounding(polyhedron.dim))
    bounds = on_grid(np.where(shift > 0, np.nextafter(b - shift, -np.inf), b), np.floor)
    short = Representation("H", np.column_stack([bounds, 0.0 - rows]).tolist())
    box = Polyhedron.from_bounds(-reach, reach)
    negligible = (b - bounds <= NEGLIGIBLE * np.ptp(corners @ A.T, axis=0)).all()
    fits = (
        negligible and is_short(short) and reach.all() and Polyhedron(rows, bounds).intersects(box)
    )
    return short if fits else None


def ext_text(polyhedron: Polyhedron, found: Generators | None, heading: Heading) -> str:
    if found is None:
        probe = Probe(polyhedron, tuple(range(polyhedron.dim)))
        points = probe.inside(probe.spread(DEFAULT_BUDGET), on_grid)
        rows = [[1.0, *point] for point in np.unique(points, axis=0).tolist()]
        return cdd_text(Representation("V", rows), "inner approximation", heading)
    exact = describe.exact_generators(found)
    if not is_short(exact):
        table, inside = rounded_inwards(exact_rows(polyhedron), found, on_grid)
        nearest = np.array(exact.rows, dtype=float)
        if inside and (np.abs(table - nearest) <= NEGLIGIBLE * np.ptp(nearest, axis=0)).all():
            return cdd_text(exact._replace(rows=table.tolist()), "rounded inwards", heading)
    return cdd_text(exact, "exact", heading)
