"""An [[unsafe]] or [[safe]] table, which may move."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import ddreach as dd
from ddreach.arrays import Array
from ddreach.limits import require_at_most
from ddreach.sets import Piece, as_step_range, stages
from ddreach.times import steps_outwards, steps_text

from .sets import SHAPE_KEYS, fixed_region
from .table import Table

_MOTIONS = ("move_per_step", "path", "shapes")
REGION_KEYS = ("name", *SHAPE_KEYS, "dims", "steps", *_MOTIONS, "after")

# Each shape of a steady motion is built and kept.
_MAX_SHAPES = 100_000

Reader = Callable[[Table], tuple[dd.Region, list[Path]]]


def read_region(
    table: Table,
    names: Sequence[str],
    base: Path,
    label: str,
    signals: Sequence[str],
    steps: float,
    step_seconds: float | None,
) -> tuple[dd.Region, list[Path]]:
    """Return the region of a question with so many ``steps``, and the files that it names."""
    read = functools.partial(fixed_region, names=names, base=base, label=label, signals=signals)
    if len(motions := [key for key in _MOTIONS if key in table]) > 1:
        raise dd.DDReachError(f"{table.place} has `{motions[0]}` and `{motions[1]}`. Keep one.")
    if "after" in table and motions not in (["path"], ["shapes"]):
        raise dd.DDReachError(f"{table.place}: `after` goes with a `path` or with `shapes`.")
    if "steps" in table:
        with table.blamed():
            window = steps_outwards(as_step_range(table.entries["steps"]), step_seconds)
        table = Table(table.entries | {"steps": list(window)}, table.place, REGION_KEYS)
    if not motions:
        region, files = read(table)
        if region.steps is not None and region.steps[1] > steps:
            horizon = steps_text(steps, step_seconds)
            raise table.wrong("steps", f"[first, last] within the {horizon} of [reach]")
        return region, files
    if "steps" in table and "move_per_step" not in table:
        raise dd.DDReachError(
            f"{table.place}: `{motions[0]}` has an entry for each step, so leave `steps` out."
        )
    shapes, files = _listed(table, read) if "shapes" in table else _moved(table, read, steps)
    after: Any = "ends" if "move_per_step" in table else table.entries.get("after")
    with table.blamed():
        region = dd.Region.moving(shapes, after=after, name=table.entries.get("name", label))
        stages(region, steps)  # too few or too many are refused before anything is fitted
    return region, files


def _listed(table: Table, read: Reader) -> tuple[list[dd.Region | None], list[Path]]:
    if both := [key for key in SHAPE_KEYS if key in table]:
        raise dd.DDReachError(f"{table.place} has `shapes` and `{both[0]}`. Keep one.")
    if not isinstance(entries := table.entries["shapes"], list):
        raise table.wrong("shapes", "a list with a table for each step, such as { lower = [60] }")
    shapes, files = [], []
    shared = {"dims": table.entries["dims"]} if "dims" in table else {}
    for step, entry in enumerate(entries):
        own = Table(entry, f"{table.place} `shapes`, step {step}", SHAPE_KEYS)
        shape, named = read(Table(entry | shared, own.place, REGION_KEYS)) if entry else (None, [])
        shapes.append(shape)
        files += named
    return shapes, files


def _moved(table: Table, read: Reader, steps: float) -> tuple[list[dd.Region | None], list[Path]]:
    shape, files = read(table)
    if "where" in table and shape.dims is not None and "dims" not in table:
        raise dd.DDReachError(f"{table.place}: List the signals along which it moves in `dims`.")
    size, each = shape.pieces[0].dim, "state" if shape.dims is None else "of `dims`"
    first, last = shape.steps or (0, steps)
    if "path" in table:
        rows = f"a list with a row for each step, of one number for each {each} ({size})"
        offsets = table.matrix("path", None, None if size == 1 else size, rows)
        if size == 1 and min(offsets.shape) != 1:
            raise table.wrong("path", rows)
        offsets = offsets.reshape(-1, size)
    else:
        with table.blamed("move_per_step"):
            if last == math.inf:
                raise dd.DDReachError("It cannot be followed for all time. Give it finite `steps`.")
            require_at_most(int(last), _MAX_SHAPES, "steps", "Give it fewer `steps`.")
        offsets = np.outer(np.arange(last + 1), table.vector("move_per_step", size, each))
    with table.blamed():
        moved = [
            dd.Region([_shifted(piece, offset) for piece in shape], dims=shape.dims)
            for offset in offsets[first:]
        ]
    return [*[None] * first, *moved], files


def _shifted(piece: Piece, offset: Array) -> Piece:
    if isinstance(piece, dd.Zonotope):
        return piece + offset
    return dd.Polyhedron(piece.A, piece.b + piece.A @ offset, basis=piece.basis)
