"""The walk of a calibrated model, whose tube holds for its horizon as a whole."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import SetOverflowError
from ..limits import require_memory
from ..models import CalibratedModel, Rollout
from ..progress import counted
from ..sets import Zonotope, as_zonotope, reduction, unchecked
from ..trajectories import Trajectories
from .reach_sets import ReachSets, Trace
from .too_wide import width_warnings


def tube_sets(
    model: CalibratedModel, initial: Any, inputs: Sequence[Zonotope | None], order: float
) -> ReachSets:
    """Return sets that hold the tube of every start and every plan."""
    model.require_horizon(len(inputs))
    history = initial if isinstance(initial, Trajectories) else None
    start = history or as_zonotope(initial, "initial", model.state_dim)
    if any(each.generators.size for each in (*inputs, start) if isinstance(each, Zonotope)):
        _require_room(model, history, len(inputs))
    rollout = Rollout(model, start)
    sets = [unchecked(rollout.outputs.center, rollout.outputs.generators, "empirical")]
    widths = [rollout.widths_by_cause()]
    try:
        for step in counted(len(inputs), "Reaching"):
            reached = rollout.advance(_with_own_factors(inputs[step], rollout.columns))
            generators = reached.generators[:, reached.generators.any(axis=0)]
            generators = reduction.reduce(generators, order, "girard", unit_free=True)
            sets.append(unchecked(reached.center, generators, "empirical"))
            widths.append(rollout.widths_by_cause())
    except SetOverflowError:
        raise SetOverflowError(
            f"The prediction overflows at step {len(sets)}: the start or the inputs are far from "
            "the log. Check their units.",
            _collected(model, history, sets, inputs, widths, rollout.departure()),
        ) from None
    return _collected(model, history, sets, inputs, widths, rollout.departure())


def _collected(
    model: CalibratedModel,
    history: Trajectories | None,
    sets: list[Zonotope],
    inputs: Sequence[Zonotope | None],
    widths: list[dict[str, Array]],
    departure: tuple[int, str] | None,
) -> ReachSets:
    start = "The machine goes on from the end of the history"
    if history is None:
        start = "The logged outputs start in the initial set"
        if model.memory:
            start += ", with an unknown past like those in the log"
    planned = ", and each input lies in its input set" if model.input_dim else ""
    warnings, left = [], None
    if departure is not None:
        left = min(departure[0], len(sets) - 1)
        warnings.append(
            f"This leaves what the log covers at step {left}: {departure[1]}. The tube is widened "
            "there, but by a rule of thumb, so its coverage may not hold."
        )
    warnings += width_warnings(model, sets, 2 * model.units.radius[: model.state_dim])
    trace = Trace(
        model,
        tuple(inputs[: len(sets) - 1]),
        leaves_data_at=left,
        history=history,
        widths=tuple(widths),
    )
    return ReachSets(
        sets,
        assumptions=[*model.assumptions, f"{start}{planned}."],
        state_names=model.state_names,
        warnings=warnings,
        trace=trace,
    )


def _with_own_factors(inputs: Zonotope | None, taken: int) -> Zonotope | None:
    """Move the generators behind those of earlier steps, so that each step chooses anew."""
    if inputs is None or not inputs.generators.size:
        return inputs
    return unchecked(inputs.center, np.hstack([np.zeros((inputs.dim, taken)), inputs.generators]))


def _require_room(model: CalibratedModel, history: Trajectories | None, steps: int) -> None:
    members, past, n = model.tube_for(history).predictors.linear.shape
    factors = steps * (model.input_dim + members * n)
    require_memory(
        3 * members * past * factors, "The tubes of a set of inputs", "Use a plan, or fewer steps."
    )
