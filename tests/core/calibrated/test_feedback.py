"""Logs under feedback must give tubes that hold for plans, which reveal no disturbance."""

import numpy as np
import pytest
from scipy.signal import lfilter

import ddreach as dd
import ddreach_adapters as adapters
from ddreach.models.conformal.feedback import flattery
from support.machines import fitted, held, lagging, tanks

STEPS = 20


def run(rng, law, count=2000):
    """A lag with a slow disturbance."""
    x, push, rows = 0.0, 0.0, []
    for step, noise in enumerate(rng.normal(size=(count, 3))):
        y = x + 0.005 * noise[0]
        rows.append((y, law(step, y, rows[-1][1] if rows else 1.0, noise[1])))
        push = 0.9 * push + 0.15 * noise[2]
        x = 0.9 * x + 0.1 * (rows[-1][1] + push)
    return np.array(rows).T


LAWS = {
    "dithered": lambda step, y, last, noise: 0.8 * noise - 4 * y,
    "thermostat": lambda step, y, last, noise: (
        -np.sign(e) if abs(e := y + 0.1 * noise) > 0.2 else last
    ),
    "operator": lambda step, y, last, noise: last if step % 10 else 0.3 * noise - 1.2 * y,
}


@pytest.mark.parametrize("law", LAWS)
def test_the_same_inputs_as_a_plan_are_covered(law):
    rng = np.random.default_rng(0)
    model = dd.fit_calibrated(dd.Trajectories(*run(rng, LAWS[law])), STEPS, memory=2)
    plan = run(rng, LAWS[law], 6000)[1]
    planned = dd.Trajectories(*run(rng, lambda step, *_: plan[step], 6000))
    assert dd.validate(model, planned, STEPS, max_windows=600).coverage >= 0.93


def test_a_model_that_is_wrong_in_the_controllers_favour_is_widened():
    """In the loop, the disturbance cancels the inputs. So half the true gain fits the log."""
    rng = np.random.default_rng(0)

    def simulate(outputs, inputs):
        return lfilter([0.04], [1, -0.8], inputs, axis=1, zi=0.8 * outputs)[0]

    law = LAWS["dithered"]
    model = dd.calibrate(simulate, dd.Trajectories(*run(rng, law)), STEPS)
    plan = run(rng, law, 6000)[1]
    planned = dd.Trajectories(*run(rng, lambda step, *_: plan[step], 6000))
    assert dd.validate(model, planned, STEPS, max_windows=600).coverage >= 0.9
    assert "seem to answer the errors" in " ".join(model.assumptions)


@pytest.mark.parametrize("gain", [0, 0.5, 1])
def test_flattery_is_the_ratio_of_a_simulation_with_the_loop_cut(gain):
    rng = np.random.default_rng(0)

    def simulate(plans=None):
        errors, causes = np.zeros((2, 11, 20_000))
        for k in range(1, 11):
            own = rng.normal(size=20_000) * 0.5 - gain * errors[k - 1]
            causes[k] = own if plans is None else plans[k]
            errors[k] = 0.9 * errors[k - 1] + 0.6 * causes[k] + rng.normal(size=20_000)
        return errors, causes

    errors, causes = simulate()
    ratio = simulate(causes)[0].std(axis=1).sum() / errors.std(axis=1).sum()
    assert flattery(errors.T[:, 1:, None], causes.T[:, 1:, None]) == pytest.approx(ratio, 0.02)
    errors[-1, :2] = np.nan, 1e200  # two windows in which the predictor diverged
    assert flattery(errors.T[:, 1:, None], causes.T[:, 1:, None]) == pytest.approx(ratio, 0.02)


def test_logs_without_feedback_are_not_widened():
    assert [fitted(each)[0].findings.feedback_widening for each in (lagging, tanks)] == [1, 1]


@pytest.mark.parametrize("hold", [1, 6])
def test_an_input_that_acts_within_its_row_is_named_and_a_shift_mends_it(hold, tmp_path):
    rng = np.random.default_rng(0)
    u = held(rng, 400, 2, hold)
    y = lfilter([0.3], [1, -0.7], u[:, 1]) + lfilter([0, 0.2], [1, -0.7], u[:, 0])
    table = np.column_stack([y + 0.01 * rng.normal(size=400), u])
    np.savetxt(tmp_path / "log.csv", table, "%.5f", ",", header="y,fan,valve", comments="")
    plain, shifted = (
        dd.fit_calibrated(
            adapters.read_log(tmp_path / "log.csv", "y", ["fan", "valve"], shift=shift),
            5,
            memory=3,
            degree=1,
        )
        for shift in (None, {"valve": 1})
    )
    assert "'valve' seems to act within the same row" in plain.warnings[0]
    assert "`shift={'valve': 1}`" in plain.warnings[0]
    assert "`shift=" in plain.hints[0]
    assert shifted.warnings == ()
    assert shifted.with_history.spread.radii.mean() < plain.with_history.spread.radii.mean() / 3


def test_a_controller_is_not_taken_for_an_input_that_acts_at_once():
    data = dd.Trajectories(*run(np.random.default_rng(0), LAWS["dithered"], 600))
    assert dd.fit_calibrated(data, 5, memory=2, degree=1).findings.at_once == ()
