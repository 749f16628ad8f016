"""Logs whose input only follows the outputs, on a simulated loop."""

import numpy as np
import pytest

import ddreach as dd
from ddreach.models.conformal.control_law import unexcited_inputs
from ddreach.models.conformal.samples import Samples

TIME = np.arange(600)
WAVE = np.sin(TIME / 90)


def logged(law):
    """A lag with a slow disturbance and sensor noise. ``law`` takes the step and the output."""
    state, upset, rows = 0.0, 0.0, []
    for step, noise in enumerate(np.random.default_rng(0).normal(0, 0.02, (len(TIME), 2))):
        rows.append((state + noise[0], law(step, state + noise[0])))
        state, upset = 0.9 * state + 0.1 * (rows[-1][1] + upset), 0.95 * upset + noise[1]
    return np.array(rows)


def pi(reference=0 * TIME, added=0 * TIME):
    integral = 0.0

    def law(step, output):
        nonlocal integral
        error = 1 + reference[step] - output
        command = 2 * error + integral
        clipped = np.clip(command + added[step], 0, 1.6)
        integral += 0.2 * error + 0.1 * (np.clip(command, 0, 1.6) - command)
        return clipped

    return law


def thermostat():
    heating = True

    def law(step, output):
        nonlocal heating
        heating = output < (1.3 if heating else 0.7)
        return 1.6 * heating

    return law


LOGS = {
    "saturating PI": (True, lambda: logged(pi())),
    "rounded": (True, lambda: logged(pi()).round(2)),
    "thermostat": (True, lambda: logged(thermostat())),
    "one step of the set point": (False, lambda: logged(pi(0.1 * (TIME > 300)))),
    "slow set point": (False, lambda: logged(pi(0.2 * WAVE))),
    "slow set point, rounded": (False, lambda: logged(pi(0.2 * WAVE)).round(2)),
    "test signal": (False, lambda: logged(pi(added=np.random.default_rng(1).normal(0, 0.02, 600)))),
    "slow schedule": (False, lambda: logged(lambda step, _: WAVE[step])),
    "square wave": (False, lambda: logged(lambda step, _: 9 * (step // 5 % 2))),
}


@pytest.mark.parametrize("name", LOGS)
def test_only_an_input_without_excitation_is_found(name):
    found, log = LOGS[name]
    samples = Samples.of(dd.Trajectories(*log().T))
    samples.rescaled(("y", "u"))
    assert unexcited_inputs(samples) == ((0,) if found else ())


def test_such_a_log_refuses_a_controller_and_proves_no_plan_but_its_loop_can_be_checked():
    y, u = logged(pi()).T
    model = dd.fit_calibrated(dd.Trajectories(y, u), 5, memory=1, degree=1)
    with pytest.raises(dd.DDReachError, match=r"controller sets 'u1' .* set point as the input"):
        dd.reach(model, [1], None, 5, controller=dd.Controller(-1))
    far = dd.Polyhedron([[-1]], [-5])
    for inputs in ([1], dd.Zonotope([1], [[0.1]])):
        report = dd.check(dd.reach(model, [1], inputs, 5), unsafe=far)
        assert (report.verdict, report.step) == ("inconclusive", None)
        assert "cannot show what other inputs" in report.warnings[0]
    loop = dd.fit_calibrated(dd.Trajectories(y), 5, memory=0, degree=1)
    assert dd.check(dd.reach(loop, [1], None, 5), unsafe=far).verdict == "safe"


def test_a_finished_model_only_gets_a_warning():
    model = dd.calibrate(lambda y, u: 0.9 * y + 0.1 * u, dd.Trajectories(*logged(pi()).T), 1)
    report = dd.check(dd.reach(model, [1], [1], 1), unsafe=dd.Polyhedron([[-1]], [-5]))
    assert report.verdict == "safe"
    assert "cannot show what other inputs" in report.warnings[0]
