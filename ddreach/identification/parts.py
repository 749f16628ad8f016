"""The classes that a fitted set of models is made of, and that a model file's cache may hold."""

from .consistent import ConsistentModels
from .constraints import JointConstraints, RowConstraints
from .interior import Depth
from .model_set import MatrixZonotopeSet
from .noise_frame import NoiseFrame
from .pool import Pool
from .ranges import Rows
from .regression import Regression
from .row_set import RowSet
from .set_membership import SetMembership
from .spread import Hull

MODEL_SET_PARTS: tuple[type, ...] = (
    ConsistentModels,
    Depth,
    Hull,
    JointConstraints,
    MatrixZonotopeSet,
    NoiseFrame,
    Pool,
    Regression,
    RowConstraints,
    RowSet,
    Rows,
    SetMembership,
)
