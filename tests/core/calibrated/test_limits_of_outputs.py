"""Stated limits of the outputs, on a simulated tank that can run empty."""

import functools
import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.signal import lfilter

import ddreach as dd
import ddreach_adapters as adapters

STEPS, LIMITS = 8, ([0, None], [20, np.inf])


def tank(start, plan, rng):
    """The level follows the net flow and stops at 0. A pipe's temperature lags behind that flow."""
    run = [np.array(start, float)]
    for flow in plan:
        level, warmth = run[-1] + rng.normal(0, 0.05, 2)
        run.append(np.array([max(level + flow, 0), 0.5 * warmth + flow]))
    return np.array(run)


@functools.cache
def log(seed=0):
    """Runs that come near the bottom, and never touch it."""
    rng = np.random.default_rng(seed)
    plans = rng.uniform(-1, 1, (30, 12))
    runs = [tank([10, 0], plan, rng) for plan in plans]
    runs = [run - [run[:, 0].min() - rng.choice([0.01, 0.01, 8]), 0] for run in runs]
    return dd.Trajectories(runs, list(plans[..., None]), state_names=["level", "warmth"])


@functools.cache
def fitted(limits=True):
    return dd.fit_calibrated(log(), STEPS, memory=0, degree=1, limits=LIMITS if limits else None)


def test_a_tube_is_cut_where_it_passes_a_limit_and_nowhere_else():
    plan = [0.5, -0.5, -0.5, -0.45, 0, 1, 0, 0]
    cut, whole = (dd.reach(fitted(each), [1, 0], plan, STEPS) for each in (True, False))
    assert whole.bounds()[0][:, 0].min() < 0 == cut.bounds()[0][:, 0].min()
    assert np.allclose(cut.bounds(), np.maximum(whole.bounds(), [0, -np.inf]), rtol=0, atol=1e-12)
    runs = np.array([tank([1, 0], plan, rng) for rng in map(np.random.default_rng, range(200))])
    assert (runs == runs.clip(*cut.bounds())).all(axis=(1, 2)).mean() > 0.9
    below = dd.Polyhedron([[1, 0]], [-0.01])
    assert [dd.check(sets, below).verdict for sets in (cut, whole)] == ["safe", "inconclusive"]
    assert "As stated in `limits`, 'level' never goes below 0 or above 20." in cut.assumptions


@pytest.mark.parametrize("radius", [0, 0.01])
def test_a_tank_that_is_predicted_far_below_empty_and_refilled_is_not_called_safe(radius):
    plan = [-1] * 4 + [1] * 4
    assert tank([0.5, 0], plan, np.random.default_rng(0))[-1, 0] > 3.5
    sets = dd.reach(fitted(), [0.5, 0], [dd.Zonotope([u], [[radius]]) for u in plan], STEPS)
    lower, upper = (ends[1:, 0] for ends in sets.bounds())
    assert lower.min() == 0
    assert (upper - lower).min() > 0.1
    report = dd.check(sets, dd.Polyhedron([[-1, 0]], [-3.5]))
    assert report.verdict == "inconclusive"
    assert "At step 1 the whole tube of 'level' lies beyond its limit of 0" in report.warnings[0]


def test_a_picture_marks_a_tube_that_lies_beyond_a_limit():
    sets = dd.reach(fitted(), [0.5, 0], [-1], 2)
    legend = adapters.plot(sets, 0, ax=Figure().subplots()).get_legend()
    assert "not to be relied on" in legend.get_texts()[0].get_text()


@pytest.mark.parametrize(("level", "flow"), [(2, -0.3), (0.2, -0.7), (19, 0.5)])
def test_a_set_holds_the_tube_of_each_plan_and_keeps_its_ties_while_it_can(level, flow):
    sets = dd.reach(fitted(), [level, 0], dd.Zonotope([flow], [[0.3]]), 4)
    lower, upper = sets.bounds()
    assert 0 <= lower[:, 0].min() < upper[:, 0].max() <= 20 + 1e-14
    for plan in itertools.product([flow - 0.3, flow + 0.3], repeat=4):
        low, high = dd.reach(fitted(), [level, 0], plan, 4).bounds()
        assert (lower <= low + 1e-12).all()
        assert (high <= upper + 1e-12).all()
    whole = dd.reach(fitted(False), [level, 0], dd.Zonotope([flow], [[0.3]]), 4)
    for cut, uncut in zip(sets, whole, strict=True):
        if 0 <= uncut.bounds()[0][0] <= uncut.bounds()[1][0] <= 20:
            assert np.array_equal(cut.generators, uncut.generators)


