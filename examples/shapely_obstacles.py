"""Prove that a vehicle clears non-convex obstacles and stays on a bent road.

The data are simulated. Saves shapely_obstacles.png in the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np
import shapely
from shapely.plotting import plot_polygon

import ddreach as dd
import ddreach_adapters as adapters

# The states are x, y and their speeds; the inputs are the commanded speeds.
rng = np.random.default_rng(0)
A = np.kron([[1, 0.4], [0, 0.6]], np.eye(2))
B = np.kron([[0.1], [0.4]], np.eye(2))
noise = dd.Zonotope(np.zeros(4), 0.004 * np.eye(4))
x, u = rng.uniform(-10, 10, (400, 4)), rng.uniform(-2, 2, (400, 2))
data = dd.Trajectories.from_transitions(x, u, x @ A.T + u @ B.T + noise.sample(400, rng))

route = [(1.5, 0)] * 10 + [(0, 1.5)] * 9
commands = [dd.Zonotope(speeds, 0.03 * np.eye(2)) for speeds in route]
start = dd.Zonotope.from_bounds([-0.2, -0.2, 1.45, -0.05], [0.2, 0.2, 1.55, 0.05])
sets = dd.reach(dd.fit_linear(data, noise), start, commands, steps=len(route))

road = shapely.Polygon([(-1, -1.5), (11, -1.5), (11, 8.5), (5.5, 8.5), (5.5, 3), (-1, 3)])
# The vehicle ends inside the dock, so the dock's convex hull would not do as the unsafe set.
dock = shapely.box(6.6, 4.2, 10.6, 7.8).difference(shapely.box(7.2, 4, 10, 7.2))
island = shapely.Point(4, 1.8).buffer(0.8).difference(shapely.Point(4, 2.2).buffer(0.7))

obstacles = [adapters.from_shapely(shape, dims=(0, 1)) for shape in (dock, island)]
report = dd.check(sets, unsafe=obstacles, safe=adapters.from_shapely(road, dims=(0, 1)))
verdict = f"{report.verdict} ({report.basis})"
visited = adapters.to_shapely(sets, dims=(0, 1))
print(f"Simulated vehicle: {verdict}")
print(f"Least distance to the dock at the steps: {visited.distance(dock):.2f} m")

ax = plt.figure(layout="constrained").add_subplot(xlabel="x (m)", ylabel="y (m)", aspect="equal")
plot_polygon(road, ax, add_points=False, color="tab:gray", label="road (safe)")
plot_polygon(dock | island, ax, add_points=False, color="tab:red", label="obstacles (unsafe)")
plot_polygon(visited, ax, add_points=False, color="tab:blue", label="reach sets")
ax.set_title(f"Simulated vehicle: {verdict}")
ax.legend(loc="upper left")
plt.savefig("shapely_obstacles.png", dpi=120)
