"""Print the speed, memory and tightness tables. Each figure is a ratio taken in this run.

Usage: python benchmarks/run.py [FOLDER of tightness cases]

It needs the `dev` extra, for zonoopt and pycddlib, and takes about three minutes.
"""

import json
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from problems import baseline, random_stable, standard

import ddreach as dd
import ddreach_adapters as adapters
from ddreach.text import aligned

Rows = Iterator[list[str]]
METHODS = ("matrix-zonotope", "set-membership")


def seconds(*works: Callable[[], object], repeats: int = 5) -> list[float]:
    """Return the best time of each. They take turns, so that a busy spell slows all alike."""
    best = [np.inf] * len(works)
    for _ in range(repeats):
        for index, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def peak_bytes(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def row(work: str, top: float, bottom: float, target: str, unit: str = "s") -> list[str]:
    ratio, (sign, limit) = top / bottom, target.split()
    met = ratio >= float(limit) if sign == ">=" else ratio <= float(limit)
    return [
        work,
        f"{ratio:.3g}",
        target,
        "met" if met else "MISSED",
        f"{top:.3g} / {bottom:.3g} {unit}",
    ]


def width_ratio(sets: dd.ReachSets, lower, upper) -> float:
    low, high = sets[-1].bounds()
    return float(np.mean((high - low) / (np.array(upper) - lower)))


def speed() -> Rows:
    problem = standard()
    for method, target in zip(METHODS, (">= 50", ">= 10"), strict=True):
        times = seconds(partial(baseline, problem), partial(problem.solve, method), repeats=30)
        yield row(f"baseline / {method}", *times, target)

    large, loose = standard(1_000_000), standard(1_000_000, looseness=1.2)
    whole, lstsq, tenth = seconds(large.solve, large.least_squares(), standard(100_000).solve)
    yield row("1,000,000 transitions / lstsq", whole, lstsq, "<= 15")
    yield row("1,000,000 / 100,000 transitions", whole, tenth, "<= 12")
    times = seconds(loose.solve, loose.least_squares(), repeats=2)
    yield row("1,000,000, bound 1.2 times too wide / lstsq", *times, "<= 15")
    times = seconds(*(partial(problem.solve, steps=steps) for steps in (10_000, 1000)), repeats=3)
    yield row("10,000 / 1,000 steps", *times, "<= 12")
    wide = random_stable(50, 5, 5000)
    yield row("50 states / lstsq", *seconds(wide.solve, wide.least_squares(), repeats=3), "<= 1000")
    yield from against_other_libraries()

    commands = [
        [sys.executable, "-c", "import scipy.optimize"],
        [sys.executable, "-c", "import ddreach"],
        [Path(sys.executable).with_name("ddreach"), "--help"],
    ]
    start = partial(subprocess.run, check=True, capture_output=True)
    reference, library, command = seconds(*(partial(start, each) for each in commands))
    yield row("import ddreach / scipy.optimize", library, reference, "<= 1")
    yield row("ddreach --help / scipy.optimize", command, reference, "<= 1")


def against_other_libraries() -> Rows:
    import zonoopt

    rng = np.random.default_rng(0)
    pairs = []
    for _ in range(20):
        zonotope = dd.Zonotope(np.zeros(5), rng.normal(size=(5, 100)) / 80)
        direction = rng.normal(size=5)
        corner = zonotope.generators @ np.sign(direction @ zonotope.generators)
        # The box has its nearest corner at a vertex of the set, moved out or in.
        for distance in (3.0, 1.02, 0.7):
            center = distance * corner + 0.3 * np.sign(direction)
            pairs.append((zonotope, center - 0.3, center + 0.3))
    theirs = [
        (adapters.to_zonoopt(z), adapters.to_zonoopt(dd.Zonotope.from_bounds(*ends)))
        for z, *ends in pairs
    ]
    for kind in (dd.Polyhedron, dd.Zonotope):
        ours = [([z], kind.from_bounds(*ends)) for z, *ends in pairs]
        times = seconds(
            lambda ours=ours: [dd.check(*pair) for pair in ours],
            lambda: [zonoopt.intersection(*pair).is_empty() for pair in theirs],
            repeats=20,
        )
        yield row(f"check, box as {kind.__name__} / zonoopt", *np.divide(times, len(pairs)), "<= 1")

    zonotope = dd.Zonotope(np.zeros(4), rng.normal(size=(4, 20)))
    vertices = adapters.to_cdd(zonotope, "V", max_vertices=10_000)
    times = seconds(partial(cdd_facets, vertices), repeats=1) + seconds(zonotope.halfspaces)
    yield row("pycddlib / facets of 4 x 20", *times, ">= 100")


def cdd_facets(vertices) -> None:
    import cdd

    if hasattr(cdd, "polyhedron_from_matrix"):
        cdd.copy_inequalities(cdd.polyhedron_from_matrix(vertices))
    else:
        cdd.Polyhedron(vertices).get_inequalities()


def memory() -> Rows:
    large, problem = standard(1_000_000), standard()
    data = large.x.nbytes + large.u.nbytes + large.x_next.nbytes
    yield row(
        "1,000,000 transitions / the data", peak_bytes(large.solve) / 1e6, data / 1e6, "<= 5", "MB"
    )
    long, short = (peak_bytes(lambda k=k: problem.solve(steps=k)) / 1e6 for k in (10_000, 1000))
    yield row("10,000 / 1,000 steps", long, short, "<= 12", "MB")


def tightness() -> Rows:
    problems = {
        "standard": standard(),
        "standard, bound 1.2 times too wide": standard(looseness=1.2),
        "standard, 100,000 transitions": standard(100_000),
        "standard, 1,000,000, bound 1.2 times too wide": standard(1_000_000, 1.2),
        "8 states, bound 1.2 times too wide": random_stable(8, 1, 1000, 1.2),
        "20 states, bound 1.2 times too wide": random_stable(20, 2, 2000, 1.2),
        "50 states": random_stable(50, 5, 5000),
    }
    for name, problem in problems.items():
        known = dd.known_linear(problem.A, problem.B, problem.noise)
        true = dd.reach(known, problem.initial, problem.inputs, 20)[-1].bounds()
        yield [name, *(f"{width_ratio(problem.solve(method), *true):.3g}" for method in METHODS)]


def stored_cases(folder: Path) -> Rows:
    for path in sorted(folder.glob("*.json")):
        case = json.loads(path.read_text(encoding="utf-8"))
        data = dd.Trajectories.from_transitions(case["x"], case["u"], case["x_next"])
        noise, initial, inputs = (
            dd.Zonotope(**case[key]) for key in ("noise", "initial", "inputs")
        )
        models = [dd.fit_linear(data, noise, method, case["offset"]) for method in METHODS]
        results = [dd.reach(model, initial, inputs, case["steps"]) for model in models]
        yield [path.stem, *(f"{width_ratio(sets, **case['attained']):.4g}" for sets in results)]


if __name__ == "__main__":
    head = ["ratio", "target", "", "measured"]
    print(aligned([["Speed", *head], *speed()]), end="\n\n", flush=True)
    print(aligned([["Memory", *head], *memory()]), end="\n\n", flush=True)
    print(aligned([["Width over the true model's", *METHODS], *tightness()]))
    for folder in sys.argv[1:]:
        print(
            "\n" + aligned([["Width over what is attained", *METHODS], *stored_cases(Path(folder))])
        )
