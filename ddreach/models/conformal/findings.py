"""What a fit found, and the sentences in which a calibrated model says so."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...provenance import is_shift_sentence
from ...text import plural

if TYPE_CHECKING:
    from .advice import Gains
    from .model import CalibratedModel

# Memory must cut the many-step error by this share before it is worth a word.
_TELLING = 0.1

# Worth a warning: this factor on the tube for short runs, and this share of the log held twice.
NOTABLE_WIDENING = 1.5
_NOTABLE_OVERLAP = 0.05


@dataclass(frozen=True)
class Findings:
    """What the fit learnt about the log."""

    transitions: int
    delay: tuple[int, ...]
    memory_gain: float  # the share by which memory cuts the held-out error
    independent: int  # about this many held-out windows share no step
    guarantee_runs: int
    latest_start: int | None  # how far into a run a guarantee may start, if not anywhere
    short_runs: int | None  # too short for the memory and the horizon; None if none were scored
    short_widening: float  # the factor that those put on an estimate
    trips: bool  # runs end in a way that no whole window shows
    ended_early: int  # recordings that are shorter than the horizon in all
    copies: int  # runs that lie wholly in another
    overlap: int  # further transitions that the fit holds twice
    feedback: bool
    feedback_widening: float  # the factor for what the logged inputs reveal of the disturbances
    at_once: tuple[tuple[int, float], ...]  # inputs that act in their own row, and the error cut
    sharp_widths: tuple[float, ...]  # of each sharp tube, over that for sets
    sharp_widening: float  # the factor that the last of them took to pass the held-out test
    unexcited: tuple[int, ...]  # the inputs that only follow the outputs
    repeats: bool
    repeats_widening: float
    repaired: int
    repaired_places: tuple[str, ...]
    spared: int  # samples that count in the calibration only
    spared_places: tuple[str, ...]
    log_assumptions: tuple[str, ...]
    log_warnings: tuple[str, ...]
    gains: Gains | None  # None in a file that lacks them


def meaning_of(model: CalibratedModel) -> str:
    share, steps = f"{100 * model.coverage:g}%", plural(model.steps, "step")
    if model.confidence is None:
        return (
            f"The tube is sized to hold the logged outputs throughout {share} of all stretches "
            f"of {steps}, as long as the machine behaves and is driven as in the log."
        )
    return (
        f"With confidence {100 * model.confidence:g}%, at least {share} of new runs of the same "
        f"kind as the logged ones keep their outputs in the tube, in all stretches of {steps}"
        f"{_guaranteed_starts(model)}."
    )


def assumptions_of(model: CalibratedModel) -> list[str]:
    found = model.findings
    finished = model.own is not None and not model.own.fitted_here
    sentences = [_predictor_of(model)]
    if finished:
        sentences.append(
            "Your model was not fitted or tuned on this log. One that was flatters itself, and "
            "its tube is too narrow: calibrate it on another log."
        )
    if model.limits:
        sentences.append(model.limits.sentence(model.state_names))
    for tube, width in zip(model.sharp, found.sharp_widths, strict=True):
        after = f" after a history of {plural(tube.past, 'step')}" if tube.past else ""
        sentences.append(
            f"A single plan{after} gets a sharper predictor, whose tube is about {1 - width:.0%} "
            "narrower."
        )
    if found.sharp_widening > 1:
        sentences[-1] += (
            " It failed on the last quarter of the log, and was made "
            f"{found.sharp_widening - 1:.0%} wider to pass there."
        )
    if model.with_history.past and found.memory_gain > _TELLING:
        sentences.append(
            "The log shows hidden state, delay or sensor noise: memory cuts the error by "
            f"{np.floor(100 * found.memory_gain):.0f}%."
        )
    if model.confidence is None:
        few = found.independent * (1 - model.coverage) < model.coverage
        sentences.append(
            f"The coverage is an estimate from about {found.independent:,} stretches"
            f"{'' if finished else ' that the fit did not see'}, and no guarantee."
            + (" So few cannot show that share, so it is extrapolated." if few else "")
        )
    else:
        own = f" A history must be the run's own last {plural(model.memory, 'step')}."
        sentences.append(
            f"The {found.guarantee_runs:,} runs that were set aside from the fit, and the new "
            "one, are independent draws of one kind: in length, start and inputs. The claim "
            "says nothing about a start or an input that such runs seldom have."
            + (own if model.memory else "")
        )
    span = plural(model.with_history.past + model.steps, "step")
    if found.short_runs is None and model.confidence is not None:
        sentences.append(
            f"The version that fitted this model scored no run of less than {span}, and "
            "missed most copies and the last starts of each run. Fit it again to cover those."
        )
    if model.trial and model.trial.covered is None:
        sentences.append(
            "The version that fitted this model did not keep the outcome of its held-out "
            "test. Fit it again to have that test count."
        )
    if found.short_runs:
        sentences.append(
            f"A run or piece of less than {span} counts up to where it ends. The log holds "
            f"{found.short_runs:,}."
        )
    if found.copies:
        sentences.append(f"Copies count once: the log holds {plural(found.copies, 'run')} again.")
    if found.feedback:
        sentences.append(
            "The inputs of the log follow its outputs, as under a controller. Such a log shows "
            "less of what other inputs would do."
        )
    if found.feedback_widening > 1:
        sentences.append(
            "The logged inputs seem to answer the errors of the prediction, which a plan cannot "
            f"do. The tube is up to {found.feedback_widening - 1:.0%} wider for that."
        )
    if found.repeats and model.confidence is None:
        sentences.append(
            "The inputs of the log repeat one programme, so the predictor was tested on no "
            f"other. The tube is {found.repeats_widening - 1:.0%} wider for that; a more "
            "varied log would be better."
        )
    if found.repaired:
        sentences.append(
            "Taken for faults of the logger and replaced for the fit: "
            f"{plural(found.repaired, 'sample')} "
            f"({_places(found.repaired_places, found.repaired)}). The tube does not cover such "
            "values, and a history is taken as logged: name them in `leave_out`. If the machine "
            "made them, fit with `repair=False` (in a problem file, `repair = false`)."
        )
    if found.spared:
        sentences.append(
            f"Short spikes count in the size of the tube, though no predictor is fitted to them: "
            f"{plural(found.spared, 'sample')} ({_places(found.spared_places, found.spared)}). "
            "If you know them for faults of the logger, name them in `leave_out`."
        )
    return sentences


def _places(first: tuple[str, ...], count: int) -> str:
    return "; ".join(first) + (" and more" if count > len(first) else "")


def _predictor_of(model: CalibratedModel) -> str:
    log = f"a log of {model.findings.transitions:,} transitions"
    if model.own and not model.own.fitted_here:
        return f"The predictor is {model.own.name}, with memory {model.memory}, tried on {log}."
    late = [
        f"{name!r} acts {plural(delay, 'step')} late"
        for name, delay in zip(model.input_names, model.delay, strict=True)
        if delay
    ]
    if model.own:
        delay = f" Delay: {', '.join(late)}." if late else ""
        return f"The predictor is {model.own.name}, with memory {model.memory}, from {log}.{delay}"
    return (
        f"The predictor has memory {model.with_history.past} and degree {model.degree}"
        f"{' (linear)' if model.degree == 1 else ''}, from {log}. "
        f"Delay: {', '.join(late) or 'none'}."
    )


def _guaranteed_starts(model: CalibratedModel) -> str:
    if (latest := model.findings.latest_start) is None:
        return ""
    where = f"at most {plural(latest, 'step')} into" if latest else "at the beginning of"
    return f" that start {where} the run"


def warnings_of(model: CalibratedModel) -> list[str]:
    found, warnings = model.findings, []
    # The guarantee draws on about half of the runs.
    others = 2 * found.guarantee_runs or found.independent + found.ended_early
    if found.ended_early > max((1 - model.coverage) * others, 1):
        warnings.append(
            f"{found.ended_early:,} logged runs end before {plural(model.steps, 'step')}, and "
            "count only up to there. If a trip or a fault ended them, the tube says nothing "
            "of what followed."
        )
    if found.short_widening > NOTABLE_WIDENING:
        warnings.append(
            "Runs that end early leave the tube of the longer ones, so it was made up to "
            f"{found.short_widening:.3g} times as wide. Look at how they end."
        )
    warnings += _acting_at_once(model)
    fitted = model.own is None or model.own.fitted_here
    if fitted and model.confidence is None and found.overlap > _NOTABLE_OVERLAP * found.transitions:
        warnings.append(
            f"Runs repeat one another in at least {found.overlap:,} of {found.transitions:,} "
            "transitions. The fit has seen what it was tested on, so the tube may be too "
            "narrow. Pass each recording once, and whole."
        )
    return warnings


def inputs_to_shift(model: CalibratedModel) -> dict[str, float]:
    """Return those that act within their row, each with the share of the error that it leaves."""
    found = model.findings
    shifted = " ".join(filter(is_shift_sentence, found.log_assumptions))
    return {
        name: cut
        for index, cut in found.at_once
        if index not in found.unexcited and repr(name := model.input_names[index]) not in shifted
    }


def _acting_at_once(model: CalibratedModel) -> list[str]:
    if not (cuts := inputs_to_shift(model)):
        return []
    return [
        f"{' and '.join(map(repr, cuts))} seem{'s' if len(cuts) == 1 else ''} to act within the "
        f"same row of the log: that would cut the error of one step by {max(cuts.values()):.0%}. "
        "The tube takes an input to act on the next row, so it may not hold where a plan jumps. "
        f"Read the log with `shift={dict.fromkeys(cuts, 1)}` (in a problem file, `shift` under "
        "[data]), or give arrays of inputs one row earlier. Leave it so if a controller computes "
        "the input from its row's outputs."
    ]
