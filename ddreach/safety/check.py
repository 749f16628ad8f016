"""From reach sets and regions to a report."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..arrays import as_flag, frozen
from ..errors import DDReachError
from ..progress import counted
from ..reachability import ReachSets, as_reach_sets
from ..sets import Zonotope, as_regions, weakest
from . import causes
from .counterexample import Threat
from .counterexample import search as search_counterexample
from .obligations import Avoid, Obligation, Stay
from .report import Report


def check(
    sets: Iterable[Zonotope] | Zonotope,
    unsafe: Any = None,
    safe: Any = None,
    *,
    search: bool = True,
) -> Report:
    """Prove that each set is apart from every unsafe set, and inside every safe set.

    Each argument is one set or a list: a Polyhedron, a Zonotope, a Region (for a union, some
    states or some steps), or a set of another library that has a converter. Touching is not safe.
    Where the proof fails for a linear model, a counterexample is sought, unless ``search`` is
    false.

    >>> sets = dd.reach(dd.known_linear([[0.5]], None, Zonotope([0], [[1]])), [0], None, steps=3)
    >>> check(sets, unsafe=dd.Polyhedron([[-1]], [-2])).verdict
    'safe'
    >>> check(sets, unsafe=dd.Polyhedron([[-1]], [-1.6])).counterexample.states.ravel()
    array([0.  , 1.  , 1.5 , 1.75])
    """
    sets, search = as_reach_sets(sets), as_flag(search, "search")
    obligations = _obligations(unsafe, safe, sets)
    certificates, threats = [], []
    margins = np.full(len(sets), np.inf)
    for step in counted(len(sets), "Checking"):
        for obligation in obligations:
            if obligation.applies(step):
                outcome = obligation.decide(step, sets[step])
                certificates += outcome.certificates
                threats += [Threat(step, obligation, piece) for piece in outcome.threats]
                proved = [certificate.margin for certificate in outcome.certificates]
                margins[step] = 0.0 if outcome.threats else min([margins[step], *proved])

    first = threats[0].step if threats else None
    run = search_counterexample(sets, threats) if threats and search else None
    shares = None if first is None else causes.width_shares(sets, first)
    pieces = [piece for each in obligations for piece in each.region]
    return Report(
        verdict="safe" if not threats else "counterexample" if run else "inconclusive",
        basis=weakest(sets.basis, *(piece.basis for piece in pieces)),
        assumptions=sets.assumptions,
        step=first,
        counterexample=run,
        certificates=tuple(certificates),
        margins=frozen(margins),
        unproved=tuple(dict.fromkeys(t.obligation.name for t in threats if t.step == first)),
        width_shares=shares,
        advice=() if first is None else causes.advice(sets, first, shares),
        unsafe=tuple(each.region for each in obligations if isinstance(each, Avoid)),
        safe=tuple(each.region for each in obligations if isinstance(each, Stay)),
        state_names=sets.state_names,
        warnings=sets.warnings,
        original_steps=sets.original_steps,
    )


def _obligations(unsafe: Any, safe: Any, sets: ReachSets) -> list[Obligation]:
    dim, last_step = sets.dim, len(sets) - 1
    obligations: list[Obligation] = [Avoid(region) for region in as_regions(unsafe, "unsafe", dim)]
    obligations += [Stay(region) for region in as_regions(safe, "safe", dim)]
    if not obligations:
        raise DDReachError("There is nothing to check. Give an `unsafe` or a `safe` set.")
    for obligation in obligations:
        if (steps := obligation.region.steps) is not None and sets.original_steps is not None:
            raise DDReachError(
                f"{obligation.name!r} has `steps`, and this slice of the sets counts from 0 again. "
                "Check all the sets instead."
            )
        if steps is not None and steps[1] > last_step:
            raise DDReachError(
                f"{obligation.name!r} is for `steps` {steps[0]} to {steps[1]}, and the sets end at "
                f"step {last_step}, so it cannot be checked. Compute more steps, or shorten "
                "its range."
            )
    return obligations
