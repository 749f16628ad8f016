"""The built-in predictor: an ensemble of nonlinear autoregressive models with inputs (NARX).

All numbers in this folder are tuning, and none carries a proof, except in ``relaxation``.
"""

from .basis import BasisFunctions, SigmoidBasis
from .blend import Blend
from .correction import Correction
from .ensemble import NarxEnsemble
from .fit import narx_tubes
from .hidden_state import hidden_state
