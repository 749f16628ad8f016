import math
from datetime import timedelta
from fractions import Fraction

import numpy as np
import pytest
from scipy.signal import StateSpace

import ddreach as dd
from ddreach import times
from ddreach_adapters import (
    check_many,
    export_sets,
    from_state_space,
    load_model,
    load_sets,
    save_model,
)
from ddreach_adapters.files import model_cache


@pytest.mark.parametrize(
    ("time", "seconds"),
    [
        ("100s", 100),
        ("1.5 min", 90),
        ("250ms", Fraction(1, 4)),
        (" 2\N{NO-BREAK SPACE}h ", 7200),
        (".1s", Fraction(1, 10)),
        ("1e3 us", Fraction(1, 1000)),
        (timedelta(minutes=2), 120),
        (np.timedelta64(300, "ms"), Fraction(3, 10)),
    ],
)
def test_a_time_has_exact_seconds(time, seconds):
    assert times.as_seconds(time, "steps") == seconds


@pytest.mark.parametrize(
    "time",
    [
        *["10", "10m", "-1s", "1,5s", "s", "1Ms", "1e999s", "nan s", "1min30s", "9" * 5000 + "s"],
        *[np.timedelta64(3), np.timedelta64(1, "M"), np.timedelta64("NaT", "s"), timedelta(-1)],
    ],
    ids=lambda time: str(time)[:12],
)
def test_what_is_no_time_is_refused(time):
    with pytest.raises(dd.DDReachError, match=r"`steps` must be .* in ms, s, min or h"):
        times.steps_up(time, 1.0, "steps")


@pytest.mark.parametrize("step", [Fraction(1, 10), Fraction(1, 3), Fraction(7, 100), Fraction(90)])
@pytest.mark.parametrize("error", [0, 1e-6, -1e-6])
def test_rounding_agrees_with_fractions_though_the_period_was_measured(step, error):
    for tenths in range(500):
        steps = Fraction(tenths, 10) / step
        found = times.steps_around(Fraction(tenths, 10), float(step) * (1 + error))
        assert found == (math.floor(steps), math.ceil(steps))


def test_a_real_part_of_a_step_is_never_dropped():
    assert times.steps_up("10.001s", 1.0, "steps") == 11
    assert times.steps_up("100000.02s", 1.0, "steps") == 100_001
    assert times.steps_down("99999.98s", 1.0, "steps") == 99_999


def test_a_time_without_a_safe_side_must_be_whole():
    assert times.steps_exactly("3s", 1.0004, "delay") == 3
    with pytest.raises(dd.DDReachError, match=r"Give 2 \(1 s\) or 3 \(1.5 s\)"):
        times.steps_exactly("1.2s", 0.5, "delay")


def test_a_time_needs_that_of_a_step_and_a_count_does_not():
    assert times.steps_up(7, None, "steps") == 7
    with pytest.raises(dd.DDReachError, match=r"`steps` = '7s' is a time, but .* `time_unit"):
        times.steps_up("7s", None, "steps")


def test_slices_and_copies_of_sets_keep_the_time_of_a_step():
    sets = dd.ReachSets([dd.Zonotope([0])] * 4, step_seconds=0.5)
    assert sets[:2].step_seconds == sets[2:].step_seconds == dd.ReachSets(sets).step_seconds == 0.5


NOISE = dd.Zonotope([0], [[0.01]])
BELOW_3 = dd.Polyhedron([[1]], [3])


def counter(period="500ms"):
    """Its state is the number of the step, if the input is 1."""
    return dd.known_linear([[1]], [[1]], NOISE, period=period)


def log(period, size=300):
    rng = np.random.default_rng(0)
    u = rng.uniform(-1, 1, size)
    y = np.convolve(u, [0, 0.5])[:size] + rng.uniform(-0.005, 0.005, size)
    return dd.Trajectories(y, u, period=period)


def test_a_period_keeps_its_number_and_only_a_unit_gives_seconds():
    data = log("700ms")
    assert (data.period, data.step_seconds, data[5:9].step_seconds) == (700, 0.7, 0.7)
    assert (log(700).period, log(700).step_seconds) == (700, None)
    assert dd.Trajectories.from_transitions([1], None, [2], period="2min").step_seconds == 120
    with pytest.raises(dd.DDReachError, match="not known with its unit"):
        dd.reach(counter(0.5), [0], [1], "2s")


def test_logs_are_compared_in_seconds():
    joined = dd.Trajectories.concatenate([log(1), log("1min"), log("60s")])
    assert (joined.period, joined.step_seconds) == (1, 60)
    assert "parts [0] had no unit of time, and were given min" in joined.provenance.assumptions[0]
    with pytest.raises(dd.DDReachError, match=r"period of 1 s, and `parts\[0\]` of 60 s"):
        dd.Trajectories.concatenate([log("1min"), log("1s")])
    assert len(dd.reach(counter("1min"), log("60s"), [1], 1)) == 2
    for use in (lambda m, d: dd.reach(m, d, [1], 1), lambda m, d: dd.validate(m, d, 1)):
        with pytest.raises(dd.DDReachError, match="period of 1 s, and the model's log 60 s"):
            use(counter("1min"), log("1s"))


