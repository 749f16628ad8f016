"""A safety filter from a log alone: at each sample, apply the safe plan nearest to the wish.

The machine is a simulated heater whose probe lags, so it must be turned down well before the limit.
"""

import cvxpy
import numpy as np
from matplotlib import pyplot

import ddreach as dd
import ddreach_adapters as adapters

HORIZON, LIMIT = 10, 55.0
rng = np.random.default_rng(0)


class Heater:
    """The true machine. The filter sees only its log."""

    def __init__(self) -> None:
        self.core = self.probe = 20.0
        self.readings = [self.probe]
        self.powers: list[float] = []

    def apply(self, power: float) -> None:
        self.probe += 0.35 * (self.core - self.probe)
        self.core += 0.05 * power - 0.1 * (self.core - 20) + rng.normal(0, 0.05)
        self.readings.append(self.probe + rng.normal(0, 0.05))
        self.powers.append(power)

    def log(self) -> dd.Trajectories:
        return dd.Trajectories(self.readings, self.powers)


recorded = Heater()
for power in np.repeat(rng.uniform(0, 100, 100), rng.integers(2, 15, 100)):
    recorded.apply(power)
model = dd.fit_calibrated(recorded.log(), HORIZON, degree=1, memory=4)
cool, allowed = dd.Polyhedron([[1]], [LIMIT]), dd.Polyhedron.from_bounds([0], [100])


def filtered(history: dd.Trajectories, wish: float) -> float:
    """Return the first power of the nearest safe plan."""
    plans = dd.safe_inputs(model, history, HORIZON, cool, allowed)
    plan = cvxpy.Variable(HORIZON)
    # The solver meets constraints only within its tolerance, so it gets a slightly smaller set.
    inner = plans.erode(dd.Zonotope(np.zeros(HORIZON), 1e-3 * np.eye(HORIZON)))
    cost = cvxpy.Minimize(cvxpy.sum_squares(plan - wish))
    cvxpy.Problem(cost, adapters.to_cvxpy(inner, plan)).solve(cvxpy.CLARABEL)
    if plan.value is not None and plans.contains(plan.value):
        return plan.value[0]
    # A safe plan at one sample does not promise one at the next.
    print(f"No plan is safe at step {len(history)}, so the heater is switched off.")
    return 0.0


raw, kept = Heater(), Heater()
for _ in range(model.memory):  # a first history
    raw.apply(0)
    kept.apply(0)
for wish in np.repeat([100, 40], [30, 6]):
    raw.apply(wish)
    kept.apply(filtered(kept.log(), wish))

figure, (top, bottom) = pyplot.subplots(2, sharex=True, layout="constrained")
for name, heater in {"unfiltered": raw, "filtered": kept}.items():
    print(f"Highest reading, {name}: {max(heater.readings):.1f} °C (limit {LIMIT})")
    top.plot(heater.readings, label=name)
    bottom.stairs(heater.powers, baseline=None, linewidth=1.5)
assert max(kept.readings) < LIMIT < max(raw.readings)
top.axhline(LIMIT, color="black", linestyle="--", label="limit")
top.set(ylabel="temperature (°C)", title="A simulated heater behind a safety filter")
bottom.set(xlabel="step", ylabel="power (%)")
top.legend(loc="lower right")
figure.savefig("safety_filter.png", dpi=120)
