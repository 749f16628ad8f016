"""One equation against the log: set membership on the parts that its parameters multiply."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, lengths, midpoint_radius, positive
from ...errors import InconsistentDataError, RankError
from ...expressions import written
from ...identification import (
    ConsistentModels,
    InfluentialSample,
    Regression,
    SetMembership,
    influential_among,
    logged_error,
    smallest_radii,
)
from ...sets import IntervalMatrix, Zonotope
from ...tolerances import HUGE, INCONSISTENT, INTERIOR, NOISE_RANK
from ...trajectories import Trajectories
from .logged import LoggedTerms
from .statement import Bounds, Statement


@dataclass(frozen=True)
class Row:
    """The next state is ``(known + θ @ parts) @ φ`` and noise, for values θ of the ``parameters``.

    ``models`` holds every θ that fits, if there are any parameters. ``error`` is the rounding of
    the log, in the units of the state.
    """

    parameters: tuple[str, ...]
    known: Array
    parts: Array
    models: SetMembership | None
    error: float

    def ranges(self) -> Bounds:
        if self.models is None:
            return {}
        box = self.models.matrix_zonotope("guaranteed").interval_matrix()
        ends = zip(box.lower[0].tolist(), box.upper[0].tolist(), strict=True)
        return dict(zip(self.parameters, ends, strict=True))


class LoggedRow:
    """For state i, ``targets`` are θ @ ``features``, and the noise less its centre ``shift``."""

    def __init__(
        self, statement: Statement, terms: LoggedTerms, data: Trajectories, i: int, shift: float
    ) -> None:
        equation, self._data = statement.equations[i], data
        self.state, self.parameters = data.state_names[i], tuple(equation.unknown)
        self._labels = [
            f"{written(part)[:80]!r} (the term of {name!r})"
            for name, part in equation.unknown.items()
        ]
        self._factors = statement.factors([equation.known, *equation.unknown.values()])
        values, errors = terms.combined(self._factors)
        successors = data.x_next[:, i]
        self.features, self.targets = values[1:], (successors - shift - values[0])[None]
        self._errors = errors[1:]
        self._error = float(errors[0] + logged_error(np.abs(successors).max() + abs(shift)))

    def fit(self, radius: float, bounds: Bounds) -> Row | None:
        """Return None if no parameters within the ``bounds`` keep the noise within ``radius``."""
        known, parts = self._factors[0], self._factors[1:]
        if not self.parameters:
            fits = np.abs(self.targets).max() <= (radius + self._error) * (1 + INCONSISTENT)
            return Row((), known, parts, None, self._error) if fits else None
        lower, upper = np.transpose([bounds[name] for name in self.parameters])
        prior = IntervalMatrix([lower], [upper]) if np.isfinite([lower, upper]).any() else None
        try:
            regression = self._regression(self.features, self.targets)
        except RankError:
            regression = self._regression_with_bounds(radius, lower, upper)
        noise = Zonotope([0], [[radius]])
        try:
            consistent = ConsistentModels(regression, noise, (self.state,), prior)
        except InconsistentDataError:
            return None
        models = SetMembership(consistent, noise)
        return Row(self.parameters, known, parts, models, float(regression.error[0]))

    def _regression(self, features: Array, targets: Array) -> Regression:
        return Regression(
            features.copy(), targets.copy(), self._labels, (self._errors, self._error)
        )

    def _regression_with_bounds(self, radius: float, lower: Array, upper: Array) -> Regression:
        """Let bounds settle what the log leaves open.

        |θ − middle| ≤ reach says as much as a transition in which only that parameter's feature is
        not 0, but radius / reach. The reach is widened, so that its rounding stays below the noise.
        """
        closed = np.flatnonzero(np.maximum(-lower, upper) < HUGE)
        middle, reach = midpoint_radius(lower[closed], upper[closed])
        scale = radius / (reach + INTERIOR * (reach + np.abs(middle)) + HUGE**-0.5)
        features = np.hstack([self.features, np.eye(len(lower))[:, closed] * scale])
        try:
            return self._regression(features, np.append(self.targets, scale * middle)[None])
        except RankError as error:
            cause = str(error).rsplit(" Leave", 1)[0].replace("the model", "the parameters", 1)
            count = f"all {features.shape[1]} transitions", f"all {len(self._data)} transitions"
            raise RankError(
                f"{cause.replace(*count)} That is in the equation of {self.state!r}. Let one "
                "parameter stand for terms that go together, give these parameters values or "
                "narrow bounds, or record a run in which their terms vary independently."
            ) from None

    def smallest_radius(self) -> float:
        """Return the least noise that any parameters leave, whatever their bounds."""
        if not (kept := self._independent()).size:
            return float(np.abs(self.targets).max())
        regression = Regression(self.features[kept], self.targets.copy(), [""] * len(kept))
        return float(smallest_radii(regression)[0])

    def influential(self) -> list[InfluentialSample]:
        features = self.features[self._independent()]
        if not features.size:
            features = np.ones_like(self.targets)
        samples = influential_among(self._data, features, self.targets)
        return [replace(sample, state=self.state) for sample in samples]

    def _independent(self) -> Array:
        """Choose features that span all of them."""
        from scipy.linalg import qr

        if not self.parameters:
            return np.zeros(0, dtype=int)
        scaled = self.features / positive(lengths(self.features, 1))[:, None]
        triangle, order = qr(np.linalg.qr(scaled.T, mode="r"), mode="r", pivoting=True)
        return np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > NOISE_RANK)])
