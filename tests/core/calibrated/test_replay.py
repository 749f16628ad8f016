"""Closed loops of a calibrated model, against the true machine under the same law."""

import copy
import functools
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.stats import norm

import ddreach as dd
import ddreach_adapters as adapters
from ddreach.models.conformal import OutputLimits
from ddreach.models.conformal.band import band
from ddreach.models.conformal.errors import kept_windows
from support import machines, seeds
from support.loops import Pid
from support.systems import box

STEPS = 60


def advance(x, u, rng):
    """Two lags and a slow disturbance. The second lag is measured."""
    first, second, push = x.T
    push = 0.98 * push + 0.004 * rng.normal(size=len(x))
    return np.c_[0.9 * first + 0.1 * (u + push), 0.8 * second + 0.2 * first, push]


def measured(x, rng):
    return x[:, 1] + 0.004 * rng.normal(size=len(x))


@functools.cache
def plant(smooth=False):
    """Return a model, its log and the hidden end of that. The input acts a step late."""
    rng, x, y = np.random.default_rng(0), np.zeros((1, 3)), [[0.0]]
    u = machines.held(rng, 1200, hold=9)[:, 0]
    u = 2 * gaussian_filter1d(u, 15) if smooth else u
    for acting in [0, *u[:-1]]:
        x = advance(x, acting, rng)
        y.append(measured(x, rng))
    data = dd.Trajectories(np.array(y), u)
    return dd.fit_calibrated(data, STEPS, memory=10, degree=1), data, x


def true_runs(law, count=300):
    """Return outputs and inputs by run and step, where ``law`` takes all runs at once."""
    (_, data, x), rng = plant(), np.random.default_rng(1)
    x, y, u = np.repeat(x, count, axis=0), [np.full(count, data.x_next[-1, 0])], [data.u[-1, 0]]
    for _ in range(STEPS):
        u.append(law(y[-1]))
        x = advance(x, u[-2], rng)
        y.append(measured(x, rng))
    return np.stack([np.transpose(y), np.transpose([*u[1:], law(y[-1])])], axis=2)


def pi(kp, reference=0.3, added=lambda step: 0):
    integral, step = 0.0, -1

    def law(y):
        nonlocal integral, step
        step += 1
        u = np.clip(kp * (reference - y) + integral + added(step), -1, 1)
        integral = np.clip(integral + kp / 15 * (reference - y), -1, 1)
        return u

    return law


def controller(kp, **options):
    options = {"reference": 0.3, "lower": -1, "upper": 1, "start": 0} | options
    return dd.Controller.pid(kp, kp / 15, period=1, anti_windup="limit", **options)


def thermostat():
    on = False

    def law(y):
        nonlocal on
        on = (y < 0.28) | (on & (y < 0.32))
        return 0.8 * on

    return law


def loop(law, added=None, model=None, **options):
    return dd.reach(model or plant()[0], plant()[1], added, STEPS, controller=law, **options)


def covered(sets, runs):
    lower, upper = (ends[:, :2] for ends in dd.ReachSets(sets.signals).bounds())
    return ((lower - 1e-12 <= runs) & (runs <= upper + 1e-12)).all(axis=(1, 2)).mean()


def width(sets, runs):
    """Over that of a band which holds 95% of the true runs."""
    y = runs[:, 1:, 0]
    needed = np.quantile(np.abs((y - y.mean(0)) / y.std(0)).max(axis=1), 0.95)
    return np.ptp(sets.bounds(), axis=0)[1:].mean() / (2 * needed * y.std(0).mean())


def without_mismatch(model):
    errors, plain = model.with_history.errors, copy.copy(model)
    errors = replace(errors, mismatch=0 * errors.mismatch)
    plain.with_history, plain.sharp = replace(model.with_history, errors=errors), ()
    return plain


