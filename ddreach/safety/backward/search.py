"""The choice among the methods. Each answer is proved on its own, so all here is only tuning."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...reachability import first_proof
from ...sets import Zonotope
from .cells import by_many_cells, by_one_cell
from .conditions import in_the_box, wait_in_the_box, without_limits
from .convex import MAX_DIMENSION, by_convexity
from .polytope import Polytope
from .preimage import Cell, Preimage

# An answer with this share of the radius of the tangents' polytope is not worth more work.
_ENOUGH = 0.995
_ENOUGH_FOR_A_PLAN = 0.9

# Up to this dimension, single points always beat one cell.
_SURELY_BY_POINTS = 4

_NEWTON_STEPS = 4
_RANDOM_SEEDS = 6

# For all time: the steps until every start must lie in the box of the proof.
_ARRIVALS = (8, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 1024)

NO_POINT = "No point was found that can be proved safe."


class NothingSafe(Exception):
    """Carries the reason why the answer is empty."""


def largest_answer(preimage: Preimage, domain: Polytope, seed: Array, *, endless: bool) -> Polytope:
    """Return the largest polytope that any method proves. For all time, ``preimage`` is a start."""
    if domain.frame is None:
        return flat_answer(preimage, domain, endless)
    answers: list[Polytope] = []
    reason, rays = NO_POINT, None
    for variant in _variants(preimage, endless):
        try:
            guide = _guide(variant, domain, seed)
            if endless:
                variant, guide = _for_ever(variant, domain, guide)
        except NothingSafe as nothing:
            reason = str(nothing) if reason == NO_POINT else reason
            continue
        assert guide.frame is not None
        seed, rays = guide.frame.center, guide.frame.directions() if rays is None else rays
        answers += _answers(variant, domain, guide, answers, rays)
    if not answers or rays is None:
        raise NothingSafe(reason)
    return max(answers, key=lambda each: each.size(rays)).pruned()


def _variants(preimage: Preimage, endless: bool) -> Iterator[Preimage]:
    """The starts from which a linear loop never saturates are convex, so they come first."""
    if preimage.controller is not None and preimage.controller.saturates:
        controller, unsaturated = without_limits(
            preimage.loop(), math.inf if endless else preimage.steps
        )
        yield replace(preimage, controller=controller, conditions=preimage.conditions + unsaturated)
    yield preimage


def _answers(
    preimage: Preimage, domain: Polytope, guide: Polytope, earlier: list[Polytope], rays: Array
) -> list[Polytope]:
    is_plan, size = preimage.initial is not None, len(domain.lower)
    enough = _ENOUGH_FOR_A_PLAN if is_plan else _ENOUGH
    by_points = preimage.is_convex and not is_plan and size <= MAX_DIMENSION
    # For a known model, the first cell is exact already.
    found = _usable(by_one_cell(preimage, domain, guide, 0.0 if by_points else enough))
    best = max(found + earlier, key=lambda each: each.size(rays), default=None)
    if is_plan or (best is not None and best.size(rays) >= enough * guide.size(rays)):
        return found
    if by_points:
        found += _usable(by_convexity(preimage, domain, guide))
        if len(found) < 2 or size > _SURELY_BY_POINTS:
            found += _usable(by_one_cell(preimage, domain, guide, enough))
    elif best is not None and not preimage.is_convex:
        found += _usable(by_many_cells(preimage, domain, best.pruned()))
    return found


def _usable(answer: Polytope | None) -> list[Polytope]:
    return [] if answer is None or answer.frame is None else [answer]


def _guide(preimage: Preimage, domain: Polytope, seed: Array) -> Polytope:
    """Return the polytope of the tangents at a safe point near its own centre."""
    others = np.random.default_rng(0).uniform(
        domain.lower, domain.upper, (_RANDOM_SEEDS, len(seed))
    )
    for point in [seed] if preimage.is_convex else [seed, *others]:
        if (guide := guide_from(preimage, domain, point)) is not None:
            return guide
    raise NothingSafe(NO_POINT)


def guide_from(preimage: Preimage, domain: Polytope, point: Array) -> Polytope | None:
    """Move from one point to the centre of its tangents, a few times."""
    guide = None
    for _ in range(_NEWTON_STEPS):
        if (rows := preimage.tangents(point, domain)) is None:
            break
        tangents = domain.cut(rows)
        if (frame := tangents.frame) is None:
            point = tangents.deepest[0]
            continue
        if (rows.A @ point < rows.b).all():
            guide = tangents
            if np.linalg.norm(frame.inverse @ (point - frame.center)) < 0.5:
                break
        point = frame.center
    return guide


def _for_ever(preimage: Preimage, domain: Polytope, guide: Polytope) -> tuple[Preimage, Polytope]:
    """Return a finite preimage that ends in the box of a proof, from where all is safe for ever."""
    assert guide.frame is not None
    center, rays = guide.frame.center, guide.frame.directions()
    loop = preimage.loop()
    proof, reason = first_proof(loop, loop.start(Zonotope(preimage.whole(center))), preimage.inputs)
    if proof is None:
        raise NothingSafe(f"Nothing is proved for all time. {reason}")
    if (wait := wait_in_the_box(loop, proof, preimage.inputs, preimage.conditions)) is None:
        raise NothingSafe("In the long run, the sets do not stay within the limits.")
    cycle = loop.run(loop.resume(proof.box), preimage.inputs, proof.step)
    preimage.note_extent(itertools.islice(cycle, proof.period))
    ends = [int(each.last) for each in preimage.conditions if each.last < math.inf]
    earliest = max([loop.settled, *ends])
    for arrival in (earliest + steps for steps in _ARRIVALS):
        plain = replace(preimage, steps=arrival + wait)
        ending = replace(plain, conditions=[in_the_box(loop, proof, arrival)])
        limits, inside = (each.tangents(center, domain) for each in (plain, ending))
        if limits is None or inside is None:
            break
        # Half the room in the box is left for what the tangents do not see.
        halved = inside._replace(b=(inside.b + inside.A @ center) / 2)
        free = domain.cut(limits)
        if free.cut(halved).size(rays, center) >= _ENOUGH * free.size(rays, center) > 0:
            break
    whole = replace(plain, conditions=plain.conditions + ending.conditions)
    return whole, _guide(whole, domain, center)


def flat_answer(preimage: Preimage, domain: Polytope, endless: bool) -> Polytope:
    """A domain without an interior gives the search nothing to measure, so one cell must do."""
    if endless:
        raise NothingSafe(
            "For all time, `within` may fix single states, but not be flat otherwise."
        )
    if (rows := preimage.rows(Cell.box(domain.lower, domain.upper), domain.largest)) is None:
        raise NothingSafe("The sets overflow.")
    return domain.cut(rows)
