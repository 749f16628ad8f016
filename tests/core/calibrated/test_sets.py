import numpy as np
import pytest
from hypothesis import given

import ddreach as dd
import ddreach_adapters as adapters
from ddreach.models.narx.basis import BasisFunctions
from ddreach.models.narx.relaxation import Relaxation
from support import seeds
from support.machines import STEPS, fitted, lagging, tanks, without_sharp_tubes


def above(limit, dim=1):
    return dd.Polyhedron(-np.eye(dim)[:1], [-limit])


@given(seeds)
def test_the_affine_bounds_hold_all_curved_terms(seed):
    rng = np.random.default_rng(seed)
    pairs, triples = (np.sort(rng.integers(0, 3, (rng.integers(0, 6), k))) for k in (2, 3))
    count = rng.integers(1, 6)
    basis = BasisFunctions(
        np.eye(3), pairs, triples, rng.integers(0, 3, count), rng.normal(size=count), 1.2
    )
    weights = rng.normal(size=(2, len(basis), 2))
    center, radius = rng.normal(size=(2, 3)), rng.choice([0, 0.01, 0.3, 3], (2, 3))
    bound = Relaxation(basis, weights).over(center, radius)
    shifts = radius[:, None] * rng.uniform(-1.5, 1.5, (2, 2000, 3)).clip(-1, 1)
    v = (center[:, None] + shifts).clip(-1.2, 1.2)
    terms = [
        v[..., pairs].prod(-1),
        v[..., triples].prod(-1),
        abs(v[..., basis.kinked] - basis.knots),
    ]
    rest = np.concatenate(terms, -1) @ weights - shifts @ bound.slope.transpose(0, 2, 1)
    assert (np.abs(rest - bound.value[:, None]) <= bound.radius[:, None] + 1e-12).all()


@pytest.mark.parametrize("machine", [lagging, tanks])
@pytest.mark.parametrize("history", [True, False])
def test_the_sets_of_a_box_hold_the_tube_of_each_plan_and_little_more(machine, history):
    (model, data), rng = fitted(machine), np.random.default_rng(0)
    radius, middle = 0.1 * np.ptp(data.u), data.u.mean()
    around = dd.Zonotope(data.x[80], np.diag(0.01 * np.ptp(data.x, axis=0)))
    start = data[:80] if history else around
    sets = dd.reach(model, start, dd.Zonotope([middle], [radius]), STEPS)
    signs = [np.ones(STEPS), -np.ones(STEPS), *rng.choice([-1, 0.3, 1], (20, STEPS))]
    lower, upper = np.inf, -np.inf
    for sign in signs:
        point = start if history else around.center + sign[0] * around.generators.sum(axis=1)
        tube = dd.reach(model, point, middle + radius * sign, STEPS)
        for step in (1, STEPS // 2, STEPS):
            assert sets[step].contains(tube[step].vertices()).all()
        ends = dd.reach(without_sharp_tubes(model), point, middle + radius * sign, STEPS).bounds()
        lower, upper = np.minimum(lower, ends[0]), np.maximum(upper, ends[1])
    assert (np.ptp(sets.bounds(), axis=0) <= 1.5 * (upper - lower)).all()


def test_only_the_memory_of_a_history_counts():
    model, data = fitted(lagging)
    histories = data[:90], data[90 - model.memory : 90]
    long, short = (dd.reach(model, history, [0.2], 5) for history in histories)
    assert np.array_equal(long.bounds(), short.bounds())
    assert np.array_equal(long[0].bounds(), [data.x[90]] * 2)
    with pytest.raises(dd.DDReachError, match="longer history"):
        dd.reach(model, data[:2], [0.2], 5)


def test_a_counterexample_is_the_best_prediction_and_an_overlap_is_inconclusive():
    model, data = fitted(lagging)
    sets = dd.reach(model, data[:90], [0.9], STEPS)
    middle, top = max(each.center[0] for each in sets), sets.bounds()[1].max()
    verdicts = [dd.check(sets, above(x)) for x in (middle - 1e-6, (middle + top) / 2, top + 1e-6)]
    assert [each.verdict for each in verdicts] == ["counterexample", "inconclusive", "safe"]
    run = verdicts[0].counterexample
    assert run.states == pytest.approx(np.array([each.center for each in sets[: run.step + 1]]))
    assert (run.A, verdicts[2].basis) == (None, "empirical")
    for report, words in zip(verdicts, ["prediction itself", "not clear", "is clear"], strict=True):
        text = " ".join(repr(report).split())
        assert words in text
        assert "95% of all stretches" in text
    assert verdicts[1].width_shares["prediction error"] == pytest.approx(1)


def test_a_start_that_is_not_safe_is_a_counterexample_of_no_steps():
    model, data = fitted(lagging)
    unsafe = above(data.x[80, 0] - 1, data.state_dim)
    for sets in dd.reach(model, data[:80], [0], 0), dd.reach(model, data.x[80], [0], 3)[:1]:
        assert dd.check(sets, unsafe=unsafe).counterexample.step == 0


def test_a_set_of_inputs_is_searched_for_a_plan():
    model, data = fitted(tanks)
    box = dd.Zonotope.from_bounds([0.4], [0.6])
    highest = dd.reach(model, data[:90], [0.6], STEPS)[STEPS].center[0]
    region = dd.Region(above(highest - 1e-3, 2), steps=(STEPS, STEPS))
    run = dd.check(dd.reach(model, data[:90], box, STEPS), region).counterexample
    assert box.contains(run.inputs).all()
    assert dd.reach(model, data[:90], run.inputs, STEPS)[STEPS].center[0] >= highest - 1e-3


def test_beyond_the_log_the_tube_widens_and_warns_under_the_verdict():
    model, data = fitted(lagging)
    inside, outside = (dd.reach(model, data[:90], [u], STEPS) for u in (0.9, 3))
    assert (inside.warnings, inside.leaves_data_at, outside.leaves_data_at) == ((), None, 0)
    assert (np.ptp(outside.bounds(), axis=0)[1:] > 2 * np.ptp(inside.bounds(), axis=0)[1:]).all()
    lines = repr(dd.check(outside, above(99))).splitlines()
    assert lines[0] == "Verdict: safe (empirical)"
    assert "Warning: This leaves what the log covers at step 0: 'u1' reaches 3" in lines[1]
    assert "'x1' reaches 5" in dd.reach(model, [5], [0], 1).warnings[0]


def test_a_wild_sample_in_the_history_warns():
    model, data = fitted(lagging)
    y = data.x[:91].copy()
    y[-2] -= np.sign(y[-2]) * 0.8
    assert (
        "history is unlike" in dd.reach(model, dd.Trajectories(y, data.u[:90]), [0], 3).warnings[0]
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda model, data: dd.reach(model, data, [0], STEPS + 1),
        lambda model, data: dd.reach(model, data, [0], np.inf),
        lambda model, data: dd.validate(model, data, STEPS + 1),
        lambda model, data: model.step(dd.Zonotope([0]), dd.Zonotope([0])),
    ],
)
def test_nothing_is_said_beyond_the_horizon(call):
    with pytest.raises(dd.DDReachError, match="calibrated for (up to )?12 steps"):
        call(*fitted(lagging))


