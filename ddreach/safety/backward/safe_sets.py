"""From where, and with what: the arguments and the answer."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, as_count, positive
from ...errors import DDReachError
from ...limits import require_at_most
from ...models import Dynamics, Model, as_dynamics
from ...reachability import (
    DEFAULT_ORDER,
    Controller,
    Inputs,
    Loop,
    as_order,
    as_start,
    as_steps,
    assumptions,
    loop_inputs,
    loop_warnings,
    reach,
)
from ...sets import Polyhedron, Zonotope, as_regions, weakest
from ...text import outwards, printable
from ...times import Time, steps_text, steps_up
from ...tolerances import rounding
from ...trajectories import Trajectories, as_names
from ..specification import OnRegion, as_requirements
from .conditions import Condition, as_condition
from .polytope import Polytope, Rows, between, stacked
from .preimage import Preimage
from .safe_set import SafeSet
from .search import NothingSafe, largest_answer
from .whole_plans import PlanPreimage, deepest_answer

_MAX_PLAN = 1000
_MAX_STEPS = 20_000

# For all time, the search for a first safe start looks this many steps ahead.
_FIRST_LOOK = 32

# Safe starts that reach this many times beyond the width of the data count as unbounded.
_FAR = 1000

_ONE_RUN = (
    "A plan counts as safe if its tube is. The coverage is that of one run under inputs like the "
    "logged ones. It may be lower for a plan that an optimiser picks at the edge of this set, and "
    "a filter that asks again at each sample has a new chance to miss each time."
)


def safe_starts(
    model: Model,
    inputs: Inputs,
    steps: int | float | Time,
    safe: Any,
    within: Any = None,
    controller: Controller | None = None,
    *,
    max_order: float | None = DEFAULT_ORDER,
) -> SafeSet:
    """Return a polyhedron of initial states from which every run is proved to stay ``safe``.

    ``model``, ``inputs``, ``steps``, ``controller`` and ``max_order`` are those of ``reach``, and
    ``steps`` may be ``math.inf``. ``safe`` is as for ``check``, but each of its sets must be
    convex: a union is refused. ``within`` is a convex set that limits the search. The answer is an
    inner set, and may be empty; its ``warnings`` then say why.

    >>> model = dd.known_linear([[2]], None, Zonotope([0], [[1]]))
    >>> starts = safe_starts(model, None, 2, Polyhedron.from_bounds([-11], [11]))
    >>> starts.contains([[1.999], [2.0]])
    array([ True, False])
    """
    model, order = as_dynamics(model), as_order(max_order)
    steps = as_steps(steps, model.step_seconds)
    model.require_enclosure("`safe_starts`")
    loop, n, endless = Loop(model, controller, order), model.state_dim, steps == math.inf
    given = loop_inputs(loop, inputs, steps)
    requirements = _requirements(loop, safe, steps)
    conditions = [as_condition(each, steps) for each in requirements]
    names = loop.signal_names[:n]
    limit = Polyhedron(np.zeros((0, n)), []) if within is None else _as_convex(within, names)
    ahead = loop.settled + _FIRST_LOOK if endless else int(steps)
    preimage = Preimage(
        model,
        controller,
        order,
        ahead,
        conditions,
        fixed=np.zeros(n),
        free=np.ones(n, dtype=bool),
        inputs=given,
    )
    preimage.bases.update(each.basis for each in given if each is not None)
    warnings = loop_warnings(loop)
    try:
        lower, upper = _first_bounds(limit, conditions)
        if not np.isfinite([lower, upper]).all():
            lower, upper, notes = _closed(preimage, limit, lower, upper, names)
            warnings += notes
        rows = _answer(preimage, Rows(limit.A, limit.b), lower, upper, endless=endless)
        warnings += _beyond_the_data(model, rows)
    except NothingSafe as nothing:
        rows = _nothing(n)
        warnings.append(str(nothing))
    horizon = "for all time" if endless else f"for {steps_text(steps, model.step_seconds)}"
    sentences = assumptions(loop, given, f"To be safe {horizon}, the state starts in this set")
    return _safe_set(preimage, rows, requirements, names, sentences, warnings)


def safe_inputs(
    model: Model,
    initial: Zonotope | Trajectories | ArrayLike,
    steps: int | Time,
    safe: Any,
    within: Any,
    controller: Controller | None = None,
    *,
    max_order: float | None = DEFAULT_ORDER,
) -> SafeSet:
    """Return a polyhedron of plans under which every run from ``initial`` is proved to stay safe.

    A plan is the inputs of steps 0 to ``steps`` − 1 in one vector, and each lies in the bounded
    convex set ``within``. With a ``controller``, the plan is what is added to its commands.
    ``initial`` is as for ``reach``, and ``model``, ``safe`` and ``max_order`` as
    for ``safe_starts``.

    For a calibrated model, ``check`` calls the tube of each plan safe, which is no proof about the
    machine. It needs the built-in predictor, and takes no ``controller``.

    >>> model = dd.known_linear([[1]], [[1]], Zonotope([0], [[0.1]]))
    >>> plans = safe_inputs(model, [0], 2, Polyhedron([[1]], [1]), Zonotope([0], [[1]]))
    >>> plans.contains([[0.5, 0.29], [0.5, 0.31]])
    array([ True, False])
    """
    model, order = as_dynamics(model), as_order(max_order)
    model.require_plan_sets(controlled=controller is not None)
    if not (m := model.input_dim):
        raise DDReachError("The model has no inputs, so there is no plan to choose.")
    steps = as_count(steps_up(steps, model.step_seconds, "steps"), "steps", 1)
    model.require_horizon(steps)
    require_at_most(steps * m, _MAX_PLAN, "inputs in a plan", "Use fewer steps.")
    start, history = as_start(model, initial)
    loop = Loop(model, controller, order, history)
    requirements = _requirements(loop, safe, steps)
    conditions = [as_condition(each, steps) for each in requirements]
    inputs = as_names(model.input_names, "input_names", "u", m)
    limit = _as_convex(within, inputs)
    if limit.is_empty() or not np.isfinite(bounds := limit.bounds()).all():
        raise DDReachError("`within` must be bounded and not empty: give the limits of each input.")
    lower, upper = np.tile(bounds, steps)
    each_step = Rows(np.kron(np.eye(steps), limit.A), np.tile(limit.b, steps))
    preimage = (PlanPreimage if model.bounds_plans else Preimage)(
        model,
        controller,
        order,
        steps,
        conditions,
        fixed=lower,
        free=lower < upper,
        initial=start,
        history=history,
    )
    preimage.bases.add(start.basis)
    warnings = loop_warnings(loop)
    try:
        if isinstance(preimage, PlanPreimage):
            rows, boldest = _whole_plans(preimage, each_step, lower, upper)
            warnings = list(reach(model, initial, boldest.reshape(steps, m), steps).warnings)
        else:
            rows = _answer(preimage, each_step, lower, upper, endless=False)
    except NothingSafe as nothing:
        rows = _nothing(steps * m)
        warnings = list(dict.fromkeys([*warnings, str(nothing)]))
    names = [f"{name}[{step}]" for step in range(steps) for name in inputs]
    sentences = assumptions(loop, (), loop.start(start).start_sentence)
    sentences.append(
        f"A plan of this set is applied exactly. Nothing is claimed beyond step {steps}."
    )
    if model.coverage < 1:
        sentences.append(_ONE_RUN)
    return _safe_set(preimage, rows, requirements, names, sentences, warnings)


def _requirements(loop: Loop, safe: Any, steps: float) -> list[OnRegion]:
    if steps < math.inf:
        require_at_most(int(steps), _MAX_STEPS, "steps", "Use fewer, or `math.inf`.")
    requirements = as_requirements(
        None, safe, loop.signal_names, loop.model.state_dim, steps, loop.model.step_seconds
    )
    if not requirements:
        raise DDReachError("There is nothing to stay within. Give a `safe` set.")
    return requirements


def _as_convex(value: Any, names: Sequence[str]) -> Polyhedron:
    dim = len(names)
    if value is None:
        raise DDReachError("`within` is missing. Give the limits of each input.")
    regions = as_regions(value, "within", dim, names)
    if len(regions) != 1 or len(regions[0]) != 1 or regions[0].steps is not None:
        raise DDReachError("`within` must be one convex set, without `steps`.")
    piece = regions[0].pieces[0]
    if isinstance(piece, Zonotope):
        is_box = (np.count_nonzero(piece.generators, axis=0) <= 1).all()
        piece = (
            Polyhedron.from_bounds(*piece.bounds()) if is_box else Polyhedron(*piece.halfspaces())
        )
    return Polyhedron(piece.A @ np.eye(dim)[list(regions[0].dims or range(dim))], piece.b)


def _first_bounds(limit: Polyhedron, conditions: list[Condition]) -> tuple[Array, Array]:
    """Bound the starts by ``within``, and by the conditions on the states at step 0."""
    axes, parts = np.eye(limit.dim), [Rows(limit.A, limit.b)]
    for each in conditions:
        if each.applies(0) and max(each.dims) < limit.dim:
            parts.append(Rows(each.rows.A @ axes[list(each.dims)], each.rows.b))
    if (both := Polyhedron(*stacked(*parts))).is_empty():
        raise NothingSafe("No start lies within the limits at step 0.")
    return both.bounds()


def _closed(
    preimage: Preimage, limit: Polyhedron, lower: Array, upper: Array, names: tuple[str, ...]
) -> tuple[Array, Array, list[str]]:
    """Close the open sides: where later steps bound the starts, and else where the log ends."""
    n, model = len(lower), preimage.model
    low, high = -np.ones(n), np.ones(n)
    if model.data_region is not None:
        low, high = (side[:n] for side in model.data_region.bounds())
    width = positive(high - low)
    low = np.where(np.isfinite(lower), lower, np.where(low < upper, low, upper - width))
    high = np.where(np.isfinite(upper), upper, np.where(high > low, high, low + width))
    width = positive(high - low)
    far = Polytope(low - _FAR * width, high + _FAR * width, Rows(limit.A, limit.b))
    tangents = preimage.tangents((low + high) / 2, Polytope(low, low + width, far.rows))
    guide = far if tangents is None or far.cut(tangents).frame is None else far.cut(tangents)
    least, most = guide.bounds(np.eye(n))
    open_below = np.isinf(lower) & (least < low - _FAR / 2 * width)
    open_above = np.isinf(upper) & (most > high + _FAR / 2 * width)
    unbounded = ", ".join(
        printable(repr(names[i])) for i in np.flatnonzero(open_below | open_above)
    )
    if unbounded and model.data_region is None:
        raise DDReachError(
            f"Nothing bounds the starts in {unbounded}. Say where to look for them, with `within`."
        )
    lower = np.where(np.isfinite(lower) | open_below, low, least)
    upper = np.where(np.isfinite(upper) | open_above, high, most)
    note = f"Nothing bounds the starts in {unbounded}, so they end where the log does."
    note += " `within` sets other limits."
    if (lower > upper).any():
        raise NothingSafe(note)
    return lower, upper, [note] if unbounded else []


def _answer(preimage: Preimage, limit: Rows, lower: Array, upper: Array, *, endless: bool) -> Rows:
    """Search in the entries that are free to vary, and return rows on all of them."""
    free, domain = lower < upper, _domain(limit, lower, upper)
    preimage = replace(preimage, fixed=lower, free=free)
    seed = domain.deepest[0] if domain.frame is None else domain.frame.center
    return _on_all(largest_answer(preimage, domain, seed, endless=endless), limit, lower, upper)


def _whole_plans(
    preimage: PlanPreimage, limit: Rows, lower: Array, upper: Array
) -> tuple[Rows, Array]:
    """Return the rows, and the plan whose warnings stand for all."""
    found = deepest_answer(preimage, _domain(limit, lower, upper))
    return _on_all(found, limit, lower, upper), preimage.boldest(found)


def _domain(limit: Rows, lower: Array, upper: Array) -> Polytope:
    free = lower < upper
    if not free.any():
        raise DDReachError("`within` is a single point. For that, use `reach` and `check`.")
    # The search's domain may be a hair too large, since the answer gets the exact rows too.
    fixed, values = limit.A[:, ~free], lower[~free]
    slack = rounding(len(free)) * (np.abs(fixed) @ np.abs(values) + np.abs(limit.b))
    rest = Rows(limit.A[:, free], limit.b - fixed @ values + slack)
    rest = rest.only(np.count_nonzero(limit.A, axis=1) > 1)
    return Polytope(lower[free], upper[free], rest)


def _on_all(found: Polytope, limit: Rows, lower: Array, upper: Array) -> Rows:
    """Return the rows of an answer with the fixed entries, and the exact ``limit``."""
    free = lower < upper
    axes, lower, upper = np.eye(len(free)), lower.copy(), upper.copy()
    lower[free], upper[free] = found.lower, found.upper
    A, b = stacked(
        Rows(found.rows.A @ axes[free], found.rows.b), between(axes, lower, upper), limit
    )
    first = np.sort(np.unique(np.column_stack([A, b]) + 0.0, axis=0, return_index=True)[1])
    return Rows(A[first] + 0.0, b[first])


def _beyond_the_data(model: Dynamics, rows: Rows) -> list[str]:
    if model.data_region is None or (starts := Polyhedron(*rows)).is_empty():
        return []
    how = model.data_region.departure(Zonotope.from_bounds(*starts.bounds()))
    return [f"The starts reach beyond the data, where the model is untested: {how}."] if how else []


def _nothing(dim: int) -> Rows:
    return Rows(np.zeros((1, dim)), -np.ones(1))


def _safe_set(
    preimage: Preimage,
    rows: Rows,
    requirements: list[OnRegion],
    names: Any,
    sentences: list[str],
    warnings: list[str],
) -> SafeSet:
    if preimage.model.data_region is not None:
        sentences.append("The same dynamics hold wherever these runs go, even outside the data.")
    if preimage.extents and rows.A.any():
        bounds, signals = np.vstack(preimage.extents), preimage.loop().signal_names
        ranges = zip(signals, map(outwards, bounds.min(axis=0), bounds.max(axis=0)), strict=True)
        extent = ", ".join(f"{name} from {low} to {high}" for name, (low, high) in ranges)
        sentences.append(
            f"The search chose its own sets. They reach {extent}, so what the model assumes of "
            "its sets, such as a covering radius, must hold for the runs in all of that, under "
            "every input that the question allows."
        )
    pieces = (piece.basis for each in requirements for piece in each.region)
    basis = weakest(preimage.model.basis, *preimage.bases, *pieces)
    return SafeSet(*rows, basis=basis, names=names, assumptions=sentences, warnings=warnings)
