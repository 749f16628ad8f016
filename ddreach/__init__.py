"""Data-driven reachability analysis: from noisy logs to a safety verdict.

The names exported here are the public interface. The modules below are not.
"""

from .errors import (
    DDReachError,
    InconsistentDataError,
    RankError,
    SetOverflowError,
    TooLargeError,
)
from .models.base import Model
from .models.linear import fit_linear, known_linear
from .models.lipschitz import fit_lipschitz
from .models.noise_bound import estimate_noise
from .models.polynomial import fit_polynomial
from .reach import reach
from .reach_sets import ReachSets
from .safety.certificate import Certificate
from .safety.check import check
from .safety.counterexample import Counterexample
from .safety.report import Report
from .sets.interval_matrix import IntervalMatrix
from .sets.matrix_zonotope import MatrixZonotope
from .sets.polyhedron import Polyhedron
from .sets.region import Region
from .sets.zonotope import Zonotope
from .trajectories import Trajectories
from .validation import Validation, validate

__version__ = "0.1.0"

__all__ = [
    "Certificate",
    "Counterexample",
    "DDReachError",
    "InconsistentDataError",
    "IntervalMatrix",
    "MatrixZonotope",
    "Model",
    "Polyhedron",
    "RankError",
    "ReachSets",
    "Region",
    "Report",
    "SetOverflowError",
    "TooLargeError",
    "Trajectories",
    "Validation",
    "Zonotope",
    "check",
    "estimate_noise",
    "fit_linear",
    "fit_lipschitz",
    "fit_polynomial",
    "known_linear",
    "reach",
    "validate",
]
