"""Linear models: fitted to data, or known."""

from __future__ import annotations

from abc import abstractmethod
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_array, as_flag, as_matrix, as_vector, shape_error
from ..errors import DDReachError, InconsistentDataError
from ..history import History
from ..identification import (
    MARGIN,
    Candidates,
    ConsistentCandidates,
    ConsistentModels,
    MatrixZonotopeSet,
    ModelSet,
    Regression,
    SetMembership,
    as_noise,
    as_prior,
    denoised,
    estimated_box,
    influential_among,
    influential_sentence,
    least_noise,
    linear_features,
    logged_error,
    measurement,
    noise_sentence,
    require_enough,
    smallest_radii,
    successors,
    sure_runs,
    too_small_for_prior,
)
from ..limits import MAX_STATES, require_at_most
from ..sets import (
    Enclosure,
    IntervalMatrix,
    MatrixZonotope,
    Zonotope,
    as_zonotope,
    faces,
    unchecked_enclosure,
    weakest,
    with_slope,
)
from ..text import plural
from ..times import Time, in_seconds, period_and_unit
from ..tolerances import rounding
from ..trajectories import Trajectories, as_trajectories
from .dynamics import Dynamics
from .fitted import FittedModel, log_sentences, naming_samples
from .simulation import LinearSimulation

Method = Literal["set-membership", "matrix-zonotope"]

# Tuning: steps from the noise that the sensor cannot explain towards the one without a sensor.
_SHARES_OF_THE_REST = (0, 0.02, 0.15)


def fit_linear(
    data: Trajectories,
    noise: Zonotope | Literal["estimate"],
    method: Method = "set-membership",
    offset: bool = False,
    prior: IntervalMatrix | None = None,
    measurement_noise: Zonotope | None = None,
) -> LinearModel:
    """Return all models x⁺ = A x + B u + w that fit ``data`` with every w in ``noise``.

    The ``method`` "matrix-zonotope" is Theorems 1 and 2 of Alanwar et al. (2021), and
    "set-membership" has the same guarantee with far smaller sets. ``offset`` adds an unknown
    constant term, ``prior`` bounds the entries of [A B], and ``measurement_noise`` bounds the
    error of each logged state. ``noise="estimate"`` takes the bound from the data, and makes the
    result empirical.

    Raises ``RankError`` if the data do not determine the model, and ``InconsistentDataError`` if
    no model meets the bounds.

    >>> data = Trajectories([8, 4.1, 2, 0.9])
    >>> model = fit_linear(data, Zonotope.from_bounds([-0.2], [0.2]))
    >>> model.matrix_zonotope().contains([[0.5]])
    True
    """
    return FittedLinearModel(data, noise, method, offset, prior, measurement_noise)


def known_linear(
    A: ArrayLike,
    B: ArrayLike | None,
    noise: Zonotope,
    offset: ArrayLike | None = None,
    *,
    period: float | Time | None = None,
) -> LinearModel:
    """Return the model x⁺ = A x + B u + offset + w, whose reach sets are exact.

    ``A`` is square, and ``B`` is None for a system without inputs. ``noise`` holds every w, and
    ``offset`` is a vector, by default 0. ``period`` is the time of one step; with a unit, as in
    "0.5s", times can stand in for steps.
    """
    return KnownLinearModel(A, B, noise, offset, period)


def model_set(method: Method) -> type[ModelSet]:
    kinds = {"set-membership": SetMembership, "matrix-zonotope": MatrixZonotopeSet}
    if not isinstance(method, str) or method not in kinds:
        raise DDReachError(
            f"`method` must be 'set-membership' or 'matrix-zonotope', not {method!r}."
        )
    return kinds[method]


def _formula(inputs: int, offset: bool) -> str:
    return f"x(k+1) = A x(k){' + B u(k)' if inputs else ''}{' + c' if offset else ''} + w(k)"


class LinearModel(Dynamics):
    """A set of linear systems x⁺ = A x + B u + offset + w."""

    noise: Zonotope
    is_linear = True

    @abstractmethod
    def matrix_zonotope(self) -> MatrixZonotope:
        """Return an enclosure of [A B], with the offset as a last column if there is one."""

    def simulation(
        self, parameters: Array, states: Array, history: History | None, plan: Array | None
    ) -> LinearSimulation:
        return LinearSimulation(parameters, self.input_dim)


