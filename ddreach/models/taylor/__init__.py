"""Models whose sets are Taylor models, in pieces."""

from .model import Coefficients, TermModel
