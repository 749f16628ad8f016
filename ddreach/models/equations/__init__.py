"""Known equations with unknown parameters."""

from .model import EquationModel, fit_equations
from .row import Row
