"""Tubes around any predictor, calibrated on data that its fit did not see.

docs/proofs/calibration.md has the method. All numbers in this folder are tuning, and none carries a
proof, except in ``guarantee``, the scores of ``runs``, the bounds of ``affine_tube``, and where
``sharp`` keeps its tube inside those.
"""

from .advice import Gains
from .assembly import Tubes, assembled_model
from .calibration import Calibration
from .covered import Covered, Histories
from .errors import HeldOutErrors
from .findings import Findings
from .model import CalibratedModel, Trial
from .output_limits import OutputLimits, as_limits
from .predictor import OwnPredictor, without_past
from .preparation import PreparedLog
from .samples import Units
from .sharp import SharpTube
from .tube import Growth, Spread, Tube
