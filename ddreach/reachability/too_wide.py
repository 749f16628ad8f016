"""Sets that are wider than everything the machine did in its log, and so say little."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..models import CalibratedModel, FittedModel
from ..sets import Zonotope


def width_warnings(
    model: CalibratedModel | FittedModel, sets: Sequence[Zonotope], spans: Array
) -> list[str]:
    """``spans`` is the range of each state in the log. A start that is wider is taken as meant."""
    radii = (np.abs(each.generators).sum(axis=1) for each in sets)
    limits = np.maximum(spans / 2, next(radii))
    for step, radius in enumerate(radii, 1):
        if (wide := np.flatnonzero((radius > limits) & (spans > 0))).size:
            i = int(wide[np.argmax(radius[wide] / spans[wide])])
            assert model.state_names is not None
            return [
                f"At step {step} the set of {model.state_names[i]!r} grows wider than that state's "
                f"whole range in the log ({spans[i]:.4g}). {_advice(model)}"
            ]
    return []


def _advice(model: CalibratedModel | FittedModel) -> str:
    if isinstance(model, CalibratedModel):
        return (
            "Start from a history, narrow the inputs, keep them within the log's, or use fewer "
            "steps. If the tube of a single plan is this wide, record a longer and more varied log."
        )
    if model.basis == "empirical":
        return (
            "On a measured log this is usually sensor noise or hidden state, added up at every "
            'step, and more data will not cure it. Use a calibrated model (kind = "calibrated", or '
            "fit_calibrated)."
        )
    return (
        "Unless the inputs, the start or an unstable machine explain that, the noise bound does: "
        "state the sensor's part of it as `measurement_noise`, or use a calibrated model, which "
        "gives no proof."
    )