def test_validation_agrees_with_reach_and_says_where_the_machine_left():
    model, data = fitted(lagging)
    assert dd.validate(model, data, STEPS).passed
    y = np.vstack([data.x[:300], data.x_next[299]])
    y[200:] *= 1.5
    changed = dd.Trajectories(y, data.u[:300])
    result = dd.validate(model, changed, STEPS)
    assert not result.passed
    left = next(each for each in result.exits if each.start + each.step >= 200)
    assert left.place == f"the end of transition {left.start + left.step - 1}"
    tube = dd.reach(model, changed[: left.start], changed.u[left.start :][:STEPS], STEPS)
    assert np.ravel(tube[left.step].bounds()) == pytest.approx([left.lower, left.upper])
    assert left.value == y[left.start + left.step, 0]
    assert not tube[left.step].contains(left.value)


def test_a_log_that_overflows_the_tube_is_not_covered():
    model, data = fitted(lagging)
    absurd = dd.Trajectories(1e200 * data.x[:100], data.u[:100])
    result = dd.validate(model, absurd, STEPS)
    assert (result.coverage, result.passed) == (0, False)
    with pytest.raises(dd.SetOverflowError):
        dd.reach(model, absurd, [0], STEPS)


def test_the_adapters_take_it(tmp_path):
    model, data = fitted(tanks)
    reports = adapters.check_many(model, [data[:50], data.x[50]], [0.5], 5, unsafe=above(9, 2))
    assert [report.verdict for report in reports] == ["safe", "safe"]
    sets = dd.reach(model, data[:50], [3], 5)
    adapters.export_sets(sets, tmp_path)
    again = adapters.load_sets(tmp_path)
    assert (again.basis, again.warnings) == ("empirical", sets.warnings)
    assert model.meaning in again.assumptions
    assert adapters.to_shapely(sets[5]).area == pytest.approx(sets[5].volume())


def test_sets_wider_than_the_log_get_a_warning_and_advice_that_helps():
    data = dd.Trajectories(*lagging(np.random.default_rng(0)))
    sets = dd.reach(dd.fit_linear(data, "estimate", offset=True), [0], [0], 60)
    report = dd.check(sets, above(1))
    assert "wider than that state's whole range" in report.warnings[-1]
    assert "calibrated" in report.warnings[-1]
    assert "Record data there" not in " ".join(report.advice)
