import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

import ddreach as dd
from ddreach.models import hidden_state
from support.machines import STEPS, fitted, held, lagging, score, tanks


def test_memory_and_delay_are_found_and_the_tube_is_near_the_best():
    model, other = fitted(lagging)
    assert (model.delay, model.degree, model.basis) == ((4,), 1, "empirical")
    assert model.memory >= 5
    coverage, width = score(model, other)
    assert coverage >= 0.9
    # The true model's error has a deviation of 0.009 at most, so it would need about 0.05.
    assert width < 0.1
    for part in ("'u1' acts 4 steps late", "hidden state", "95% of all stretches of 12 steps"):
        assert part in " ".join(repr(model).split())


def test_curves_are_taken_where_they_help():
    model, other = fitted(tanks)
    straight = dd.fit_calibrated(dd.Trajectories(*tanks(np.random.default_rng(0))), STEPS, degree=1)
    (coverage, width), wider = score(model, other), score(straight, other, 20)[1]
    assert (model.degree > 1, straight.degree) == (True, 1)
    assert coverage >= 0.9
    assert width < wider / 2


def test_without_a_past_the_tube_is_wider_and_still_covers():
    model, other = fitted(lagging)
    coverage, width = score(model, other, history=False)
    assert coverage >= 0.9
    assert width > 2 * score(model, other, 10)[1]


def test_a_whole_state_needs_no_memory():
    rng = np.random.default_rng(0)
    u = rng.uniform(-1, 1, 500)
    data = dd.Trajectories(lfilter([0, 1], [1, -0.8], u + 0.05 * rng.normal(size=500)), u)
    assert (dd.fit_calibrated(data, 5).memory, hidden_state(data)) == (0, None)
    assert "4 steps late" in hidden_state(fitted(lagging)[1])


def test_no_inputs_and_many_short_runs():
    rng = np.random.default_rng(0)

    def runs(count):
        phases = rng.uniform(0, 7, (count, 1)) + 0.5 * np.arange(60)
        return list(np.sin(phases)[..., None] + 0.01 * rng.normal(size=(count, 60, 1)))

    model = dd.fit_calibrated(dd.Trajectories(runs(20)), 8, degree=1)
    result = dd.validate(model, dd.Trajectories(runs(40)), 8)
    assert result.coverage > 0.9
    assert result.widths[0] < 0.15
    data = dd.Trajectories(runs(1))
    planned = dd.reach(model, data[:40], data.u[40:48], 8)
    assert np.array_equal(planned.bounds(), dd.reach(model, data[:40], None, 8).bounds())


def test_it_is_deterministic_and_does_not_depend_on_units():
    (model, other), (y, u) = fitted(tanks), tanks(np.random.default_rng(0))
    scale, shift = np.array([1e6, 1e-4]), np.array([-3e7, 0.5])
    again = dd.fit_calibrated(dd.Trajectories(y * scale + shift, 7 - 50 * u), STEPS)
    history = dd.Trajectories(other.x[:51] * scale + shift, 7 - 50 * other.u[:50])
    expected = np.array(dd.reach(model, other[:50], [0.5], STEPS).bounds())
    found = (np.array(dd.reach(again, history, [-18], STEPS).bounds()) - shift) / scale
    assert found == pytest.approx(expected, abs=1e-6)
    copied = pickle.loads(pickle.dumps(model))
    assert np.array_equal(dd.reach(copied, other[:50], [0.5], STEPS).bounds(), expected)


def test_a_log_under_feedback_gives_tubes_that_hold_for_planned_inputs():
    rng = np.random.default_rng(0)

    def run(count, gain):
        wanted, x, push, rows = held(rng, count, hold=30)[:, 0], 0.0, 0.0, []
        for reference in wanted:
            rows.append((x, reference - gain * x))
            push = 0.9 * push + 0.05 * rng.normal()
            x = 0.9 * x + 0.1 * (rows[-1][1] + push)
        return dd.Trajectories(*np.array(rows).T)

    model = dd.fit_calibrated(run(1500, 3), STEPS)
    assert "as under a controller" in " ".join(model.assumptions)
    assert dd.validate(model, run(1500, 0), STEPS).coverage > 0.9


def test_a_log_that_repeats_itself_says_so():
    sine = np.sin(np.arange(600) / 20)[:, None]
    model = dd.fit_calibrated(
        dd.Trajectories(*lagging(np.random.default_rng(0), u=sine)), 5, degree=1
    )
    assert "repeat one programme" in " ".join(model.assumptions)
    assert "repeat one programme" not in " ".join(fitted(lagging)[0].assumptions)


def test_settings_are_obeyed():
    data = fitted(lagging)[1][:300]
    for memory, degree in ((0, 1), (7, 2), (3, 3), (45, 1)):
        model = dd.fit_calibrated(data, 4, memory=memory, degree=degree)
        assert (model.memory, model.degree) == (memory, degree)
    assert dd.fit_calibrated(data, 4, degree=1, delay=2).delay == (2,)
    widths = [
        dd.validate(dd.fit_calibrated(data, 4, share, memory=6, degree=1), data, 4).widths[0]
        for share in (0.5, 0.95, 0.9999)
    ]
    assert widths[0] < widths[1] < widths[2]


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        (100, {"steps": 30}, "needs 150 transitions in one run, or 5 runs of 30"),
        (20, {"steps": 1}, "needs 45 transitions"),
        (300, {"steps": 0}, "`steps` must be"),
        (300, {"steps": 5, "coverage": 1}, "between 0 and 1"),
        (300, {"steps": 5, "coverage": 95}, "such as 0.95"),
        (300, {"steps": 5, "memory": "long"}, '"auto"'),
        (300, {"steps": 5, "degree": 4}, "1, 2, 3"),
        (300, {"steps": 5, "memory": 2, "delay": 3}, "includes the delay"),
        (300, {"steps": 5, "delay": [1, 2]}, "one number for each input"),
    ],
)
def test_refusals(rows, arguments, message):
    with pytest.raises(dd.DDReachError, match=message):
        dd.fit_calibrated(fitted(lagging)[1][:rows], **arguments)


def test_the_amount_that_a_refusal_names_is_enough():
    assert dd.fit_calibrated(fitted(lagging)[1][:150], 30, degree=1).steps == 30
    runs = [lagging(np.random.default_rng(seed), 31) for seed in range(5)]
    assert dd.fit_calibrated(dd.Trajectories(*map(list, zip(*runs, strict=True))), 30).memory == 0


def test_a_constant_signal_is_refused_by_name():
    with pytest.raises(dd.RankError, match="input 'u1' is 2 in all"):
        dd.fit_calibrated(dd.Trajectories(np.sin(np.arange(200)), np.full(200, 2)), 5)
