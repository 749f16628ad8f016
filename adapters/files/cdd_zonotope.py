"""A zonotope as cdd's .ine and .ext files. Long numbers are rounded outwards."""

from __future__ import annotations

import numpy as np

from ddreach import Zonotope
from ddreach.arrays import Array
from ddreach.sets import faces

from ..converters import describe, outer
from ..converters.budget import fitting_normals
from ..converters.exact_faces import ExactZonotope
from ..converters.representation import Representation
from .cdd_text import BITS, GRID, NEGLIGIBLE, cdd_text, is_short, on_grid
from .comments import Heading


def ine_text(zonotope: Zonotope, budget: int, heading: Heading) -> str:
    if _bits(zonotope) * zonotope.dim <= BITS:
        found = describe.exact_inequalities(zonotope, budget)
        if not found.outer and is_short(found):
            return cdd_text(found, "exact", heading)
    fitting = None if _is_coarse(zonotope) else fitting_normals(zonotope, budget)
    normals = np.vstack(fitting or outer.outer_normals(zonotope, budget))
    A = outer.both_ways(on_grid(normals))
    b = on_grid(outer.offsets(zonotope, A), np.ceil)
    # Two opposite rows make an equality only if rounding left no gap between them.
    equal = b[::2] == -b[1::2]
    rows = np.column_stack([b, 0.0 - A])
    rows = np.vstack([rows[::2][equal], rows[np.repeat(~equal, 2)]])
    found = Representation("H", rows.tolist(), frozenset(range(equal.sum())), fitting is None)
    return cdd_text(found, "rounded outwards", heading)


def ext_text(zonotope: Zonotope, budget: int, heading: Heading) -> str:
    if _bits(zonotope) <= BITS and (corners := ExactZonotope(zonotope).vertices(budget)):
        found = Representation("V", [[1, *corner] for corner in corners])
        return cdd_text(found, "exact", heading)
    margin = outer.rounding_margin(zonotope)
    margin += GRID * ((margin > 0) | (on_grid(zonotope.center) != zonotope.center))
    corners = None
    if _bits(zonotope) > BITS and 2 * faces.merge_parallel(zonotope.generators).shape[1] <= budget:
        corners = ExactZonotope(_padded(zonotope, margin)).vertices(budget)
    points = np.array(corners or outer.outer_vertices(zonotope, budget, margin), dtype=float)
    rows = list(dict.fromkeys((1, *point) for point in on_grid(points).tolist()))
    found = Representation("V", rows, outer=corners is None or _is_coarse(zonotope))
    return cdd_text(found, "rounded outwards", heading)


def _padded(zonotope: Zonotope, margin: Array) -> Zonotope:
    """Enclose the set plus the box ``±margin``; by scaling if possible, which adds no vertex."""
    frame = faces.span(zonotope.generators)
    # These factors of the generators reach any point of the box. Twice that covers all rounding.
    share = 2 * (np.abs(frame.generators.T @ frame.inward) @ margin).max(initial=0.0)
    if 0 < len(frame.inward) == np.count_nonzero(margin) and share < NEGLIGIBLE:
        return Zonotope(zonotope.center, zonotope.generators * (1 + share))
    return zonotope + Zonotope.from_bounds(-margin, margin)


def _bits(zonotope: Zonotope) -> int:
    """Bound the length of a vertex's numerators and denominators, if it is below 63 bits."""
    numbers = np.append(zonotope.generators, zonotope.center)
    mantissas, exponents = np.frexp(numbers[numbers != 0])
    digits = np.ldexp(mantissas, 53).astype(np.int64)
    lowest = exponents - 54 + np.frexp(digits & -digits)[1]
    highest = np.frexp(outer.magnitudes(zonotope).max())[1]
    return int(max(highest, 0) - lowest.min(initial=0))


def _is_coarse(zonotope: Zonotope) -> bool:
    """Tell whether the grid is too coarse for the narrowest state to count as mere rounding."""
    radii = outer.radii(zonotope)
    return bool(GRID * max(radii.max(), 1) > NEGLIGIBLE * radii[radii > 0].min(initial=np.inf))
