"""All files of an export: which there are, and what becomes of those of an earlier one."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ddreach import DDReachError, ReachSets, Zonotope
from ddreach.arrays import as_dims
from ddreach.limits import require_memory
from ddreach.reachability import as_reach_sets

from ..converters.budget import DEFAULT_BUDGET
from ..converters.outer import as_convertible
from ..converters.with_shapely import as_plane
from ..output import require_writable, write_files
from . import cdd_writer, geojson, sets_json
from .text import PathLike, as_path, naming

_OUR_NAMES = re.compile(r"step-\d+\.(ine|ext)|states-\d+(-\d+)?\.geojson", re.ASCII)
_OUR_MARKS = (cdd_writer.MARK.encode(), b'{"writer": "ddreach"')

# The steps share this many rows, so that a long run takes seconds and not an hour.
_ALL_ROWS = 25_000
_FEWEST_ROWS = 50

# A number in sets.json and its share of the outlines, as text and as bytes, counted in floats.
_TEXT_COST = 16


def export_sets(
    sets: Zonotope | Iterable[Zonotope],
    folder: PathLike,
    dims: Iterable[int] | Iterable[Iterable[int]] | None = None,
    *,
    protect: Iterable[PathLike] = (),
) -> list[Path]:
    """Write reach sets into a folder, and return the paths of the files.

    ``sets.json`` holds the sets without loss. Each step also gets a cdd ``.ine`` and ``.ext``
    file, which always contain the set. ``dims`` is a pair of states or a list of pairs, each for
    one GeoJSON file; by default every state appears in one.

    An earlier export in the folder is replaced. Other files, and the paths in ``protect``, are
    never overwritten or removed.
    """
    members, place = as_reach_sets(sets), as_path(folder, "folder")
    single = isinstance(protect, str | os.PathLike)
    inputs = [as_path(path, "protect") for path in ([protect] if single else protect)]
    numbers = sum(as_convertible(member).generators.size + members.dim for member in members)
    require_memory(_TEXT_COST * numbers, "The export", "Use fewer steps or a lower `max_order`.")
    width = max(3, len(str(len(members) - 1)))
    planes = {
        place / f"states-{'-'.join(map(str, plane))}.geojson": plane
        for plane in _planes(dims, members.dim)
    }
    steps = {
        place / f"step-{step:0{width}}.{suffix}": step
        for step, suffix in itertools.product(range(len(members)), ("ine", "ext"))
    }
    paths = [place / sets_json.NAME, *planes, *steps]
    stale = _stale_files(place, paths, inputs)

    contents = {paths[0]: sets_json.sets_text(members).encode()}
    for path, plane in planes.items():
        contents[path] = geojson.projection_text(members, plane).encode()
    for path, step in steps.items():
        contents[path] = _cdd_text(members, step, path.suffix).encode()
    write_files(contents, inputs)
    for path in stale:
        with naming(path):
            path.unlink(missing_ok=True)
    return paths


def _cdd_text(sets: ReachSets, step: int, suffix: str) -> str:
    budget = max(min(DEFAULT_BUDGET, _ALL_ROWS // len(sets)), _FEWEST_ROWS, 2 * sets.dim)
    write = cdd_writer.ine_text if suffix == ".ine" else cdd_writer.ext_text
    return write(sets[step], budget, step, sets.state_names)


def _planes(dims: Any, dim: int) -> list[tuple[int, ...]]:
    if dims is None:
        if dim <= 3:
            return list(itertools.combinations(range(dim), min(dim, 2)))
        return [(min(first, dim - 2), min(first + 1, dim - 1)) for first in range(0, dim, 2)]
    given = list(dims) if isinstance(dims, Iterable) else [dims]
    pairs = given if given and all(isinstance(item, Iterable) for item in given) else [given]
    chosen = [as_dims(pair, dim) for pair in pairs]
    return [plane if len(plane) == 1 else as_plane(plane) for plane in chosen]


def _stale_files(folder: Path, paths: list[Path], inputs: list[Path]) -> list[Path]:
    """Refuse what must not be touched, and return what is left over of an earlier export."""
    for path in paths:
        require_writable(path, inputs)
    with naming(folder):
        present = set(folder.iterdir()) if folder.is_dir() else set()
        for path in sorted(present.intersection(paths)):
            if not _is_ours(path):
                raise DDReachError(
                    f"{path.name} is not from an export, and would be overwritten. Move it, or "
                    "choose another folder."
                )
        others = sorted(present.difference(paths))
        stale = [path for path in others if _OUR_NAMES.fullmatch(path.name) and _is_ours(path)]
        for path in stale:
            if any(other.exists() and path.samefile(other) for other in inputs):
                raise DDReachError(
                    f"{path.name} is an input, and would be removed with the earlier export that "
                    "it belongs to. Choose another folder."
                )
    return stale


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(max(map(len, _OUR_MARKS))).startswith(_OUR_MARKS)
