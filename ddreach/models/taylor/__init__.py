"""Models whose sets are Taylor models, in pieces."""

from .evaluation import cost
from .image import Coefficients, Expansion
from .model import TaylorDynamics, TermModel
