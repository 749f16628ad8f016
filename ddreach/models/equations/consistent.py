"""All equations against the log: the parameters that they share, and the refusals."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...arrays import Array
from ...errors import InconsistentDataError, RankError
from ...identification import box_too_small, influential_sentence, too_small_for_prior
from ...sets import Zonotope
from ...text import listed, outwards
from ...tolerances import INCONSISTENT, rounding
from .row import LoggedRow, Row
from .statement import FREE, Bounds

_SAMPLED = (
    "Each equation must give the next state, not its derivative. A sampled continuous machine does "
    "not follow its differential equations, times the step, exactly: the bound must cover the "
    "difference, or the equations need more terms."
)


def consistent_rows(
    logged: Sequence[LoggedRow], noise: Zonotope, bounds: Bounds
) -> tuple[list[Row], Bounds]:
    """Return the rows within the box around the ``noise``, and the range of each parameter."""
    radii = _radii(noise)
    rows, failed = _one_by_one(logged, radii, bounds)
    if failed.any():
        raise _refusal(logged, noise, bounds, failed)
    return _shared(logged, radii, bounds, rows)


def shared_parameters(rows: Sequence[Row | LoggedRow]) -> list[str]:
    counts = Counter(name for row in rows for name in row.parameters)
    return [name for name, count in counts.items() if count > 1]


def influential(logged: Sequence[LoggedRow]) -> str:
    samples = {sample.place: sample for row in logged for sample in row.influential()}
    return influential_sentence(sorted(samples.values(), key=lambda sample: sample.transitions))


def spelt(name: str, ends: tuple[float, float], *, as_given: bool = False) -> str:
    if ends[0] == ends[1]:
        return f"{name} = {ends[0]:.15g}"
    return f"{name} in " + (listed(ends, 15) if as_given else f"[{', '.join(outwards(*ends))}]")


def _radii(noise: Zonotope) -> Array:
    return np.abs(noise.generators).sum(axis=1) * (1 + rounding(noise.generators.shape[1]))


def _one_by_one(
    logged: Sequence[LoggedRow], radii: Array, bounds: Bounds
) -> tuple[dict[int, Row], Array]:
    """Return the rows that the log determines alone, by state, and which ones nothing fits."""
    rows, failed = {}, np.zeros(len(logged), dtype=bool)
    for i, row in enumerate(logged):
        with suppress(RankError):
            if fitted := row.fit(radii[i], bounds):
                rows[i] = fitted
            failed[i] = fitted is None
    return rows, failed


def _shared(
    logged: Sequence[LoggedRow], radii: Array, bounds: Bounds, rows: dict[int, Row]
) -> tuple[list[Row], Bounds]:
    """Intersect the ranges of a parameter in several rows, and fit those again within that.

    First those ranges settle the missing ``rows``, which the log alone leaves open.
    """
    ranges = _intersected(logged, rows, bounds)
    while missing := [i for i in range(len(logged)) if i not in rows]:
        refusals = []
        for i in missing:
            try:
                rows[i] = _within(logged[i], radii[i], ranges)
            except RankError as error:
                refusals.append(error)
        if len(refusals) == len(missing):
            raise refusals[0]
        ranges = _intersected(logged, rows, bounds)
    narrowed = {name: ranges[name] for name in shared_parameters(logged)}
    for i, row in enumerate(logged):
        if narrowed.keys() & row.parameters:
            rows[i] = _within(row, radii[i], bounds | narrowed)
    if narrowed:
        ranges = _intersected(logged, rows, ranges)
    return [rows[i] for i in sorted(rows)], ranges


def _within(row: LoggedRow, radius: float, ranges: Bounds) -> Row:
    if fitted := row.fit(radius, ranges):
        return fitted
    needed = ", ".join(spelt(name, ranges[name]) for name in row.parameters if ranges[name] != FREE)
    raise _apart(f"Together they need {needed}, which fails for {row.state!r}.")


def _intersected(logged: Sequence[LoggedRow], rows: dict[int, Row], bounds: Bounds) -> Bounds:
    ranges = dict(bounds)
    for i, row in rows.items():
        for name, (lower, upper) in row.ranges().items():
            before = ranges[name]
            ranges[name] = max(lower, before[0]), min(upper, before[1])
            if ranges[name][0] > ranges[name][1]:
                raise _apart(
                    f"That of {logged[i].state!r} needs {spelt(name, (lower, upper))}, and the "
                    f"others {spelt(name, before)}."
                )
    return ranges


def _apart(fact: str) -> InconsistentDataError:
    return InconsistentDataError(
        f"The equations disagree on a parameter. {fact} Check their signs and units, give each a "
        f"parameter of its own, or widen the noise bound. {_SAMPLED}"
    )


def _refusal(
    logged: Sequence[LoggedRow], noise: Zonotope, bounds: Bounds, failed: Array
) -> InconsistentDataError:
    stated = _radii(noise)
    needed = np.array([_needed(row) for row in logged])
    is_bounded = [any(bounds[name] != FREE for name in row.parameters) for row in logged]
    too_small = failed & ~(is_bounded & (needed <= stated))
    if not too_small.any():
        i = int(failed.argmax())
        return _contradiction(logged[i], stated[i], bounds)

    def accepts(wider: Zonotope) -> bool:
        rows, unfit = _one_by_one(logged, _radii(wider), bounds)
        try:
            return not unfit.any() and bool(_shared(logged, _radii(wider), bounds, rows))
        except InconsistentDataError:
            return False

    error = box_too_small(noise, needed, too_small, tuple(row.state for row in logged))
    if not accepts(error.noise):
        limits = "the bounds on the parameters" if any(is_bounded) else "the shared parameters"
        error = too_small_for_prior(noise, _radii(error.noise), accepts, limits)
    error.args = (f"{error} {_SAMPLED} {influential(logged)}".rstrip(),)
    return error


def _needed(row: LoggedRow) -> float:
    try:
        return row.smallest_radius() * (1 + INCONSISTENT)
    except RankError:  # it has as many parameters as there are transitions
        return 0.0


def _contradiction(row: LoggedRow, radius: float, bounds: Bounds) -> InconsistentDataError:
    names = [name for name in row.parameters if bounds[name] != FREE]
    given = ", ".join(spelt(name, bounds[name], as_given=True) for name in names)
    said = (
        f"The bounds on the parameters contradict the log, in the equation of {row.state!r}: "
        f"nothing fits with {given}."
    )
    with suppress(RankError):
        if free := row.fit(radius, dict.fromkeys(bounds, FREE)):
            ranges = free.ranges()
            said += f" The log gives {', '.join(spelt(name, ranges[name]) for name in names)}."
    return InconsistentDataError(f"{said} Widen those bounds or the noise bound. {_SAMPLED}")
