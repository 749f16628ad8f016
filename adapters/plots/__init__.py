"""Pictures of reach sets, drawn with Matplotlib."""

from .axes import plot

__all__ = ["plot"]
