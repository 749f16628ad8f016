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
from .reach_sets import ReachSets
from .sets.interval_matrix import IntervalMatrix
from .sets.matrix_zonotope import MatrixZonotope
from .sets.polyhedron import Polyhedron
from .sets.region import Region
from .sets.zonotope import Zonotope
from .trajectories import Trajectories

__version__ = "0.1.0"

__all__ = [
    "DDReachError",
    "InconsistentDataError",
    "IntervalMatrix",
    "MatrixZonotope",
    "Model",
    "Polyhedron",
    "RankError",
    "ReachSets",
    "Region",
    "SetOverflowError",
    "TooLargeError",
    "Trajectories",
    "Zonotope",
]