@pytest.mark.parametrize("kp", [0.5, 2, 4])
def test_the_tube_holds_true_runs_and_is_little_wider(kp):
    sets, runs = loop(controller(kp)), true_runs(pi(kp))
    assert covered(sets, runs) >= 0.95
    assert width(sets, runs) < 2 < width(loop(controller(kp), scenarios=0), runs) - 1
    lower, upper = sets.bounds()
    assert sets.scenarios.shape == (192, STEPS + 1, 1)
    assert ((lower <= sets.scenarios) & (sets.scenarios <= upper)).all()
    assert not sets.warnings
    assert np.array_equal(sets[:9].scenarios, sets.scenarios[:, :9])


def finished(numerator):
    def simulate(outputs, inputs):
        return lfilter(numerator, np.poly([0.9, 0.8]), inputs, axis=1)[:, 60:]

    return dd.calibrate(simulate, plant()[1], STEPS, memory=60)


def test_near_instability_the_mismatch_covers_a_model_that_lags_too_little():
    model, law, runs = finished([0, 0.005, 0.015]), controller(7, reference=0), true_runs(pi(7, 0))
    assert covered(loop(law, model=model), runs) >= 0.95
    assert covered(loop(law, model=without_mismatch(model)), runs) < 0.5


def test_beyond_instability_the_tube_holds_or_a_warning_says_why_not():
    assert covered(loop(controller(22)), true_runs(pi(22))) >= 0.95
    wild = loop(controller(22, lower=None, upper=None))
    assert "near instability" in " ".join(wild.warnings)
    assert "leaves what the log covers" in " ".join(wild.warnings)
    assert wild.trace.scenarios.stretched is None


def test_beyond_the_log_the_errors_grow_and_so_does_the_tube():
    near, far = (loop(dd.Controller(0), [level]) for level in (0.5, 2.5))
    plain = without_mismatch(plant()[0])
    errors = [loop(dd.Controller(0), [u], plain).scenarios[:, -1].std() for u in (0.5, 2.5)]
    assert errors[1] > 2 * errors[0]
    assert np.ptp(far.bounds(), axis=0)[-1] > 3 * np.ptp(far.scenarios[:, -1])
    assert far.trace.scenarios.stretched is None
    assert near.trace.scenarios.stretched.std(axis=0)[-1, 0] > 1.1 * near.scenarios[:, -1].std()
    assert dd.reach(*plant()[:2], [2.5], STEPS).trace.scenarios.stretched is None


def test_normal_errors_get_their_quantile_and_more_where_the_windows_are_few():
    offsets = np.random.default_rng(0).normal(size=(96, 11, 1))
    offsets[:, 0] = 0
    pairs = np.stack([offsets, -offsets], axis=1).reshape(192, 11, 1)
    many, few = (band(pairs, 1, 0.95, windows)[0][1:].mean() for windows in (100, 3))
    assert many == pytest.approx(1.05 * norm.isf(0.05 / 20), rel=0.1)
    assert few == pytest.approx(np.sqrt(np.log(20) / np.log(4)) * norm.isf(0.05 / 20), rel=0.1)


def test_few_scenarios_give_a_wider_tube_that_still_holds():
    sets = loop(controller(2), scenarios=20)
    assert len(sets.scenarios) == 20
    assert covered(sets, true_runs(pi(2))) >= 0.9
    assert np.ptp(sets.bounds(), axis=0).mean() > 8.1 * sets.scenarios.std(axis=0).mean()


def test_a_loop_that_is_faster_than_a_smooth_log_gets_a_warning_and_no_bound_from_scenarios():
    model, data, _ = plant(smooth=True)
    start, kp = data.u[-1], 0.3
    for jump, warns in (0, False), (0.35, True):
        law = controller(kp, reference=data.x_next[-1], start=start - np.sign(start) * jump)
        sets = dd.reach(model, data, None, 20, controller=law)
        assert ("times as fast as the log" in " ".join(sets.warnings)) == warns
        assert (sets.trace.scenarios.stretched is None) == warns


def test_a_loop_that_blows_up_overflows_with_the_steps_before():
    with pytest.raises(dd.SetOverflowError, match="the loop is unstable") as caught:
        loop(dd.Controller(1e30))
    assert 1 < len(caught.value.sets) == caught.value.sets.scenarios.shape[1] < STEPS


