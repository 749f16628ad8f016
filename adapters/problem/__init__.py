"""The TOML problem file."""

from .load import Problem, load_problem

__all__ = ["Problem", "load_problem"]
