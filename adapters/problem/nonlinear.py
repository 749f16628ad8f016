"""The keys of [model] that state equations or a curvature, checked against the log's names."""

from __future__ import annotations

from typing import Any

import ddreach as dd
from ddreach.models import Statement, as_bounds, as_curvature

from .table import Table


def check_equations(model: Table, data: dd.Trajectories) -> None:
    expected = "a table from each state to its next value, or a list in the order of `states`"
    equations = model.need("equations", expected)
    if not isinstance(equations, dict | list):
        raise model.wrong("equations", expected)
    parameters = model.entries.get("parameters", [])
    if isinstance(parameters, dict):
        _require_ranges(parameters)
    elif not (isinstance(parameters, list) and all(isinstance(name, str) for name in parameters)):
        raise model.wrong("parameters", "a list of names, or a table of [lower, upper] by name")
    with model.blamed("parameters"):
        as_bounds(parameters, (*data.state_names, *data.input_names))
    with model.blamed("equations"):
        Statement(data, equations, parameters)


def _require_ranges(parameters: dict[str, Any]) -> None:
    """A single number could be a guess as well as a known value."""
    table = Table(parameters, "[model] parameters", parameters)
    for name, ends in parameters.items():
        if not (isinstance(ends, list) and [type(end) in (int, float) for end in ends] == [1, 1]):
            raise table.wrong(
                name, "[lower, upper], with -inf or inf for an open side, and a known value as both"
            )


def check_curvature(model: Table, data: dd.Trajectories) -> None:
    curvature = model.need("curvature", "bounds on the second derivatives of each next state")
    with model.blamed("curvature"):
        matrices = as_curvature(curvature, data)
    # Whoever lists the states in another order probably writes the matrices in that order too.
    reordered = isinstance(curvature, dict) and list(curvature) != list(data.state_names)
    if reordered and (matrices != matrices[:, :1, :1]).any():
        order = ", ".join(map(repr, (*data.state_names, *data.input_names)))
        raise dd.DDReachError(
            "[model] `curvature` lists the states in another order than [data]. The rows and "
            f"columns of each matrix are {order}. Check that, and list the states in that order."
        )