@settings(max_examples=25)
@given(seeds)
def test_each_scenario_obeys_the_law(seed):
    rng, (model, data, _) = np.random.default_rng(seed), plant()
    pid = Pid(
        *rng.uniform(0.1, [4, 0.8, 2]),
        period=rng.choice([0.5, 1]),
        lower=-0.5,
        upper=rng.uniform(0.1, 0.9),
        anti_windup=str(rng.choice(["back-calculation", "conditional", "limit", "none"])),
        derivative_filter=rng.choice([0, 2]),
        derivative_on=str(rng.choice(["measurement", "error"])),
        start=["bumpless", 0.1][rng.integers(2)],
        delay=int(rng.integers(3)),
    )
    r, v = np.repeat(rng.uniform(-0.8, 0.8, 3), 4), rng.uniform(-0.1, 0.1, 12)
    law = pid.controller(reference=r, pending=0 if pid.delay else None)
    sets = dd.reach(model, data, v, 12, controller=law, scenarios=20)
    for y, u, reference in sets.trace.scenarios.signals[[0, -1]].swapaxes(1, 2):
        last = np.minimum(np.arange(13), 11)
        expected = [pid(k, y[k], r[last[k]], v[last[k]], data.u[-1, 0]) for k in range(13)]
        assert u == pytest.approx(expected, abs=1e-9)
        assert reference == pytest.approx(r[last])


@pytest.mark.parametrize("choice", [-1, 0.4, 1])
def test_sets_in_the_question_are_covered_for_every_choice(choice):
    sets = loop(controller(2, reference=box(0.3, 0.05), constant_reference=True))
    one = np.array(loop(controller(2, reference=0.3 + 0.05 * choice)).bounds())
    assert ((sets.bounds()[0] <= one) & (one <= sets.bounds()[1])).all()
    assert covered(sets, true_runs(pi(2, 0.3 + 0.05 * choice))) >= 0.95
    # The tie to the reference is kept, and the scenarios alone decide nothing.
    assert dd.check(sets, require="always[50:60](abs(x1 - reference) < 0.06)").verdict == "safe"
    assert (sets.trace.scenarios.stretched, sets.trace.scenarios.sampled) == (None, True)


def test_an_added_input_that_swings_with_the_loop_is_covered():
    sets = loop(controller(4), box(0, 0.15))
    assert len(sets.scenarios) == 4 * 192  # the middle, both ends, and a swing between those
    for period in (12, 18, 24, 40):
        swing = pi(4, added=lambda step, p=period: 0.15 * np.sign(np.sin(6.3 * step / p + 0.1)))
        assert covered(sets, true_runs(swing, 50)) >= 0.95


def test_a_settling_requirement_gets_its_answer_and_the_share_that_fails_is_about_right():
    sets, y = loop(controller(2)), true_runs(pi(2), 1000)[:, 45:, 0]
    worst = np.abs(y - 0.3).max(axis=1)
    limits = [*np.quantile(worst, [0.02, 0.8]), 1.3 * worst.max()]
    report = dd.check(sets, require=[f"always[45:60](abs(x1 - 0.3) <= {each})" for each in limits])
    verdicts = [each.verdict for each in report.findings]
    assert verdicts == ["counterexample", "inconclusive", "safe"]
    shares = [each.violating_share for each in report.findings]
    assert shares == pytest.approx([0.98, 0.2, 0], abs=0.2)
    assert "of whole runs under this controller" in report.meaning


def test_a_guarantee_is_not_claimed_for_a_replay():
    rng = np.random.default_rng(0)
    u = rng.uniform(-1, 1, (30, 9, 1))
    y = lfilter([0, 0.3], [1, -0.7], u, axis=1) + 0.01 * rng.normal(size=u.shape)
    model = dd.fit_calibrated(dd.Trajectories(list(y), list(u)), 8, 0.8, 0.8, memory=0, degree=1)
    sets = dd.reach(model, [0], None, 8, controller=dd.Controller(-1))
    assert "With confidence" in model.meaning
    said = repr(dd.check(sets, require="always(x1 < 1)"))
    assert "With confidence" not in " ".join(said.split())


