"""From the tubes of any predictor to a model: their last size, their test, and the findings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...trajectories import Trajectories
from .calibration import Calibration, latest_start, run_scores, short_run_factor
from .control_law import unexcited_inputs
from .findings import Findings
from .gains import estimated_gains
from .guarantee import recordings
from .model import CalibratedModel, Trial
from .output_limits import OutputLimits
from .predictor import Predictor
from .preparation import PreparedLog
from .tube import Tube


class Tubes(NamedTuple):
    """What a kind of predictor brings. Without memory, both tubes are the same."""

    with_history: Tube
    without_history: Tube
    by_fold: Sequence[Predictor]  # like that with a history, each made without one fold
    delay: tuple[int, ...]
    memory_gain: float


def assembled_model(
    log: PreparedLog, calibration: Calibration, found: Tubes, limits: OutputLimits | None = None
) -> CalibratedModel:
    data, split, kept, steps = log.data, log.split, log.kept, log.steps
    lengths, memory = data.run_lengths, found.with_history.predictor.memory
    tubes = [found.with_history, found.without_history][: 2 if memory else 1]
    independent, short = calibration.independent(memory), lengths < memory + steps
    factors, trial, latest = [1.0], None, None
    if split:
        latest, scored = latest_start(log.fitted.run_lengths, steps), log.samples_of(split.scored)
        factors = [split.factor(run_scores(tube, scored, latest)) for tube in tubes]
    elif (short & kept).any():
        scored = log.samples_of(short & kept)
        factors = [short_run_factor(tube, scored, log.coverage, independent) for tube in tubes]
    if not split and (trial := calibration.trial(found.with_history, found.by_fold)):
        bounds = limits.cut(trial.lower, trial.upper) if limits else (trial.lower, trial.upper)
        trial = Trial(log.transitions(trial.starts), *bounds).judged(data)

    recorded = np.bincount(recordings(data), lengths * (log.repeated < lengths))
    findings = Findings(
        transitions=len(log.fitted),
        delay=found.delay,
        memory_gain=found.memory_gain,
        independent=int(independent),
        guarantee_runs=split.count if split else 0,
        latest_start=latest,
        short_runs=int(short.sum()),
        short_widening=1.0 if split else max(factors),
        ended_early=int(np.count_nonzero((recorded > 0) & (recorded < steps))),
        copies=int(np.count_nonzero(log.repeated == lengths)),
        overlap=int(log.matches.repeated(lengths, doubtful_from=steps)[kept].sum()),
        feedback=log.feedback,
        unexcited=unexcited_inputs(log.samples),
        repeats=log.repeats,
        repeats_widening=calibration.repeats_widening,
        repaired=len(log.repaired),
        repaired_places=tuple(map(log.place, log.repaired[:5])),
        spared=len(log.spared),
        spared_places=tuple(map(log.place, log.spared[:5])),
        log_assumptions=data.provenance.assumptions,
        log_warnings=_log_warnings(data, log.coverage),
        gains=estimated_gains(calibration, found.with_history, found.by_fold),
    )
    return CalibratedModel(
        tubes[0].scaled(factors[0]),
        tubes[-1].scaled(factors[-1]),
        log.units,
        findings,
        trial,
        coverage=log.coverage,
        confidence=log.confidence,
        state_names=data.state_names,
        input_names=data.input_names,
        period=data.period,
        limits=limits,
    )


def _log_warnings(data: Trajectories, coverage: float) -> tuple[str, ...]:
    log = data.provenance
    if log.loose_ends <= max((1 - coverage) * (len(data.run_lengths) - len(log.resumes)), 1):
        return log.warnings
    return (
        *log.warnings,
        f"{log.loose_ends:,} logged runs end with a sample that is in no transition, as after an "
        "empty cell or a gap. If a trip or a fault ended them, the tube says nothing of it.",
    )
