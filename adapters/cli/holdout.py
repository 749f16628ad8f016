"""The test on held-out data that the command runs whenever a model rests on an estimate."""

from __future__ import annotations

import numpy as np

import ddreach as dd

from ..problem import Problem

_HELD_OUT = 0.25
_MAX_STEPS = 50

# The effort of all steps of all windows: some seconds.
_BUDGET = 6000
_FEWEST_WINDOWS = 4


def validate_on_holdout(problem: Problem) -> tuple[dd.Validation | None, list[str]]:
    """Fit on the first part of the log and predict the rest. Return that and any warnings."""
    data = problem.data
    ends = np.cumsum(data.run_lengths)
    wanted = int(len(data) * (1 - _HELD_OUT))
    cut = int(ends[np.abs(ends - wanted).argmin()])
    if not 0.5 * len(data) <= cut <= 0.9 * len(data):
        cut = wanted
    try:
        fitted, held_out = (_part(data, rows) for rows in (slice(cut), slice(cut, None)))
        model = problem.fit(fitted)
        affordable = _BUDGET // model.effort
        longest = min(_MAX_STEPS, int(held_out.run_lengths.max()), affordable // _FEWEST_WINDOWS)
        steps = max(min(len(problem.inputs), longest), 1)
        windows = min(max(affordable // steps, _FEWEST_WINDOWS), 200)
        result = dd.validate(model, held_out, steps, max_windows=windows)
    except dd.DDReachError as error:
        return None, [f"The estimate could not be tested on held-out data. Without them: {error}"]
    if np.isinf(result.widths).any():
        return result, ["Coverage is short: the sets overflow on the held-out data."]
    if result.coverage == 1:
        return result, []
    return result, [
        f"Coverage is short: only {np.floor(result.coverage * 1000) / 10:g}% of the held-out "
        "windows stayed inside the predicted sets, so the estimate may be too small for the future "
        "too. State a larger noise bound, or try another kind of model."
    ]


def _part(data: dd.Trajectories, rows: slice) -> dd.Trajectories:
    return dd.Trajectories.from_transitions(
        data.x[rows],
        data.u[rows],
        data.x_next[rows],
        state_names=data.state_names,
        input_names=data.input_names,
    )
