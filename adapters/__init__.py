"""Everything that touches another library, a file or a terminal.

Importing this package loads none of those libraries: each is imported on first use.
"""

from .budget import OuterApproximationWarning
from .enclosing import enclosing_zonotope
from .files import export_sets, load_sets, read_set
from .logs import read_log
from .plots import plot
from .scenarios import check_many
from .state_space import from_state_space
from .with_cdd import from_cdd, to_cdd
from .with_polytope import from_polytope, to_polytope
from .with_shapely import from_shapely, to_shapely
from .with_zonoopt import from_zonoopt, to_zonoopt

__all__ = [
    "OuterApproximationWarning",
    "check_many",
    "enclosing_zonotope",
    "export_sets",
    "from_cdd",
    "from_polytope",
    "from_shapely",
    "from_state_space",
    "from_zonoopt",
    "load_sets",
    "plot",
    "read_log",
    "read_set",
    "to_cdd",
    "to_polytope",
    "to_shapely",
    "to_zonoopt",
]
