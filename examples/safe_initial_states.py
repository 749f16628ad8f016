"""Fit once, check many: from which temperatures is the simulated heater provably safe?

To use a cluster, pass `executor=client.get_executor()` from a `distributed.Client`.
"""

from pathlib import Path

import numpy as np
from matplotlib import pyplot
from matplotlib.colors import ListedColormap

import ddreach as dd
import ddreach_adapters as adapters

log = Path(__file__).with_name("heater.csv")
data = adapters.read_log(log, states=["T1", "T2"], inputs=["Q1", "Q2"], time="time")
model = dd.fit_linear(data, dd.Zonotope([0, 0], 0.16 * np.eye(2)), offset=True)

# Each scenario is a whole cell of the map, so no state between grid points goes unchecked.
centers = np.arange(21.0, 66, 2)
cells = [dd.Zonotope([t1, t2], np.eye(2)) for t2 in centers for t1 in centers]
unsafe = [dd.Polyhedron([[-1, 0]], [-62]), dd.Polyhedron([[-1, 1]], [-18])]
power = dd.Zonotope.from_bounds([65, 35], [72, 45])
reports = adapters.check_many(model, cells, power, steps=10, unsafe=unsafe)

verdicts = ["safe", "inconclusive", "counterexample"]
grid = np.reshape([verdicts.index(report.verdict) for report in reports], (len(centers), -1))
print({verdict: int(np.sum(grid == index)) for index, verdict in enumerate(verdicts)})

figure, ax = pyplot.subplots(layout="constrained")
colors = ListedColormap(["#4d9e6b", "#e8d27c", "#c0392b"])
mesh = ax.pcolormesh(centers, centers, grid, cmap=colors, vmin=-0.5, vmax=2.5)
figure.colorbar(mesh).set_ticks(range(3), labels=verdicts)
ax.set(xlabel="initial T1", ylabel="initial T2", title=f"Verdicts for 10 steps ({model.basis})")
figure.savefig("safe_initial_states.png", dpi=120)
