"""Reading logs as people save them."""

from .files import find_files
from .read import read_log

__all__ = ["find_files", "read_log"]
