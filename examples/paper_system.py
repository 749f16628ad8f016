"""The paper's five-dimensional system: Theorem 2 on 65 simulated points, against the model."""

import numpy as np
from matplotlib import pyplot
from scipy.linalg import block_diag

import ddreach as dd
import ddreach_adapters as adapters

A = block_diag([[0.9323, -0.1890], [0.1890, 0.9323]], [[0.8596, 0.0430], [-0.0430, 0.8596]], 0.9048)
B = np.array([[0.0436], [0.0533], [0.0475], [0.0453], [0.0476]])
initial = dd.Zonotope(np.ones(5), 0.1 * np.eye(5))
inputs = dd.Zonotope([10], [[0.25]])


def simulate(noise: dd.Zonotope, steps: int = 65) -> dd.Trajectories:
    rng = np.random.default_rng(0)
    states, applied = [initial.sample(1, rng)[0]], inputs.sample(steps, rng)
    for u, w in zip(applied, noise.sample(steps, rng), strict=True):
        states.append(A @ states[-1] + B @ u + w)
    return dd.Trajectories(np.array(states), applied)


if __name__ == "__main__":
    noise = dd.Zonotope(np.zeros(5), np.full((5, 1), 0.005))
    from_data = dd.reach(
        dd.fit_linear(simulate(noise), noise, "matrix-zonotope"), initial, inputs, 5
    )
    from_model = dd.reach(dd.known_linear(A, B, noise), initial, inputs, 5)

    figure, axes = pyplot.subplots(1, 3, figsize=(13, 4.4), layout="constrained")
    for ax, plane in zip(axes, [(0, 1), (2, 3), (3, 4)], strict=True):
        adapters.plot(from_data, plane, ax=ax, label="from simulated data", color="tab:orange")
        adapters.plot(from_model, plane, ax=ax, label="from the model", color="tab:blue")
    figure.savefig("paper_system.png", dpi=120)
    print("Saved paper_system.png")
