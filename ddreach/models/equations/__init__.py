"""Known equations with unknown parameters."""

from .model import EquationModel, fit_equations
from .row import Row
from .statement import Statement, as_bounds
