"""A calibrated model under a controller."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

import ddreach as dd
import ddreach_adapters as adapters
from support import loops, machines, shared
from support.loops import Pid
from support.machines import STEPS
from support.systems import box

PID = Pid(0.8, 0.1, 0, 1, -0.8, 0.6, "back-calculation")


@pytest.mark.parametrize(("scenarios", "span"), [(0, 0.3), (None, 0.1)])
def test_the_tube_holds_the_true_machine_under_a_pi_controller(scenarios, span):
    model, rng = machines.fitted(machines.lagging)[0], np.random.default_rng(1)
    inside, spans = [], []
    for _ in range(40):
        u, target = machines.held(rng, 61 + STEPS)[:, 0], rng.uniform(-0.5, 0.5)
        push, error = 0.02 * rng.normal(size=len(u)), 0.005 * rng.normal(size=len(u))
        for step in range(STEPS + 1):
            y = lfilter([0] * 5 + [0.1], np.poly([0.8, 0.5]), u + push) + error
            u[60 + step] = PID(step, y[60 + step], target, 0)
        history = dd.Trajectories(y[:61], u[:60])
        law = PID.controller(reference=target)
        sets = dd.reach(model, history, None, STEPS, controller=law, scenarios=scenarios)
        lower, upper = dd.ReachSets(sets.signals).bounds()
        run = np.column_stack([y[60:], u[60:], np.full(STEPS + 1, target)])
        inside.append(((lower - 1e-12 <= run) & (run <= upper + 1e-12)).all())
        spans.append((upper - lower)[-1, 0])
    assert np.mean(inside) >= 0.85
    assert np.mean(spans) < span
    assert ("not taken under this controller" in repr(sets.warnings)) == (scenarios == 0)
    assert (sets.dim, sets.basis, sets.signal_names) == (1, "empirical", ("x1", "u1", "reference"))


@pytest.mark.parametrize("machine", [machines.lagging, machines.tanks])
@pytest.mark.parametrize(("with_history", "constant"), [(True, True), (False, False)])
def test_the_sets_hold_each_plan_that_the_controller_can_make(machine, with_history, constant):
    """Each measured output is an extreme of the open-loop tube of the inputs so far."""
    (model, data), rng, steps = machines.fitted(machine), np.random.default_rng(0), 8
    pid = Pid(0.2, 0.02, 0.1, 1, 0.1, 0.6, "limit", start=0.4, delay=1)
    target, error, added = box(0.4, 0.05), box(0, 0.02), box(0, 0.03)
    law = pid.controller(
        output=0, reference=target, constant_reference=constant, sensor_noise=error, pending=0.1
    )
    initial = data[:100] if with_history else box(data.x[100], 0.01)
    sets = dd.reach(model, initial, added, steps, controller=law, scenarios=0)

    def signals(start, e, r, v, sides):
        outputs, plan = [start], []
        for step in range(steps + 1):
            plan.append([pid(step, outputs[-1][0] + e[step, 0], r[step, 0], v[step, 0])])
            tube = dd.reach(model, initial if with_history else start, np.array(plan), step + 1)[-1]
            outputs.append(tube.center + np.ptp(tube.bounds(), axis=0) / 2 * sides[step])
        return np.hstack([outputs[:-1], plan, r])

    runs = []
    for start in sets[0].sample(4, rng, extreme=True):
        sides = box(np.zeros(model.state_dim), 1)
        e, r, v, w = (loops.extremes(z, steps + 1, rng) for z in (error, target, added, sides))
        runs.append(signals(start, e, r[[0] * len(r)] if constant else r, v, w))
    loops.assert_holds(sets.signals, runs, rng)

    # Only a search finds a best prediction beyond the middle one.
    still = np.zeros((steps + 1, 1))
    level = signals(sets[0].center, still, still + 0.4, still, still)[-1, 0] + 0.0005
    high = dd.Region(dd.Polyhedron([[-1]], [-level]), dims=[0], steps=(steps, steps))
    report = dd.check(sets, unsafe=high)
    run = report.counterexample
    again = signals(run.states[0], run.sensor_noise, run.signals[:, -1:], run.added, still)
    np.testing.assert_allclose(run.signals, again, atol=1e-9)
    assert run.states[-1, 0] >= level
    assert min(report.width_shares[cause][0] for cause in ("sensor", "reference", "inputs")) > 0


def test_what_needs_a_guarantee_for_each_step_is_refused_by_name():
    model, limits = machines.fitted(machines.lagging)[0], dd.Polyhedron.from_bounds([-1], [1])
    for ask in (
        lambda: dd.safe_starts(model, [0], 3, limits),
        lambda: dd.linearize(model, limits, limits),
    ):
        with pytest.raises(dd.DDReachError, match="CalibratedModel has no `enclose`"):
            ask()
    with pytest.raises(dd.DDReachError, match="calibrated for 12 steps"):
        dd.reach(model, [0], None, math.inf, controller=dd.Controller(-1))


def test_the_overshoot_of_a_measured_heater():
    files = sorted(shared("logs/tclab_runs").glob("*.csv"))
    data = adapters.read_log(files, ["T1", "T2"], ["Q1"])
    model = dd.fit_calibrated(data, 100)
    options = {"period": 1, "output": "T1", "lower": 0, "upper": 100}
    law = dd.Controller.pid(5, 0.04, reference=50, anti_windup="back-calculation", **options)
    sets = dd.reach(model, data[:60], None, 100, controller=law)
    # At full power, the log goes beyond 70.
    report = dd.check(sets, unsafe=dd.Polyhedron([[-1, 0]], [-56]))
    assert (report.verdict, report.basis) == ("safe", "empirical")
    assert sets[-1].bounds()[0][0] > 40
    assert "times as fast as the log ever does" in " ".join(report.warnings)  # which is a sine
