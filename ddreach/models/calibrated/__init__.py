"""Predictors with memory, in tubes that are calibrated on data that the fit did not see.

docs/proofs/calibration.md has the method. All numbers in this folder are tuning, and none carries a
proof, except in ``guarantee`` and ``relaxation``.
"""

from .covered import Covered, Histories
from .fit import fit_calibrated
from .hidden_state import hidden_state
from .model import CalibratedModel, Findings, Trial
from .predictor import Curves, Predictors
from .rollout import Rollout
from .samples import Units
from .tube import Spread, Tube

__all__ = [
    "CalibratedModel",
    "Covered",
    "Curves",
    "Findings",
    "Histories",
    "Predictors",
    "Rollout",
    "Spread",
    "Trial",
    "Tube",
    "Units",
    "fit_calibrated",
    "hidden_state",
]
