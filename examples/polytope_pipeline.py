"""Feed reach sets into a pipeline that is built on `polytope`. The data are simulated."""

import warnings

import numpy as np
import polytope

import ddreach as dd
import ddreach_adapters as adapters

# What the pipeline already holds: the levels of two coupled tanks, as polytopes.
start = polytope.box2poly([[0.9, 1.1], [0.4, 0.6]])
zones = {
    "low": polytope.box2poly([[0, 3], [0, 0.8]]),
    "normal": polytope.box2poly([[0, 3], [0.8, 1.8]]),
    "high": polytope.box2poly([[0, 3], [1.8, 3]]),
}
overflow = polytope.Polytope(np.array([[0, -1]]), np.array([-1.8]))  # second level >= 1.8

rng = np.random.default_rng(0)
A, B = np.array([[0.8, 0.05], [0.2, 0.8]]), np.array([[0.25], [0.0]])
noise = dd.Zonotope.from_bounds([-0.005, -0.005], [0.005, 0.005])
x, u = rng.uniform(0, 2, (200, 2)), rng.uniform(0, 2, (200, 1))
data = dd.Trajectories.from_transitions(x, u, x @ A.T + u @ B.T + noise.sample(200, rng))

model = dd.fit_linear(data, noise)
pump = dd.Zonotope.from_bounds([0.9], [1.1])
sets = dd.reach(model, adapters.enclosing_zonotope(start), pump, steps=12)

# 24 facets keep polytope's own operations quick. The polytopes then contain the reach sets.
warnings.simplefilter("ignore", adapters.OuterApproximationWarning)
print("Zones that the simulated tanks may be in:")
for step in range(0, len(sets), 2):
    reached = adapters.to_polytope(sets[step], max_facets=24)
    met = [name for name, zone in zones.items() if not polytope.is_empty(reached.intersect(zone))]
    print(f"  step {step:2}: {', '.join(met)}")

# polytope's `intersect` calls every overlap with a half-space empty, so the verdict is ddreach's.
report = dd.check(sets, unsafe=overflow)
print(f"Overflow: {report.verdict} ({report.basis})")
