"""Each counterexample is replayed from its own numbers, by Python's `eval` of the equations."""

import dataclasses
import pickle

import numpy as np
import pytest

import ddreach as dd
from ddreach.identification import within_noise
from ddreach.reachability import Simulator
from support.systems import box, in_zonotope

FUNCTIONS = {"sin": np.sin, "exp": np.exp, "log": np.log, "sqrt": np.sqrt}
OSCILLATOR = ["x1 + 0.1*x2", "a*x2 + b*x1 + c*x1**2*x2 + 0.1*u1"]
TRUE = {"a": 1.1, "b": -0.1, "c": -0.1}
NOISE, START, PUSH = box([0, 0], 1.2e-3), box([1.4, 2.3], 0.1), box(0, 0.05)


def step(equations, parameters, x, u):
    names = {f"x{i}": each for i, each in enumerate(x.T, 1)}
    names |= {f"u{i}": each for i, each in enumerate(u.T, 1)}
    return np.column_stack([eval(each, FUNCTIONS | parameters | names) for each in equations])


def log(equations, parameters, lower, upper, noise, inputs=0, count=60):
    rng = np.random.default_rng(0)
    x, u = rng.uniform(lower, upper, (count, len(equations))), rng.uniform(-1, 1, (count, inputs))
    w = (
        noise.center
        + rng.uniform(-0.8, 0.8, (count, noise.generators.shape[1])) @ noise.generators.T
    )
    following = step(equations, parameters, x, u) + w
    return dd.Trajectories.from_transitions(x, u if inputs else None, following)


def wide(model, start, inputs, steps, **options):
    """Sets that say nothing, as after a blow-up: the search must find its own way."""
    n, m = model.state_dim, model.input_dim
    blank = dd.known_linear(np.zeros((n, n)), np.zeros((n, m)), box([0] * n, 1e40))
    sets = dd.reach(blank, start, inputs, steps, **options)
    trace = dataclasses.replace(sets.trace, model=model, enclosures=())
    names = sets.signal_names if options else None
    return dd.ReachSets(list(sets), trace=trace, signals=sets.signals or (), signal_names=names)


def assert_replays(run, model, start, equations=None):
    parameters, data = run.parameters, model.data
    if equations is None:
        rows = [row.items() for row in parameters.values()]
        equations, parameters = [" + ".join(f"{c!r}*{m}" for m, c in row) for row in rows], {}
    residuals = data.x_next - step(equations, parameters, data.x, data.u)
    if np.count_nonzero(model.noise.generators) == model.noise.generators.shape[1]:
        lower, upper = model.noise.bounds()
        for each in (residuals, run.noise):
            assert ((lower - 1e-11 <= each) & (each <= upper + 1e-11)).all()
    else:
        assert all(in_zonotope(model.noise, w) for w in [*residuals, *run.noise])
    x = run.states[0]
    assert in_zonotope(start, x)
    for u, w in zip(run.inputs, run.noise, strict=True):
        x = step(equations, parameters, x[None], u[None])[0] + w
    np.testing.assert_allclose(x, run.states[-1], rtol=1e-9, atol=1e-9)
    assert run.A is run.B is run.offset is None


def above(limit, steps=None, state=0):
    return dd.Region(dd.Polyhedron([-1], -limit), dims=[state], steps=steps)


@pytest.fixture(scope="module")
def oscillators():
    data = log(OSCILLATOR, TRUE, -3, 3, NOISE, inputs=1)
    return {
        "equations": dd.fit_equations(data, NOISE, OSCILLATOR, list(TRUE)),
        "polynomial": dd.fit_polynomial(data, NOISE, 3),
    }


