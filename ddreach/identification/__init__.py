"""From data to the set of consistent rows, and its range over a zonotope."""

from . import measurement
from .allowance import logged_error, monomial_error, residual_error
from .candidates import Candidates, ConsistentCandidates
from .consistent import ConsistentModels
from .decisive import DecisiveSample, decisive_among, decisive_samples, decisive_sentence
from .hull import outer_vertices
from .interior import round_center
from .model_set import MatrixZonotopeSet, ModelSet
from .narrowing import least_noise
from .noise_bound import (
    MARGIN,
    as_noise,
    estimate_noise,
    estimated_box,
    noise_sentence,
    smallest_radii,
)
from .parts import MODEL_SET_PARTS
from .prior import as_prior
from .refusal import too_small_for_prior
from .regression import (
    OFFSET,
    Regression,
    linear_features,
    require_enough,
    require_moderate_data,
    require_room,
    successors,
    whitening,
)
from .set_membership import SetMembership
from .windows import sure_runs

__all__ = [
    "MARGIN",
    "MODEL_SET_PARTS",
    "OFFSET",
    "Candidates",
    "ConsistentCandidates",
    "ConsistentModels",
    "DecisiveSample",
    "MatrixZonotopeSet",
    "ModelSet",
    "Regression",
    "SetMembership",
    "as_noise",
    "as_prior",
    "decisive_among",
    "decisive_samples",
    "decisive_sentence",
    "estimate_noise",
    "estimated_box",
    "least_noise",
    "linear_features",
    "logged_error",
    "measurement",
    "monomial_error",
    "noise_sentence",
    "outer_vertices",
    "require_enough",
    "require_moderate_data",
    "require_room",
    "residual_error",
    "round_center",
    "smallest_radii",
    "successors",
    "sure_runs",
    "too_small_for_prior",
    "whitening",
]
