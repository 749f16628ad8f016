"""The set types and their geometry."""

from . import faces, reduction, separation, taylor
from .basis import Basis, as_basis, weakest
from .enclosure import Enclosure, added_generators, unchecked_enclosure, with_slope
from .factors import below, compact, point, rows, sharing, with_intervals
from .gauge import Gauge
from .interval_matrix import IntervalMatrix
from .matrix_zonotope import MatrixZonotope
from .membership import surely_inside, surely_outside
from .pieces import Pieces
from .polyhedron import Polyhedron
from .reduction import box
from .region import MovingRegion, Piece, Region, all_pieces, as_regions, as_step_range, stages
from .taylor import Taylor
from .taylor.elementary import approximation
from .zonotope import Zonotope, as_zonotope, unchecked
