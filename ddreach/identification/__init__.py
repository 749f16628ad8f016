"""From data to the set of consistent rows, and its range over a zonotope."""

from .candidates import Candidates, ConsistentCandidates, within_noise
from .consistency.consistent import ConsistentModels
from .consistency.interior import round_center
from .consistency.noise_bound import (
    MARGIN,
    as_noise,
    estimate_noise,
    estimated_box,
    noise_sentence,
    smallest_radii,
)
from .consistency.outliers import (
    InfluentialSample,
    influential_among,
    influential_samples,
    influential_sentence,
)
from .consistency.prior import as_prior
from .consistency.refusal import box_too_small, too_small_for_prior
from .least_squares.allowance import logged_error, monomial_error, residual_error
from .least_squares.regression import (
    OFFSET,
    Regression,
    linear_features,
    require_enough,
    require_moderate_data,
    require_room,
    successors,
    whitening,
)
from .parts import MODEL_SET_PARTS
from .polytopes.vertex_enumeration import outer_vertices
from .sensor import measurement
from .sensor.denoising import denoised
from .sensor.narrowing import least_noise
from .sensor.windows import sure_runs
from .step.model_set import MatrixZonotopeSet, ModelSet
from .step.set_membership import SetMembership
from .tied import TiedCandidates
