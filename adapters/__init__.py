"""Everything that touches another library, a file or a terminal.

Importing this package loads none of those libraries: each is imported on first use.
"""

from .logs import read_log

__all__ = ["read_log"]
