"""Both linear methods and the true sets, on the paper's system with simulated box noise."""

import numpy as np
from matplotlib import pyplot
from paper_system import A, B, initial, inputs, simulate

import ddreach as dd
import ddreach_adapters as adapters

noise = dd.Zonotope(np.zeros(5), 0.005 * np.eye(5))
data = simulate(noise, steps=200)
models = {
    "matrix-zonotope": (dd.fit_linear(data, noise, "matrix-zonotope"), "tab:orange"),
    "set-membership": (dd.fit_linear(data, noise), "tab:green"),
    "true model": (dd.known_linear(A, B, noise), "tab:blue"),
}

figure, (plane, timeline) = pyplot.subplots(1, 2, figsize=(11, 4.6), layout="constrained")
for name, (model, color) in models.items():
    sets = dd.reach(model, initial, inputs, steps=6)
    adapters.plot(sets, (0, 1), ax=plane, label=name, color=color)
    adapters.plot(sets, 1, ax=timeline, label=name, color=color)
    lower, upper = sets[-1].bounds()
    print(f"{name:16} mean width at step 6: {np.mean(upper - lower):.3f}")
figure.savefig("compare_methods.png", dpi=120)
