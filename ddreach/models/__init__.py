"""The contract of a model, and one file or folder for each kind."""

from .base import (
    Model,
    advance,
    as_input,
    as_model,
    has_own_step,
    joined,
    require_enclosure,
    require_moderate,
    successors,
)
from .calibrated import CalibratedModel, Rollout, fit_calibrated, hidden_state
from .fitted import FittedModel
from .linear import LinearModel, fit_linear, known_linear
from .lipschitz import fit_lipschitz
from .polynomial import fit_polynomial

__all__ = [
    "CalibratedModel",
    "FittedModel",
    "LinearModel",
    "Model",
    "Rollout",
    "advance",
    "as_input",
    "as_model",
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
    "successors",
]
