"""Projections as GeoJSON. Coordinates are plain x and y."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from ddreach import Polyhedron, ReachSets, Zonotope
from ddreach.sets import weakest

from ..converters import outlines
from ..converters.inner import Generators
from ..converters.shadow import shadow
from ..converters.with_shapely import CORNERS, hull, step_shape, to_shapely
from .comments import Heading


def of_reach_sets(sets: ReachSets, dims: tuple[int, ...]) -> str:
    """Return one feature for each step. A single state is drawn against the step."""
    features, corners = [], CORNERS // len(sets)
    for step, member in enumerate(sets):
        shape = step_shape(sets, step, dims, corners) if len(dims) == 2 else _bar(sets, step, *dims)
        properties: dict[str, Any] = {"step": step, "basis": member.basis}
        if sets.trace.pieces:
            pieces = sets.trace.pieces[step]
            properties["basis"] = weakest(member.basis, pieces.basis)
            properties["pieces"] = len(pieces)
            properties["merged"] = len(dims) == 2 and not outlines.fit(pieces, corners)
        if sets.original_steps:
            properties["original_step"] = sets.original_steps[step]
        features.append(_feature(shape, properties))
    heading = Heading("", sets.basis, sets.state_names, sets.assumptions, sets.warnings)
    return _collection(features, dims, heading)


def _bar(sets: ReachSets, step: int, state: int) -> Any:
    import shapely

    if not sets.trace.pieces:
        return to_shapely(Zonotope([step]).cartesian_product(sets[step].project(state)))
    ends = outlines.intervals(sets.trace.pieces[step], state)
    return shapely.union_all([hull(np.column_stack([[step, step], each])) for each in ends])


def of_polyhedron(
    polyhedron: Polyhedron, found: Generators | None, dims: tuple[int, ...], heading: Heading
) -> str:
    """Return one feature, which has no geometry if the set is empty."""
    points, cut = shadow(polyhedron, found, dims)
    properties: dict[str, Any] = {"basis": polyhedron.basis}
    if cut is not None:
        properties["cut_off_at"] = cut
    shape = hull(np.column_stack([np.zeros((len(points), 2 - len(dims))), points]))
    return _collection([_feature(shape, properties)], dims, heading)


def _feature(shape: Any, properties: dict[str, Any]) -> dict[str, Any]:
    import shapely

    geometry = None if shape.is_empty else shapely.orient_polygons(shape).__geo_interface__
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def _collection(features: list[Any], dims: tuple[int, ...], heading: Heading) -> str:
    collection = {
        "writer": "ddreach",
        "type": "FeatureCollection",
        "basis": heading.basis,
        "dims": dims,
        "axes": ["step"] * (2 - len(dims)) + [heading.state_names[state] for state in dims],
        "assumptions": heading.assumptions,
        "warnings": heading.warnings,
        "features": features,
    }
    return json.dumps(collection) + "\n"
