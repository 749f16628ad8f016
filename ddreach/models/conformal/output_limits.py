"""What the outputs cannot pass, such as an empty tank."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, as_vector, frozen
from ...errors import DDReachError
from ...expressions import by_name
from ...sets import Zonotope
from ...tolerances import rounding
from ...trajectories import Trajectories

_FORM = "`limits` must be (lower, upper), each a number, None, or one of those for each output"


class OutputLimits(NamedTuple):
    """One of each for each output, in its units. Infinity stands for none."""

    lower: Array
    upper: Array

    def cut(self, lower: Array, upper: Array, radii: Array | None = None) -> tuple[Array, Array]:
        """Return the bounds of a tube within the limits. Those of a set need its ``radii``.

        A prediction beyond a limit counts as one at that limit, so no tube collapses to a point.
        The result holds all that was within the limits, and it grows with the tube.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            radii = upper / 2 - lower / 2 if radii is None else radii
            ends = np.fmin(lower, self.upper - radii), np.fmax(upper, self.lower + radii)
        return np.maximum(ends[0], self.lower), np.minimum(ends[1], self.upper)

    def passed(self, lower: Array, upper: Array) -> tuple[int, float] | None:
        """Return an output whose range passes a limit, and that limit."""
        for output in np.flatnonzero((lower < self.lower) | (upper > self.upper)):
            side = self.lower if lower[output] < self.lower[output] else self.upper
            return int(output), float(side[output])
        return None

    def require_start(self, start: Zonotope, names: Sequence[str]) -> None:
        lower, upper = (ends[: len(names)] for ends in start.bounds())
        # A box that ends at a limit was rounded outwards.
        slack = rounding(4) * (upper - lower + np.abs(lower) * (upper > lower))
        if found := self.passed(lower + slack, upper - slack):
            output, limit = found
            value = lower[output] if lower[output] < self.lower[output] else upper[output]
            raise DDReachError(
                f"`initial` has {names[output]!r} at {value:.6g}, beyond the model's limit of "
                f"{limit:.6g}. Start within the `limits`, or fit the model with wider ones."
            )

    def sentence(self, names: Sequence[str]) -> str:
        parts = []
        for name, lower, upper in zip(names, self.lower, self.upper, strict=True):
            sides = {"below": lower, "above": upper}.items()
            if words := [f"{side} {limit:.6g}" for side, limit in sides if np.isfinite(limit)]:
                parts.append(f"{name!r} never goes {' or '.join(words)}")
        return f"As stated in `limits`, {'; '.join(parts)}."


def as_limits(value: Any, data: Trajectories) -> OutputLimits | None:
    """Return limits that the log keeps to, or None if there are none."""
    if value is None:
        return None
    is_array = isinstance(value, np.ndarray) and value.ndim > 0
    if not (is_array or isinstance(value, list | tuple)) or len(value) != 2:
        raise DDReachError(f"{_FORM}.")
    names = data.state_names
    limits = OutputLimits(_as_side(value[0], -np.inf, names), _as_side(value[1], np.inf, names))
    for output in np.flatnonzero(limits.lower >= limits.upper):
        raise DDReachError(
            f"{_FORM}. The lower one of {names[output]!r}, {limits.lower[output]:g}, is not below "
            f"the upper one, {limits.upper[output]:g}."
        )
    _require_kept(limits, data)
    return limits if np.isfinite(limits).any() else None


def _as_side(value: Any, absent: float, names: Sequence[str]) -> Array:
    value = by_name(absent if value is None else value, names, "limits")
    if isinstance(value, list | tuple):
        value = [absent if each is None else each for each in value]
    side = as_vector(value, "limits", infinite=True)
    if len(side) != len(names) and np.ndim(value):
        raise DDReachError(f"{_FORM} ({len(names)}), not {len(side)}.")
    return frozen(np.resize(side, len(names)))


def _require_kept(limits: OutputLimits, data: Trajectories) -> None:
    samples = np.stack([data.x, data.x_next], axis=1)
    for transition, after, output in np.argwhere(samples != samples.clip(*limits))[:1]:
        logged, value = samples[..., output], samples[transition, after, output]
        limit = np.clip(value, limits.lower[output], limits.upper[output])
        raise DDReachError(
            f"The log passes `limits`: {data.state_names[output]!r} is {value:.6g} at "
            f"{data.provenance.place(int(transition), after=bool(after))}, beyond {limit:.6g}. "
            "A tube holds what is logged, sensor noise included, so state the limits of that. "
            f"This log spans {logged.min():.6g} to {logged.max():.6g}. If the logger "
            "is at fault, drop such rows with `leave_out`: `repair` comes after this check."
        )
