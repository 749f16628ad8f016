"""From reach sets and regions to a report."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..arrays import as_flag, frozen
from ..errors import DDReachError
from ..progress import counted
from ..reachability import ReachSets, as_reach_sets
from ..sets import Region, Zonotope, weakest
from . import causes
from .blind_spots import horizon_warnings, jump_warnings
from .falsification import Target
from .falsification import search as search_counterexample
from .report import Report
from .specification import Avoid, Requirement, Stay, as_requirements

# A counterexample is simulated step by step, so none is sought later than this.
_LATEST_TARGET = 20_000


def check(
    sets: Iterable[Zonotope] | Zonotope,
    unsafe: Any = None,
    safe: Any = None,
    *,
    search: bool = True,
) -> Report:
    """Prove that all ``sets`` are apart from every ``unsafe`` set and inside every ``safe`` one.

    Each of the two is one set or a list: a Polyhedron, a Zonotope, a Region (for a union, some
    states or some steps), or a set of another library that has a converter. Touching is not safe.
    Where the proof fails for a linear model, a counterexample is sought, unless ``search`` is
    false. For a calibrated model that is a start and a plan whose best prediction is not safe.

    A calibrated model that failed its test on the last quarter of its log is never safe.

    Under a controller, the ``dims`` of a Region count through ``sets.signal_names``, so that it
    can be on inputs and the reference. Sets for all time are safe only with their proof.

    >>> sets = dd.reach(dd.known_linear([[0.5]], None, Zonotope([0], [[1]])), [0], None, steps=3)
    >>> check(sets, unsafe=dd.Polyhedron([[-1]], [-2])).verdict
    'safe'
    >>> check(sets, unsafe=dd.Polyhedron([[-1]], [-1.6])).counterexample.states.ravel()
    array([0.  , 1.  , 1.5 , 1.75])
    """
    sets, search = as_reach_sets(sets), as_flag(search, "search")
    requirements = _requirements(unsafe, safe, sets)
    certificates, targets = [], []
    margins = np.full(len(sets), np.inf)
    unproved: dict[int, list[str]] = {}
    for index in counted(len(sets), "Checking"):
        repeats = sets.proof is not None and index >= sets.proof.repeats_from
        period = sets.proof.period if sets.proof is not None and repeats else None
        reached = (sets.signals or sets)[index]
        for requirement in requirements:
            if (step := requirement.first_step(index, period)) is None:
                continue
            outcome = requirement.decide(index, reached if requirement.on_signals else sets[index])
            certificates += outcome.certificates
            proved = [certificate.margin for certificate in outcome.certificates]
            margins[index] = 0.0 if outcome.targets else min([margins[index], *proved])
            if outcome.targets:
                unproved.setdefault(index, []).append(requirement.name)
            if step <= max(_LATEST_TARGET, index):
                targets += [Target(step, requirement, piece, reached) for piece in outcome.targets]
    if sets.no_proof is not None and (
        beyond := [each.name for each in requirements if each.last >= len(sets)]
    ):
        unproved[len(sets)] = beyond

    first = min(unproved, default=None)
    run = search_counterexample(sets, targets) if targets and search else None
    shares = None if first is None else causes.width_shares(sets, min(first, len(sets) - 1))
    pieces = [piece for each in requirements for piece in each.region]
    is_safe = not unproved and sets.trace.refutation is None
    warnings = sets.warnings
    if is_safe:
        warnings += (*jump_warnings(sets, requirements), *horizon_warnings(sets, requirements))
    return Report(
        verdict="safe" if is_safe else "counterexample" if run else "inconclusive",
        basis=weakest(sets.basis, *(piece.basis for piece in pieces)),
        assumptions=sets.assumptions,
        step=first,
        counterexample=run,
        certificates=tuple(certificates),
        margins=frozen(margins),
        unproved=() if first is None else tuple(dict.fromkeys(unproved[first])),
        width_shares=shares,
        advice=() if first is None else causes.advice(sets, first, shares),
        unsafe=_stated(requirements, Avoid),
        safe=_stated(requirements, Stay),
        state_names=sets.state_names,
        warnings=warnings,
        original_steps=sets.original_steps,
        signal_names=sets.signal_names,
        proof=sets.proof,
        no_proof=sets.no_proof,
        meaning=sets.trace.model.meaning if sets.trace.model else None,
        step_seconds=sets.step_seconds,
    )


def _stated(requirements: list[Requirement], kind: type[Requirement]) -> tuple[Region, ...]:
    return tuple(dict.fromkeys(each.stated for each in requirements if isinstance(each, kind)))


def _requirements(unsafe: Any, safe: Any, sets: ReachSets) -> list[Requirement]:
    for_all_time = sets.proof is not None or sets.no_proof is not None
    last = math.inf if for_all_time else len(sets) - 1
    requirements = as_requirements(
        unsafe, safe, sets.signal_names, sets.dim, last, sets.step_seconds
    )
    if not requirements:
        raise DDReachError("There is nothing to check. Give an `unsafe` or a `safe` set.")
    for each in (each for each in requirements if each.region.steps is not None):
        if sets.original_steps is not None:
            raise DDReachError(
                f"{each.name!r} has `steps`, and this slice of the sets counts from 0 again. "
                "Check all the sets instead."
            )
        if each.last >= len(sets) and not for_all_time:
            raise DDReachError(
                f"{each.name!r} is for `steps` {each.first} to {each.last}, and the sets end at "
                f"step {len(sets) - 1}, so it cannot be checked. Compute more steps, or shorten "
                "its range."
            )
    return requirements
