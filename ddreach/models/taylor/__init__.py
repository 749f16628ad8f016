"""Models whose sets are Taylor models, in pieces."""

from .image import Coefficients, Expansion
from .model import TaylorDynamics, TermModel
