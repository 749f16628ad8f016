"""From the log of a simulated upright pendulum, prove a controller with a weak motor safe for ever,
and draw the starts from which that holds."""

import math
from pathlib import Path

import numpy as np
import scipy.linalg
from matplotlib import pyplot

import ddreach as dd
import ddreach_adapters as adapters

log = Path(__file__).with_name("upright.csv")
data = adapters.read_log(log, ["angle", "speed"], ["torque"], time="time", run="run")
model = dd.fit_linear(data, dd.Zonotope.from_bounds([-0.0022] * 2, [0.0022] * 2))

# Design an LQR on one model. The proof then covers every model that fits the log.
local = dd.linearize(model, dd.Zonotope([0, 0]), [0])
P = scipy.linalg.solve_discrete_are(local.A, local.B, np.eye(2), [[1]])
K = np.linalg.solve(1 + local.B.T @ P @ local.B, local.B.T @ P @ local.A)
law = dd.Controller(-K, lower=-0.7, upper=0.7)

limits = dd.Region(dd.Polyhedron.from_bounds([-0.4, -0.6], [0.4, 0.6]), name="limits")
initial = dd.Zonotope.from_bounds([0.06, -0.02], [0.1, 0.02])
sets = dd.reach(model, initial, None, math.inf, controller=law)
report = dd.check(sets, safe=limits)
print(report)
assert report.verdict == "safe"

starts = dd.safe_starts(model, None, math.inf, limits, controller=law)
print(starts)

ax = adapters.plot(starts, safe=limits, label="safe starts, for ever")
adapters.plot(sets, ax=ax)
pyplot.savefig("safe_for_ever.png", dpi=120)
