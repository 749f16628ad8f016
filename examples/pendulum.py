"""A guaranteed proof for a nonlinear system: a simulated pendulum, sampled on a dense grid."""

import numpy as np
from matplotlib import pyplot

import ddreach as dd
import ddreach_adapters as adapters

PERIOD, DAMPING = 0.25, 0.8


def pendulum(x: np.ndarray) -> np.ndarray:
    angle, speed = x.T
    return x + PERIOD * np.column_stack([speed, -np.sin(angle) - DAMPING * speed])


rng = np.random.default_rng(0)
noise = dd.Zonotope.from_bounds([-2e-4, -2e-4], [2e-4, 2e-4])
x = np.stack(np.meshgrid(np.linspace(-1, 1.6, 350), np.linspace(-1.2, 0.5, 230)), -1).reshape(-1, 2)
x_next = pendulum(x) + noise.sample(len(x), rng)
data = dd.Trajectories.from_transitions(x, None, x_next, state_names=["angle", "speed"])

# The length of each row of the Jacobian, at its largest: all that is assumed about the physics.
lipschitz = [np.hypot(1, PERIOD), np.hypot(PERIOD, 1 - PERIOD * DAMPING)]
model = dd.fit_lipschitz(data, noise, lipschitz, local=True)
sets = dd.reach(model, dd.Zonotope.from_bounds([1.15, -0.05], [1.25, 0.05]), None, steps=14)

stop = dd.Region(dd.Polyhedron([[1, 0]], [-0.7]), name="end stop")
print(dd.check(sets, unsafe=stop))
adapters.plot(sets, unsafe=stop)
pyplot.savefig("pendulum.png", dpi=120)
