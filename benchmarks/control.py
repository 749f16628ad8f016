"""Print how tight feedback, all time and the safe starts are, on simulated logs.

Usage: python benchmarks/control.py

It takes about three minutes.
"""

import math
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from simulated import case

import ddreach as dd
from ddreach.text import aligned

GAIN = np.array([[-7.35, -3.74]])
SAMPLES = 400


def fitted(name: str) -> tuple[Any, dd.Model, dd.Zonotope, dd.Zonotope]:
    problem = case(name)
    noise, initial = (dd.Zonotope.from_bounds(*box) for box in (problem.noise, problem.initial))
    model = dd.fit_linear(dd.Trajectories(problem.states, problem.inputs), noise)
    return problem, model, noise, initial


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, str]:
    start = time.process_time()
    return work(*arguments, **options), f"{time.process_time() - start:.1f} s"


def width(sets: Any) -> np.ndarray:
    lower, upper = sets.bounds()
    return upper.max(axis=0) - lower.min(axis=0)


def feedback() -> Iterator[list[str]]:
    problem, model, noise, initial = fitted("pendulum")
    truth = dd.reach(dd.known_linear(problem.A + problem.B @ GAIN, None, noise), initial, None, 60)
    for limit in math.inf, 0.7:
        law = dd.Controller(GAIN, -limit, limit)
        sets, seconds = timed(dd.reach, model, initial, None, 60, controller=law)
        ratio = (width(sets[60:]) / width(truth[60:])).max()
        yield [f"pendulum, limit {limit}", "step 60 over the true loop's", f"{ratio:.3f}", seconds]


def for_ever() -> Iterator[list[str]]:
    for name in "oscillator", "chain-4":
        problem, model, _, initial = fitted(name)
        inputs = dd.Zonotope.from_bounds(*problem.input_set)
        sets, seconds = timed(dd.reach, model, initial, inputs, math.inf)
        late = dd.reach(model, initial, inputs, 600)[600:]
        ratio = (width(sets[sets.repeats_from :]) / width(late)).max()
        yield [name, "all repeating sets over step 600", f"{ratio:.3f}", seconds]


def safe_starts() -> Iterator[list[str]]:
    inputs = dd.Zonotope.from_bounds([-0.1], [0.1])
    for name, radii in ("oscillator", np.array([1.5, 1])), ("chain-4", np.ones(4)):
        problem, model, noise, _ = fitted(name)
        safe = dd.Polyhedron.from_bounds(-radii, radii)
        starts, seconds = timed(dd.safe_starts, model, inputs, 30, safe)
        # No start can be proved that is unsafe for the true model.
        truth = dd.safe_starts(dd.known_linear(problem.A, problem.B, noise), inputs, 30, safe)
        points = np.random.default_rng(1).uniform(-radii, radii, (20 * SAMPLES, len(radii)))
        points = points[truth.contains(points)][:SAMPLES]
        reports = (
            dd.check(dd.reach(model, x, inputs, 30), safe=safe, search=False) for x in points
        )
        proved = points[[report.verdict == "safe" for report in reports]]
        share = np.mean(starts.contains(proved))
        yield [name, f"share of {len(proved)} starts proved singly", f"{share:.0%}", seconds]


if __name__ == "__main__":
    print(aligned([["case", "figure", "value", "time"], *feedback(), *for_ever(), *safe_starts()]))
