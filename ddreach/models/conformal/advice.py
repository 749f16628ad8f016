"""What would narrow a calibrated tube, in sentences."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...text import plural
from .findings import inputs_to_shift

if TYPE_CHECKING:
    from .model import CalibratedModel

# The log whose gain is estimated is this many times as long. Stored figures depend on it.
LONGER = 4

# A smaller gain is within the scatter between one log and the next.
_WORTHWHILE = 0.08

# An input is short of variation with fewer moves, less motion of its own, or more doubt.
ENOUGH_MOVES = 8
_LEAST_OWN_MOTION = 0.2
_MOST_DOUBT = 0.25
_NAMED = 2

_INSTEAD = "log what disturbs the machine as an input, or use a better sensor"
_GENERAL = (
    f"Use fewer steps, {_INSTEAD}. More data help only if the log is short, or an input seldom "
    "moves in it. Fit the model again for figures."
)
_NARROWER_QUESTION = {
    "initial set": "Narrow the initial set, or check it in parts.",
    "inputs": "Narrow the set of inputs, or check it in parts.",
    "curvature": "Check the inputs and the start in parts, or set `degree` to 1.",
    "extrapolation": "Keep the start and the inputs within the log's, or record data there.",
}


@dataclass(frozen=True)
class Gains:
    """Estimates for the tube with a history. The last three have an entry for each input."""

    longer_log: float  # the share of the width that a log `LONGER` times as long would save
    half_horizon: float  # the same for a fit of half the steps, at those steps
    moves: tuple[int, ...]  # by a quarter of its range, up to `ENOUGH_MOVES`
    own_motion: tuple[float, ...]  # the share that the other inputs do not explain
    doubt: tuple[float, ...]  # the standard error of the effect of one move, over the radius


def error_advice(model: CalibratedModel) -> list[str]:
    """Say what would cut the error of the prediction."""
    if unexcited := without_excitation(model):
        return [unexcited]
    if (gains := model.findings.gains) is None:
        return [_GENERAL]
    sentences = _short_of_variation(gains, model.input_names)
    if late := inputs_to_shift(model):
        sentences.insert(
            0, f"Read the log with `shift={dict.fromkeys(late, 1)}`, as a warning says."
        )
    if model.findings.repeats and model.confidence is None:
        saved = 1 - 1 / model.findings.repeats_widening
        sentences.append(f"Inputs that repeat no programme would narrow the tube by {saved:.0%}.")
    longer = f"A log of the same kind, {LONGER} times as long, would narrow the tube by"
    if gains.longer_log >= _WORTHWHILE:
        sentences.append(f"{longer} an estimated {gains.longer_log:.0%}.")
    else:
        instead = "." if sentences else f": instead, {_INSTEAD}."
        sentences.append(f"{longer} next to nothing (an estimated {gains.longer_log:.0%}){instead}")
    if (half := (model.steps + 1) // 2) < model.steps:
        radii = model.with_history.spread.radii
        at_the_end = 1 - (1 - gains.half_horizon) * (radii[half - 1] / radii[-1]).mean()
        ends = f", and its end by {at_the_end:.0%}" if at_the_end > gains.half_horizon else ""
        sentences.append(
            f"A fit for {plural(half, 'step')} instead of {model.steps:,} would narrow those steps "
            f"by an estimated {gains.half_horizon:.0%}{ends}."
        )
    return sentences


def width_advice(model: CalibratedModel, cause: str, *, has_history: bool) -> list[str]:
    """Say what would help sets whose width comes mostly from one cause."""
    if cause != "prediction error":
        return [_NARROWER_QUESTION.get(cause, "`check` says where the width comes from.")]
    saved = 1 - (model.with_history.spread.radii / model.without_history.spread.radii).mean()
    if has_history or saved < _WORTHWHILE:
        return error_advice(model)
    history = f"Start from a history: that would narrow the tube by an estimated {saved:.0%}."
    return [history, *error_advice(model)]


def without_excitation(model: CalibratedModel) -> str | None:
    """Say which inputs only follow the outputs, and what to do about it."""
    if not (names := [repr(model.input_names[i]) for i in model.findings.unexcited]):
        return None
    return (
        f"In the log, a controller sets {' and '.join(names)} from the outputs alone, so the log "
        "cannot show what other inputs would do. To check that same loop, fit with its set point "
        "as the input, or with no input if that never changed. For other inputs, record a log with "
        "a test signal added to the command."
    )


def _short_of_variation(gains: Gains, names: tuple[str, ...]) -> list[str]:
    sentences = []
    tied = [n for n, own in zip(names, gains.own_motion, strict=True) if own < _LEAST_OWN_MOTION]
    if tied:
        sentences.append(
            f"Vary {' and '.join(map(repr, tied))} apart from the other inputs, which explain all "
            f"but {min(gains.own_motion):.0%} of the motion."
        )
    for doubt, moves, name in sorted(zip(gains.doubt, gains.moves, names, strict=True))[::-1]:
        if name not in tied and moves < ENOUGH_MOVES:
            sentences.append(
                f"Vary {name!r} more often: the log holds only {plural(moves, 'move')} by a "
                "quarter of its range."
            )
        elif name not in tied and doubt > _MOST_DOUBT:
            sentences.append(
                f"Vary {name!r} more: the log leaves the effect of a quarter of its range open by "
                f"an estimated {doubt:.0%} of the tube's radius."
            )
    return sentences[:_NAMED]
