"""The contract of a model, and one file or folder for each kind."""

from . import calibrated
from .base import (
    Model,
    advance,
    as_input,
    as_model,
    has_own_step,
    joined,
    require_enclosure,
    require_moderate,
    require_signals,
    successors,
)
from .calibrated import CalibratedModel, Rollout, fit_calibrated, hidden_state
from .fitted import FittedModel
from .linear import FittedLinearModel, KnownLinearModel, LinearModel, fit_linear, known_linear
from .lipschitz import LipschitzModel, fit_lipschitz
from .parts import FITTED_PARTS, IMPORTED_AT
from .polynomial import PolynomialModel, fit_polynomial

__all__ = [
    "FITTED_PARTS",
    "IMPORTED_AT",
    "CalibratedModel",
    "FittedLinearModel",
    "FittedModel",
    "KnownLinearModel",
    "LinearModel",
    "LipschitzModel",
    "Model",
    "PolynomialModel",
    "Rollout",
    "advance",
    "as_input",
    "as_model",
    "calibrated",
    "fit_calibrated",
    "fit_linear",
    "fit_lipschitz",
    "fit_polynomial",
    "has_own_step",
    "hidden_state",
    "joined",
    "known_linear",
    "require_enclosure",
    "require_moderate",
    "require_signals",
    "successors",
]