def test_the_scenarios_of_a_plan_lie_in_its_tube_about_as_true_runs_do():
    (model, data, _), plan = plant(), np.linspace(0.5, -0.5, STEPS)
    sets, steps = dd.reach(model, data, plan, STEPS), iter([*plan, 0])
    runs, (lower, upper) = true_runs(lambda y: 0 * y + next(steps))[..., :1], sets.bounds()
    assert ((lower <= sets.scenarios) & (sets.scenarios <= upper)).all(axis=(1, 2)).mean() >= 0.95
    assert 0.8 < sets.scenarios[:, 1:].std(axis=0).mean() / runs[:, 1:].std(axis=0).mean() < 2
    stretched = sets.trace.scenarios.stretched
    assert (stretched > upper).any()
    assert dd.reach(model, data, box(0, 0.1), 3).scenarios is None


def test_errors_follow_a_tube_that_is_widened_and_never_shrink():
    tube = plant()[0].with_history
    assert tube.scaled(2).errors.absolute == pytest.approx(2 * tube.errors.absolute)
    assert tube.scaled(0.5).errors.absolute == pytest.approx(tube.errors.absolute)
    assert tube.scaled(0.5).errors.relative == pytest.approx(2 * tube.errors.relative)


@pytest.mark.parametrize("jump", [0, 0.5])
def test_no_scenario_shows_a_trip_so_none_makes_a_verdict_safe(jump):
    """A fifth of the runs end early. Their drift hides the jump from the tube of a plan."""
    rng, states, inputs = np.random.default_rng(0), [], []
    for run in range(80):
        inputs.append(rng.uniform(-1, 1, 20 if run % 5 else 16))
        pushes = 0.1 * inputs[-1] + rng.normal(0, 0.03) + rng.normal(0, 0.01, len(inputs[-1]))
        pushes[-1] += 0 if run % 5 else jump
        states.append(lfilter([1], [1, -0.9], [0, *pushes])[:, None])
    model = dd.fit_calibrated(dd.Trajectories(states, inputs), 20, memory=0, degree=1)
    sets = dd.reach(model, [0], None, 20, controller=controller(5, reference=0))
    report = dd.check(sets, require="always(x1 < 0.45)")
    assert report.verdict == ("inconclusive" if jump else "safe")
    assert ("as after a trip" in " ".join(report.warnings)) == bool(jump)
    assert (dd.reach(model, [0], [0], 20).trace.scenarios.stretched is None) == bool(jump)


@pytest.mark.parametrize(("jump", "last_inputs"), [(0.07, 1), (0, 0), (0, 9)])
def test_trips_late_in_long_runs_forbid_safe_plans_too_but_a_last_input_is_none(jump, last_inputs):
    rng = np.random.default_rng(0)
    u = 1 + np.repeat(rng.uniform(-1, 1, (20, 6, 1)), 5, axis=1)
    u[:, -3:] *= last_inputs
    pushes = 0.1 * u + rng.normal(0, 0.003, u.shape)
    pushes[::2, -2] += jump
    data = dd.Trajectories(list(lfilter([0, 1], [1, -0.9], pushes, axis=1)), list(u))
    model = dd.fit_calibrated(data, 8, memory=0, degree=1, repair=False)
    report = dd.check(dd.reach(model, [0.5], [1], 8), require="always(x1 < 9)")
    assert (report.verdict == "safe") == (not jump) == ("trip" not in " ".join(report.warnings))


def test_a_tube_that_was_widened_for_trips_is_safe_only_without_scenarios():
    model = copy.copy(plant()[0])
    model.findings = replace(model.findings, trips=True, short_widening=2.0)
    for scenarios, verdict in (20, "inconclusive"), (0, "safe"):
        sets = loop(controller(0.5), model=model, scenarios=scenarios)
        assert dd.check(sets, require="always(x1 < 5)").verdict == verdict


