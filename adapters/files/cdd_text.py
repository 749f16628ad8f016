"""The text of cdd's .ine and .ext files.

cddlib's exact tools refuse the type ``real``, and its floating-point tools silently misread an
integer beyond 63 bits. Only short fractions suit both, so the writers round to a grid of them.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from ddreach.arrays import Array

from ..converters.rational import Number
from ..converters.representation import Representation
from .comments import Heading

BITS = 62
GRID = 2.0**-BITS
NEGLIGIBLE = 1e-9  # a change by this share of the set still counts as rounding


def on_grid(values: Array, rounded: Callable[[Array], Array] = np.round) -> Array:
    # From 1 on, every float is on the grid already.
    fraction = rounded(np.clip(values, -1, 1) / GRID) * GRID
    return np.where(np.abs(values) < 1, fraction, values) + 0.0


def is_short(found: Representation) -> bool:
    parts = (part for row in found.rows for x in row for part in x.as_integer_ratio())
    return max(map(abs, parts), default=0) < 2 ** (BITS + 1)


def cdd_text(found: Representation, accuracy: str, heading: Heading) -> str:
    """Write every number without loss: long ones as decimals, if all of them are floats."""
    real = not is_short(found) and all(_is_float(x) for row in found.rows for x in row)
    kind, spelled = ("real", _decimal) if real else ("rational", _fraction)
    lines = [*heading.lines("outer approximation" if found.outer else accuracy)]
    lines.append(f"{found.kind}-representation")
    if equalities := [str(index + 1) for index in sorted(found.linearity)]:
        lines.append(f"linearity {len(equalities)} {' '.join(equalities)}")
    lines += ["begin", f" {len(found.rows)} {len(heading.state_names) + 1} {kind}"]
    lines += [" " + " ".join(map(spelled, row)) for row in found.rows]
    return "\n".join([*lines, "end", ""])


def _is_float(value: Number) -> bool:
    return -sys.float_info.max <= value <= sys.float_info.max and float(value) == value


def _fraction(value: Number) -> str:
    above, below = value.as_integer_ratio()
    return str(above) if below == 1 else f"{above}/{below}"


def _decimal(value: Number) -> str:
    return str(Decimal(float(value)))  # every digit, so that exact readers get the same number
