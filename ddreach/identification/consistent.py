"""The set of all models that fit the data, and the refusal when there is none."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, positive
from ..errors import InconsistentDataError
from ..limits import blocks
from ..progress import counted
from ..sets import IntervalMatrix, Zonotope, box
from ..text import box_table, rounded
from ..tolerances import HUGE, INCONSISTENT
from .constraints import Constraints, JointConstraints, RowConstraints
from .interior import Depth
from .noise_frame import NoiseFrame
from .prior import PriorRows
from .regression import Regression

# Above this many coefficients, a linear program over all of them takes minutes.
_MAX_JOINT = 400


class ConsistentModels:
    """All Θ = theta + axes @ Δ @ whiten whose residuals lie in the noise, within the prior.

    ``axes`` spans a parallelotope around the noise and the rounding of the data, so each row of Δ
    lies in a polytope of its own: ``rows[i]``, which holds ``depths[i].x``. ``exact`` lists
    constraints that describe the set with nothing to spare, each with a point; it is empty where
    that would be too large.
    """

    def __init__(
        self,
        regression: Regression,
        noise: Zonotope,
        state_names: tuple[str, ...],
        prior: IntervalMatrix | None = None,
    ) -> None:
        self.regression, self.noise, self.prior = regression, noise, prior
        self._names = state_names
        self.frame = frame = NoiseFrame(noise.generators, regression.error)
        self.error = np.abs(frame.inverse) @ regression.error + frame.leak + 1 / HUGE
        self.extents = frame.widths + self.error
        self.axes = frame.basis * self.extents
        self._tolerance = 1 + INCONSISTENT + 2 * regression.slop
        # In place, since a copy is as large as the log.
        self.residuals, inward = regression.residuals, frame.inverse / self.extents[:, None]
        for block in blocks(len(regression), noise.dim):
            self.residuals[:, block] = inward @ self.residuals[:, block]

        self.rows = [RowConstraints(regression.white, row) for row in self.residuals]
        self.depths = self._row_depths()
        if not all(map(self._fits, self.depths)):
            raise self._too_small()
        self.exact: list[tuple[Constraints, Depth]] = list(zip(self.rows, self.depths, strict=True))
        if not frame.exact:
            self.exact = self._joint(None, 1.0)
            if any(depth.lower > self._tolerance for _, depth in self.exact):
                raise self._too_small()
        if prior is not None:
            self._add_prior(PriorRows(prior, regression.theta, self.axes, regression.whiten))

    def model(self, deviation: Array) -> Array:
        """Return Θ for a Δ."""
        return self.regression.theta + self.axes @ deviation @ self.regression.whiten

    def has_point(self) -> bool:
        """Tell whether some model was found that meets all constraints at once."""
        return bool(self.exact) and all(self._fits(depth) for _, depth in self.exact)

    def _fits(self, depth: Depth) -> bool:
        """Only a point shows that some model fits, so a solver that fails causes a refusal."""
        return depth.upper <= self._tolerance

    def caveats(self) -> list[str]:
        unknown = (
            "Some model meets all these bounds at once; none was found, and none was ruled out."
        )
        return [] if self.has_point() else [unknown]

    def _row_depths(self) -> list[Depth]:
        return [self.rows[i].deepest(1.0) for i in counted(len(self.rows), "Checking the noise")]

    def _joint(self, prior: PriorRows | None, enough: float) -> list[tuple[Constraints, Depth]]:
        if self.regression.theta.size > _MAX_JOINT:
            return []
        noise = None
        if not self.frame.exact:
            generators = np.hstack([self.frame.inverse @ self.frame.generators, box(self.error)])
            noise = generators / self.extents[:, None]
        rows = prior.joint() if prior else None
        joint = JointConstraints(self.regression.white, self.residuals, noise, rows)
        return [(joint, joint.deepest(enough))]

    def _add_prior(self, prior: PriorRows) -> None:
        for row, known in zip(self.rows, prior.by_row(), strict=True):
            row.prior = known
        self.depths = self._row_depths()
        wrong = [i for i, depth in enumerate(self.depths) if not self._fits(depth)]
        self.exact = list(zip(self.rows, self.depths, strict=True))
        if not (wrong or self.frame.is_box):
            self.exact = self._joint(prior, 1.0)
        if wrong or any(depth.lower > self._tolerance for _, depth in self.exact):
            states = sorted(np.abs(self.frame.basis[:, wrong]).argmax(axis=0))
            where = f", in the row of {', '.join(repr(self._names[i]) for i in states)}"
            raise InconsistentDataError(
                f"The prior contradicts the data{where * self.frame.is_box}: models fit the data "
                "and the noise bound, but none of them lies within `prior`. Widen the prior or "
                "the noise bound."
            )

    def _too_small(self) -> InconsistentDataError:
        frame, center = self.frame, self.noise.center
        levels = np.array([row.deepest().upper for row in self.rows]) * self._tolerance
        needed = levels * self.extents
        lead = "No model fits the data within this noise bound, so any guarantee would be vacuous."
        tail = 'Leave a margin on it, or use noise = "estimate". Check the log and the model too'
        tail += "." if self.regression.has_offset else ": it may need `offset`."
        if frame.is_box:
            radii, stated = np.abs(frame.basis) @ needed, np.abs(frame.generators).sum(axis=1)
            fitting = np.abs(frame.basis) @ (levels <= self._tolerance**2) > 0
            factors = np.where(stated > 0, radii / positive(stated), np.where(fitting, 1, np.inf))
            facts = ", ".join(
                f"{_factor(factors[i])} for {self._names[i]!r}" for i in np.flatnonzero(~fitting)
            )
            radii = np.maximum(radii, stated)
            return InconsistentDataError(
                f"{lead} It is too small by a factor of {facts}. A bound that fits is "
                f"{box_table(center - radii, center + radii)}. {tail}",
                factors,
                Zonotope(center, box(radii), basis="empirical"),
            )
        if (levels[frame.rank :] > self._tolerance**2).any():
            extra = np.abs(frame.basis) @ np.maximum(needed - frame.widths, 0)
            enough = np.hstack([frame.basis * frame.widths, box(extra)])
            radii = np.abs(enough).sum(axis=1)
            added = ", ".join(rounded(radius, 2, up=True) for radius in extra)
            return InconsistentDataError(
                f"{lead} The bound is flat, and the data leave its plane, as a rounded log does. "
                + f"It fits with a box of radius [{added}] added to its generators. " * frame.exact
                + f"A plain box that fits is {box_table(center - radii, center + radii)}. "
                "Rounding can also be stated as `measurement_noise`.",
                np.full(len(center), np.inf),
                Zonotope(center, enough, basis="empirical"),
            )
        factor, enough = (needed / positive(frame.widths))[: frame.rank].max(), frame.basis * needed
        joint = [] if frame.exact else self._joint(None, -np.inf)
        if known := frame.exact or any(depth.upper < np.inf for _, depth in joint):
            stretch = self._tolerance * (self.extents / positive(frame.widths))[: frame.rank].max()
            factor = max([factor, *(depth.upper * stretch for _, depth in joint)])
            enough = factor * frame.generators
        return InconsistentDataError(
            f"{lead} It is too small by a factor of {'' if known else 'at least '}"
            f"{_factor(factor)}. Scale its generators by that. {tail}",
            np.full(len(center), factor),
            Zonotope(center, enough, basis="empirical"),
        )


def _factor(value: float) -> str:
    """Round up, with enough digits to tell the factor from 1."""
    digits = 3 + max(0, int(-np.log10(max(value - 1, INCONSISTENT)))) if value < np.inf else 3
    return rounded(value, digits, up=True)
