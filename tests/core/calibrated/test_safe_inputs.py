"""Safe plans of a calibrated model, against `check` on single plans and the true machine."""

import copy
import functools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.signal import lfilter

import ddreach as dd
from ddreach.history import History
from ddreach.models.conformal import tube_bounds
from ddreach.models.conformal.output_limits import OutputLimits
from ddreach.models.conformal.sharp import SharpTube
from ddreach.reachability import as_start
from support import machines
from support.machines import STEPS

box = dd.Polyhedron.from_bounds
UNIT = box([-1], [1])


def rooms(rng, count=400):
    """Two outputs that both of two inputs move, in units far from 0 and 1."""
    u = machines.held(rng, count, inputs=2)
    y = lfilter([0, 0.2], [1, -0.8], u @ [[1, -0.4], [0.5, 1]], axis=0)
    return [300, -5] + [10, 0.1] * (y + 0.01 * rng.normal(size=y.shape)), 50 + 50 * u


@functools.cache
def two_by_two():
    log = dd.Trajectories(*rooms(np.random.default_rng(0)))
    return dd.fit_calibrated(log, 6, degree=1, memory=2), log


def changed(model, **attributes):
    model = copy.copy(model)
    vars(model).update(attributes)
    return model


def limited(model, lower, upper):
    return changed(model, limits=OutputLimits(np.array(lower, float), np.array(upper, float)))


def verdict(model, start, plan, safe):
    plan = np.reshape(plan, (-1, model.input_dim))
    return dd.check(dd.reach(model, start, plan, len(plan)), safe=safe, search=False).verdict


