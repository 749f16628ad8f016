"""Every walk over time."""

from .reach_sets import ReachSets, Trace, as_reach_sets, bounds_table, step_numbers
from .validation import Validation, validate
from .walk import inputs_by_step, reach, require_room

__all__ = [
    "ReachSets",
    "Trace",
    "Validation",
    "as_reach_sets",
    "bounds_table",
    "inputs_by_step",
    "reach",
    "require_room",
    "step_numbers",
    "validate",
]
