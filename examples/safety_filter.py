"""A safety filter: change each command as little as it takes to keep a safe plan open.

The machine is a simulated mass on a spring, and an operator drives it at its resonance.
"""

import cvxpy
import numpy as np
from matplotlib import pyplot

import ddreach as dd
import ddreach_adapters as adapters

A, B = np.array([[0.94, 0.29], [-0.29, 0.94]]), np.array([[0.03], [0.2]])
HORIZON, STEPS, LIMIT = 8, 60, 1.0
rng = np.random.default_rng(0)


def machine(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """The true system, always with the largest noise."""
    return x @ A.T + u @ B.T + rng.choice([-0.005, 0.005], x.shape)


x, u = rng.uniform(-1.5, 1.5, (200, 2)), rng.uniform(-1, 1, (200, 1))
data = dd.Trajectories.from_transitions(x, u, machine(x, u), state_names=["position", "speed"])
model = dd.fit_linear(data, dd.Zonotope.from_bounds([-0.0055] * 2, [0.0055] * 2))
limits = dd.Polyhedron([[1, 0], [-1, 0]], [LIMIT, LIMIT])
force = dd.Polyhedron.from_bounds([-1], [1])


def filtered(state: np.ndarray, command: float, rest_of_plan: np.ndarray) -> np.ndarray:
    """Return the safe plan that starts nearest to the command."""
    plans = dd.safe_inputs(model, state, HORIZON, limits, force)
    plan = cvxpy.Variable(HORIZON)
    # The solver meets constraints only within its tolerance, so it gets a slightly smaller set.
    inner = plans.erode(dd.Zonotope(np.zeros(HORIZON), 1e-5 * np.eye(HORIZON)))
    cost = cvxpy.square(plan[0] - command) + 1e-6 * cvxpy.sum_squares(plan)
    cvxpy.Problem(cvxpy.Minimize(cost), adapters.to_cvxpy(inner, plan)).solve(cvxpy.CLARABEL)
    if plan.value is not None and plans.contains(plan.value):
        return plan.value
    # A safe plan now does not promise one at the next step. The last one stays safe to its end.
    if not len(rest_of_plan):
        raise RuntimeError("No safe plan is left: stop the machine.")
    return rest_of_plan


commands = 0.8 * np.sin(0.3 * np.arange(STEPS))
raw, kept, applied, plan = [np.zeros(2)], [np.zeros(2)], [], np.zeros(0)
for command in commands:
    plan = filtered(kept[-1], command, plan[1:])
    applied.append(plan[0])
    raw.append(machine(raw[-1], np.array([command])))
    kept.append(machine(kept[-1], plan[:1]))

positions = {"unfiltered": np.array(raw)[:, 0], "filtered": np.array(kept)[:, 0]}
figure, (top, bottom) = pyplot.subplots(2, sharex=True, layout="constrained")
for (name, position), inputs in zip(positions.items(), (commands, applied), strict=True):
    print(f"Largest position, {name}: {np.abs(position).max():.3f} (limit {LIMIT})")
    top.plot(position, label=name)
    bottom.step(range(STEPS), inputs, where="post")
assert np.abs(positions["filtered"]).max() < LIMIT < np.abs(positions["unfiltered"]).max()
top.hlines([-LIMIT, LIMIT], 0, STEPS, color="black", linestyle="--", label="limits")
top.set(ylabel="position", title="A simulated machine behind a safety filter")
bottom.set(xlabel="step", ylabel="force")
top.legend(loc="lower left")
figure.savefig("safety_filter.png", dpi=120)
