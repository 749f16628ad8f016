"""What to say when no model fits the noise bound. Every bound suggested here is accepted."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array, positive
from ...errors import InconsistentDataError
from ...sets import Zonotope, box
from ...text import box_table, rounded
from ...tolerances import INCONSISTENT
from ..least_squares.noise_frame import NoiseFrame

_LEAD = "No model fits the data within this noise bound, so any guarantee would be vacuous."

# Tuning, of the search for a factor that fits: how it strides out, and where it ends.
_LONGEST_STRIDE = 256
_LARGEST_FACTOR = 1e18
_CLOSE_ENOUGH = 1.03


@dataclass(frozen=True)
class Refusal:
    """The stated noise, as ``center`` and ``frame``. ``needed`` is a width for each axis."""

    center: Array
    frame: NoiseFrame
    state_names: tuple[str, ...]
    has_offset: bool

    def of_box(self, needed: Array, too_small: Array) -> InconsistentDataError:
        """``too_small`` tells, for each axis, whether the stated width falls short."""
        radii, stated = np.abs(self.frame.basis) @ needed, self._stated()
        short = np.abs(self.frame.basis) @ too_small > 0
        factors = np.where(stated > 0, radii / positive(stated), np.where(short, np.inf, 1))
        facts, names = [], [repr(name) for name in self.state_names]
        if (scaled := np.flatnonzero(short & (stated > 0))).size:
            each = ", ".join(f"{_factor(factors[i])} for {names[i]}" for i in scaled)
            facts.append(f"It is too small by a factor of {each}.")
        if (exact := np.flatnonzero(short & (stated == 0))).size:
            each = ", ".join(names[i] for i in exact)
            facts.append(f"It allows no noise in {each}, and the data show some.")
        return self._with_box(f"{_LEAD} {' '.join(facts)}", radii, factors)

    def of_flat(self, needed: Array) -> InconsistentDataError:
        frame = self.frame
        extra = np.abs(frame.basis) @ np.maximum(needed - frame.widths, 0)
        enough = np.hstack([frame.basis * frame.widths, box(extra)])
        said = [_LEAD, "The bound is flat, and the data leave its plane, as a rounded log does."]
        if frame.exact:
            added = ", ".join(rounded(radius, 2, up=True) for radius in extra)
            said.append(f"It fits with a box of radius [{added}] added to its generators.")
        said.append(f"A plain box that fits is {self._table(np.abs(enough).sum(axis=1))}.")
        said.append("Rounding can also be stated as `measurement_noise`.")
        return self._error(" ".join(said), np.full(len(self.center), np.inf), enough)

    def by_factor(self, factor: float, generators: Array, *, exact: bool) -> InconsistentDataError:
        """``generators`` fit. Unless the factor is ``exact``, only the rows were tested."""
        return self._error(
            f"{_LEAD} It is too small by a factor of {'' if exact else 'at least '}"
            f"{_factor(factor)}. Scale its generators by that. {self._advice()}",
            np.full(len(self.center), factor),
            generators,
        )

    def unsettled(self, needed: Array) -> InconsistentDataError:
        """The solver gave up, and ``needed`` is what least squares leaves."""
        return self._with_box(
            "No model was found that fits the data within this noise bound, but the search gave "
            "up before it knew the smallest bound that would do.",
            np.abs(self.frame.basis) @ needed,
            None,
        )

    def _with_box(self, lead: str, radii: Array, factors: Array | None) -> InconsistentDataError:
        radii = np.maximum(radii, self._stated())
        message = f"{lead} A bound that fits is {self._table(radii)}. {self._advice()}"
        return self._error(message, factors, box(radii))

    def _error(self, text: str, factors: Array | None, generators: Array) -> InconsistentDataError:
        noise = Zonotope(self.center, generators, basis="empirical")
        return InconsistentDataError(text, factors, noise)

    def _stated(self) -> Array:
        return np.abs(self.frame.generators).sum(axis=1)

    def _table(self, radii: Array) -> str:
        return box_table(self.center - radii, self.center + radii)

    def _advice(self) -> str:
        advice = 'Leave a margin on it, or use noise = "estimate". Check the log and the model too'
        return f"{advice}." if self.has_offset else f"{advice}: it may need `offset`."


def box_too_small(
    stated: Zonotope, needed: Array, too_small: Array, state_names: tuple[str, ...]
) -> InconsistentDataError:
    """Refuse the box around the ``stated`` noise, given the radius that each state needs."""
    frame = NoiseFrame(box(np.abs(stated.generators).sum(axis=1)), np.zeros(stated.dim))
    refusal = Refusal(stated.center, frame, state_names, has_offset=True)
    return refusal.of_box(np.abs(frame.inverse) @ needed, np.abs(frame.inverse) @ too_small > 0)


def too_small_for_prior(
    stated: Zonotope, radii: Array, accepts: Callable[[Zonotope], bool], prior: str = "`prior`"
) -> InconsistentDataError:
    """Widen a box of these radii, which fits some model, until it fits one within the prior."""

    def widened(factor: float) -> Zonotope:
        return Zonotope(stated.center, box(factor * radii), basis="empirical")

    said = f"{_LEAD} The smallest that fits leaves no model within {prior}, so check that too."
    if (factor := _first_fitting(lambda factor: accepts(widened(factor)))) is None:
        return InconsistentDataError(said)
    before = np.abs(stated.generators).sum(axis=1)
    return InconsistentDataError(
        f"{said} A bound that fits with it is {box_table(*widened(factor).bounds())}.",
        np.where(before > 0, factor * radii / positive(before), np.inf),
        widened(factor),
    )


def _first_fitting(fits: Callable[[float], bool]) -> float | None:
    """Return about the least factor from 1 on that ``fits``, having tried it; None if none does."""
    low = high = 1.0
    while not fits(high):
        low, high = high, max(2.0, high * min(high, _LONGEST_STRIDE))
        if high > _LARGEST_FACTOR:
            return None
    while high > _CLOSE_ENOUGH * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if fits(middle) else (middle, high)
    return high


def _factor(value: float) -> str:
    """Round up, with enough digits to tell the factor from 1."""
    digits = 3 + max(0, int(-np.log10(max(value - 1, INCONSISTENT))))
    return rounded(value, digits, up=True)
