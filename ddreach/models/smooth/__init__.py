"""Models of which only a bound on the curvature is known."""

from .curvature import as_curvature
from .model import SmoothModel, fit_smooth
from .neighbours import Neighbours
