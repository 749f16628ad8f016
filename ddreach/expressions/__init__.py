"""Text that users write: names, conditions and formulas. It is parsed, and never run as code."""

from .conditions import parse_condition
from .formulas import parse_formula
from .logic import (
    Atom,
    Junction,
    Node,
    Temporal,
    Window,
    conjuncts,
    has_rates,
    horizon,
    is_always,
    is_instant,
    only_rates,
    spans,
)
from .names import as_indices, by_name, find_name, labels_of, misplaced, require_order
from .terms import Schedule, Term
