"""What would narrow a tube, estimated from the predictors at hand and without another fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...arrays import Array, positive
from .advice import ENOUGH_MOVES, LONGER, Gains
from .calibration import Calibration
from .guarantee import conformal_quantile
from .predictor import PointPredictor
from .samples import evenly
from .tube import Tube, covering_factor, tamed

# Held-out windows: fewer for a long horizon or many signals. Some also probe each input.
_NUMBERS = 100_000
_FEWEST_WINDOWS, _MOST_WINDOWS = 160, 640
_PROBES = 6

# A quarter of an input's range.
_MOVE = 0.5


def estimated_gains(
    calibration: Calibration, tube: Tube, predictors: Sequence[PointPredictor]
) -> Gains:
    """``predictors`` are made without each fold, then from all. ``tube`` is a yardstick."""
    *by_fold, final = predictors
    log, memory = calibration.log, final.memory
    samples, steps, n = log.samples, log.steps, log.samples.outputs
    count = int(np.clip(_NUMBERS // (steps * samples.width), _FEWEST_WINDOWS, _MOST_WINDOWS))
    folded = samples.windows(calibration.folds.starts(memory, count), memory, steps)
    windows = np.concatenate(folded)
    probes = _probes(windows[evenly(np.arange(len(windows)), _PROBES)], memory, n)
    if by_fold[0] is final:  # nothing was fitted, and it may take logged inputs only
        probes[1:] = probes[0]
    with np.errstate(over="ignore", invalid="ignore"):
        found = tube.forecast(windows, steps)
        radii, logged = tube.spread.around(found), windows[:, -steps:, :n]
        fitted = found.centers if final is tube.predictor else final.predict(windows, steps)
        predicted = [
            predictor.predict(np.concatenate([own, *probes]), steps)
            for predictor, own in zip(by_fold, folded, strict=True)
        ]
        held_out, probed = np.split(tamed(np.array(predicted)), [folded.shape[1]], axis=1)
        seen, unseen = (
            tamed(np.abs(centers - logged) / radii)
            for centers in (fitted, np.concatenate(held_out))
        )

    def size(ratios: Array, longer: int = 1, shorter: float = 1.0) -> float:
        """Size a tube as the fit does, for a log or a horizon that differs by these factors."""
        needs = ratios.max(axis=(1, 2))
        if log.split is None or log.confidence is None:
            independent = longer * shorter * calibration.independent(memory)
            return covering_factor(needs, log.coverage, independent)
        runs = longer * log.split.count
        typical = np.quantile(needs, np.arange(1, runs + 1) / (runs + 1))
        return conformal_quantile(typical, log.coverage, log.confidence)

    # A fit's own error lies as far below that of an endless log as its held-out error lies above,
    # in the mean square, and that distance falls as 1 / length.
    excess = max(1 - np.mean(seen**2) / positive(np.mean(unseen**2)), 0) / 2
    now, half = float(positive(np.array(size(unseen)))), (steps + 1) // 2
    longer = np.sqrt(1 - excess * (1 - 1 / LONGER)) * size(unseen, longer=LONGER) / now
    shorter = size(unseen[:, :half], shorter=steps / half) / now
    inputs = samples.values[:, n:]
    return Gains(
        longer_log=float(np.clip(1 - longer, 0, 1)) if unseen.any() else 0.0,
        half_horizon=float(np.clip(1 - shorter, 0, 1)) if unseen.any() else 0.0,
        moves=tuple(map(_moves, inputs.T)),
        own_motion=_own_motion(inputs),
        doubt=_doubt(probed, tube.spread.radii),
    )


def _probes(windows: Array, memory: int, outputs: int) -> Array:
    """Return the windows, and a copy for each input whose plan is moved towards the middle."""
    probes = np.array([windows] * (1 + windows.shape[-1] - outputs))
    for column, probe in enumerate(probes[1:], outputs):
        plans = probe[:, memory:, column]
        plans -= np.copysign(_MOVE, plans.mean(axis=1, keepdims=True))
    return probes


def _doubt(probed: Array, radii: Array) -> tuple[float, ...]:
    """Return the jackknife's standard error of each probe's effect, as a share of the radius."""
    probed = probed.reshape(len(probed), -1, _PROBES, *radii.shape)
    variances = (len(probed) - 1) * (probed[:, 1:] - probed[:, :1]).var(axis=0)
    errors = np.sqrt(variances.mean(axis=1)).mean(axis=1) / radii.mean(axis=0)
    return tuple(errors.max(axis=1).tolist())


def _moves(values: Array) -> int:
    """Count how often an input gets far from where its last move ended, until that is enough."""
    for count in range(ENOUGH_MOVES):
        if not (far := np.abs(values - values[0]) >= _MOVE).any():
            return count
        values = values[far.argmax() :]
    return ENOUGH_MOVES


def _own_motion(inputs: Array) -> tuple[float, ...]:
    """Return the share of each input's standard deviation that the others do not explain."""
    centered = inputs - inputs.mean(axis=0)
    gram = centered.T @ centered
    sizes = np.sqrt(np.diag(gram))
    correlations = gram / np.outer(sizes, sizes) + 1e-12 * np.eye(len(gram))
    return tuple(np.minimum(np.diag(np.linalg.inv(correlations)) ** -0.5, 1).tolist())
