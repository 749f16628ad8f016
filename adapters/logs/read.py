"""From logs to transitions."""

from __future__ import annotations

from typing import Any

from ddreach import Trajectories

from .files import find_files


def read_log(
    paths: Any,
    states: Any,
    inputs: Any = None,
    time: str | int | None = None,
    run: str | int | None = None,
    *,
    input_files: Any = None,
) -> Trajectories:
    """Read clean CSV logs with a header, one run for each file."""
    import pandas as pd

    states, inputs = ([c] if isinstance(c, str | int) else c or [] for c in (states, inputs))
    frames = [pd.read_csv(path, float_precision="round_trip") for path in find_files(paths)]
    frames = [frame.rename(columns=str.strip) for frame in frames]
    x, u = (
        [frames[0].columns[c] if isinstance(c, int) else c for c in cs] for cs in (states, inputs)
    )
    return Trajectories(
        [frame[x].to_numpy(float) for frame in frames],
        [frame[u].to_numpy(float) for frame in frames],
        state_names=x,
        input_names=u,
    )
