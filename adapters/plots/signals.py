"""The states, the inputs and the references of a question, each with all that is known of it."""

from __future__ import annotations

from itertools import chain
from typing import NamedTuple

import numpy as np

import ddreach as dd
from ddreach.arrays import Array
from ddreach.sets import all_pieces
from ddreach.trajectories import as_names

from ..converters.outlines import intervals
from .evidence import recent

# Unless they are named, more signals than this are left out. Some places are kept for inputs.
_MAX_SHOWN, _KEPT_FOR_INPUTS = 12, 4

# The last of so many strips of a signal takes in all further ones, with their gaps.
_MAX_STRIPS = 20


class Signal(NamedTuple):
    name: str
    lower: Array
    upper: Array
    past: Array  # the history, up to step 0 or for an input up to the step before
    limits: tuple[float, ...] = ()  # those of the controller
    set_point_of: int | None = None  # the state, for a reference on one alone


def extents(sets: dd.ReachSets) -> tuple[Array, Array]:
    """Return the bounds of what is drawn, by step and signal: of the pieces, if there are any."""
    if not sets.trace.pieces:
        return dd.ReachSets(sets.signals or sets).bounds()
    lower, upper = zip(*(each.bounds() for each in sets.trace.pieces), strict=True)
    return np.array([each.min(axis=0) for each in lower]), np.array(
        [each.max(axis=0) for each in upper]
    )


def strips(sets: dd.ReachSets, signal: int) -> Array:
    """Return a signal's lower and upper ends by step: a further strip for each gap, or NaN."""
    if not sets.trace.pieces:
        return np.array(extents(sets))[None, :, :, signal]
    found = [intervals(each, signal) for each in sets.trace.pieces]
    ends = np.full((min(max(map(len, found)), _MAX_STRIPS), 2, len(sets)), np.nan)
    for step, own in enumerate(found):
        count = min(len(own), _MAX_STRIPS)
        ends[:count, :, step] = own[:count]
        ends[count - 1, 1, step] = own[-1, 1]
    return ends


def signals_of(sets: dd.ReachSets) -> list[Signal]:
    """Return those of ``signal_names``. Without a controller, the given inputs follow them."""
    model, feedback, n = sets.trace.model, sets.trace.feedback, sets.dim
    names, (lower, upper) = sets.signal_names, extents(sets)
    columns = list(zip(names, lower.T, upper.T, strict=True))
    given = [each for each in sets.inputs if each is not None]
    if model is not None and given and not sets.signals:
        names = as_names(model.input_names, "input_names", "u", model.input_dim)
        lower, upper = dd.ReachSets(given).bounds()
        columns += zip(names, lower.T, upper.T, strict=True)
    signals = [Signal(*column, past=np.zeros(0)) for column in columns]
    if (history := recent(sets)) is not None:
        for i, past in enumerate([*history.states.T, *history.inputs.T][: len(signals)]):
            signals[i] = signals[i]._replace(past=past)
    if feedback is not None:
        limits = list(zip(feedback.controller.lower, feedback.controller.upper, strict=True))
        for i, pair in enumerate(limits, n):
            signals[i] = signals[i]._replace(limits=pair)
        for i, row in zip(range(n + len(limits), len(signals)), feedback.output, strict=False):
            if np.count_nonzero(row) == 1 and row.max() == 1:
                signals[i] = signals[i]._replace(set_point_of=int(row.argmax()))
    return signals


def constrained(regions: dict[str, list[dd.Region]], report: dd.Report | None) -> list[int]:
    """Return the signals that the regions are on, led by those that decide the verdict."""
    deciding = () if report is None else report.unproved
    if report is not None and report.counterexample is not None:
        deciding = (report.counterexample.name,)
    order: list[int] = []
    for region in sorted(chain(*regions.values()), key=lambda each: each.name not in deciding):
        piece = all_pieces(region)[0]
        used = piece.A.any(axis=0) if isinstance(piece, dd.Polyhedron) else np.ones(piece.dim, bool)
        order += np.array(region.dims or range(piece.dim))[used].tolist()
    return list(dict.fromkeys(order))


def telling(signals: list[Signal], state_dim: int, first: list[int]) -> tuple[list[int], int]:
    """Choose the signals that get a panel, the ``first`` above all. Count those left out too."""
    own = [i for i, signal in enumerate(signals) if signal.set_point_of is None]
    controlled = [each.set_point_of for each in signals if each.set_point_of is not None]
    states = list(dict.fromkeys([*(i for i in first if i in own), *controlled, *own[:state_dim]]))
    ranked = [*states[: _MAX_SHOWN - _KEPT_FOR_INPUTS], *own[state_dim:][:_KEPT_FOR_INPUTS]]
    chosen = list(dict.fromkeys([*ranked, *states, *own]))[:_MAX_SHOWN]
    return sorted(chosen), len(own) - len(chosen)
