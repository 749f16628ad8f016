"""Predictors with memory, in tubes that are calibrated on data that the fit did not see.

docs/calibration.md has the method. All numbers in this folder are tuning, and none carries a proof,
except in ``guarantee`` and ``relaxation``.
"""

from .fit import fit_calibrated
from .hidden_state import hidden_state
from .model import CalibratedModel
from .rollout import Rollout

__all__ = ["CalibratedModel", "Rollout", "fit_calibrated", "hidden_state"]