@pytest.mark.parametrize("kind", ["equations", "polynomial"])
@pytest.mark.parametrize("as_formula", [False, True])
def test_a_late_peak_beyond_what_sampling_finds_is_reached(oscillators, kind, as_formula):
    rng, peak = np.random.default_rng(0), -np.inf
    x, pushes = rng.uniform(*START.bounds(), (500, 2)), rng.choice([-1, 1], (500, 3))
    for k in range(1, 81):
        x = step(OSCILLATOR, TRUE, x, 0.05 * pushes[:, 2:]) + 1.2e-3 * pushes[:, :2]
        peak = max(peak, x[:, 1].max()) if k >= 30 else peak
    asked = {"require": f"always[30:80](x2 < {peak})"} if as_formula else {}
    sets = wide(oscillators[kind], START, PUSH, 80)
    run = dd.check(sets, None if asked else above(peak, (30, 80), 1), **asked).counterexample
    assert run.step >= 30
    assert run.states[-1, 1] >= peak
    assert np.abs(run.inputs).max() <= 0.05
    assert_replays(run, oscillators[kind], START, OSCILLATOR if kind == "equations" else None)


def test_under_a_saturating_controller(oscillators):
    model, law = oscillators["equations"], dd.Controller([[-1, -3]], lower=-1, upper=1)
    run = dd.check(wide(model, START, None, 12, controller=law), above(1.95)).counterexample
    np.testing.assert_allclose(run.inputs[:, 0], np.clip(run.states[:-1] @ [-1, -3], -1, 1))
    assert_replays(run, model, START, OSCILLATOR)


@pytest.mark.parametrize("kind", ["equations", "polynomial"])
def test_the_derivative_by_the_parameters_is_that_of_differences(oscillators, kind):
    simulator = Simulator(wide(oscillators[kind], START, PUSH, 5))
    center, factors = oscillators[kind].candidates().center, np.ones(simulator.factors(5))
    change = 1e-7 * np.random.default_rng(0).normal(size=center.shape)
    run, moved = (simulator.run(each, 5, factors) for each in (center, center + change))
    gradient = simulator.by_parameters(run, None, np.array([1, -2]))
    actual = (moved.states - run.states)[-1] @ [1, -2]
    assert (gradient * change).sum() == pytest.approx(actual, rel=1e-3)


def test_a_shared_parameter_has_one_value_within_its_bounds():
    equations, noise = ["a*x1", "x2 - a*x1 + k"], box([0, 0], 0.1)
    data = dd.Trajectories.from_transitions([[1, 0], [-1, 1]], None, [[0.5, -0.5], [-0.5, 1.5]])
    model = dd.fit_equations(data, noise, equations, {"a": (None, 0.55), "k": (0, 0)})
    sets = wide(model, box([10, 0], 0), None, 1)
    run = dd.check(sets, above(5.59, (1, 1))).counterexample
    assert 0.549 <= run.parameters["a"] <= 0.55
    assert_replays(run, model, box([10, 0], 0), equations)
    assert repr(run).endswith(f"at step 1, with a = {run.parameters['a']:.6g}, k = 0>")
    assert pickle.loads(pickle.dumps(run)).parameters == run.parameters
    # With a value for each equation, the sum would reach 1.7.
    apart = dd.Region(dd.Polyhedron([-1, -1], -0.21), steps=(1, 1))
    for region in (above(5.61, (1, 1)), apart):
        assert dd.check(sets, region).verdict == "inconclusive"
    assert [model.candidates().fits(np.array([a])) for a in (0.39, 0.5, 0.56)] == [0, 1, 0]


@pytest.mark.parametrize(
    "generators", [[[1], [1]], [[1, 0.1], [1, -0.1]], [[1, 0.1, 0], [1, 0, 0.1]]]
)
def test_noise_that_is_no_box_holds_the_residuals(generators):
    equations, noise = (
        ["a*sin(x1)", "b*x2 + c*x1"],
        dd.Zonotope([0.1, 0], 0.1 * np.array(generators)),
    )
    data = log(equations, {"a": 1, "b": 0.5, "c": 0.2}, -2, 2, noise, count=12)
    model, start = dd.fit_equations(data, noise, equations, ["a", "b", "c"]), box([1, 1], 0)
    candidates = model.candidates()
    for direction in np.vstack([np.eye(3), -np.eye(3)]):
        assert candidates.fits(candidates.farthest(direction))
    run = dd.check(wide(model, start, None, 1), above(np.sin(1) + 0.199, (1, 1))).counterexample
    assert_replays(run, model, start, equations)


