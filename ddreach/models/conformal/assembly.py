"""From the tubes of any predictor to a model: their last size, their test, and the findings."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...trajectories import Trajectories
from .calibration import Calibration
from .control_law import unexcited_inputs
from .excitation import acting_at_once
from .feedback import flattery
from .findings import NOTABLE_WIDENING, Findings
from .gains import estimated_gains
from .guarantee import recordings
from .model import CalibratedModel, Trial
from .output_limits import OutputLimits
from .predictor import PlanPredictor, Predictor
from .preparation import PreparedLog
from .runs import ending_jumps, latest_start, run_scores, short_run_factor
from .sharp import SharpTube
from .sharpening import Sharpened, sharpened
from .tube import Tube

# A sharp tube is kept if it is narrower by this share, and by one over the number of independent
# windows: its shape was fitted to those.
_WORTH_SHARPNESS = 0.03


class Tubes(NamedTuple):
    """What a kind of predictor brings. Without memory, both tubes may be the same."""

    with_history: Tube
    without_history: Tube
    by_fold: Sequence[Predictor]  # like that with a history, each made without one fold
    delay: tuple[int, ...]
    memory_gain: float
    shorter: tuple[Tube, ...] = ()  # for histories that are shorter than the memory
    # For single plans, by rising memory: predictors made without each fold, and then from all.
    sharper: Iterable[Sequence[PlanPredictor]] = ()
    sharp_margin: float = 1.0  # a further factor on their tubes


def assembled_model(
    log: PreparedLog, calibration: Calibration, found: Tubes, limits: OutputLimits | None = None
) -> CalibratedModel:
    data, split, kept, steps = log.data, log.split, log.kept, log.steps
    lengths, memory = data.run_lengths, found.with_history.predictor.memory
    tubes = [found.with_history, *found.shorter, found.without_history]
    tubes = tubes[:1] if found.without_history is found.with_history else tubes
    independent, short = calibration.independent(memory), lengths < memory + steps
    for_short = _for_short_runs(calibration, tubes[0], memory)
    trial, latest, flattered, sharp = None, None, 1.0, []
    if split:
        latest, scored = latest_start(log.fitted.run_lengths, steps), log.samples_of(split.scored)
        factors = [split.factor(run_scores(tube, scored, latest)) for tube in tubes]
        tubes = [tube.scaled(factor) for tube, factor in zip(tubes, factors, strict=True)]
    else:
        held_out = calibration.held_out(tubes[0], found.by_fold, calibration.starts(memory))
        inputs = log.samples.windows(held_out.starts, 0, steps)[:, :-1, data.state_dim :]
        flattered = flattery(held_out.logged[:, 1:] - held_out.found.centers, inputs)
        factors = [for_short, *(_for_short_runs(calibration, tube, memory) for tube in tubes[1:])]
        tubes = [tube.scaled(flattered * f) for tube, f in zip(tubes, factors, strict=True)]
        # To know less of a history is no reason for a narrower tube.
        least = tubes[0].spread.radii.mean()
        tubes[1:-1] = [t.scaled(max(least / t.spread.radii.mean(), 1)) for t in tubes[1:-1]]
        judged = partial(_judged, log, limits)
        trial = calibration.trial(found.with_history, held_out)
        trial = trial and judged(trial)
        passed = trial is not None and trial.passes(log.coverage)
        # A run that trips early is too short for a sharp tube, which would so undo the widening.
        if factors[0] == 1:
            sharp = _for_plans(calibration, tubes[0], found, judged, must_pass=passed)
        # A failure of the outer tube stands, whatever the other windows of a sharp one show.
        trial = sharp[-1].trial if sharp and passed else trial
    predictors = sharp[-1].predictors if sharp else [*found.by_fold, tubes[0].predictor]

    recorded = np.bincount(recordings(data), lengths * (log.repeated < lengths))
    findings = Findings(
        transitions=len(log.fitted),
        delay=found.delay,
        memory_gain=found.memory_gain,
        independent=int(independent),
        guarantee_runs=split.count if split else 0,
        latest_start=latest,
        short_runs=int(short.sum()),
        short_widening=1.0 if split else max(factors[0], factors[-1]),
        trips=for_short > NOTABLE_WIDENING or _ends_with_jumps(log, independent),
        ended_early=int(np.count_nonzero((recorded > 0) & (recorded < steps))),
        copies=int(np.count_nonzero(log.repeated == lengths)),
        overlap=int(log.matches.repeated(lengths, doubtful_from=steps)[kept].sum()),
        feedback=log.feedback,
        feedback_widening=max([flattered, *(each.flattery for each in sharp)]),
        at_once=acting_at_once(log.cleaned),
        sharp_widths=tuple(each.width for each in sharp),
        sharp_widening=sharp[-1].widening if sharp else 1.0,
        unexcited=unexcited_inputs(log.samples),
        repeats=log.repeats,
        repeats_widening=calibration.repeats_widening,
        repaired=len(log.repaired),
        repaired_places=tuple(map(log.place, log.repaired[:5])),
        spared=len(log.spared),
        spared_places=tuple(map(log.place, log.spared[:5])),
        log_assumptions=data.provenance.assumptions,
        log_warnings=_log_warnings(data, log.coverage),
        gains=estimated_gains(calibration, found.with_history, predictors),
    )
    return CalibratedModel(
        tubes[0],
        tubes[-1],
        log.units,
        findings,
        trial,
        coverage=log.coverage,
        confidence=log.confidence,
        state_names=data.state_names,
        input_names=data.input_names,
        period=data.period,
        step_seconds=data.step_seconds,
        limits=limits,
        shorter=tuple(tubes[1:-1]),
        sharp=tuple(each.tube for each in sharp),
    )


def _judged(log: PreparedLog, limits: OutputLimits | None, trial: Trial) -> Trial:
    """Limits only cut a tube here. One that lies beyond them has missed."""
    lower, upper = trial.lower, trial.upper
    if limits:
        meets = (lower <= limits.upper) & (limits.lower <= upper)
        lower, upper = (np.where(meets, ends.clip(*limits), ends) for ends in (lower, upper))
    return Trial(log.transitions(trial.starts), lower, upper).judged(log.data)


def _for_plans(
    calibration: Calibration,
    outer: Tube,
    found: Tubes,
    judged: Callable[[Trial], Trial],
    must_pass: bool,
) -> list[Sharpened]:
    """Keep each sharp tube that is narrower than the last."""
    kept: list[Sharpened] = []
    for predictors in found.sharper:
        sharp = sharpened(calibration, outer, found.by_fold, predictors, judged, found.sharp_margin)
        worth = _WORTH_SHARPNESS + 1 / calibration.independent(predictors[-1].memory)
        bar = (1 - worth) * (kept[-1].width if kept else 1)
        if sharp and sharp.width < bar and (sharp.trial or not must_pass):
            factor = _for_short_runs(calibration, sharp.tube, sharp.tube.past)
            kept.append(sharp._replace(tube=sharp.tube.scaled(factor)))
    return kept


def _for_short_runs(calibration: Calibration, tube: Tube | SharpTube, memory: int) -> float:
    log = calibration.log
    if not (short := log.kept & (log.data.run_lengths < memory + log.steps)).any():
        return 1.0
    independent = calibration.independent(memory)
    return short_run_factor(tube, log.samples_of(short), log.coverage, independent)


def _ends_with_jumps(log: PreparedLog, independent: float) -> bool:
    """Tell if runs that end with a jump would use half of the misses."""
    jumps = ending_jumps(log.samples_of(log.kept)) if log.kept.sum() > 1 else 0
    return jumps > max((1 - log.coverage) / 2 * (independent + jumps), 1)


def _log_warnings(data: Trajectories, coverage: float) -> tuple[str, ...]:
    log = data.provenance
    if log.loose_ends <= max((1 - coverage) * (len(data.run_lengths) - len(log.resumes)), 1):
        return log.warnings
    return (
        *log.warnings,
        f"{log.loose_ends:,} logged runs end with a sample that is in no transition, as after an "
        "empty cell or a gap. If a trip or a fault ended them, the tube says nothing of it.",
    )
