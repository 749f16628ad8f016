"""Tubes around a predictor of the user's own: a regressor to fit, or a finished model."""

from .finished import finished_tubes, require_function
from .regressor import regressor_tubes, require_regressor