def test_the_controller_reads_outputs_within_their_limits():
    model = copy.copy(plant()[0])
    model.limits = OutputLimits(np.array([-9.0]), np.array([0.3]))
    history = dd.Trajectories(np.full(20, 0.28), np.full(20, 0.28))
    sets = dd.reach(model, history, [0.29], 40, controller=dd.Controller(-1, reference=0.3))
    y, u = np.moveaxis(sets.trace.scenarios.signals[..., :2], 2, 0)
    assert y.max() == 0.3 == pytest.approx(sets.bounds()[1].max())
    assert u == pytest.approx(0.59 - y)


def test_a_saved_model_replays_alike(tmp_path):
    adapters.save_model(plant()[0], tmp_path / "model")
    loaded = adapters.load_model(tmp_path / "model")
    assert np.array_equal(loop(controller(2), model=loaded).bounds(), loop(controller(2)).bounds())


def test_no_steps_give_the_start():
    sets = dd.reach(*plant()[:2], None, 0, controller=controller(2))
    assert (len(sets), sets.scenarios.shape) == (1, (192, 1, 1))


def lag(rng, u, noise):
    """Return a log of one lag, whose sensor errs by ``noise(x, rng)``."""
    x = lfilter([0, 0.3], [1, -0.7], u, axis=0)
    return x + noise(x, rng)


@pytest.mark.parametrize(
    "noise",
    [
        lambda x, rng: rng.normal(size=x.shape) * (0.002 + 0.05 * x.clip(0) ** 2),
        lambda x, rng: 0.004 * rng.normal(size=x.shape) + 0.2 * (rng.random(x.shape) < 0.015),
    ],
    ids=["that grows with the level", "with rare upsets"],
)
def test_noise_that_is_not_the_same_throughout_is_covered(noise):
    rng = np.random.default_rng(0)
    u = np.append(machines.held(rng, 3000, hold=9), np.full(30, 0.8))
    data = dd.Trajectories(lag(rng, u, noise), u)
    model = dd.fit_calibrated(data, 20, memory=3, degree=1)
    lower, upper = dd.reach(model, data, [0.8], 20, controller=dd.Controller(0)).bounds()
    runs = lag(rng, np.full((60, 500), 0.8), noise)[-20:]
    assert ((lower[1:] <= runs) & (runs <= upper[1:])).all(axis=0).mean() >= 0.92


def test_a_high_coverage_keeps_a_window_that_is_as_rare():
    scores = np.random.default_rng(0).permutation(4000)
    for coverage, worst in (0.95, 3979), (0.999, 3998):
        kept = kept_windows(np.arange(4000), scores, 10, coverage)
        assert (len(kept), scores[kept].max(), (np.diff(kept) > 0).all()) == (96, worst, True)


def test_the_tube_is_wider_where_the_loop_moves():
    def in_deviations(reference):
        sets = loop(controller(2, reference=reference, start=plant()[1].u[-1]))
        return (np.ptp(sets.bounds(), axis=0) / sets.scenarios.std(axis=0).clip(1e-9))[10:16].mean()

    assert in_deviations(-0.5) > 1.1 * in_deviations(0.3)


