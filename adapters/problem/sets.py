"""Sets as a problem file writes them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import ddreach as dd
from ddreach.arrays import Array
from ddreach.expressions import as_indices, parse_condition
from ddreach.sets import as_step_range

from ..files.read import exported_names, read_set
from .table import Table, shown

_FORMS = (("where",), ("lower", "upper"), ("A", "b"), ("center", "generators"), ("file",))
SHAPE_KEYS = tuple(key for form in _FORMS for key in form)


def zonotope(value: Any, place: str, size: int, each: str) -> dd.Zonotope:
    """Read { lower, upper }, { center, generators }, or a point."""
    if not isinstance(value, dict):
        table, _, key = place.rpartition(" ")
        if isinstance(value, str | bool):
            raise dd.DDReachError(
                f"{table}: `{key}` must be {{ lower, upper }}, {{ center, generators }} or a "
                f"point, not {shown(value)}."
            )
        return dd.Zonotope(Table({key: value}, table, [key]).vector(key, size, each))
    fields = Table(value, place, ("lower", "upper", "center", "generators"))
    if _form(fields, _FORMS[1:4:2]) == "center":
        return _generated(fields, size, each)
    bounds = fields.vector("lower", size, each), fields.vector("upper", size, each)
    with fields.blamed():
        return dd.Zonotope.from_bounds(*bounds)


def noise(value: Any, place: str, size: int) -> dd.Zonotope:
    """Read a bound on an error. A bare number would be a point, which nobody means."""
    if isinstance(value, dict):
        return zonotope(value, place, size, "state")
    numbers = value if isinstance(value, list) else [value] * size
    if numbers != [0] * size or value is False:
        radii = [abs(n) if type(n) in (int, float) else 0.1 for n in numbers]
        raise dd.DDReachError(
            f"{place} must be a set, not {shown(value)}: numbers alone are a single point, which "
            f"never varies. Write {{ lower = {[-r for r in radii]}, upper = {radii} }}."
        )
    return dd.Zonotope(np.zeros(size))


def prior(value: Any, place: str, states: int) -> dd.IntervalMatrix:
    fields = Table(value, place, ("lower", "upper"))
    expected = f"{states} rows of numbers, in the shape of [A B]"
    ends = [fields.matrix(end, states, None, expected, infinite=True) for end in ("lower", "upper")]
    with fields.blamed():
        return dd.IntervalMatrix(*ends)


def limits(value: Any, place: str, names: Sequence[str]) -> tuple[Array, Array]:
    """Read { lower, upper, dims } as for a box, or [lower, upper]. One number serves for all."""
    if isinstance(value, list) and len(value) == 2:
        value = {"lower": value[0], "upper": value[1]}
    fields = Table(value, place, ("lower", "upper", "dims"))
    if "lower" not in fields:
        fields.need("upper", "what the states cannot pass, as in { lower = 0, upper = 100 }")
    dims = _dims(fields, names) or list(range(len(names)))
    sides = np.full(len(names), -np.inf), np.full(len(names), np.inf)
    for key, side in zip(("lower", "upper"), sides, strict=True):
        if key in fields:
            size = len(dims) if isinstance(value[key], list) else 1
            each = "of `dims`" if "dims" in fields else "state"
            side[dims] = fields.vector(key, size, each, infinite=True)
    return sides


def fixed_region(
    table: Table, names: Sequence[str], base: Path, label: str, signals: Sequence[str] = ()
) -> tuple[dd.Region, list[Path]]:
    """Read one shape of a region, and return the files that it names as well.

    Its conditions and its ``dims`` may also name the ``signals`` that follow the states.
    """
    name = table.entries.get("name", label)
    if not isinstance(name, str):
        raise table.wrong("name", "text")
    with table.blamed():
        steps = as_step_range(table.entries["steps"]) if "steps" in table else None
    form, dims, files = _form(table, _FORMS), _dims(table, [*names, *signals]), []
    chosen = names if dims is None else [[*names, *signals][i] for i in dims]
    size, each = len(chosen), "state" if dims is None else "of `dims`"
    piece: Any
    if form == "where" and dims is None and signals:
        whole = _conditions(table, [*names, *signals])
        if whole.A[:, size:].any():
            dims = np.flatnonzero(whole.A.any(axis=0)).tolist()
        piece = dd.Polyhedron(whole.A[:, dims or slice(size)], whole.b)
        size = piece.dim
    elif form == "where":
        piece = _conditions(table, chosen)
    elif form == "center":
        piece = _generated(table, size, each)
    elif form == "lower":
        lower, upper = (
            table.vector(end, size, each, infinite=True) if end in table else np.full(size, far)
            for end, far in (("lower", -np.inf), ("upper", np.inf))
        )
        with table.blamed():
            piece = dd.Polyhedron.from_bounds(lower, upper)
    elif form == "A":
        A = table.matrix(
            "A", None, size, f"a list of rows with one number for each {each} ({size})"
        )
        piece = dd.Polyhedron(A, table.vector("b", len(A), "row of `A`"))
    else:
        if not isinstance(table.entries["file"], str) or "\0" in table.entries["file"]:
            raise table.wrong("file", "the path of an .ine, .ext or .geojson file")
        files = [base / table.entries["file"]]
        with table.blamed("file"):
            stored = dd.Region(read_set(files[0], dims))
            dims = _labelled_dims(exported_names(files[0]), names, dims)
            dims = dims or (list(stored.dims) if stored.dims else None)
            if dims and max(dims) >= len(names) + len(signals):
                raise dd.DDReachError(f"It is on the states {dims}. Name ours in `dims`.")
            piece, size = stored.pieces, len(dims or names)
    with table.blamed():
        found = dd.Region(piece, dims=dims, steps=steps, name=name)
        if found.pieces[0].dim != size:
            raise dd.DDReachError(
                f"`file` holds a set of dimension {found.pieces[0].dim}, and there are {size} "
                "states. Name the states that it is on in `dims`."
            )
        if len(found) == 1 and _is_empty(found.pieces[0]):
            raise dd.DDReachError("No state meets all its conditions at once. Check their signs.")
    return found, files


def _is_empty(piece: dd.Polyhedron | dd.Zonotope) -> bool:
    return isinstance(piece, dd.Polyhedron) and len(piece.b) <= 200 and piece.is_empty()


def _labelled_dims(
    labels: list[str], names: Sequence[str], dims: list[int] | None
) -> list[int] | None:
    """A file from an export names its axes. If they are our states, they decide."""
    if not labels or not set(labels) <= set(names):
        return dims
    own = [names.index(label) for label in labels]
    if dims not in (None, own):
        raise dd.DDReachError(f"Its axes are {labels}, and `dims` differs. Leave `dims` out.")
    return own


def _form(table: Table, forms: Sequence[tuple[str, ...]]) -> str:
    used = [form for form in forms if any(key in table for key in form)]
    if len(used) != 1:
        choices = "; ".join(" and ".join(f"`{key}`" for key in form) for form in used or forms)
        raise dd.DDReachError(f"{table.place} must have exactly one of these: {choices}.")
    return used[0][0]


def _generated(table: Table, size: int, each: str) -> dd.Zonotope:
    expected = f"one row for each {each} ({size}), with the generators as columns"
    expected += " (for a box, use `lower` and `upper`)"
    center = table.vector("center", size, each)
    return dd.Zonotope(center, table.matrix("generators", size, None, expected))


def _dims(table: Table, names: Sequence[str]) -> list[int] | None:
    if "dims" not in table:
        return None
    value = table.entries["dims"]
    with table.blamed("dims"):
        return as_indices(value if isinstance(value, list) else [value], names, "dims")


def _conditions(table: Table, names: Sequence[str]) -> dd.Polyhedron:
    value = table.entries["where"]
    texts = value if isinstance(value, list) else [value]
    if not texts or not all(isinstance(text, str) for text in texts):
        raise table.wrong("where", 'a list of conditions, such as ["T1 >= 60"]')
    with table.blamed("where"):
        rows = np.array([row for text in texts for row in parse_condition(text, names)])
    return dd.Polyhedron(rows[:, :-1], rows[:, -1])
