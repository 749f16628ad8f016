"""All files of an export, of reach sets or of a polyhedron."""

from __future__ import annotations

import functools
import itertools
import os
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ddreach import DDReachError, Polyhedron, ReachSets, Zonotope
from ddreach.arrays import as_count
from ddreach.limits import require_memory
from ddreach.reachability import as_reach_sets, step_numbers
from ddreach.sets import Pieces
from ddreach.text import plural

from ..converters.budget import DEFAULT_BUDGET, OuterApproximationWarning
from ..converters.outer import as_convertible
from ..converters.shadow import known_generators
from ..converters.with_shapely import as_plane, as_states, names_of
from . import cdd_polyhedron, cdd_zonotope, geojson_writer, polyhedron_json, sets_json
from .comments import Heading
from .folder import replace_export
from .text import PathLike, as_path

Writers = dict[str, Callable[[], str]]

_PLANE = r"-[0-9]+(-[0-9]+)?\.geojson"
_OF_REACH_SETS = rf"(step|piece)-[0-9]+\.(ine|ext)|states{_PLANE}"

# No number after a hyphen, or the files of one name could pass for those of another.
_NAME = re.compile(
    r"(?!(sets|states)$)[a-z]\w{0,50}(-[a-z]\w{0,50}){0,3}", re.ASCII | re.IGNORECASE
)

# The steps share this many rows, so that a long run takes seconds and not an hour.
_ALL_ROWS = 25_000
_FEWEST_ROWS = 50

# A number in sets.json and its share of the outlines, as text and as bytes, counted in floats.
_TEXT_COST = 16

# The same for a number of a piece, and how many of those are written unasked: some 530 MB.
_PACKED_COST, _PACKED_NUMBERS = 5, 50_000_000


def export_sets(
    sets: Zonotope | Iterable[Zonotope] | Polyhedron,
    folder: PathLike,
    dims: Iterable[int | str] | Iterable[Iterable[int | str]] | None = None,
    *,
    protect: Iterable[PathLike] = (),
    state_names: Iterable[str] | None = None,
    assumptions: Iterable[str] = (),
    warnings: Iterable[str] = (),
    name: str | None = None,
    max_pieces: int | None = None,
) -> list[Path]:
    """Write reach ``sets`` or one polyhedron into ``folder``, and return the paths of the files.

    ``sets.json`` holds the sets without loss. Each step also gets a cdd ``.ine`` and ``.ext``
    file, which always contain the set. ``dims`` is a pair of states or a list of pairs, each for
    one GeoJSON file; by default every state appears in one.

    ``sets.json`` holds the pieces too, and the GeoJSON their union. A step with more than
    ``max_pieces`` is stored as its whole set alone, with a warning; by default that happens beyond
    530 MB. For a cdd file of each piece of a step, export ``sets.pieces[k]``.

    A polyhedron gets the same kinds of file, which never hold more than the set. They start with
    ``name``, or "polyhedron". ``state_names``, ``assumptions`` and ``warnings`` are written with
    the sets, in place of any that they have.

    An earlier export of the same kind and name is replaced. Other files, and the paths in
    ``protect``, are never overwritten or removed.
    """
    place = as_path(folder, "folder")
    single = isinstance(protect, str | os.PathLike)
    inputs = [as_path(path, "protect") for path in ([protect] if single else protect)]
    assumed, warned = _sentences(assumptions, "assumptions"), _sentences(warnings, "warnings")
    if isinstance(sets, Polyhedron):
        name = _as_name(name)
        heading = Heading(
            "a polyhedron",
            sets.basis,
            names_of(sets, state_names),
            assumed or getattr(sets, "assumptions", ()),
            warned or getattr(sets, "warnings", ()),
        )
        return replace_export(
            place, _of_polyhedron(sets, dims, heading, name), name + _PLANE, inputs
        )
    if name is not None:
        raise DDReachError("`name` is for a polyhedron. Give reach sets a folder of their own.")
    members = as_reach_sets(sets)
    if state_names is not None or assumed or warned:
        members = ReachSets(members, state_names=state_names, assumptions=assumed, warnings=warned)
    writers = _of_reach_sets(members, dims, _most_pieces(members, max_pieces))
    writers |= _cdd_files(members, sets if isinstance(sets, Pieces) else None)
    return replace_export(place, writers, _OF_REACH_SETS, inputs)