class TestFunctions:
    def test_a_thermostat_is_covered_and_its_dwell_time_is_met_by_the_scenarios(self):
        sets, runs = loop(dd.Controller.from_function(thermostat)), true_runs(thermostat())
        assert covered(sets, runs) >= 0.95
        assert set(np.unique(sets.trace.scenarios.signals[..., 1])) == {0, 0.8}
        report = dd.check(sets, require="always[25:40](eventually[0:20](x1 < 0.31))")
        assert (report.verdict, report.findings[0].by_scenarios) == ("safe", True)
        run = dd.check(sets, require="always[25:60](x1 < 0.33)").counterexample
        assert run.states[-1, 0] >= 0.33

    def test_it_gives_what_the_same_law_gives_as_matrices(self):
        options = {"delay": 2, "pending": 0.1, "lower": -0.2, "upper": 0.7}
        function = dd.Controller.from_function(lambda: lambda y: 0.6 - 2 * y[0], **options)
        one, other = (
            loop(law, [0.05], scenarios=20)
            for law in (function, dd.Controller(-2, reference=0.3, **options))
        )
        assert np.array(one.bounds()) == pytest.approx(np.array(other.bounds()))
        assert not function.without_limits().saturates

    def test_it_sets_some_inputs_from_some_outputs(self):
        rng = np.random.default_rng(0)
        u = machines.held(rng, 300, inputs=2)
        y = lfilter([0, 0.3], [1, -0.7], u, axis=0) + 0.01 * rng.normal(size=u.shape)
        model = dd.fit_calibrated(dd.Trajectories(y, u), 5, memory=0, degree=1)
        some = dd.Controller.from_function(lambda: lambda y: -y, output="x2", drives="u2")
        every = dd.Controller.from_function(lambda: lambda y: [0.2, -y[1]], lower=-1)
        for law, added in (some, [0.2, 0]), (every, None):
            signals = dd.reach(model, [0, 0.5], added, 5, controller=law).trace.scenarios.signals
            assert (signals[..., 2] == 0.2).all()
            assert np.array_equal(signals[..., 3], -signals[..., 1])

    def test_routes_that_must_enclose_it_refuse_it_by_name(self):
        law, (model, data, _) = dd.Controller.from_function(thermostat), plant()
        linear, safe = dd.known_linear([[0.5]], [[1]], box(0, 0.1)), box(0, 9)
        for ask in (
            lambda: dd.reach(linear, [0], None, 3, controller=law),
            lambda: dd.reach(linear, [0], None, math.inf, controller=law),
            lambda: dd.safe_starts(linear, None, 3, safe, safe, controller=law),
            lambda: dd.safe_inputs(linear, [0], 3, safe, safe, controller=law),
            lambda: dd.reach(model, data, box(0, 0.1), 3, controller=law),
            lambda: dd.reach(model, box(0, 0.1), None, 3, controller=law),
            lambda: dd.reach(model, data, None, 3, controller=law, scenarios=0),
        ):
            with pytest.raises(
                dd.DDReachError, match=r"`thermostat` of `Controller\.from_function"
            ):
                ask()

    @pytest.mark.parametrize(
        ("make", "message"),
        [
            (3, "must be a function"),
            (lambda y: -y, "takes no argument"),
            (lambda: 0.5, "gave a float"),
            (lambda: lambda y: y[1], "At step 0.*raised IndexError"),
            (lambda: lambda y: [0, 1], "returned 2 numbers, and must set 1 input"),
            (lambda: lambda y: None, "other than finite numbers"),
            (lambda: lambda y: "1", "other than finite numbers"),
            (lambda: lambda y: math.nan, "other than finite numbers"),
            (lambda shared=[]: shared.append(pi(1)) or shared[0], "a state of its own"),
        ],
    )
    def test_a_faulty_law_is_refused(self, make, message):
        with pytest.raises(dd.DDReachError, match=message):
            loop(dd.Controller.from_function(make), scenarios=20)


@pytest.mark.parametrize("kind", ["regressor", "finished"])
def test_a_predictor_of_the_user_runs_in_the_loop(kind):
    class LeastSquares:
        def fit(self, X, y):
            self.weights = np.linalg.lstsq(np.c_[X, np.ones(len(X))], y, rcond=None)[0]

        def predict(self, X):
            return np.c_[X, np.ones(len(X))] @ self.weights

    if kind == "regressor":
        model = dd.fit_calibrated(plant()[1], STEPS, memory=10, predictor=LeastSquares())
    else:
        model = finished([0, 0, 0.02])
    sets = loop(dd.Controller.from_function(lambda: pi(2)), model=model, scenarios=60)
    assert covered(sets, true_runs(pi(2))) >= 0.9
    assert width(sets, true_runs(pi(2))) < 3


def test_a_count_of_scenarios_that_cannot_serve_is_refused():
    with pytest.raises(dd.DDReachError, match="0, or at least 20"):
        loop(controller(2), scenarios=5)
    with pytest.raises(dd.DDReachError, match="needs a `controller`"):
        dd.reach(plant()[0], [0], [0], 3, scenarios=50)
