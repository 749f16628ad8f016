"""Only a logger's plain faults are replaced. All else counts in the tube."""

import numpy as np
import pytest
from scipy.signal import lfilter

import ddreach as dd
from ddreach.models.conformal import PreparedLog
from support.machines import held, lagging


def prepared(y, u, **options):
    return PreparedLog(dd.Trajectories(y, u), 5, 0.95, None, 0, 8, **options)


def changed(outputs=(), inputs=(), offset=0):
    y, u = lagging(np.random.default_rng(0))
    y += offset
    for signal, changes in ((y, dict(outputs)), (u, dict(inputs))):
        signal[list(changes), 0] = list(changes.values())
    return y, u


def logged(log, samples):
    return log.units.middle + log.units.radius * samples.values


@pytest.mark.parametrize(
    ("outputs", "inputs"),
    [
        ({0: 9999, 699: -999}, {}),
        (dict.fromkeys([100, 101, 102, 103, 400], np.float32(-999.9)), {}),
        ({50: 1e6, 300: 9.97e36, 500: -3e7}, {}),
        ({333: 85}, {}),
        ({}, {0: 32767, 254: 12345}),
    ],
)
def test_plain_faults_are_replaced_by_their_neighbours(outputs, inputs):
    log = prepared(*changed(outputs, inputs))
    assert log.repaired.tolist() == sorted(outputs | inputs)
    assert logged(log, log.samples)[:-1] == pytest.approx(np.hstack(changed())[:-1], abs=0.2)
    assert log.cleaned is log.samples


@pytest.mark.parametrize(
    ("outputs", "inputs", "offset"),
    [
        pytest.param({300: 50, 301: 100, 302: 40}, {}, 0, id="a smooth peak"),
        pytest.param({300: 400, 301: 9999, 302: 30}, {}, 0, id="a peak that saturates"),
        pytest.param({100: 90, 300: 100, 500: 80}, {}, 0, id="lone peaks that recur"),
        pytest.param({699: 500}, {}, 0, id="a trip at the end"),
        pytest.param({300: 0}, {}, 3600, id="a stop"),
        pytest.param({300: 999}, {}, 995, id="a code near the signal"),
        pytest.param({300: 5}, {}, 0, id="a lone sample that is not absurd"),
        pytest.param({}, {300: 100}, 0, id="a pulse"),
        pytest.param({}, dict.fromkeys(range(200), 65535), 0, id="an input that is fully on"),
    ],
)
def test_what_the_machine_may_have_done_stays(outputs, inputs, offset):
    y, u = changed(outputs, inputs, offset)
    log = prepared(y, u)
    assert not len(log.repaired)
    assert logged(log, log.samples)[:, 0] == pytest.approx(y[:, 0])


def test_a_fault_is_never_filled_from_another_run():
    y, u = changed({349: 9999, 350: 9999})
    log = prepared([y[:350], y[350:]], [u[:350], u[350:]])
    assert logged(log, log.samples)[349:351, 0] == pytest.approx(y[[348, 351], 0])


def test_spikes_are_kept_from_the_fit_unless_an_input_or_a_shock_made_them():
    log = prepared(*changed({100: 5, 333: -4, 334: -5, 699: 6}))
    assert log.spared.tolist() == [100, 333, 334, 699]
    assert logged(log, log.cleaned)[:, :1] == pytest.approx(changed()[0], abs=0.15)
    rng = np.random.default_rng(0)
    u, kicks = held(rng, 500)[:, 0], np.isin(np.arange(500), [100, 300]) * 30.0
    pulsed = lfilter([0, 0, 0, 1], [1], u + kicks), u + kicks
    shaken = lfilter([0, 1], [1, -0.9], u + kicks), u
    for y, inputs in pulsed, shaken:
        log = prepared(y + 0.01 * rng.normal(size=500), inputs)
        assert log.cleaned is log.samples


def test_upsets_that_recur_are_in_the_tube():
    y, u = changed()
    for start in range(50, 690, 80):
        y[start : start + 3, 0] += [2, 4, 1.6]
    data = dd.Trajectories(y, u)
    model = dd.fit_calibrated(data, 10, memory=6, degree=1)
    assert dd.validate(model, data, 10).coverage >= 0.95
    said = " ".join(model.assumptions)
    assert "count in the size of the tube" in said
    assert "replaced" not in said


def test_a_repair_is_named_and_can_be_turned_off():
    data = dd.Trajectories(*changed({100: -999, 200: 5}))
    on, off = (dd.fit_calibrated(data, 5, memory=6, degree=1, repair=r) for r in (True, False))
    for part in "1 sample (the start of transition 100)", "does not cover", "`repair=False`":
        assert part in " ".join(on.assumptions)
    assert (on.units.radius[0] < 4, off.units.radius[0] > 500) == (True, True)
    assert (off.findings.repaired, off.findings.spared) == (0, 0)
    with pytest.raises(dd.DDReachError, match="`repair` must be"):
        dd.fit_calibrated(data, 5, repair="no")


def test_a_spike_at_the_end_of_a_run_does_not_widen_the_last_step_alone():
    y, u = lagging(np.random.default_rng(0))
    radii = []
    for jump in (0, 1):
        y[-1] += jump
        model = dd.fit_calibrated(dd.Trajectories(y, u), 5, memory=6, degree=1, repair=False)
        radii.append(model.with_history.spread.radii * model.units.radius[0])
    assert (radii[1] < 1.5 * radii[0]).all()
