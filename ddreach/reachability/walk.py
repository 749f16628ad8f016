"""The walk over a number of steps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import as_array, as_count, as_number, shape_error
from ..errors import DDReachError, SetOverflowError
from ..limits import MAX_STEPS, require_at_most, require_memory
from ..models import (
    FittedModel,
    Model,
    advance,
    as_input,
    as_model,
    has_own_step,
    joined,
    require_moderate,
)
from ..progress import counted
from ..sets import Enclosure, Zonotope, as_zonotope, reduction, unchecked, weakest
from .reach_sets import ReachSets, Trace

Inputs = Zonotope | Sequence[Zonotope | None] | ArrayLike | None


def reach(
    model: Model,
    initial: Zonotope | ArrayLike,
    inputs: Inputs,
    steps: int,
    max_order: float | None = 100,
) -> ReachSets:
    """Return ``steps + 1`` zonotopes that hold every state that the model can reach.

    ``inputs`` is one set for all steps, a list with one for each step, or None; a vector serves
    as a point. Sets with more than ``max_order`` generators for each state are enclosed by
    Girard's method; None never reduces. Sets that outgrow floating point raise
    ``SetOverflowError``.

    >>> model = dd.known_linear([[0.5]], None, Zonotope([0], [[1]]))
    >>> reach(model, [8], None, steps=2)[2]
    <Zonotope: 2 generators, within [0.5] to [3.5]>
    """
    model, steps = as_model(model), as_count(steps, "steps")
    order = np.inf if max_order is None else as_number(max_order, "max_order", 1)
    require_at_most(steps, MAX_STEPS, "steps", "Use fewer steps.")
    start = as_zonotope(initial, "initial", model.state_dim)
    applied = inputs_by_step(inputs, steps, model.input_dim)
    require_room(start, applied, order)

    sets = [unchecked(start.center, start.generators, weakest(start.basis, model.basis))]
    enclosures: list[Enclosure] = []
    for step in counted(steps, "Reaching"):
        try:
            if has_own_step(model):
                following = _own_step(model, sets[-1], applied[step])
            else:
                following, parts = advance(model, joined(sets[-1], applied[step]))
                enclosures.append(parts)
        except SetOverflowError:
            raise SetOverflowError(
                f"The sets overflow at step {step + 1}: the system is unstable, or the data leave "
                "its model too uncertain. Use fewer steps, more data or a smaller noise bound.",
                _collect(model, sets, applied, enclosures),
            ) from None
        generators = reduction.reduce(following.generators, order, "girard", unit_free=True)
        sets.append(unchecked(following.center, generators, following.basis))
    return _collect(model, sets, applied, enclosures)


def _own_step(model: Model, states: Zonotope, inputs: Zonotope | None) -> Zonotope:
    following = as_zonotope(model.step(states, inputs), "model.step(...)", model.state_dim)
    require_moderate(np.column_stack([following.center, following.generators]))
    basis = weakest(following.basis, joined(states, inputs).basis)
    return unchecked(following.center, following.generators, basis)


def _collect(
    model: Model,
    sets: list[Zonotope],
    inputs: tuple[Zonotope | None, ...],
    enclosures: list[Enclosure],
) -> ReachSets:
    inputs = inputs[: len(sets) - 1]
    start = "The state starts in the initial set"
    assumptions = [
        *model.assumptions,
        start + (", and each input lies in its input set." if model.input_dim else "."),
    ]
    left = None
    if isinstance(model, FittedModel):
        for step, joint in enumerate(map(joined, sets, (*inputs, None))):
            if how := model.data_region.departure(joint):
                left = step
                assumptions.append(
                    f"The same dynamics hold outside the region that the data cover, which the "
                    f"sets leave at step {step}: {how}."
                )
                break
    trace = Trace(model, inputs, tuple(enclosures), left)
    return ReachSets(sets, assumptions=assumptions, state_names=model.state_names, trace=trace)


def inputs_by_step(inputs: Any, steps: int, dim: int) -> tuple[Zonotope | None, ...]:
    listed = isinstance(inputs, Sequence) and (
        len(inputs) == steps == 0
        or any(item is None or isinstance(item, Zonotope) for item in inputs)
    )
    if dim and not listed and isinstance(inputs, list | tuple | np.ndarray):
        values = as_array(inputs, "inputs")
        listed = values.shape == (steps, dim) or (dim == 1 and values.shape == (steps,))
        if not listed and values.shape not in ((dim,), (1, dim), ()):
            raise shape_error("inputs", values, f"({dim},), or ({steps}, {dim}) for each step")
    if not listed:
        return (as_input(inputs, "inputs", dim),) * steps
    if len(inputs) != steps:
        raise DDReachError(
            f"`inputs` must hold one set for each of the {steps} steps, not {len(inputs)}. "
            "Or give a single set for all steps."
        )
    return tuple(as_input(item, f"inputs[{step}]", dim) for step, item in enumerate(inputs))


def require_room(start: Zonotope, inputs: tuple[Zonotope | None, ...], order: float) -> None:
    n, steps = start.dim, len(inputs)
    growth = n + (inputs[0].generators.shape[1] if inputs and inputs[0] is not None else 0)
    growing = int(min(steps, n * order / growth))
    largest = start.generators.shape[1] + growing * growth
    require_memory(
        n * (largest * (steps - growing // 2) + 4 * n * steps),
        f"{steps:,} steps of {n} states",
        "Use fewer steps or a smaller `max_order`.",
    )
