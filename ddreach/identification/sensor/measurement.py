"""States that were logged with an error: y = x + v, with v in a known zonotope V."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...arrays import Array, Indices
from ...errors import DDReachError, InconsistentDataError
from ...sets import IntervalMatrix, Zonotope, box, faces, reduction
from ...tolerances import INTERIOR, rounding
from ...trajectories import Trajectories, assembled
from ..consistency.consistent import ConsistentModels
from ..least_squares.allowance import STEP_FACTOR
from ..least_squares.regression import Regression
from ..step.model_set import ModelSet
from ..step.set_membership import SetMembership
from .narrowing import narrow

# Tuning: the refits stop once one narrows the noise by less than this share.
_WORTH_A_REFIT = 0.02
_MAX_REFITS = 5


def recentered(data: Trajectories, bias: Array) -> Trajectories:
    if not bias.any():
        return data
    return with_states(data, data.x - bias, data.x_next - bias)


def residual_bound(
    regression: Regression, noise: Zonotope, errors: Array, prior: IntervalMatrix | None
) -> Zonotope:
    """Enclose w + v⁺ − A v, the noise of the logged states, with no knowledge of A.

    Theorem 1 gives A V ⊂ C V + ρ E for the set E = W + V + A V itself, where C is the
    least-squares A and ρ = Σ ‖H v‖₁. So E ⊂ (W + V + C V) / (1 − ρ) if ρ < 1.
    """
    n = noise.dim
    white = regression.whiten[:, :n] @ errors
    gain = faces.reaches(white.T, regression.white).sum() / len(regression)
    gain += STEP_FACTOR * regression.whitening_error * np.abs(white).sum()
    if gain < 1 - INTERIOR:
        fitted = regression.theta + regression.residuals @ regression.white.T @ (
            regression.whiten / len(regression)
        )
        image = fitted[:, :n] @ errors
        generators = np.hstack([noise.generators, errors, image])
        # The log's rounding acts through H as the noise does. The rest is that of these lines.
        sizes = np.abs(fitted[:, :n]) @ np.abs(errors).sum(axis=1) + np.abs(generators).sum(axis=1)
        rest = gain * regression.error + rounding(n) * sizes
        return Zonotope(noise.center, reduction.absorb(generators, rest) / (1 - gain))
    if prior is not None and np.isfinite([prior.lower[:, :n], prior.upper[:, :n]]).all():
        error_set = Zonotope(np.zeros(n), errors)
        return (
            noise + error_set + IntervalMatrix(prior.lower[:, :n], prior.upper[:, :n]) @ error_set
        )
    raise DDReachError(
        f"The data cannot support a bound under this `measurement_noise`: the states vary too "
        f"little against it (ρ = {gain:.3g}, and it must be below 1). Record runs that excite "
        "the states more, state a smaller measurement noise, or bound every entry of A in `prior`."
    )


def fit_through_errors(
    kind: type[ModelSet],
    regression: Callable[[], Regression],
    data: Trajectories,
    noise: Zonotope,
    errors: Array,
    prior: IntervalMatrix | None,
    runs: Indices,
) -> ModelSet:
    """Fit with a bound on w + v⁺ − A v, narrow it with the A that were found, and add windows.

    ``regression`` returns a fresh fit of the data, and ``errors`` holds the generators of V.
    """
    fit = regression()
    bound = residual_bound(fit, noise, errors, prior)
    try:
        for refit in range(_MAX_REFITS):
            consistent = ConsistentModels(
                regression() if refit else fit, bound, data.state_names, prior
            )
            models = kind(consistent, noise)
            narrower = _narrower_bound(models, noise, errors)
            old, new = (np.abs(each.generators).sum(axis=1) for each in (bound, narrower))
            if not (new <= (1 - _WORTH_A_REFIT) * old).any():
                break
            bound = narrower
        if kind is not SetMembership or runs.max() == 1:
            return models
        narrow(consistent, noise.generators, errors, runs)
    except InconsistentDataError as error:
        named = "`noise` and `measurement_noise`" + ("" if prior is None else " and `prior`")
        raise InconsistentDataError(
            f"No linear model fits the data within {named} together, so any "
            "guarantee would be vacuous. Enlarge one of them, or check the log and the kind of "
            "model."
        ) from error
    return kind(consistent, noise)


def _narrower_bound(models: ModelSet, noise: Zonotope, errors: Array) -> Zonotope:
    """Enclose W + V + A V for every A of these models."""
    size = len(models.consistent.regression.white)
    padded = np.pad(errors, ((0, size - len(errors)), (0, 0)))
    image = models.enclose(np.zeros(size), padded)
    slack = image.rounding + np.abs(image.center - noise.center)
    columns = [noise.generators, errors, image.slope @ padded, image.unknown.generators, box(slack)]
    return Zonotope(noise.center, np.hstack(columns))


def with_states(data: Trajectories, x: Array, x_next: Array) -> Trajectories:
    return assembled(
        x,
        data.u,
        x_next,
        data.run_lengths,
        state_names=data.state_names,
        input_names=data.input_names,
        notes=data.notes,
        period=data.period,
        provenance=data.provenance,
    )
