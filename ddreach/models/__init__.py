"""The contract of a model, and one file or folder for each kind."""

from . import conformal, held_out, narx
from .base import Model, as_input, has_own_step, joined, require_moderate, successors
from .calibrated import calibrate, fit_calibrated
from .conformal import CalibratedModel
from .dynamics import Dynamics, as_dynamics
from .equations import EquationModel, Statement, as_bounds, fit_equations
from .fitted import FittedModel, bounds_interpolation
from .linear import FittedLinearModel, KnownLinearModel, fit_linear, known_linear
from .lipschitz import LipschitzModel, fit_lipschitz
from .narx import hidden_state
from .parts import FITTED_PARTS, IMPORTED_AT
from .plan_bounds import PlanBounds
from .polynomial import PolynomialModel, fit_polynomial
from .propagator import Commentary, Departure, Drive, Propagator, require_room
from .replay import Replay
from .scenarios import Scenarios
from .simulation import Simulation
from .smooth import SmoothModel, as_curvature, fit_smooth
