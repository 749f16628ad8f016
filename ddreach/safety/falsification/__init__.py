"""Falsification: the search for a run that violates a requirement."""

from .scenarios import failing, from_scenarios
from .search import search