def test_a_log_that_fits_only_the_box_around_the_noise_gives_no_counterexample():
    data = log(["x1/2", "x2/2"], {}, -1, 1, box([0, 0], 0.1))
    model = dd.fit_equations(data, dd.Zonotope([0, 0], [[0.1], [0.1]]), ["x1/2", "x2/2"])
    assert dd.check(wide(model, [1, 1], None, 1), above(0, (1, 1))).verdict == "inconclusive"


def test_a_polynomial_must_fit_the_log_in_its_own_units():
    for middle, fits in (300, True), (1e7, False):
        equations, noise = [f"{middle} + (x1 - {middle})**2"], box(0, 0.01)
        model = dd.fit_polynomial(log(equations, {}, middle - 1, middle + 1, noise), noise)
        candidates = model.candidates()
        assert candidates.fits(candidates.center) == fits
        assert not candidates.fits(candidates.center + 0.02)


def test_doubt_about_a_residual_counts_against_it():
    residuals, allowance = [np.array([[0.9]])], np.zeros(1)
    assert within_noise(residuals, box(0, 1), allowance, np.array([0.09]))
    assert not within_noise(residuals, box(0, 1), allowance, np.array([0.11]))


@pytest.mark.parametrize(("steps", "found"), [(15, True), (70, False)])
def test_a_run_that_rounding_decides_is_no_counterexample(steps, found):
    equations, noise = ["3.9*x1*(1 - x1)"], box(0, 0)
    model = dd.fit_equations(log(equations, {}, 0, 1, noise), noise, equations)
    sets = wide(model, [0.3], None, steps)
    assert (dd.check(sets, above(0.01, (steps, steps))).verdict == "counterexample") == found


def test_a_violation_by_rounding_alone_is_no_counterexample():
    model = dd.fit_equations(dd.Trajectories([1, 1.1]), box(0, 0), ["x1 + 0.1"])
    # In floats 0.2 + 0.1 reaches this limit.
    assert dd.check(wide(model, [0.2], None, 1), above(0.2 + 0.1)).verdict == "inconclusive"


def test_rounding_within_a_term_is_no_counterexample():
    equations, noise = ["x1", "sin(x1 + 1e13)"], box([0, 0], 0)
    model = dd.fit_equations(log(equations, {}, 0, 6, noise), noise, equations)
    sets = wide(model, [0.3, 0], None, 1)
    true = np.sin(1e13) * np.cos(0.3) + np.cos(1e13) * np.sin(0.3)
    assert true < 0.007 < np.sin(0.3 + 1e13)
    verdicts = [dd.check(sets, above(limit, (1, 1), 1)).verdict for limit in (0.007, -0.5)]
    assert verdicts == ["inconclusive", "counterexample"]


@pytest.mark.parametrize("second", ["sqrt(x1)", "exp(-1/x1**2)", "exp(exp(9 - 3*x1))"])
def test_a_run_ends_where_it_leaves_a_domain_or_overflows(second):
    equations, noise = ["x1 - 1", second], box([0, 0], 0)
    model = dd.fit_equations(log(equations, {}, 2.5, 4, noise), noise, equations)
    sets = wide(model, [3, 0], None, 5)
    below = [dd.Region(dd.Polyhedron([1], limit), dims=[0]) for limit in (1.5, -1.5)]
    assert [dd.check(sets, each).verdict for each in below] == ["counterexample", "inconclusive"]


def test_sets_that_overflow_still_give_a_counterexample():
    noise, start = box(0, 0.01), box(1, 0.5)
    model = dd.fit_polynomial(log(["x1**2"], {}, -2, 2, noise), noise)
    with pytest.raises(dd.SetOverflowError) as raised:
        dd.reach(model, start, None, 30)
    report = dd.check(raised.value.sets, above(1000))
    assert_replays(report.counterexample, model, start)
    assert "assumptions, with x1[1] = " in " ".join(repr(report).split())
    assert "width" not in " ".join(report.advice)
