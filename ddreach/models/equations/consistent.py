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
    "A sampled continuous machine does not follow its differential equations, times the step, "
    "exactly: the bound must cover the difference, or the equations need more terms."
)


def consistent_rows(
    logged: Sequence[LoggedRow], noise: Zonotope, bounds: Bounds
) -> tuple[list[Row], Bounds]:
    """Return the rows within the box around the ``noise``, and the range of each parameter."""
    radii = _radii(noise)
    rows = [row.fit(radius, bounds) for row, radius in zip(logged, radii, strict=True)]
    if None in rows:
        raise _refusal(logged, noise, bounds, np.array([row is None for row in rows]))
    return _shared(logged, radii, bounds, [row for row in rows if row])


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


def _shared(
    logged: Sequence[LoggedRow], radii: Array, bounds: Bounds, rows: list[Row]
) -> tuple[list[Row], Bounds]:
    """Intersect the ranges of a parameter in several rows, and fit those again within that."""
    ranges = _intersected(logged, rows, bounds)
    narrowed = {name: ranges[name] for name in shared_parameters(rows)}
    for i, row in enumerate(logged):
        if names := [name for name in row.parameters if name in narrowed]:
            if (narrower := row.fit(radii[i], bounds | narrowed)) is None:
                needed = ", ".join(spelt(name, narrowed[name]) for name in names)
                raise _apart(f"Together they need {needed}, which fails for {row.state!r}.")
            rows[i] = narrower
    return rows, _intersected(logged, rows, ranges) if narrowed else ranges


def _intersected(logged: Sequence[LoggedRow], rows: Sequence[Row], bounds: Bounds) -> Bounds:
    ranges = dict(bounds)
    for source, row in zip(logged, rows, strict=True):
        for name, (lower, upper) in row.ranges().items():
            before = ranges[name]
            ranges[name] = max(lower, before[0]), min(upper, before[1])
            if ranges[name][0] > ranges[name][1]:
                raise _apart(
                    f"That of {source.state!r} needs {spelt(name, (lower, upper))}, and the others "
                    f"{spelt(name, before)}."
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
        pairs = list(zip(logged, _radii(wider), strict=True))
        rows = [fitted for row, radius in pairs if (fitted := row.fit(radius, bounds))]
        try:
            return len(rows) == len(logged) and bool(_shared(logged, _radii(wider), bounds, rows))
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