@pytest.mark.parametrize("controller", [None, dd.Controller([[-0.1, 0]], -1, 1)])
def test_signals_and_counterexamples_keep_within_the_limits(controller):
    sets = dd.reach(fitted(), [1, 0], dd.Zonotope([-0.6], [[0.3]]), 4, controller=controller)
    assert min(each.bounds()[0][0] for each in (*sets, *sets.signals)) == 0
    found = dd.check(sets, dd.Region(dd.Polyhedron([[1, 0]], [0.01]), steps=(4, 4)))
    assert found.counterexample.states[:, 0].min() == 0


def test_validation_and_the_trial_keep_within_the_limits():
    whole, cut = (
        model.bounds_on(log(1), np.arange(0, 360, 12), STEPS)[0][..., 0].min()
        for model in (fitted(False), fitted())
    )
    assert whole < 0 == cut
    assert fitted(False).trial.lower[..., 0].min() < 0 == fitted().trial.lower[..., 0].min()
    assert dd.validate(fitted(), log(1), STEPS).coverage > 0.9


def test_limits_are_kept_in_the_model_file_and_serve_a_finished_model(tmp_path):
    adapters.save_model(fitted(), tmp_path / "model")
    loaded = adapters.load_model(tmp_path / "model")
    assert np.array_equal(loaded.limits, [[0, -np.inf], [20, np.inf]])
    finished = dd.calibrate(
        lambda y, u: y + u.cumsum(axis=1) * [1, 0], log(), 2, limits=(LIMITS[0], None)
    )
    for model in loaded, finished:
        assert dd.reach(model, [0.5, 0], [-0.5], 1)[1].bounds()[0][0] == 0


def test_a_start_beyond_the_limits_is_refused():
    for start in [-0.1, 0], dd.Zonotope([20, 0], np.eye(2)):
        with pytest.raises(dd.DDReachError, match="`initial` has 'level' at .*, beyond"):
            dd.reach(fitted(), start, [0], 1)
    assert dd.reach(fitted(), dd.Zonotope.from_bounds([0.1, 0], [20, 1]), [0], 1)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ((0, None), "'warmth' is -.* at the end of transition .*sensor noise included"),
        ((None, [5, None]), "'level' is .*, beyond 5.*`leave_out`"),
        (0, r"must be \(lower, upper\)"),
        (([0], None), r"for each output \(2\), not 1"),
        ([(0, 20), (-5, 5)], "is not below"),
        ((np.nan, None), "NaN"),
    ],
)
def test_wrong_limits_and_a_log_that_passes_them_are_refused(limits, message):
    with pytest.raises(dd.DDReachError, match=message):
        dd.fit_calibrated(log(), STEPS, limits=limits)


def test_a_set_is_never_safe_if_some_of_its_starts_run_dry():
    """The other output may depend on the level, which the prediction has wrong from there on."""
    sets = dd.reach(fitted(), dd.Zonotope.from_bounds([1, 0], [9, 0]), [-0.5], STEPS)
    assert "some of the starts or inputs" in sets.warnings[0]
    assert dd.check(sets, dd.Polyhedron([[0, -1]], [-50])).verdict == "inconclusive"


def test_limits_do_not_lift_a_failed_test():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 100), 8) - 0.9 * (np.arange(800) > 600)
    y = (lfilter([0, 0.2], [1, -0.8], u) + 0.01 * rng.normal(size=800)).clip(-1.05)
    plain, limited = (
        dd.fit_calibrated(dd.Trajectories(y, u), 8, memory=0, degree=1, limits=limits)
        for limits in (None, (-1.05, None))
    )
    assert plain.refutation
    assert limited.refutation == plain.refutation