def extremes(plans, count=8):
    """Return vertices on some of the faces that are not the box's, and along random directions."""
    rng = np.random.default_rng(0)
    slanted = plans.A[np.count_nonzero(plans.A, axis=1) > 1]
    directions = [*rng.permutation(slanted)[:count], *rng.normal(size=(count // 2, plans.dim))]
    rows = plans.A / (size := np.linalg.norm(plans.A, axis=1))[:, None], plans.b / size
    return np.array(
        [linprog(-d / np.abs(d).max(), *rows, bounds=(None, None)).x for d in directions]
    )


def assert_all_pass(model, start, steps, safe, within):
    plans = dd.safe_inputs(model, start, steps, safe, within)
    corners = extremes(plans)
    mixed = np.random.default_rng(0).dirichlet(np.full(len(corners), 0.2), 2) @ corners
    assert {verdict(model, start, plan, safe) for plan in [*corners, *mixed]} == {"safe"}
    return plans


def test_every_plan_passes_from_any_kind_of_start():
    model, log = machines.fitted(machines.lagging)
    band = [box([-2], [2]), dd.Region(box([0], [0.7]), steps=(STEPS - 1, STEPS))]
    for start in (log[:100], log[96 - model.history_for(0) : 96]):
        assert_all_pass(model, start, STEPS, band, UNIT)
    for start in ([0.1], dd.Zonotope([0.1], [[0.1]])):
        plans = assert_all_pass(model, start, STEPS, dd.Polyhedron([[1]], [1.4]), UNIT)
        assert "with an unknown past" in " ".join(plans.assumptions)


def test_every_plan_passes_with_a_nonlinear_predictor():
    model, log = machines.fitted(machines.tanks)
    assert model.degree > 1
    safe = dd.Polyhedron([[1, 1]], [log.x[200].sum() + 0.15])
    plans = assert_all_pass(model, log[:200], STEPS, safe, box([0.1], [1]))
    assert plans.contains(np.full(STEPS, 0.1))


@pytest.mark.parametrize(
    "within",
    [
        box([0, 0], [100, 100]),
        box([-200, 40], [300, 40]),
        dd.Polyhedron([[-1, 0], [0, -1], [1, 1]], [0, 0, 120]),
        dd.Polyhedron([[-1, 0], [0, -1], [1, 1], [-1, -1]], [0, 0, 100, -100]),
    ],
)
def test_every_plan_passes_with_several_inputs_and_outputs(within):
    model, log = two_by_two()
    slanted = dd.Polyhedron([[1, -100]], [804])
    safe = [dd.Region(slanted, steps=(4, 6)), dd.Region(box([-5.05], [-4]), dims=[1], steps=(6, 6))]
    plans = assert_all_pass(model, log[:100], 6, safe, within)
    assert within.contains(extremes(plans, 2).mean(axis=0).reshape(6, 2).round(9)).all()


@pytest.mark.parametrize("most_forms", [2, 24])
@pytest.mark.parametrize(
    ("reach", "start"),
    [(50, "history"), (120, "history"), (50, "odd"), (50, "jump"), (50, "edge"), (20, "set")],
)
def test_the_forms_lie_above_the_set_of_each_plan(reach, start, most_forms, monkeypatch):
    monkeypatch.setattr(tube_bounds, "_MOST_FORMS", most_forms)
    (model, log), rng = two_by_two(), np.random.default_rng(0)
    # Most of the radius follows the excursion, which passes its cap.
    tube = model.with_history
    spread = replace(
        tube.spread,
        excursion_share=np.full(2, 0.8),
        usual_excursion=tube.spread.usual_excursion / 2,
    )
    tube = replace(tube, spread=spread, histories=tube.histories if start == "odd" else None)
    if start == "edge":  # of the outputs, and of nothing else
        upper = np.r_[0.0, 0.0, np.full(6, 9)]
        tube = replace(tube, covered=replace(tube.covered, lower=np.full(8, -9), upper=upper))
    model = changed(model, sharp=(), with_history=tube)
    initial = {
        "history": log[:100],
        "odd": dd.Trajectories([[300, -5], [302, -5], [300, -5]], [[0, 100], [100, 0]]),
        "jump": dd.Trajectories([[280, -5], [300, -5], [300, -5]], [[50, 50], [50, 50]]),
        "edge": dd.Trajectories(np.tile(model.units.middle[:2], (3, 1)), np.full((2, 2), 50)),
        "set": dd.Zonotope([315, -5], [[3, 0], [0.01, 0.01]]),
    }[start]
    cell = dd.Zonotope(np.full(12, 50), reach * np.eye(12))
    bounds = model.plan_bounds(*as_start(model, initial), cell, 12)
    directions = np.array([[1, 0], [0, -1], [1, 100], [-1, 100]])
    forms = [[bounds.supports(step, a, 0.0) for a in directions] for step in range(7)]
    for factors in [*np.tile(rng.uniform(-1, 1, (4, 2)), 6), *rng.choice([-1, 1], (4, 12))]:
        sets = dd.reach(model, initial, (50 + reach * factors).reshape(6, 2), 6)
        above = [[(each @ np.r_[1, factors]).max() for each in step] for step in forms]
        assert (np.array(above) > [[each.support(a) for a in directions] for each in sets]).all()


def test_it_holds_most_of_the_constant_inputs_that_pass():
    model, log = machines.fitted(machines.lagging)
    powers = np.linspace(-1, 1, 21)[:, None] * np.ones(STEPS)
    for end in (100, 300):
        top = dd.reach(model, log[:end], [0.05], STEPS)[STEPS].bounds()[1]
        safe = dd.Region(dd.Polyhedron([[1]], top), steps=(STEPS, STEPS))
        passed = [verdict(model, log[:end], plan, safe) == "safe" for plan in powers]
        for within in (UNIT, box([-3], [50])):
            held = dd.safe_inputs(model, log[:end], STEPS, safe, within).contains(powers)
            assert 0.85 * sum(passed) <= held.sum() <= sum(passed) < len(powers)


def test_the_true_machine_keeps_the_limit_under_plans_at_the_edge():
    model, rng, tops = machines.fitted(machines.lagging)[0], np.random.default_rng(1), []
    past = np.vstack([machines.held(rng, 60), np.full((20, 1), -0.5)])
    for seed in range(10):
        y, u = machines.lagging(np.random.default_rng(seed), u=np.vstack([past, np.zeros((13, 1))]))
        plans = dd.safe_inputs(model, dd.Trajectories(y[:81], past), STEPS, box([-2], [0.2]), UNIT)
        u[80:92, 0] = linprog(-np.ones(STEPS), plans.A, plans.b, bounds=(None, None)).x
        tops.append(machines.lagging(np.random.default_rng(seed), u=u)[0][80:].max())
    assert min(tops) > 0.05
    assert np.mean(np.array(tops) < 0.2) >= 0.9


@pytest.mark.parametrize("offset", [0, 1e12])
def test_the_forms_leave_room_for_rounding(offset):
    model, log = two_by_two()
    units = replace(model.units, middle=model.units.middle + offset)
    model = changed(model, sharp=(), units=units, with_history=model.with_history.scaled(0))
    history = dd.Trajectories(log.x[:101] + offset, log.u[:100] + offset)
    plan = np.full(12, 50.0 + offset)
    bounds = model.plan_bounds(*as_start(model, history), dd.Zonotope(plan), 0)
    tops = [bounds.supports(step, np.array([1, 0]), 0.0).max() for step in range(7)]
    safe = [dd.Region(dd.Polyhedron([[1, 0]], [top]), steps=(k, k)) for k, top in enumerate(tops)]
    assert verdict(model, history, plan, safe) == "safe"


def test_a_start_that_touches_the_boundary_has_no_safe_plan():
    model, log = two_by_two()
    safe = dd.Region(dd.Polyhedron([[1, 0]], log.x[100, :1]), steps=(0, 0))
    assert dd.safe_inputs(model, log[:100], 2, safe, box([0, 0], [100, 100])).is_empty()


def test_no_plan_takes_its_whole_tube_beyond_a_limit_of_the_outputs():
    model = limited(machines.fitted(machines.lagging)[0], [-0.2], [0.3])
    history = dd.Trajectories(*machines.lagging(np.random.default_rng(0), u=np.zeros((60, 1))))
    safe = box([-0.21], [0.31])
    assert verdict(model, history, np.ones(STEPS), safe) == "inconclusive"
    assert_all_pass(model, history, STEPS, box([-0.21], [0.25]), UNIT)
    plans = assert_all_pass(model, history, STEPS, safe, UNIT)
    # The limits keep the tube safe, so it may pass them in part.
    unit = dd.reach(changed(model, limits=None), history, [1], STEPS)[STEPS].center[0]
    assert plans.contains(np.full(STEPS, 0.295 / unit))
    # A sharp tube may be thin, and lie at the far edge of the outer one.
    tube = model.with_history
    ahead = replace(tube.predictor, constant=tube.predictor.constant + 1)
    shape = (*tube.spread.radii.shape, 5)
    high = SimpleNamespace(
        memory=tube.past, outputs=1, with_doubt=lambda *a: (ahead.predict(*a), 0)
    )
    sharp = SharpTube(
        high,
        tube,
        tube.spread.radii / 2,
        np.full(shape, 1e9),
        np.full(shape, 0.01),
        np.full((1, 5), 0.2),
    )
    assert_all_pass(changed(model, sharp=(sharp,)), history, STEPS, safe, UNIT)


def test_a_prediction_beyond_a_limit_counts_as_one_at_that_limit():
    model, log = two_by_two()
    history, plan = log[:100], np.zeros((6, 2))
    lower, upper = dd.reach(model, history, plan, 6)[6].bounds()
    model = limited(model, 0.3 * lower + 0.7 * upper, [np.inf] * 2)
    cell = dd.Zonotope(plan.ravel(), np.eye(12))
    bounds = model.plan_bounds(*as_start(model, history), cell, 12)
    for a in np.array([[1, 0], [1, 100]]):
        assert bounds.supports(6, a, 0.0)[:, 0].max() > dd.reach(model, history, plan, 6)[
            6
        ].support(a)


def test_what_forbids_safe_leaves_no_plan():
    (model, log), wide = two_by_two(), box([0, -9], [999, 0])
    x, u = np.tile([300.0, -5], (4, 1)), np.full((3, 2), 50.0)
    rest = dd.Trajectories(x, u)
    rest.provenance = replace(rest.provenance, end=History(x, u, at_rest=True))
    for refuted, start, reason in (
        (changed(model, refutation="It failed its test."), log[:100], "It failed its test."),
        (changed(model, confidence=0.95), rest, "does not cover a rest"),
    ):
        assert verdict(refuted, start, np.full(12, 50), wide) == "inconclusive"
        plans = dd.safe_inputs(refuted, start, 6, wide, box([0, 0], [100, 100]))
        assert plans.is_empty()
        assert sum(reason in each for each in plans.warnings) == 1


def test_the_answer_warns_if_its_plans_leave_the_log_and_says_what_safe_means():
    model, log = machines.fitted(machines.lagging)
    ask = functools.partial(dd.safe_inputs, model, log[:100], STEPS)
    assert "'u1' reaches 1.3" in " ".join(ask(box([-9], [9]), box([0], [1.3])).warnings)
    plans = ask(box([-9], [9]), box([-0.3], [0.3]))
    assert plans.warnings == model.warnings
    assert plans.contains(np.full(STEPS, 0.3))
    assert len(plans.b) == 2 * STEPS
    assert plans.basis == "empirical"
    assert model.meaning in plans.assumptions
    assert "a new chance to miss" in plans.assumptions[-1]
    assert "No point" in ask(box([-9], [-8]), UNIT).warnings[-1]


def test_refusals():
    model, log = machines.fitted(machines.lagging)
    with pytest.raises(dd.DDReachError, match="calibrated for 12 steps"):
        dd.safe_inputs(model, log[:100], STEPS + 1, UNIT, UNIT)
    with pytest.raises(dd.DDReachError, match=r"no `controller`.*Leave it out"):
        dd.safe_inputs(model, log[:100], STEPS, UNIT, UNIT, dd.Controller(-1))