class KnownLinearModel(LinearModel):
    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike | None,
        noise: Zonotope,
        offset: ArrayLike | None,
        period: float | Time | None = None,
    ) -> None:
        square = as_matrix(A, "A")
        n = self.state_dim = len(square)
        if square.shape != (n, n) or n == 0:
            raise shape_error("A", square, "(n, n)")
        gains = as_array([] if B is None else B, "B")
        if gains.size == 0 or (gains.ndim == 1 and n in (1, len(gains))):
            gains = gains.reshape(n, gains.size // n)
        gains = as_matrix(gains, "B", rows=n)
        self._slope, self.input_dim = np.hstack([square, gains]), gains.shape[1]
        require_at_most(n, MAX_STATES, "states", "Reduce the model.")
        require_at_most(self.input_dim, MAX_STATES, "inputs", "Reduce the model.")
        self.noise = as_noise(noise, n)
        self._noise = faces.merge_parallel(self.noise.generators)
        self._offset = (
            np.zeros((n, 0)) if offset is None else as_vector(offset, "offset", n)[:, None]
        )
        shift = None if offset is None else self._offset[:, 0]
        self.arguments: dict[str, Any] = {
            "A": square,
            "B": gains,
            "noise": self.noise,
            "offset": shift,
        }
        self.period, unit = period_and_unit(period)
        self.step_seconds = in_seconds(self.period, unit)
        self.arguments["period"] = f"{self.period}{unit}" if unit else self.period
        self.basis = self.noise.basis
        formula = _formula(self.input_dim, offset is not None)
        self.assumptions = (
            f"The system is {formula}, with the given matrices.",
            noise_sentence(self.noise),
        )

    def enclose(self, joint: Zonotope) -> Enclosure:
        joint = as_zonotope(joint, "joint", self.state_dim + self.input_dim)
        offset = self._offset.sum(axis=1)
        center = self._slope @ joint.center + offset + self.noise.center
        errors = rounding(2) * (np.abs(offset) + np.abs(self.noise.center))
        return unchecked_enclosure(
            center, self._slope, self._noise, 0 * self._noise, errors, aligned=True
        )

    def matrix_zonotope(self) -> MatrixZonotope:
        return MatrixZonotope(self.candidates().center, [])

    def candidates(self) -> Candidates:
        return Candidates(np.hstack([self._slope, self._offset]))


class FittedLinearModel(FittedModel, LinearModel):
    def __init__(
        self,
        data: Trajectories,
        noise: Zonotope | Literal["estimate"],
        method: Method,
        offset: bool,
        prior: IntervalMatrix | None,
        measurement_noise: Zonotope | None,
    ) -> None:
        data, kind = as_trajectories(data), model_set(method)
        n = data.state_dim
        self._offset = as_flag(offset, "offset")
        require_enough(len(data), n + data.input_dim + offset)
        self._prior = as_prior(prior, n, data.input_dim, offset)
        if prior is not None and kind is MatrixZonotopeSet:
            raise DDReachError("Theorem 1 cannot use a `prior`. Use method 'set-membership'.")
        self._data, self._errors, self._bias = data, np.zeros((n, 0)), np.zeros(n)
        if measurement_noise is not None:
            measurement_noise = as_noise(measurement_noise, n, name="measurement_noise")
            self._bias = measurement_noise.center
            self._errors = faces.merge_parallel(measurement_noise.generators)
            self._data = measurement.recentered(data, self._bias)
        estimated = isinstance(noise, str) and noise == "estimate"
        # Only a guarantee must not rest on runs that were guessed.
        self._runs = sure_runs(data) if self._errors.size and not estimated else data.run_lengths
        with naming_samples(self._influential):
            if self._errors.size and estimated:
                self._models = self._estimate_and_fit(kind)
            else:
                self.noise = as_noise(noise, n, self._smallest_radii)
                fit = self._fit_through_errors if self._errors.size else self._fit_exact_log
                self._models = fit(kind)

        super().__init__(
            data,
            arguments={
                "noise": noise,
                "method": method,
                "offset": self._offset,
                "prior": prior,
                "measurement_noise": measurement_noise,
            },
            basis=weakest(self.noise.basis, *(s.basis for s in (measurement_noise, prior) if s)),
            assumptions=self._sentences(measurement_noise, prior, estimated),
            measurement_noise=measurement_noise,
            warnings=[self._influential()] if self.noise.basis == "empirical" else [],
            hints=self._hints(kind),
            effort=self._models.effort,
        )

    def _hints(self, kind: type[ModelSet]) -> list[str]:
        hints = []
        if kind is MatrixZonotopeSet:
            hints.append("Method 'set-membership' has the same guarantee, and smaller sets.")
        elif self._prior is None:
            hints.append("A `prior` with the known signs and zeros of [A B] also helps.")
        if len(self._runs) > len(self._data.run_lengths):
            hints.append(
                "If these transitions are unbroken runs, pass them as Trajectories(states, inputs) "
                "and not by `from_transitions`. The sensor's errors then cancel along each run."
            )
        return hints

    def _sentences(
        self, sensor: Zonotope | None, prior: IntervalMatrix | None, estimated: bool
    ) -> list[str]:
        sentences = [
            f"The system is linear, {_formula(self._data.input_dim, self._offset)}, and the same "
            f"as in the {len(self._data):,} logged transitions.",
            noise_sentence(self.noise, when="step, logged or future"),
            *log_sentences(self._data, sensor),
        ]
        if prior is not None:
            source = " That rests on an estimate." if prior.basis == "empirical" else ""
            sentences.append(f"[A B] lies within the prior.{source}")
        if self._errors.size:
            if estimated:
                sentences.append(
                    "The estimate leaves to the error of the logged states what that can explain. "
                    "A generous `measurement_noise` may hide real noise."
                )
            if self._runs.max() > 1:
                sentences.append(
                    f"The log is {plural(len(self._runs), 'run')} without gaps: within a run, each "
                    "transition starts at the sample that ends the one before."
                )
            sentences.append(
                "Some model and true states meet both bounds over the whole log. That was tested "
                "on parts of it, not on all at once."
            )
        return [*sentences, *self._models.consistent.caveats()]

    def _influential(self) -> str:
        features = linear_features(self._data, self._offset)[0]
        targets = successors(self._data, self.noise.center)
        return influential_sentence(influential_among(self._data, features, targets))

    def _regression(self, data: Trajectories, noise: Zonotope | None) -> Regression:
        features, labels = linear_features(data, self._offset)
        shift = np.zeros(data.state_dim) if noise is None else noise.center
        bias = logged_error(self._bias)
        carried = np.append(bias, np.zeros(len(labels) - len(bias))), bias + logged_error(shift)
        return Regression(features, successors(data, shift), labels, carried)

    def _consistent(self, data: Trajectories, noise: Zonotope) -> ConsistentModels:
        return ConsistentModels(self._regression(data, noise), noise, data.state_names, self._prior)

    def _smallest_radii(self) -> Array:
        return smallest_radii(self._regression(self._data, None))

    def _fit_exact_log(self, kind: type[ModelSet]) -> ModelSet:
        try:
            return kind(self._consistent(self._data, self.noise), self.noise)
        except InconsistentDataError as error:
            if error.noise is None or self._prior is None or self._accepts(error.noise):
                raise
            radii = np.abs(error.noise.generators).sum(axis=1)
            radii = np.maximum(radii, self._regression(self._data, self.noise).error)
            raise too_small_for_prior(self.noise, radii, self._accepts) from None

    def _accepts(self, noise: Zonotope) -> bool:
        try:
            self._consistent(self._data, noise)
        except InconsistentDataError:
            return False
        return True

    def _fit_through_errors(self, kind: type[ModelSet]) -> ModelSet:
        data, noise = self._data, self.noise
        fresh = partial(self._regression, data, noise)
        return measurement.fit_through_errors(
            kind, fresh, data, noise, self._errors, self._prior, self._runs
        )

    def _estimate_and_fit(self, kind: type[ModelSet]) -> ModelSet:
        """Set ``noise`` to what the sensor cannot explain, or to more if the fit refutes that."""
        regression = self._regression(self._data, None)
        radii = smallest_radii(regression)
        least = least_noise(regression, self._errors, radii, self._runs)
        for share in _SHARES_OF_THE_REST:
            self.noise = estimated_box(MARGIN * (least + share * (radii - least)))
            with suppress(InconsistentDataError):
                return self._fit_through_errors(kind)
        self.noise = estimated_box(MARGIN * radii)
        return self._fit_through_errors(kind)

    def enclose(self, joint: Zonotope) -> Enclosure:
        joint = as_zonotope(joint, "joint", self.state_dim + self.input_dim)
        if not self._offset:
            return self._models.enclose(joint.center, joint.generators)
        generators = np.vstack([joint.generators, np.zeros(joint.generators.shape[1])])
        parts = self._models.enclose(np.append(joint.center, 1.0), generators)
        return with_slope(parts, parts.slope[:, :-1])

    def matrix_zonotope(self) -> MatrixZonotope:
        return self._models.matrix_zonotope(self.basis)

    def candidates(self) -> Candidates | None:
        found = self._witness
        if found is None or not found[0].has_point():
            return None
        return ConsistentCandidates(*found)

    @cached_property
    def _witness(self) -> tuple[ConsistentModels, Trajectories] | None:
        """True states that agree with the log, and the models that fit them under the noise."""
        consistent = self._models.consistent
        if not self._errors.size:
            return consistent, self._data
        features = linear_features(self._data, self._offset)[0]
        start: Array = consistent.model(np.array([depth.x for depth in consistent.depths]))
        data = denoised(self._data, features, start, self.noise, self._errors)
        try:
            return None if data is None else (self._consistent(data, self.noise), data)
        except DDReachError:
            return None
