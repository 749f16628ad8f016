"""Lining up the rows of a file of inputs with the rows of its states."""

from __future__ import annotations

import numpy as np

from ddreach import DDReachError
from ddreach.arrays import Array, Indices

from .clock import TOLERANCE, find_period
from .columns import Column
from .table import Table


def read_inputs(
    table: Table,
    columns: list[Column],
    states: Table,
    count: int,
    time: Column | None,
    run: Column | None,
) -> Array:
    """Return a row of inputs for each of the ``count`` rows of ``states``; NaN where none is."""
    own_time, own_run = (_namesake(table, states, column) for column in (time, run))
    table.read([*columns, *filter(None, (own_time, own_run))])
    values = np.column_stack([column.values() for column in columns])
    if run and own_run:
        rows = _rows_by_run(run, own_run, states, table)
    else:
        _require_count(count, len(values), states.source, table.source)
        rows = np.arange(len(values))
    if time and own_time:
        apart = np.abs(time.values()[rows] - own_time.values())
        if (
            off := apart > np.nan_to_num(TOLERANCE * find_period(np.diff(time.values()[rows])))
        ).any():
            row = int(np.argmax(off))
            raise DDReachError(
                f"{table.place(row)} has another time than {states.place(rows[row])}. States and "
                "inputs must be sampled together: resample them onto one clock."
            )
    elif lone := {row for row in _seams(table) ^ _seams(states) if row < len(values)}:
        row = min(lone)
        raise DDReachError(
            f"A line just before {(table if row in _seams(table) else states).place(row)} holds no "
            f"data, so the rows of {states.source} and {table.source} may be out of step. Remove "
            "the line, or write NaN for each value that is missing."
        )
    inputs = np.full((count, len(columns)), np.nan)
    inputs[rows] = values
    return inputs


def _namesake(table: Table, states: Table, column: Column | None) -> Column | None:
    if column is None or not (name := states.names[column.index]) or len(table.named(name)) != 1:
        return None
    namesake = Column(table.named(name)[0][0], column.role)
    namesake.labels = dict(column.labels)
    return namesake


def _seams(table: Table) -> set[int]:
    return {row for rows in (table.hard_seams, *table.soft_seams.values()) for row in rows}


def _require_count(states: int, inputs: int, state_source: str, input_source: str) -> None:
    if states - inputs not in (0, 1):
        raise DDReachError(
            f"{input_source} has {inputs:,} rows, and {state_source} has {states:,}. Inputs need "
            "as many rows as their states, or one fewer: check `input_files`."
        )


def _rows_by_run(run: Column, own: Column, states: Table, table: Table) -> Indices:
    """Give the k-th input of each run to its k-th state."""
    for column, holder in ((run, states), (own, table)):
        if (missing := np.isnan(column.values())).any():
            place = holder.cell(column.index, None, int(np.argmax(missing)))
            raise DDReachError(f"{place}: the run has no label, so the rows cannot be paired.")
    codes = [column.values().astype(np.intp) for column in (run, own)]
    theirs, ours = (np.bincount(labels, minlength=len(own.labels)) for labels in codes)
    for label, count, own_count in zip(own.labels, theirs, ours, strict=True):
        _require_count(count, own_count, states.source, f"Run {label!r:.60} of {table.source}")
    shift = np.repeat(np.cumsum(theirs - ours) - (theirs - ours), ours)
    rows = np.empty(len(codes[1]), dtype=np.intp)
    order, own_order = (np.argsort(labels, kind="stable") for labels in codes)
    rows[own_order] = order[np.arange(len(rows)) + shift]
    return rows
