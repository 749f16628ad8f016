"""Taylor models: sets that are polynomials of a few factors."""

from .arithmetic import Taylor, stacked
from .chebyshev import MAX_FACTORS
from .outlines import PIECE_ORDER, enclosing, is_curved, outlined, outlines
from .refinement import curved_factors, extents, half_widths, realigned, worth_halving
from .reshaping import halved, reduced
from .zonotopes import (
    as_zonotopes,
    boxes,
    flat,
    lifted,
    on_columns,
    padded,
    plus_zonotope,
    with_generators,
    with_inputs,
    without_errors,
)
