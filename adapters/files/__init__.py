"""Reach sets and models written to files, and read from them."""

from .export import export_sets
from .model_file import load_model, save_model
from .read import read_set
from .sets_json import load_sets

__all__ = ["export_sets", "load_model", "load_sets", "read_set", "save_model"]
