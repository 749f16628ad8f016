"""Calibrating a sharp tube together with the outer one, and deciding whether it is worth having."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Indices, Mask
from .calibration import Calibration, HeldOut
from .feedback import flattery
from .model import Trial
from .predictor import PlanPredictor, PointPredictor, Predictor
from .sharp import Outlook, SharpTube, outlook, shaped
from .tube import DIVERGED, Tube

_WINDOWS = 2400

# A tube that fails on the last quarter of the log is widened by the first of these that passes.
_WIDENINGS = 1.1 ** np.arange(8)


class Sharpened(NamedTuple):
    tube: SharpTube
    predictors: Sequence[PointPredictor]
    width: float  # over that of the outer tube, on held-out windows
    trial: Trial | None  # None unless it passes
    flattery: float
    widening: float  # that the trial took


def sharpened(
    calibration: Calibration,
    outer: Tube,
    outer_by_fold: Sequence[Predictor],
    predictors: Sequence[PlanPredictor],
    judged: Callable[[Trial], Trial],
    margin: float,
) -> Sharpened | None:
    """``predictors`` were made without each fold, and the last from all. None if one diverges."""
    log, (*by_fold, final) = calibration.log, predictors
    held_out = calibration.held_out(
        outer, outer_by_fold, calibration.starts(final.memory, _WINDOWS)
    )
    radii, logged = outer.spread.around(held_out.found), held_out.logged[:, 1:]
    if not (np.abs(held_out.found.centers) + radii < DIVERGED).all():
        return None
    parts, folds = [], np.split(np.arange(len(logged)), len(by_fold))
    for predictor, rows in zip(by_fold, folds, strict=True):
        starts, forecast, _ = held_out.only(rows)
        windows = log.samples.windows(starts, final.memory, log.steps)
        parts.append(outlook(predictor, windows, forecast, radii[rows]))
    ahead = Outlook(*map(np.concatenate, zip(*parts, strict=True)))
    if not np.isfinite(ahead.signs).all():
        return None
    independent = calibration.independent(final.memory)

    causes = [log.samples.windows(held_out.starts, 0, log.steps)[:, :-1, final.outputs :]]
    if log.feedback:
        causes.append(ahead.centers - ahead.outer_centers)
    flattered = max(flattery(logged - ahead.centers, each) for each in causes)
    trial, widening = None, 1.0
    if quarters := calibration.early_and_late(held_out.starts):
        early, late = quarters
        fewer, limit = independent * early.mean(), outer.spread.excursion_share.max()
        spread = calibration.sized(held_out.only(early), limit, fewer)
        then = ahead._replace(outer_radii=spread.around(held_out.found))
        tried = _sized(calibration, final, outer, _only(then, early), held_out.only(early), fewer)
        for factor in _WIDENINGS:
            bounds = log.units.bounds(*tried.scaled(factor).around(_only(then, late)))
            if (found := judged(Trial(held_out.starts[late], *bounds))).passes(log.coverage):
                trial, widening = found, float(factor)
                break
    tube = _sized(calibration, final, outer, ahead, held_out, independent)
    errors = calibration.errors(outer, held_out, ahead.centers, tube.around(ahead)[1], final.memory)
    tube = replace(tube, errors=errors).scaled(margin * flattered * widening)
    width = float(tube.around(ahead)[1].mean() / radii.mean())
    return Sharpened(tube, predictors, width, trial, flattered, widening)


def _sized(
    calibration: Calibration,
    predictor: PlanPredictor,
    outer: Tube,
    ahead: Outlook,
    held_out: HeldOut,
    independent: float,
) -> SharpTube:
    logged = held_out.logged[:, 1:]
    shaping = calibration.for_the_shape(held_out.starts, ahead.centers, logged)
    tube = shaped(predictor, outer, ahead, shaping)
    needs = tube.needs(ahead, logged).max(axis=1)
    # A window that leaves the outer tube leaves this one too, and so uses up one of the misses.
    lost = (np.abs(ahead.outer_centers - logged) > ahead.outer_radii).any(axis=(1, 2))
    return tube.scaled(calibration.size(np.where(lost, needs.max(), needs), independent))


def _only(ahead: Outlook, rows: Mask | Indices) -> Outlook:
    return Outlook(*(array[rows] for array in ahead))