@pytest.mark.parametrize(
    "fit",
    [
        lambda data: from_state_space(StateSpace(1, 1, 1, 0, dt=0.5), NOISE, period="500ms"),
        lambda data: dd.fit_linear(data, NOISE, measurement_noise=NOISE),
        lambda data: dd.fit_polynomial(data, NOISE, degree=1),
        lambda data: dd.fit_lipschitz(data, NOISE, lipschitz=1),
        lambda data: dd.fit_calibrated(data, "1.2s", memory="0.1s", degree=1, delay="0s"),
    ],
)
def test_every_model_its_file_and_its_sets_keep_the_time_of_a_step(fit, tmp_path, monkeypatch):
    save_model(fit(log("500ms", 80)), tmp_path / "model")
    cached = load_model(tmp_path / "model")
    monkeypatch.setattr(model_cache, "fingerprint", lambda: None)
    for model in (cached, load_model(tmp_path / "model")):
        sets = dd.reach(model, [0], [0.1], "1.1s")
        assert (model.period, sets.step_seconds, len(sets)) == (500, 0.5, 4)
    export_sets(sets, tmp_path / "sets")
    assert load_sets(tmp_path / "sets").step_seconds == 0.5


def test_a_users_model_may_state_its_period():
    class Mine(dd.Model):
        state_dim, input_dim, period = 1, 0, "2s"

        def step(self, states, inputs):
            return states

    assert len(dd.reach(Mine(), [0], None, "3s")) == 3
    Mine.period = "daily"
    assert dd.reach(Mine(), [0], None, 2).step_seconds is None


def test_every_horizon_is_rounded_up():
    data, model = log("500ms"), counter()
    assert dd.calibrate(lambda y, u: 0.5 * u[:, 2:], data, "1.1s", memory="1s").steps == 3
    assert dd.validate(model, data, "1.1s", max_windows=1).steps == 3
    assert dd.safe_inputs(model, [0], "1.1s", BELOW_3, dd.Zonotope([0], [[1]])).dim == 3
    starts = dd.safe_starts(model, [1], "1.1s", BELOW_3, dd.Zonotope([0], [[5]]))
    assert starts.bounds()[1] == pytest.approx([-0.03], abs=1e-3)
    (report,) = check_many(model, [[0]], [1], "1.1s", safe=dd.Region(BELOW_3, steps=(0, "1.1s")))
    assert report.step == 3
    with pytest.raises(dd.DDReachError, match=r"`delay` = '0.7s' .* 1 \(0.5 s\) or 2 \(1 s\)"):
        dd.fit_calibrated(data, 3, delay=["0.7s"])


def test_a_window_is_widened_at_both_ends():
    sets = dd.reach(counter(), [0], [1], 8)
    for step, verdict in enumerate(["safe", *["counterexample"] * 3, "safe"], 1):
        near = dd.Polyhedron.from_bounds([step - 0.2], [step + 0.2])
        report = dd.check(sets, dd.Region(near, steps=("1.4s", "1600ms")))
        assert (report.verdict, report.unsafe[0].steps) == (verdict, (2, 4))
    for steps, expected in [(("1s", 5), (2, 5)), ((1, "1s"), (1, 2))]:
        assert dd.check(sets, safe=dd.Region(BELOW_3, steps=steps)).safe[0].steps == expected
    with pytest.raises(dd.DDReachError, match="2min is after 100s"):
        dd.Region(BELOW_3, steps=("2min", "100s"))
    with pytest.raises(dd.DDReachError, match=r"'safe set': `steps` = '1s' is a time, but"):
        dd.check(list(sets), safe=dd.Region(BELOW_3, steps=("1s", "2s")))


def test_a_controller_in_times_is_the_one_in_steps():
    def bounds(**options):
        pid = dd.Controller.pid(0.3, 0.1, 0.05, **options)
        sets = dd.reach(counter(), [0], None, 8, controller=pid)
        assert not sets.warnings
        return sets.bounds()

    timed = {"reference": {"2s": 3, "0ms": 1, 2: 2}, "delay": "500ms", "derivative_filter": "1s"}
    counted = {"reference": {0: 1, 2: 2, 4: 3}, "delay": 1, "derivative_filter": 1}
    np.testing.assert_array_equal(bounds(period="500ms", **timed), bounds(period=0.5, **counted))
    for options, message in [
        ({"period": "500s"}, "period is 500 s, and the log's 0.5 s"),
        ({"period": 0.5, "delay": "0.7s"}, "no whole number of steps"),
        ({"period": 0.5, "reference": {0: 1, "0.7s": 2}}, "no whole number of steps"),
        ({"period": 0.5, "reference": {0: 1, 2: 2, "1s": 3}}, "names a step twice"),
        ({"period": 0.5, "derivative_filter": "1s"}, "`period` needs one too"),
    ]:
        with pytest.raises(dd.DDReachError, match=message):
            bounds(**options)