def _most_pieces(sets: ReachSets, given: int | None) -> int:
    """Return the most pieces that a step may keep in sets.json, and warn if one has more."""
    stacks = sorted(sets.trace.pieces, key=len)
    counts = np.array([len(each) for each in stacks], dtype=int)
    numbers = np.array([each.centers.size + each.generators.size for each in stacks], dtype=int)
    if given is None:
        beyond = counts[numbers.cumsum() > _PACKED_NUMBERS]
        most = max(int(beyond[0]) - 1 if len(beyond) else int(counts.max(initial=1)), 1)
    else:
        most = as_count(given, "max_pieces", 1)
    require_memory(
        _PACKED_COST * int(numbers[counts <= most].sum()), "The pieces", "Lower `max_pieces`."
    )
    if merged := int(np.count_nonzero(counts > most)):
        warnings.warn(
            f"sets.json holds only the whole set for {plural(merged, 'step')} with more than "
            f"{plural(most, 'piece')}, so a proof by those cannot be repeated from it. All pieces "
            f"take {numbers.sum() * 32 / 3e6:,.0f} MB: for that, give `export_sets` "
            f"max_pieces={counts.max()}. Or compute the sets with a lower `max_pieces`.",
            OuterApproximationWarning,
            stacklevel=3,
        )
    return most


def _of_reach_sets(sets: ReachSets, dims: Any, max_pieces: int) -> Writers:
    numbers = sum(as_convertible(member).generators.size + sets.dim for member in sets)
    require_memory(_TEXT_COST * numbers, "The export", "Use fewer steps or a lower `max_order`.")
    writers: Writers = {sets_json.NAME: functools.partial(sets_json.sets_text, sets, max_pieces)}
    for plane in _planes(dims, sets.state_names):
        text = functools.partial(geojson_writer.of_reach_sets, sets, plane)
        writers[_plane_name("states", plane)] = text
    return writers


def _cdd_files(sets: ReachSets, pieces: Pieces | None) -> Writers:
    """Write each step, or each of the ``pieces`` in place of the one step that they make up."""
    members, kind = (sets, "step") if pieces is None else (pieces, "piece")
    width, writers = max(3, len(str(len(members) - 1))), Writers()
    budget = max(min(DEFAULT_BUDGET, _ALL_ROWS // len(members)), _FEWEST_ROWS, 2 * sets.dim)
    for position, member in enumerate(members):
        step = step_numbers(sets)[position if pieces is None else 0]
        heading = Heading(
            f"the reach set of step {step}" if pieces is None else f"piece {position} of a set",
            member.basis,
            sets.state_names,
            sets.assumptions,
            sets.warnings,
            step if sets.original_steps else None,
        )
        for suffix, write in (("ine", cdd_zonotope.ine_text), ("ext", cdd_zonotope.ext_text)):
            text = functools.partial(write, member, budget, heading)
            writers[f"{kind}-{position:0{width}}.{suffix}"] = text
    return writers


def _of_polyhedron(polyhedron: Polyhedron, dims: Any, heading: Heading, name: str) -> Writers:
    planes, found = _planes(dims, heading.state_names), known_generators(polyhedron)
    writers: Writers = {
        f"{name}.json": lambda: polyhedron_json.polyhedron_text(polyhedron, heading)
    }
    for plane in planes:
        text = functools.partial(geojson_writer.of_polyhedron, polyhedron, found, plane, heading)
        writers[_plane_name(name, plane)] = text
    writers[f"{name}.ine"] = lambda: cdd_polyhedron.ine_text(polyhedron, found, heading)
    writers[f"{name}.ext"] = lambda: cdd_polyhedron.ext_text(polyhedron, found, heading)
    return writers


def _as_name(name: Any) -> str:
    if name is not None and not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise DDReachError(
            f"`name` must be words of letters and digits, such as 'safe-starts', and neither "
            f"'sets' nor 'states'; {name!r} is not."
        )
    return name or polyhedron_json.NAME


def _sentences(value: Any, name: str) -> tuple[str, ...]:
    given = tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
    if not all(isinstance(item, str) for item in given):
        raise DDReachError(f"`{name}` must be a list of sentences.")
    return given


def _plane_name(name: str, plane: tuple[int, ...]) -> str:
    return f"{name}-{'-'.join(map(str, plane))}.geojson"


def _planes(dims: Any, names: Sequence[str]) -> list[tuple[int, ...]]:
    def is_several(value: Any) -> bool:
        return isinstance(value, Iterable) and not isinstance(value, str)

    dim = len(names)
    if dims is None:
        if dim <= 3:
            return list(itertools.combinations(range(dim), min(dim, 2)))
        return [(min(first, dim - 2), min(first + 1, dim - 1)) for first in range(0, dim, 2)]
    given = list(dims) if is_several(dims) else [dims]
    pairs = given if given and all(map(is_several, given)) else [given]
    chosen = [as_states(pair, names) for pair in pairs]
    return [plane if len(plane) == 1 else as_plane(plane) for plane in chosen]
