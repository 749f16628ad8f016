"""From the variables of a .mat, .npy or .npz file to tables, one for each run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ddreach import DDReachError
from ddreach.limits import require_at_most

from .matrices import Variables
from .notes import Notes, quoted, some
from .options import Key, Options
from .table import MAX_COLUMNS, Table, folded


def as_tables(
    variables: Variables, source: str, options: Options, keys: Sequence[Key], notes: Notes
) -> list[Table]:
    """Numbers choose columns of one leading variable. Others of its length join it by name."""
    usable = {
        name: runs
        for name, runs in variables.items()
        if isinstance(runs, list) and any(run.size > 1 for run in runs)
    }
    named = [name for key in keys if isinstance(key, str) and (name := _find(variables, key))]
    lead = _lead(variables, usable, named, source, options.variable, keys)
    for name in (lead, *named):
        if name not in usable:
            fault = variables[name] if isinstance(variables[name], str) else "holds no time series"
            raise DDReachError(f"{_label(source, name)} {fault}.")
    if options.variable is None and lead not in named and len(usable) > 1:
        notes.add(source, f"read the variable {quoted(lead)}, of {_listing(usable)}.")
    runs = {lead: _upright(usable[lead], _label(source, lead), options.transpose, notes)}
    for name in usable:
        if name != lead and (joined := _alongside(usable[name], runs[lead])):
            runs[name] = joined
        elif name != lead and name in named:
            raise DDReachError(
                f"In {source}, {_listing({key: usable[key] for key in (lead, name)})} differ in "
                "their runs or time steps. Inputs may be one step shorter than states, no more."
            )
    count = len(runs[lead])
    tables = []
    for index in range(count):
        label = _label(source, lead) + f", run {index}" * (count > 1)
        tables.append(_table(label, {name: arrays[index] for name, arrays in runs.items()}))
        tables[-1].hint = f" The file holds {_listing(usable)}." if len(usable) > 1 else ""
    return tables


def _label(source: str, name: str) -> str:
    return f"{source}, variable {quoted(name)}" if name else source


def _listing(usable: dict[str, Any]) -> str:
    def size(runs: list[Any]) -> str:
        return f"{len(runs)} cells of " * (len(runs) > 1) + "×".join(map(str, runs[0].shape))

    return some([f"{quoted(name)} ({size(runs)})" for name, runs in usable.items()])


def _find(variables: Variables, key: str) -> str | None:
    """Return the variable of a key such as Y or Y[0]."""
    stem = key.strip().partition("[")[0]
    alike = [name for name in variables if folded(name) in (folded(key), folded(stem))]
    return stem if stem in variables else next(iter(alike), None)


def _lead(
    variables: Variables,
    usable: dict[str, Any],
    named: list[str],
    source: str,
    chosen: str | None,
    keys: Sequence[Key],
) -> str:
    if chosen is not None and "" not in variables:
        if (name := _find(variables, chosen)) is None:
            raise DDReachError(
                f"{source} has no variable {quoted(chosen)}. Set `variable` to one of "
                f"{_listing(usable) or 'its matrices'}."
            )
        return name
    numbers = [int(key) for key in keys if str(key).isdecimal() and len(str(key)) < 10]
    if named and not numbers:
        return named[0]
    if not usable:
        if not variables:
            raise DDReachError(f"{source} holds no variables. Save the log into it.")
        return next(iter(variables))
    if not numbers:
        return max(usable, key=lambda name: sum(run.size for run in usable[name]))
    free = [name for name in usable if name not in named] or list(usable)
    wide = [name for name in free if _columns(usable[name][0]) > max(numbers)] or free
    if len(wide) > 1:
        raise DDReachError(
            f"{source} holds {_listing({name: usable[name] for name in wide})}. Say which one the "
            f'column numbers refer to with `variable`, or name it instead: states = "{wide[0]}".'
        )
    return wide[0]


def _columns(array: Any) -> int:
    return min(array.shape[-2:]) if array.ndim > 1 else 1


def _upright(runs: list[Any], label: str, transpose: bool | None, notes: Notes) -> list[Any]:
    """Return matrices whose rows are time steps."""
    if len(runs) == 1 and runs[0].ndim == 3 and 1 in runs[0].shape:
        runs = [runs[0].squeeze()]
    if len(runs) == 1 and runs[0].ndim == 3:
        if transpose is None and runs[0].shape[0] >= max(runs[0].shape[1:]):
            raise DDReachError(
                f"{label} has shape {runs[0].shape}. Save it as runs × time steps × columns, or "
                "confirm that order by setting `transpose` to false."
            )
        notes.add(label, "took the first of the three axes for runs.")
        runs = list(runs[0])
    if any(run.ndim > 2 for run in runs):
        raise DDReachError(f"{label} has too many axes. Save a matrix for each run.")
    runs = [run if run.ndim == 2 else run.reshape(-1, 1) for run in runs if run.size]
    heights, widths = ({run.shape[axis] for run in runs} for axis in (0, 1))
    if transpose is None and set(map(_columns, runs)) == {1}:
        if len(runs) == 1 or max(heights | widths) > len(runs) or len(heights | widths) > 2:
            return [run.reshape(-1, 1) for run in runs]
        raise DDReachError(
            f"{label} has many cells of short vectors, which may be time steps instead of runs. "
            "Join time steps into a matrix, or set `transpose` to confirm that they are runs."
        )
    if transpose is None:
        height, width = max(heights), max(widths)
        if len(heights) != len(widths) and 1 in (len(heights), len(widths)):
            transpose = len(heights) == 1  # runs differ in their steps, never in their columns
        elif height > width or width >= 2 * height:
            transpose = width > height
        else:
            raise DDReachError(
                f"{label} is {height}×{width}, so either axis may be time. Set `transpose` to "
                "false if rows are time steps, or to true if columns are."
            )
        if transpose or height < 2 * width:
            notes.add(label, f"took the {'columns' if transpose else 'rows'} for time steps.")
    runs = [run.T if transpose else run for run in runs]
    if len({run.shape[1] for run in runs}) > 1:
        raise DDReachError(f"The runs of {label} differ in their number of columns.")
    require_at_most(runs[0].shape[1], MAX_COLUMNS, f"columns in {label}", "Check `transpose`.")
    return runs


def _alongside(runs: list[Any], lead: list[Any]) -> list[Any] | None:
    """Turn each run so that it has the steps of the leading one, or one fewer."""
    runs = list(runs[0]) if len(runs) == 1 and runs[0].ndim == 3 else runs
    runs = [run for run in runs if run.size]
    if len(runs) != len(lead) or any(run.ndim > 2 for run in runs):
        return None
    turned = []
    for run, leading in zip(runs, lead, strict=True):
        matrix = run if run.ndim == 2 else run.reshape(-1, 1)
        ways = [way for way in (matrix, matrix.T) if len(leading) - len(way) in (0, 1)]
        if not ways or (len(ways) == 2 and matrix.size > 2) or ways[0].shape[1] > MAX_COLUMNS:
            return None
        turned.append(ways[0])
    return turned


def _table(label: str, matrices: dict[str, Any]) -> Table:
    names: list[str] = []
    arrays, groups = [], {}
    lead = next(iter(matrices.values()))
    for name, matrix in matrices.items():
        width = matrix.shape[1]
        if len(matrix) < len(lead):
            padding = np.full((1, width), np.nan if matrix.dtype.kind in "biuf" else None)
            matrix = np.vstack([matrix, padding])
        if name and width > 1:
            groups[name] = range(len(names), len(names) + width)
        names += [f"{name}[{index}]" if name and width > 1 else name for index in range(width)]
        arrays += list(matrix.T)
    table = Table(label, names, arrays)
    table.numbered = lead.shape[1]
    table.groups.update(groups)
    return table
