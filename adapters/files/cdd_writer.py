"""A zonotope as the text of cdd's .ine and .ext files.

cddlib's exact tools refuse the type ``real``, and its floating-point tools silently misread an
integer beyond 63 bits. Only short fractions suit both, so longer ones are rounded outwards.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np

from ddreach import Zonotope
from ddreach.arrays import Array
from ddreach.sets import faces

from ..converters import describe, outer
from ..converters.budget import fitting_normals
from ..converters.exact_faces import ExactZonotope
from ..converters.rational import Number
from ..converters.representation import Representation

MARK = "* Written by ddreach"

_BITS = 62
_GRID = 2.0**-_BITS
_NEGLIGIBLE = 1e-9  # growth by this share of the set still counts as rounding
_LONGEST_NAME = 60  # cddlib reads words into a buffer of fixed size


def ine_text(zonotope: Zonotope, budget: int, step: int, names: Sequence[str]) -> str:
    if _bits(zonotope) * zonotope.dim <= _BITS:
        found = describe.exact_inequalities(zonotope, budget)
        if not found.outer and _is_short(found):
            return _text(found, "exact", zonotope, step, names)
    fitting = None if _is_coarse(zonotope) else fitting_normals(zonotope, budget)
    normals = np.vstack(fitting or outer.outer_normals(zonotope, budget))
    A = outer.both_ways(_on_grid(normals, np.round))
    b = _on_grid(outer.offsets(zonotope, A), np.ceil)
    # Two opposite rows make an equality only if rounding left no gap between them.
    equal = b[::2] == -b[1::2]
    rows = np.column_stack([b, 0.0 - A])
    rows = np.vstack([rows[::2][equal], rows[np.repeat(~equal, 2)]])
    found = Representation("H", rows.tolist(), frozenset(range(equal.sum())), fitting is None)
    return _text(found, "rounded outwards", zonotope, step, names)


def ext_text(zonotope: Zonotope, budget: int, step: int, names: Sequence[str]) -> str:
    if _bits(zonotope) <= _BITS and (corners := ExactZonotope(zonotope).vertices(budget)):
        found = Representation("V", [[1, *corner] for corner in corners])
        return _text(found, "exact", zonotope, step, names)
    margin = outer.rounding_margin(zonotope)
    margin += _GRID * ((margin > 0) | (_on_grid(zonotope.center, np.round) != zonotope.center))
    corners = None
    if _bits(zonotope) > _BITS and 2 * faces.merge_parallel(zonotope.generators).shape[1] <= budget:
        corners = ExactZonotope(_padded(zonotope, margin)).vertices(budget)
    points = np.array(corners or outer.outer_vertices(zonotope, budget, margin), dtype=float)
    rows = list(dict.fromkeys((1, *point) for point in _on_grid(points, np.round).tolist()))
    found = Representation("V", rows, outer=corners is None or _is_coarse(zonotope))
    return _text(found, "rounded outwards", zonotope, step, names)


def _padded(zonotope: Zonotope, margin: Array) -> Zonotope:
    """Enclose the set plus the box ``±margin``; by scaling if possible, which adds no vertex."""
    frame = faces.span(zonotope.generators)
    # These factors of the generators reach any point of the box. Twice that covers all rounding.
    share = 2 * (np.abs(frame.generators.T @ frame.inward) @ margin).max(initial=0.0)
    if 0 < len(frame.inward) == np.count_nonzero(margin) and share < _NEGLIGIBLE:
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
    return bool(_GRID * max(radii.max(), 1) > _NEGLIGIBLE * radii[radii > 0].min(initial=np.inf))


def _on_grid(values: Array, rounded: Callable[[Array], Array]) -> Array:
    # From 1 on, every float is on the grid already.
    fraction = rounded(np.clip(values, -1, 1) / _GRID) * _GRID
    return np.where(np.abs(values) < 1, fraction, values) + 0.0


def _is_short(found: Representation) -> bool:
    parts = (part for row in found.rows for x in row for part in x.as_integer_ratio())
    return max(map(abs, parts)) < 2 ** (_BITS + 1)


def _fraction(value: Number) -> str:
    above, below = value.as_integer_ratio()
    return str(above) if below == 1 else f"{above}/{below}"


def _decimal(value: Number) -> str:
    return str(Decimal(float(value)))  # every digit, so that exact readers get the same number


def _text(
    found: Representation, accuracy: str, zonotope: Zonotope, step: int, names: Sequence[str]
) -> str:
    # cddlib finds its keywords in comments too, so each name must be one quoted word.
    words = (json.dumps(name[:_LONGEST_NAME]).replace(" ", r"\u0020") for name in names)
    kind, spelled = ("rational", _fraction) if _is_short(found) else ("real", _decimal)
    lines = [
        f"{MARK}: the reach set of step {step}",
        f"* basis: {zonotope.basis}",
        f"* accuracy: {'outer approximation' if found.outer else accuracy}",
        f"* states: {' '.join(words)}",
        f"{found.kind}-representation",
    ]
    if equalities := [str(index + 1) for index in sorted(found.linearity)]:
        lines.append(f"linearity {len(equalities)} {' '.join(equalities)}")
    lines += ["begin", f" {len(found.rows)} {zonotope.dim + 1} {kind}"]
    lines += [" " + " ".join(map(spelled, row)) for row in found.rows]
    return "\n".join([*lines, "end", ""])
