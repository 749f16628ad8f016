"""Why the sets are as large as they are."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, frozen, positive
from ..models import FittedModel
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


def width_shares(sets: ReachSets, step: int) -> dict[str, Array] | None:
    """Split the width of each state at a step by where it entered. The shares add up to 1.

    Each source is carried to that step by the slopes of the steps between, and what remains of
    the width is the loss by order reduction.
    """
    if sets.model is None or len(sets.trace.enclosures) < step:
        return None
    n = sets.dim
    parts = {cause: np.zeros(n) for cause in _ADVICE}
    carry = np.eye(n)
    with np.errstate(over="ignore", invalid="ignore"):
        for k in reversed(range(step)):
            enclosure, inputs = sets.trace.enclosures[k], sets.inputs[k]
            parts["noise"] += np.abs(carry @ enclosure.noise.generators).sum(axis=1)
            parts["model"] += np.abs(carry @ enclosure.unknown.generators).sum(axis=1)
            parts["model"] += np.abs(carry) @ enclosure.rounding
            carry = carry @ enclosure.slope
            if inputs is not None:
                parts["inputs"] += np.abs(carry[:, n:] @ inputs.generators).sum(axis=1)
            carry = carry[:, :n]
        parts["initial set"] = np.abs(carry @ sets[0].generators).sum(axis=1)
        radii = np.abs(sets[step].generators).sum(axis=1)
        parts["reduction"] = np.maximum(radii - sum(parts.values()), 0)
    total = np.sum(list(parts.values()), axis=0)
    if not np.isfinite(total).all():
        return None
    return {cause: frozen(part / positive(total)) for cause, part in parts.items()}


def advice(sets: ReachSets, step: int, shares: dict[str, Array] | None) -> tuple[str, ...]:
    """Say what would help, the largest cause first."""
    if step == 0 and sets.model is not None:
        return ("The initial set itself fails: move it, or check the region from a later step.",)
    sentences = []
    if shares and (means := {cause: share.mean() for cause, share in shares.items()}):
        cause = max(means, key=means.__getitem__)
        if means[cause] > 0:
            most = "Most" if means[cause] > 0.5 else "The largest part"
            sentences.append(_ADVICE[cause].replace("Most", most))
            if cause == "model" and isinstance(sets.model, FittedModel):
                sentences += sets.model.hints
    if sets.leaves_data_at is not None:
        sentences.append(
            f"The sets leave the region that the data cover at step {sets.leaves_data_at}, so the "
            "model is extrapolated. Record data there."
        )
    elif isinstance(sets.model, FittedModel):
        sentences.append(
            "Data from elsewhere are not needed: the sets stay within what the data cover."
        )
    return tuple(sentences)
