"""What a "safe" verdict does not see: the time between two samples, and after the last.

These are only warnings, so no number here carries a proof.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from ..arrays import Array, lengths, positive
from ..reachability import ReachSets, step_numbers
from ..sets import Piece, Polyhedron, Zonotope, separation, unchecked
from ..text import plural
from .specification import OnRegion, Stay

# Each new plane holds for at least this share of a step. A sweep that needs more planes than so
# many all but touches the piece.
_AHEAD, _MAX_PLANES = 1e-3, 100


def jump_warnings(sets: ReachSets, requirements: Sequence[OnRegion]) -> list[str]:
    """Name the first region that the states may cross between two steps. Inputs do jump."""
    numbers = step_numbers(sets)
    on_states = [each for each in requirements if not each.on_signals]
    for each, following in zip_longest(on_states, on_states[1:]):
        within = range(each.first, int(min(each.last, len(sets) - 1)))
        step = _first_jump(sets, each, [k for k in within if numbers[k + 1] == numbers[k] + 1])
        moves = following is not None and following.stated is each.stated
        if moves and following.first == each.last + 1 < len(sets):
            step = each.first if _passes(sets, each, following) else None
        if step is not None:
            what = "a gap in" if isinstance(each, Stay) else "all or part of"
            return [
                f"The sets jump over {what} {each.name!r} between steps {numbers[step]} and "
                f"{numbers[step + 1]}{', or it jumps over them' if moves else ''}. Only the "
                "samples are checked, so a machine that moves continuously may violate it. "
                "Enlarge what is unsafe by the travel of a step, or use a shorter period."
            ]
    return []


def _first_jump(sets: Sequence[Zonotope], requirement: OnRegion, steps: list[int]) -> int | None:
    if isinstance(requirement, Stay):
        return _first_exit(sets, requirement, steps)
    found = (_first_crossing(sets, requirement, piece, steps) for piece in requirement.region)
    return min((k for k in found if k is not None), default=None)


def _passes(sets: ReachSets, before: OnRegion, after: OnRegion) -> bool:
    """Tell whether the sets cross a moving region between two of its shapes, as seen from it.

    Both shapes must be crossed, since the sets may well follow one that shrinks away from them.
    """
    return _crosses(sets, before, after) and _crosses(sets, after, before)


def _crosses(sets: ReachSets, own: OnRegion, other: OnRegion) -> bool:
    """Hold the shape ``own`` still, by taking its travel off the set of the ``other`` step."""

    def seen(start: Sequence[Piece], end: Sequence[Piece]) -> list[Zonotope]:
        travel = np.zeros(sets.dim)
        travel[own.dims] = _position(end) - _position(start)
        return [sets[own.first], sets[other.first] - travel]

    pieces, moved = own.region.pieces, other.region.pieces
    if isinstance(own, Stay) or len(pieces) != len(moved) or not all(map(_alike, pieces, moved)):
        return _first_jump(seen(pieces, moved), own, [0]) is not None
    return any(
        _first_crossing(seen([start], [end]), own, start, [0]) is not None
        for start, end in zip(pieces, moved, strict=True)
    )


def _alike(one: Piece, other: Piece) -> bool:
    """Tell whether one piece can be taken for the other, moved on its own."""
    if isinstance(one, Polyhedron) and isinstance(other, Polyhedron):
        return one.A.shape == other.A.shape and np.allclose(one.A, other.A)
    return type(one) is type(other)


def _position(pieces: Sequence[Piece]) -> Array:
    """Return the point nearest to all faces and centres. It moves as they do, bounded or not."""
    rows = np.vstack([p.A if isinstance(p, Polyhedron) else np.eye(p.dim) for p in pieces])
    ends = np.concatenate([p.b if isinstance(p, Polyhedron) else p.center for p in pieces])
    scale = positive(lengths(rows, 1))
    return np.linalg.lstsq(rows / scale[:, None], ends / scale, rcond=None)[0]


def _first_crossing(
    sets: Sequence[Zonotope], avoid: OnRegion, piece: Piece, steps: list[int]
) -> int | None:
    """Return the first step at which the hull of its set and the next meets the piece.

    That hull is swept by (1 − t) Z + t Z⁺, along which the gap to a plane is affine in t. So a
    separating plane is kept until its gap closes, and another is sought there.
    """
    if not steps or (isinstance(piece, Polyhedron) and len(piece.b) < 2):
        return None
    plane = _separating(avoid, sets[steps[0]].project(avoid.dims), piece)
    for step in steps:
        here, there = (sets[k].project(avoid.dims) for k in (step, step + 1))
        for _ in range(_MAX_PLANES):
            if plane is None:
                return step
            before, after = (-each.support(-plane[0]) - plane[1] for each in (here, there))
            if after > 0:
                break
            t = float(before / (before - after)) if before > 0 else 0.0
            ahead = min(_AHEAD, 1 - t)
            plane = _separating(
                avoid, (1 - t - ahead) * here + t * there + ahead * _both(here, there), piece
            )
        else:
            return step
    return None


def _both(one: Zonotope, other: Zonotope) -> Zonotope:
    """Enclose the hull of two sets."""
    generators = np.column_stack(
        [one.generators, other.generators, (other.center - one.center) / 2]
    )
    return unchecked((one.center + other.center) / 2, generators)


def _separating(avoid: OnRegion, zonotope: Zonotope, piece: Piece) -> tuple[Array, float] | None:
    """Return d and e such that d·x > e on the zonotope, and d·x ≤ e on the piece."""
    if (found := avoid.apart(0, zonotope, piece)) is None or found.vector is None:
        return None
    if isinstance(piece, Polyhedron):
        return found.vector @ piece.A, float(found.vector @ piece.b)
    return found.vector, float(piece.support(found.vector))


def _first_exit(sets: Sequence[Zonotope], stay: Stay, steps: list[int]) -> int | None:
    """Return the first step from whose centre the straight way to the next leaves a union."""
    for step in steps if len(stay.region) > 1 else ():
        here, there = sets[step].center, sets[step + 1].center
        if stay.decide(step, unchecked((here + there) / 2, (there - here)[:, None] / 2)).targets:
            return step
    return None


def horizon_warnings(sets: ReachSets, requirements: Sequence[OnRegion]) -> list[str]:
    """Name the first requirement with a margin that would not last half as many steps again.

    One with ``steps`` of its own is taken as meant.
    """
    numbers, stride = step_numbers(sets), max(len(sets) // 10, 1)
    if sets.proof is not None or len(sets) < 3:
        return []
    for each in (each for each in requirements if each.region.steps is None):
        reached = sets.signals if each.on_signals else tuple(sets)
        earlier, before, last = (_margins(each, z) for z in reached[-1 - 2 * stride :: stride])
        with np.errstate(all="ignore"):
            # A fall that slows down is taken to go on slowing at that rate.
            fall = before - last
            slowing = np.where(earlier - before > fall, fall / (earlier - before), 1.0)
            ahead = np.arange(1, 1 + len(sets) // (2 * stride))
            gone = (fall > 0) & (fall * (slowing[:, None] ** ahead).sum(axis=1) >= last)
        # A swing that dies away has been closer before.
        for zonotope in reached[len(sets) // 2 : -1]:
            if gone.any():
                gone &= last <= _margins(each, zonotope)
        if gone.any():
            left = np.min(last[gone] / fall[gone]) * (numbers[-1] - numbers[-1 - stride])
            return [
                f"The horizon may be too short: the margin to {each.name!r} is still falling at "
                f"the last step, and at that pace is gone in {plural(math.ceil(left), 'more step')}"
                ". Check more steps, or give it `steps` or bounds if later ones do not matter."
            ]
    return []


def _margins(requirement: OnRegion, zonotope: Zonotope) -> Array:
    """Return one for each unsafe piece or each wall, lest a near one hide one that approaches."""
    if isinstance(requirement, Stay) and len(requirement.pieces) == 1:
        own, (walls,) = zonotope.project(requirement.dims), requirement.pieces
        return separation.row_gaps(own.center, own.generators, -walls.A, -walls.b)
    found = [each.margin for each in requirement.decide(0, zonotope).certificates]
    return np.array([min([np.inf, *found])] if isinstance(requirement, Stay) else found or [0.0])
