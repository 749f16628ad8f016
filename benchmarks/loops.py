"""Print how calibrated models do under controllers and in `safe_inputs`, on simulated machines.

Usage: python benchmarks/loops.py [FIRST SEED]

It takes about six minutes for its five seeds.
"""

import sys
import time
from collections import defaultdict

import numpy as np
from loop_cases import MACHINES, STEPS, closed_runs, log, pi, score
from scipy.stats import gmean

import ddreach as dd
from ddreach.text import aligned

# The true loop stops settling at about this multiple of the ringing gains.
CRITICAL = {"heater": 1.48, "tanks": 2.46, "shaft": 2.65}
PLANNED = 30


def closed_loop(machine, model, history, end, gains, scenarios=None):
    """Return the coverage, the width over the true band, and the CPU time."""
    lower, upper = machine.limits
    options = {"anti_windup": "back-calculation", "reference": machine.reference, "start": 0}
    law = dd.Controller.pid(*gains, period=1, lower=lower, upper=upper, **options)
    start = time.process_time()
    sets = dd.reach(model, history, None, STEPS, controller=law, scenarios=scenarios)
    seconds = time.process_time() - start
    runs = closed_runs(machine, pi(*gains, machine.reference, machine.limits), *end, seed=99)
    return *score(*(ends[1:, 0] for ends in sets.bounds()), runs), seconds


def safe_inputs(machine, history):
    """Yield the share held of the constant inputs that `check` passes, and the CPU time."""
    model, constants = dd.fit_calibrated(history, PLANNED), np.linspace(*machine.limits, 101)
    within = dd.Polyhedron.from_bounds(*np.reshape(machine.limits, (2, 1)))
    for now in 1000, 1500, 2000:
        past = history[:now]
        tubes = [dd.reach(model, past, [u], PLANNED) for u in constants]
        peaks = [tube.bounds()[1].max() for tube in tubes]
        safe = dd.Polyhedron([[1]], [(min(peaks) + max(peaks)) / 2])
        passed = [dd.check(tube, safe=safe, search=False).verdict == "safe" for tube in tubes]
        start = time.process_time()
        plans = dd.safe_inputs(model, past, PLANNED, safe, within)
        seconds = time.process_time() - start
        yield plans.contains(np.outer(constants, np.ones(PLANNED))).sum() / sum(passed), seconds


def main(first):
    replayed, enclosed, limit, shares = (defaultdict(list) for _ in range(4))
    for name, machine in MACHINES.items():
        for seed in range(first, first + 5):
            end = log(machine, seed)
            history = dd.Trajectories(*end[:2])
            case = machine, dd.fit_calibrated(history, STEPS), history, end
            replayed[name] += [closed_loop(*case, gains) for gains in machine.gains.values()]
            enclosed[name] += [closed_loop(*case, gains, 0) for gains in machine.gains.values()]
            critical = CRITICAL[name] * np.array(machine.gains["ringing"])
            limit[name] += [closed_loop(*case, share * critical) for share in (0.8, 1, 1.4)]
            shares[name] += safe_inputs(machine, history)
    for title, found in ("replayed", replayed), ("scenarios=0", enclosed), ("at the limit", limit):
        table = [[title, "coverage", "least", "width", "longest time"]]
        for name, rows in (*found.items(), ("all", np.vstack(list(found.values())))):
            coverage, width, seconds = np.transpose(rows)
            figures = coverage.mean(), coverage.min(), gmean(width), seconds.max()
            table.append([name, *(f"{each:.3f}" for each in figures)])
        print(aligned(table), end="\n\n")
    table = [["safe inputs", "median share", "least", "longest time"]]
    for name, rows in shares.items():
        share, seconds = np.transpose(rows)
        table.append([name, *(f"{v:.2f}" for v in (np.median(share), share.min(), seconds.max()))])
    print(aligned(table))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 0)
