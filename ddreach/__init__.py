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
from .identification import estimate_noise
from .models import (
    Model,
    calibrate,
    fit_calibrated,
    fit_equations,
    fit_linear,
    fit_lipschitz,
    fit_polynomial,
    fit_smooth,
    known_linear,
)
from .reachability import (
    Controller,
    Induction,
    Linearization,
    ReachSets,
    Validation,
    linearize,
    reach,
    validate,
)
from .safety import (
    Certificate,
    Counterexample,
    Finding,
    Report,
    SafeSet,
    check,
    safe_inputs,
    safe_starts,
)
from .sets import Enclosure, IntervalMatrix, MatrixZonotope, Polyhedron, Region, Zonotope
from .trajectories import Trajectories

__version__ = "0.3.0"

__all__ = [
    "Certificate",
    "Controller",
    "Counterexample",
    "DDReachError",
    "Enclosure",
    "Finding",
    "InconsistentDataError",
    "Induction",
    "IntervalMatrix",
    "Linearization",
    "MatrixZonotope",
    "Model",
    "Polyhedron",
    "RankError",
    "ReachSets",
    "Region",
    "Report",
    "SafeSet",
    "SetOverflowError",
    "TooLargeError",
    "Trajectories",
    "Validation",
    "Zonotope",
    "calibrate",
    "check",
    "estimate_noise",
    "fit_calibrated",
    "fit_equations",
    "fit_linear",
    "fit_lipschitz",
    "fit_polynomial",
    "fit_smooth",
    "known_linear",
    "linearize",
    "reach",
    "safe_inputs",
    "safe_starts",
    "validate",
]
