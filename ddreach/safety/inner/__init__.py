"""Inner sets of safe starts and safe plans. docs/proofs/control.md has the proofs."""

from .questions import safe_inputs, safe_starts
from .safe_set import SafeSet

__all__ = ["SafeSet", "safe_inputs", "safe_starts"]
