"""Every walk over time."""

from .collect import assumptions, departure
from .controller import Controller
from .feedback import Feedback
from .for_ever import for_ever
from .induction import Induction
from .linearize import Linearization, linearize
from .loop import Loop, Moment
from .reach_sets import ReachSets, Trace, as_reach_sets, bounds_table, index_of, step_numbers
from .response import Response
from .validation import Validation, validate
from .walk import DEFAULT_ORDER, as_steps, inputs_by_step, loop_inputs, reach, require_room

__all__ = [
    "DEFAULT_ORDER",
    "Controller",
    "Feedback",
    "Induction",
    "Linearization",
    "Loop",
    "Moment",
    "ReachSets",
    "Response",
    "Trace",
    "Validation",
    "as_reach_sets",
    "as_steps",
    "assumptions",
    "bounds_table",
    "departure",
    "for_ever",
    "index_of",
    "inputs_by_step",
    "linearize",
    "loop_inputs",
    "reach",
    "require_room",
    "step_numbers",
    "validate",
]
