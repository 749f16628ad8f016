"""Why the sets are as large as they are."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, frozen, positive
from ..models import Dynamics
from ..reachability import ReachSets

_ADVICE = {
    "initial set": "Most of the width comes from the initial set: narrow it, or check it in parts.",
    "inputs": "Most of the width comes from the inputs: narrow their set, or vary it by step.",
    "noise": "Most of the width comes from the noise: more data will not shrink that part. State a "
    "tighter bound, if it is true, or use a kind of model that explains more.",
    "model": "Most of the width comes from what the data leave open about the model: record more "
    "runs, near these states and with varied inputs, or tighten the noise bound.",
    "reduction": "Most of the width comes from order reduction: raise `max_order`.",
}
_TAYLOR_ADVICE = {
    "nonlinearity": "Most of the width comes from enclosing the model's curves over a set: check "
    "the start and the inputs in parts.",
}
_CALIBRATED_ADVICE = {
    "prediction error": "Most of the width comes from the error of the prediction on held-out "
    "data. A lower `coverage` narrows it, at more risk.",
    "curvature": "Most of the width comes from enclosing the predictor's curves over a set: check "
    "the inputs and the start in parts, or set `degree` to 1.",
}
_CONTROLLER_ADVICE = {
    "sensor": "Most of the width comes from the controller's sensor error: lower its gains, or "
    "filter what it measures.",
    "reference": "Most of the width comes from the set of references: narrow it, or check it in "
    "parts. If the reference never changes, `constant_reference` says so.",
    "limits": "Most of the width comes from enclosing the controller's limits, where only part "
    "of a set saturates: check the initial set and the reference in parts.",
}


def width_shares(sets: ReachSets, step: int) -> dict[str, Array] | None:
    """Split the width of each state at a step by where it entered. The shares add up to 1.

    Each source is carried to that step by the slopes of the steps between, and what remains of
    the width is the loss by order reduction.
    """
    if sets.trace.widths:
        return _shares(sets.trace.widths[step])
    if sets.model is None or len(sets.trace.enclosures) < step:
        return None
    n, feedback = sets.dim, sets.trace.feedback
    parts = {cause: np.zeros(n) for cause in _ADVICE | (_CONTROLLER_ADVICE if feedback else {})}
    first = sets[0] if feedback is None else sets[0].cartesian_product(feedback.memory)
    carry, constant = np.eye(n, first.dim), np.zeros((n, feedback.held if feedback else 0))

    def add(cause: str, slope: Array, generators: Array) -> None:
        parts[cause] += np.abs(slope @ generators).sum(axis=1)

    with np.errstate(over="ignore", invalid="ignore"):
        for k in reversed(range(step)):
            enclosure = sets.trace.enclosures[k]
            by_states, by_memory = carry[:, :n], carry[:, n:]
            add("noise", by_states, enclosure.noise.generators)
            add("model", by_states, enclosure.unknown.generators)
            parts["model"] += np.abs(by_states) @ enclosure.rounding
            carry, by_inputs = np.split(by_states @ enclosure.slope, [n], axis=1)
            if feedback is not None:
                response, p = sets.trace.responses[k], feedback.sensor.dim
                through = np.hstack([by_inputs, np.zeros((n, p)), by_memory])
                add("limits", through, response.bends)
                by_loop, by_error, by_reference, by_inputs = np.split(
                    through @ response.slope, first.dim + p * np.arange(3), axis=1
                )
                add("sensor", by_error, feedback.sensor.generators)
                if feedback.held:
                    constant += by_reference @ feedback.reference(k).generators
                else:
                    add("reference", by_reference, feedback.reference(k).generators)
                carry = by_loop + np.hstack([carry, 0 * by_memory])
            add("inputs", by_inputs, sets.trace.added[k].generators)
        add("initial set", carry, first.generators)
        if constant.size:
            parts["reference"] = np.abs(constant).sum(axis=1)
        radii = np.abs(sets[step].generators).sum(axis=1)
        parts["reduction"] = np.maximum(radii - sum(parts.values()), 0)
    return _shares(parts)


def _shares(parts: dict[str, Array]) -> dict[str, Array] | None:
    total = np.sum(list(parts.values()), axis=0)
    if not np.isfinite(total).all():
        return None
    return {cause: frozen(part / positive(total)) for cause, part in parts.items()}


def advice(sets: ReachSets, step: int, shares: dict[str, Array] | None) -> tuple[str, ...]:
    """Say what would help, the largest cause first."""
    if (model := sets.trace.model) is None:
        return ()
    if step == 0:
        return ("The initial set itself fails: move it, or check the region from a later step.",)
    sentences, cause, has_history = [], None, sets.trace.history is not None
    if shares and (means := {cause: share.mean() for cause, share in shares.items()}):
        cause = max(means, key=means.__getitem__)
        if means[cause] > 0:
            most = "Most" if means[cause] > 0.5 else "The largest part"
            known = _ADVICE | _TAYLOR_ADVICE | _CALIBRATED_ADVICE | _CONTROLLER_ADVICE
            sentences.append(known[cause].replace("Most", most))
            if cause == "model":
                sentences += model.hints
    if (full := sets.trace.out_of_pieces) is not None and full <= step:
        sentences.append(
            f"The sets have all the pieces that they may from step {full} on. More could follow "
            "their curves better: raise `max_pieces`."
        )
    if cause == "prediction error":
        sentences += model.remedies(cause, has_history=has_history)
    elif model.memory and not has_history:
        sentences.append("Start from a history: without one, the tube must cover every past.")
    sentences += model.advice(too_wide=False)
    # Sets that leave the data by their sheer width would not be helped by more.
    if sets.leaves_data_at is not None and not _outgrown(sets, model):
        sentences.append(
            f"The sets leave the region that the data cover at step {sets.leaves_data_at}, so the "
            "model is extrapolated. Record data there."
        )
    elif sets.leaves_data_at is None and model.data_region is not None:
        sentences.append(
            "Data from elsewhere are not needed: the sets stay within what the data cover."
        )
    if not model.has_runs:
        sentences.append(
            "No counterexample is sought for this kind of model, so the machine may really be "
            "unsafe. Compare the bounds of the sets with the requirement."
        )
    return tuple(sentences)


def against_a_run(sets: ReachSets) -> str:
    """Say what would help against a counterexample, which narrower sets would still hold."""
    model, change = sets.trace.model, "To rule this run out, change the question or the machine"
    if model is None or model.noise is None or model.data_region is None:
        return f"{change}."
    return f"{change}, state a tighter noise bound if it is true, or record more data near the run."


def _outgrown(sets: ReachSets, model: Dynamics) -> bool:
    """Tell whether the sets start within the data, and become wider than their whole range."""
    if model.data_region is None or sets.leaves_data_at == 0:
        return False
    lower, upper = sets.bounds()
    return bool((upper - lower > model.data_region.spans(sets.dim)).any())
