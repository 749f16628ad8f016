"""Models of which only a bound on the slope is known, and the geometry of their samples."""

from .model import fit_lipschitz

__all__ = ["fit_lipschitz"]
