"""Everything that touches another library, a file or a terminal.

Importing this package loads none of those libraries: each is imported on first use.
"""
