"""The classes that fitted models are made of. A model file's cache may hold these, and no other."""

import time

from ..history import History
from ..identification import MODEL_SET_PARTS
from ..provenance import Origin, Provenance
from ..sets import Gauge, IntervalMatrix, Zonotope
from ..trajectories import Trajectories
from .data_region import DataRegion
from .equations import EquationModel, Row
from .linear import FittedLinearModel
from .lipschitz import Band, LipschitzModel
from .polynomial import Monomials, PolynomialModel
from .smooth import Neighbours, SmoothModel

# Source files that changed after this are not the code that runs.
IMPORTED_AT = time.time()

FITTED_PARTS: tuple[type, ...] = (
    *MODEL_SET_PARTS,
    Band,
    DataRegion,
    EquationModel,
    FittedLinearModel,
    Gauge,
    History,
    IntervalMatrix,
    LipschitzModel,
    Monomials,
    Neighbours,
    Origin,
    PolynomialModel,
    Provenance,
    Row,
    SmoothModel,
    Trajectories,
    Zonotope,
)
