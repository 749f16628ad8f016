"""What a "safe" verdict does not see: the time between two samples, and after the last.

These are only warnings, so no number here carries a proof.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from itertools import zip_longest

import numpy as np

from ..arrays import Array, Indices, lengths, positive
from ..reachability import ReachSets, Trace, step_numbers
from ..sets import Piece, Pieces, Polyhedron, Zonotope, separation, unchecked
from ..text import plural
from .piecewise import prove_each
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


def _first_jump(sets: ReachSets, requirement: OnRegion, steps: list[int]) -> int | None:
    if isinstance(requirement, Stay):
        return _first_exit(sets, requirement, steps)
    found = (_first_passage(sets, requirement, piece, steps) for piece in requirement.region)
    return min((k for k in found if k is not None), default=None)


def _passes(sets: ReachSets, before: OnRegion, after: OnRegion) -> bool:
    """Tell whether the sets cross a moving region between two of its shapes, as seen from it.

    Both shapes must be crossed, since the sets may well follow one that shrinks away from them.
    """
    return _crosses(sets, before, after) and _crosses(sets, after, before)


def _crosses(sets: ReachSets, own: OnRegion, other: OnRegion) -> bool:
    """Hold the shape ``own`` still, by taking its travel off the set of the ``other`` step."""

    def seen(start: Sequence[Piece], end: Sequence[Piece]) -> ReachSets:
        travel = np.zeros(sets.dim)
        travel[own.dims] = _position(end) - _position(start)
        split: tuple[Pieces, ...] = ()
        if sets.trace.pieces:
            here, there = _states(sets, own.first), _states(sets, other.first)
            split = here, Pieces(there.centers - travel, there.generators, there.basis)
        return ReachSets([sets[own.first], sets[other.first] - travel], trace=Trace(pieces=split))

    pieces, moved = own.region.pieces, other.region.pieces
    if isinstance(own, Stay) or len(pieces) != len(moved) or not all(map(_alike, pieces, moved)):
        return _first_jump(seen(pieces, moved), own, [0]) is not None
    return any(
        _first_passage(seen([start], [end]), own, start, [0]) is not None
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


def _first_passage(sets: ReachSets, avoid: OnRegion, part: Piece, steps: list[int]) -> int | None:
    """The pairing of pieces is a guess, so they decide only where a whole set meets the part."""
    while (step := _first_crossing(sets, avoid, part, steps)) is not None:
        clear = (avoid.apart(k, sets[k].project(avoid.dims), part) for k in (step, step + 1))
        if not sets.trace.pieces or all(clear) or _pieces_cross(sets, avoid, part, step):
            return step
        steps = steps[steps.index(step) + 1 :]
    return None


def _pieces_cross(sets: ReachSets, avoid: OnRegion, part: Piece, step: int) -> bool:
    """Sweep one pair of neighbours, and drop all that lie behind the same plane as that."""
    here, there = _states(sets, step), _states(sets, step + 1)
    starts, ends = _neighbours(here, there)
    seen = here.rows(avoid.dims), there.rows(avoid.dims)

    def gaps_to(A: Array, b: Array) -> Array:
        before, after = (each.gaps(A, b).T for each in seen)
        return np.minimum(before.take(starts, axis=1), after.take(ends, axis=1)).max(axis=0)

    around = part if isinstance(part, Polyhedron) else Polyhedron.from_bounds(*part.bounds())
    gaps = gaps_to(around.A, around.b)
    while (left := gaps <= 0).any():
        starts, ends, worst = starts[left], ends[left], gaps[left].argmin()
        pair = here[int(starts[worst])], there[int(ends[worst])]
        plane = _separating(avoid, (0.5 * pair[0] + 0.5 * pair[1]).project(avoid.dims), part)
        if plane is None:
            return True
        gaps = gaps_to(plane[0][None], np.array(plane[1:]))
        if not gaps[worst] > 0 and _first_crossing(pair, avoid, part, [0]) is not None:
            return True
        gaps[worst] = np.inf
    return False


def _states(sets: ReachSets, step: int) -> Pieces:
    return sets.trace.pieces[step].rows(slice(sets.dim))


def _neighbours(here: Pieces, there: Pieces) -> tuple[Indices, Indices]:
    """Pair each piece with the nearest of the other step: which came from which is not known.

    The travel of the whole is taken off first, or all would be paired with the nearest tip.
    """
    from scipy.spatial import KDTree

    both = (np.nan_to_num(each.centers.T, posinf=0, neginf=0) for each in (here, there))
    points = np.hstack([each - each.mean(axis=1, keepdims=True) for each in both])
    widths = np.ptp(points, axis=1) + np.nan_to_num(here.radii[0])
    old, new = np.split(points.T / positive(widths), [len(here)])
    onwards = KDTree(new, balanced_tree=False).query(old)[1]
    back = KDTree(old, balanced_tree=False).query(new)[1]
    return np.append(np.arange(len(old)), back), np.append(onwards, np.arange(len(new)))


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


def _first_exit(sets: ReachSets, stay: Stay, steps: list[int]) -> int | None:
    """Return the first step from whose centre the straight way to the next leaves a union."""
    leaves = _pieces_leave if sets.trace.pieces else _center_leaves
    return next((k for k in steps if len(stay.region) > 1 and leaves(sets, stay, k)), None)


def _center_leaves(sets: ReachSets, stay: Stay, step: int) -> bool:
    here, there = sets[step].center, sets[step + 1].center
    return bool(
        stay.decide(step, unchecked((here + there) / 2, (there - here)[:, None] / 2)).targets
    )


def _pieces_leave(sets: ReachSets, stay: Stay, step: int) -> bool:
    before, after = _states(sets, step), _states(sets, step + 1)
    starts, ends = _neighbours(before, after)
    here, there = before.centers[starts], after.centers[ends]
    ways = Pieces((here + there) / 2, (there - here)[:, :, None] / 2, before.basis)
    found, _ = prove_each(ways, stay.dims, partial(stay.decide_projected, step), stay.pieces[0])
    return bool(found.targets)


def horizon_warnings(sets: ReachSets, requirements: Sequence[OnRegion]) -> list[str]:
    """Name the first requirement with a margin that would not last half as many steps again.

    One with ``steps`` of its own is taken as meant.
    """
    numbers, stride = step_numbers(sets), max(len(sets) // 10, 1)
    if sets.proof is not None or len(sets) < 3:
        return []
    for each in (each for each in requirements if each.region.steps is None):
        steps = range(len(sets))
        earlier, before, last = (_margins(each, sets, k) for k in steps[-1 - 2 * stride :: stride])
        with np.errstate(all="ignore"):
            # A fall that slows down is taken to go on slowing at that rate.
            fall = before - last
            slowing = np.where(earlier - before > fall, fall / (earlier - before), 1.0)
            ahead = np.arange(1, 1 + len(sets) // (2 * stride))
            gone = (fall > 0) & (fall * (slowing[:, None] ** ahead).sum(axis=1) >= last)
        # A swing that dies away has been closer before.
        for step in steps[len(sets) // 2 : -1]:
            if gone.any():
                gone &= last <= _margins(each, sets, step)
        if gone.any():
            left = np.min(last[gone] / fall[gone]) * (numbers[-1] - numbers[-1 - stride])
            return [
                f"The horizon may be too short: the margin to {each.name!r} is still falling at "
                f"the last step, and at that pace is gone in {plural(math.ceil(left), 'more step')}"
                ". Check more steps, or give it `steps` or bounds if later ones do not matter."
            ]
    return []


def _margins(requirement: OnRegion, sets: ReachSets, step: int) -> Array:
    """Return one for each unsafe piece or each wall, lest a near one hide one that approaches."""
    if sets.trace.pieces:
        return np.array(requirement.judge(sets, step).margins or [0.0])
    zonotope = (sets.signals if requirement.on_signals else sets)[step]
    if isinstance(requirement, Stay) and len(requirement.pieces) == 1:
        own, (walls,) = zonotope.project(requirement.dims), requirement.pieces
        return separation.row_gaps(own.center, own.generators, -walls.A, -walls.b)
    found = [each.margin for each in requirement.decide(0, zonotope).certificates]
    return np.array([min([np.inf, *found])] if isinstance(requirement, Stay) else found or [0.0])
