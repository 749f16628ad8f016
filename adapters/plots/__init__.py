"""Pictures of reach sets, drawn with Matplotlib."""

from .axes import plot
from .panels import plot_signals

__all__ = ["plot", "plot_signals"]
