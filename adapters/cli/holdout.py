"""The test on held-out data that the command runs whenever a model rests on an estimate."""

from __future__ import annotations

import numpy as np

import ddreach as dd

from ..problem import Problem

_HELD_OUT = 0.25
_MAX_STEPS = 50

# Reach steps times states, for all windows together: some seconds.
_BUDGET = 3000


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
        steps = max(min(len(problem.inputs), _MAX_STEPS, int(held_out.run_lengths.max())), 1)
        windows = int(np.clip(_BUDGET // (steps * max(data.state_dim, 5)), 5, 200))
        result = dd.validate(problem.fit(fitted), held_out, steps, max_windows=windows)
    except dd.DDReachError as error:
        return None, [f"The estimate could not be tested on held-out data. Without them: {error}"]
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
