"""The time and width of the cases in simulated.py, for whichever ddreach Python finds.

`run.py` starts this as `python cases.py CLOCK NAME SEED` to measure another commit. So it uses only
what commit 613967e has too.
"""

import json
import sys
import time
from collections.abc import Callable

import numpy as np
import simulated

import ddreach as dd

Box = dd.Zonotope.from_bounds


def question(case) -> tuple:
    return Box(*case.initial), Box(*case.input_set), case.steps


def widths(sets: dd.ReachSets) -> np.ndarray:
    lower, upper = sets[-1].bounds()
    return upper - lower


def true_widths(case) -> np.ndarray:
    return widths(dd.reach(dd.known_linear(case.A, case.B, Box(*case.noise)), *question(case)))


def solve(case) -> dd.ReachSets:
    sensor = Box(*case.sensor) if case.sensor[1].any() else None
    data = dd.Trajectories(case.states, case.inputs)
    return dd.reach(
        dd.fit_linear(data, Box(*case.noise), measurement_noise=sensor), *question(case)
    )


def measure(name: str, seed: int, clock: Callable[[], float]) -> dict:
    """Return the time of the fit and all steps, and the last set's width over the true one."""
    import highspy  # noqa: F401  (so that no import is timed)
    import scipy.spatial  # noqa: F401

    case, times = simulated.case(name, seed), []
    while sum(times) < 1 and len(times) < 5:
        start = clock()
        sets = solve(case)
        times.append(clock() - start)
    return {"time": min(times), "width": float(np.mean(widths(sets) / true_widths(case)))}


if __name__ == "__main__":
    clock, name, seed = sys.argv[1:]
    print(json.dumps({**measure(name, int(seed), getattr(time, clock)), "package": dd.__file__}))
