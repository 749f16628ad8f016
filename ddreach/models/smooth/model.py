"""Smooth systems: at each step, every tangent plane that the log and a bound on curvature allow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, Indices
from ...errors import InconsistentDataError, SetOverflowError
from ...identification import (
    as_noise,
    logged_error,
    noise_sentence,
    require_moderate_data,
    require_room,
)
from ...limits import blocks
from ...progress import counted
from ...sets import Enclosure, Zonotope, as_zonotope, box, faces, unchecked_enclosure
from ...text import listed, outwards, rounded
from ...tolerances import INCONSISTENT, rounding
from ...trajectories import Trajectories, as_trajectories
from ..base import require_moderate
from ..fitted import FittedModel, log_sentences, step_sentences
from .curvature import as_curvature, bend, curvature_text, matters
from .neighbours import Neighbours
from .scatter import scatter, suspects
from .tangent import TangentPlanes

Curvature = ArrayLike | Sequence[ArrayLike] | Mapping[str, ArrayLike]

# Tuning: the fit tests each state at this many samples that stand out, and as many at random.
_PROBES = 6

# An estimate of the noise that is this many times the typical scatter draws a warning.
_ATYPICAL = 3

# A refusal does not suggest a larger factor on the curvature than this.
_ABSURD = 1e6

_MATRIX_HINT = (
    "Give `curvature` as a matrix for each state, with 0 for what enters it linearly: one number "
    "makes it pay for the distance to the samples in every variable."
)
_HINTS = (
    "A smooth model pays the curvature times the squared distance to the nearest samples, and "
    "times the squared radius of the set. Log more near the sets, or start from smaller sets.",
    "If you know the terms of the equations, `fit_equations` is far tighter.",
)


def fit_smooth(
    data: Trajectories, noise: Zonotope | Literal["estimate"], curvature: Curvature
) -> SmoothModel:
    """Return an enclosure of x⁺ = f(x, u) + w, for any f with bounded second derivatives.

    ``noise`` holds every w, in ``data`` and in future, or is "estimate", which is empirical.

    ``curvature`` bounds each |∂²fᵢ / ∂zⱼ ∂zₖ| for z = (x, u), in the units of the log. It is one
    number for all, or a list or a dict by name with an entry for each state: a number, or a
    symmetric matrix over z. A matrix is much tighter. f must be twice differentiable, and the bound
    must hold, on the convex hull of the logged z and the sets.

    A bound that the log is seen to contradict raises ``InconsistentDataError``, here or at a step.
    """
    return SmoothModel(as_trajectories(data), noise, curvature)


class SmoothModel(FittedModel):
    """``curvature`` holds the bound in use, as a matrix for each state."""

    def __init__(
        self, data: Trajectories, noise: Zonotope | Literal["estimate"], curvature: Curvature
    ) -> None:
        n, size = data.state_dim, data.state_dim + data.input_dim
        require_room(len(data), 2 * size, n)
        sizes = [np.abs(part).max(axis=0) for part in (data.x, data.u, data.x_next)]
        require_moderate_data(np.hstack(sizes))
        self.data, self.state_dim, self.curvature = data, n, as_curvature(curvature, data)
        self._errors = logged_error(np.hstack(sizes[:2])), logged_error(sizes[2])
        warnings: list[str] = []
        with np.errstate(all="ignore"):
            self._neighbours = Neighbours(data, self.curvature)
            self.noise = as_noise(noise, n, lambda: self._estimate(warnings))
            self._noise = faces.merge_parallel(self.noise.generators)
            require_moderate_data(self.noise.center, np.append(self._noise, 0))
            # The noise's centre counts as a part of f.
            self._radii = np.abs(self.noise.generators).sum(axis=1)
            self._radii *= 1 + rounding(self.noise.generators.shape[1])
            if not isinstance(noise, str):
                self._require_consistent()
        coarse = size > 1 and any(0 < each.min() == each.max() for each in self.curvature)
        super().__init__(
            data,
            arguments={"noise": noise, "curvature": self.curvature},
            basis=self.noise.basis,
            assumptions=self._sentences(),
            warnings=warnings,
            hints=[_MATRIX_HINT, *_HINTS] if coarse else _HINTS,
            effort=6 + n * (size + 1) ** 3 // 125 + n * len(data) // 200_000,
        )

    def _sentences(self) -> list[str]:
        data = self.data
        names = (*data.state_names, *data.input_names)
        ranges = ", ".join(
            "{!r} from {} to {}".format(name, *outwards(column.min(), column.max()))
            for name, column in zip(names, (*data.x.T, *data.u.T), strict=True)
        )
        return [
            f"The system is x(k+1) = f(x(k){', u(k)' if data.input_dim else ''}) + w(k), and the "
            f"same as in the {len(data):,} logged transitions.",
            noise_sentence(self.noise, when="step, logged or future"),
            *log_sentences(data),
            "f is twice differentiable, with no kink or jump, and its second derivatives lie "
            f"within {curvature_text(self.curvature, names)}.",
            "That holds on the convex hull of the logged samples and of the sets with their "
            f"inputs, also where those leave the log. The log spans {ranges}.",
            *step_sentences(data, "The curvature"),
        ]

    def advice(self, *, too_wide: bool) -> list[str]:
        if too_wide and self.basis == "guaranteed":
            return list(self.hints[:1])
        return super().advice(too_wide=too_wide)

    def enclose(self, joint: Zonotope) -> Enclosure:
        joint = as_zonotope(joint, "joint", self.state_dim + self.input_dim)
        radii = np.abs(joint.generators).sum(axis=1) * (1 + rounding(joint.generators.shape[1]))
        with np.errstate(all="ignore"):
            some = blocks(self.state_dim, 300 * (joint.dim + 1), least=1)
            parts = zip(*(self._enclosed(states, joint) for states in some), strict=True)
            center, slope, gaps = map(np.concatenate, parts)
            unknown = (gaps + bend(self.curvature, radii[None])[:, 0]) * (1 + rounding(0))
        require_moderate(np.column_stack([center, slope, unknown]))
        errors = np.zeros(self.state_dim)
        return unchecked_enclosure(center, slope, self._noise, box(unknown), errors)

    def _enclosed(self, states: slice, joint: Zonotope) -> tuple[Array, Array, Array]:
        try:
            planes = self._planes(states, joint.center, self._radii[states])
            lower, upper, seems_empty = planes.box()
        except np.linalg.LinAlgError:
            lower = np.array(np.nan)
        if not np.isfinite(lower).all():
            raise SetOverflowError("The set lies too far from the data to bound f there.")
        empty: Array = np.any(lower > upper, axis=1)
        for i in np.flatnonzero(empty | seems_empty).tolist():
            state = states.start + i
            if empty[i] or self._falls_short(state, planes.needed_noise(i)):
                place = f"the point {listed(joint.center)} of a set"
                raise self._refusal(state, joint.center, place)
        return planes.over(joint, lower, upper)

    def _planes(self, states: slice, center: Array, noise: Array) -> TangentPlanes:
        data, indices = self.data, np.arange(self.state_dim)[states]
        rows = [self._neighbours.around(center, *each) for each in zip(indices, noise, strict=True)]
        # Repeated samples fill the shorter rows.
        chosen = np.array([np.resize(row, max(map(len, rows))) for row in rows])
        offsets = np.concatenate([data.x[chosen], data.u[chosen]], axis=2) - center
        values = data.x_next[chosen, indices[:, None]]
        errors = self._errors[0], self._errors[1][states]
        return TangentPlanes(offsets, values, self.curvature[states], noise, errors)

    def _plane(self, state: int, center: Array, noise: float) -> TangentPlanes:
        return self._planes(slice(state, state + 1), center, np.array([noise]))

    def _probe(self, state: int, noise: float) -> tuple[float, str, Array]:
        """Test a few samples. Return the most noise that one needs, if more, its place, and it."""
        data, neighbours = self.data, self._neighbours
        rough = suspects(data, neighbours, state, self.curvature[state], noise, _PROBES)
        probes: Indices = np.append(rough, neighbours.order[:_PROBES])
        centers = np.hstack([data.x[probes], data.u[probes]])
        needed = np.zeros(len(probes))
        for i, center in enumerate(centers):
            # Where a solver fails, the test is left to the steps.
            with suppress(np.linalg.LinAlgError):
                if (planes := self._plane(state, center, noise)).seems_empty():
                    needed[i] = np.nan_to_num(planes.needed_noise(0), posinf=0)
        worst = needed.argmax()
        return needed[worst], data.provenance.place(probes[worst]), centers[worst]

    def _require_consistent(self) -> None:
        for state in counted(self.state_dim, "Testing the curvature"):
            needed, place, center = self._probe(state, self._radii[state])
            if self._falls_short(state, needed):
                raise self._refusal(state, center, place)

    def _falls_short(self, state: int, needed: float) -> bool:
        return not needed <= self._radii[state] * (1 + INCONSISTENT) + self._errors[1][state]

    def _estimate(self, warnings: list[str]) -> Array:
        """The least noise that fits is not enough: a generous curvature would hide all of it."""
        curved, radii = matters(self.curvature, self.data), []
        for state in counted(self.state_dim, "Estimating the noise"):
            typical = scatter(self.data, self._neighbours, state, curved[state])
            needed, place, _ = self._probe(state, typical)
            radii.append(max(typical, needed))
            if needed > _ATYPICAL * (typical + self._errors[1][state]):
                warnings.append(
                    f"The estimate of the noise in {self.data.state_names[state]!r} is set by the "
                    f"samples near {place}, which need {needed:.3g} where others scatter by "
                    f"{typical:.3g}. Look for a faulty sample there, or enlarge `curvature`."
                )
        return np.array(radii)

    def _refusal(self, state: int, center: Array, place: str) -> InconsistentDataError:
        stated = self._radii[state]
        planes = self._plane(state, center, stated)
        noise, factor = planes.needed_noise(0), planes.needed_curvature(0)
        ways = []
        if factor < _ABSURD:
            ways.append(f"its `curvature` by a factor of at least {rounded(factor, 3, up=True)}")
        if noise < np.inf:
            by = (
                f" by a factor of at least {rounded(noise / stated, 3, up=True)}," if stated else ""
            )
            ways.append(f"its `noise`{by} to ±{rounded(noise, 3, up=True)} or more")
        return InconsistentDataError(
            f"The data contradict the bounds on {self.data.state_names[state]!r}: no function with "
            f"that curvature passes within the noise of the samples around {place}. Enlarge "
            f"{', or '.join(ways) or '`curvature` or `noise`'}. If f has a kink there, no "
            "curvature is right: use fit_lipschitz. Drop a faulty sample with `leave_out`."
        )
