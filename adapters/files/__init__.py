"""Reach sets written to files, and sets read from them."""

from .export import export_sets
from .read import read_set
from .sets_json import load_sets

__all__ = ["export_sets", "load_sets", "read_set"]
