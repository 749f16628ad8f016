import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import ddreach as dd
from support import case, seeds
from support.systems import (
    METHODS,
    NOISE_KINDS,
    assert_real_counterexample,
    box,
    exact_sets,
    extreme_model,
    random_system,
    stored_system,
)

fewer = settings(max_examples=max(settings().max_examples // 8, 1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "name",
    [
        "authors-30",
        "box-65",
        "box-1000-loose",
        "box-1000-very-loose",
        "twelve-states",
        "heater",
        "race-car",
    ],
)
def test_a_half_space_just_inside_what_is_attained(name, method):
    stored = case(f"tightness/{name}")
    system, steps = stored_system(stored), stored["steps"]
    sets = system.reach(method, steps)
    lower, upper = (np.array(stored["attained"][end]) for end in ("lower", "upper"))
    axes, inset = np.eye(len(lower)), 0.02 * (upper - lower)
    for row, bound in zip([*axes, *-axes], [*(lower + inset), *(inset - upper)], strict=True):
        for during in (None, (steps, steps)):
            run = dd.check(sets, dd.Region(dd.Polyhedron(row, bound), steps=during)).counterexample
            assert row @ run.states[-1] <= bound + 1e-12
    assert_real_counterexample(run, system)


@pytest.mark.parametrize("noise", NOISE_KINDS)
@fewer
@given(
    seed=seeds,
    method=st.sampled_from(METHODS),
    m=st.integers(0, 1),
    offset=st.booleans(),
    on_bound=st.booleans(),
)
def test_what_an_extreme_model_reaches_is_found_in_sets_of_each_kind(
    noise, seed, method, m, offset, on_bound
):
    rng = np.random.default_rng(seed)
    system = random_system(rng, 2, m, 15, noise, offset=offset, on_bound=on_bound)
    sets, direction = system.reach(method, 3), rng.normal(size=2)
    center, generators = exact_sets(extreme_model(system, rng), system, 3)[3]
    target = center + 0.97 * generators @ np.sign(direction @ generators)
    near = 0.02 * np.abs(generators).sum(axis=1)
    beyond, before = (dd.Polyhedron(s * direction, s * direction @ target) for s in (-1, 1))
    small = dd.Polyhedron.from_bounds(target - near, target + near)
    for role, pieces in [
        ("unsafe", beyond),
        ("unsafe", small),
        ("unsafe", [box([99, 99], 1), box(target, near)]),
        ("safe", before),
    ]:
        region = dd.Region(pieces, steps=(3, 3))
        report = dd.check(sets, **{role: region})
        assert (report.verdict, report.counterexample.step) == ("counterexample", 3)
        assert region.contains(report.counterexample.states[-1]) == (role == "unsafe")
        assert_real_counterexample(report.counterexample, system)


@pytest.mark.parametrize("noise", NOISE_KINDS)
def test_the_model_respects_the_prior(noise):
    rng = np.random.default_rng(1)
    system = random_system(rng, 3, 1, 8, noise)
    slack = rng.choice([0, 0.002], system.theta.shape)
    prior = dd.IntervalMatrix(system.theta - slack, system.theta + slack)
    center, generators = exact_sets(extreme_model(system, rng, prior), system, 3)[3]
    unsafe = dd.Polyhedron([1, 0, 0], center[0] - 0.999 * np.abs(generators[0]).sum())
    report = dd.check(system.reach(steps=3, prior=prior), dd.Region(unsafe, steps=(3, 3)))
    assert_real_counterexample(report.counterexample, system, prior)


def test_a_known_model_is_decided_either_way():
    model = dd.known_linear([[0, 1], [-1, 0]], [[0], [1]], box([0, 0], 0.1))
    sets = dd.reach(model, box([2, 0], 0.1), box(0, 0.1), 4)
    assert dd.check(sets, box([0, 0], 1)).verdict == "safe"
    report = dd.check(sets, dd.Zonotope([-2.2, 0.1]))
    assert (report.step, report.counterexample.step) == (2, 2)
    np.testing.assert_allclose(report.counterexample.states[-1], [-2.2, 0.1])
    text = " ".join(repr(report).split())
    assert (
        "data cannot rule this run out. That does not prove that the real machine does it" in text
    )
    assert dd.check(sets, dd.Zonotope([-2.2, 0.1]), search=False).verdict == "inconclusive"


def test_leaving_a_safe_union_through_its_hole():
    sets = dd.reach(dd.known_linear(np.eye(2), None, box([1, 0], 0.4)), [-2, 0], None, 3)
    ring = [box([0, s], [9, 2.9]) for s in (-3, 3)] + [box([s, 0], [2.9, 9]) for s in (-3, 3)]
    run = dd.check(sets, safe=dd.Region(ring)).counterexample
    assert run.step == 2
    assert (np.abs(run.states[-1]) < 0.1).all()


def test_sets_that_are_only_too_large_stay_inconclusive():
    system = random_system(np.random.default_rng(2))
    tight, loose = (system.reach(method)[-1].support([1, 0]) for method in METHODS)
    unsafe = dd.Region(dd.Polyhedron([-1, 0], -(tight + loose) / 2), steps=(5, 5))
    assert [dd.check(system.reach(method), unsafe).verdict for method in METHODS] == [
        "safe",
        "inconclusive",
    ]


@pytest.mark.parametrize("seed", range(3))
def test_under_measurement_noise_the_model_explains_the_log_with_one_error_for_each_sample(seed):
    rng = np.random.default_rng(seed)
    u, x = rng.normal(size=40), np.zeros(41)
    for k in range(40):
        x[k + 1] = 0.8 * x[k] + u[k] + rng.uniform(-0.01, 0.01)
    y = x + rng.uniform(-0.05, 0.05, 41)
    model = dd.fit_linear(dd.Trajectories(y, u), box(0, 0.01), measurement_noise=box(0, 0.05))
    run = dd.check(dd.reach(model, [0], box(0, 1), 4), dd.Polyhedron([-1], -2.8)).counterexample
    assert np.abs(run.noise).max() <= 0.01
    steps = np.eye(41)[1:] - run.A[0, 0] * np.eye(41)[:-1]
    driven = run.B[0, 0] * u
    true_states = linprog(
        np.zeros(41),
        np.vstack([steps, -steps]),
        np.append(driven, -driven) + 0.01,
        bounds=np.column_stack([y - 0.05, y + 0.05]),
    )
    assert true_states.success


@pytest.mark.parametrize("far", [1e3, 1e9, 1e12])
@pytest.mark.parametrize("limit", [4, 5.16, 6])
def test_a_far_end_of_the_region_excuses_nothing(limit, far):
    rng = np.random.default_rng(0)
    u, x = rng.uniform(-1, 1, 60), [1.0]
    for push in u:
        x.append(0.8 * x[-1] + push + rng.uniform(-0.1, 0.1))
    model = dd.fit_linear(dd.Trajectories(x, u), dd.Zonotope([0], [0.1]), "matrix-zonotope")
    sets = dd.reach(model, [0], dd.Zonotope([0], [1]), 10)
    region = dd.Zonotope.from_bounds([limit], [far])
    run = dd.check(sets, unsafe=region).counterexample
    # The true system reaches 4.9. Set membership proves that no consistent one passes 5.157.
    assert (run is not None) == (limit == 4)
    assert run is None or run.states[-1, 0] >= limit


@pytest.mark.parametrize(
    "region",
    [
        dd.Polyhedron.from_bounds([0.3, -np.inf], [0.3, np.inf]),
        dd.Zonotope([0.3, 0.7]),
        dd.Zonotope([3, 3], np.random.default_rng(0).normal(size=(2, 150)) / 50),
    ],
)
def test_flat_and_many_sided_regions_are_hit(region):
    model = dd.known_linear([[0.6, 0.1], [0, 0.7]], None, dd.Zonotope([0, 0], 0.9 * np.eye(2)))
    assert region.contains(
        dd.check(dd.reach(model, [0, 0], None, 4), region).counterexample.states[-1]
    )


def test_a_long_log_of_several_noisy_sensors_gets_a_counterexample():
    rng, A = np.random.default_rng(0), np.array([[0.8, 0.1, 0], [0, 0.7, 0.2], [-0.1, 0, 0.5]])
    u, x = rng.uniform(-1, 1, (1100, 3)), [np.zeros(3)]
    for push in u:
        x.append(A @ x[-1] + push + rng.uniform(-0.001, 0.001, 3))
    data = dd.Trajectories(x + rng.uniform(-0.01, 0.01, (1101, 3)), u)
    noise, sensor = box([0, 0, 0], 0.0012), box([0, 0, 0], 0.012)
    model = dd.fit_linear(data, noise, "matrix-zonotope", measurement_noise=sensor)
    sets = dd.reach(model, [0, 0, 0], box([0, 0, 0], 1), 2)
    run = dd.check(sets, dd.Polyhedron([-1, 0, 0], -1.89)).counterexample
    np.testing.assert_allclose(run.A, A, atol=0.005)
