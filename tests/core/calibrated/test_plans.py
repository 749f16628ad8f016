"""Single plans take one path, which agrees with the affine tube of a set that is hardly wider."""

import numpy as np
import pytest

import ddreach as dd
from ddreach.models.narx import NarxEnsemble
from support import machines


@pytest.mark.parametrize("machine", [machines.lagging, machines.tanks])
@pytest.mark.parametrize("with_history", [True, False])
@pytest.mark.parametrize(("shift", "push"), [(0, 0), (0, 0.4), (0, 3), (0.4, 0), (3, 0)])
def test_a_plan_gets_the_tube_and_the_warnings_of_a_thin_set(machine, with_history, shift, push):
    model, data = machines.fitted(machine)
    model = machines.without_sharp_tubes(model)
    history = dd.Trajectories(data.x[:100] + shift * (np.arange(100) > 97)[:, None], data.u[:100])
    start = history if with_history else history.x_next[-1]
    plan = data.u[99:111] + push * (np.arange(12) > 3)[:, None]
    planned = dd.reach(model, start, plan, 12)
    thin = dd.reach(model, start, [dd.Zonotope(u, [[1e-14]]) for u in plan], 12)
    assert np.allclose(planned.bounds(), thin.bounds(), rtol=1e-9, atol=1e-9)
    assert (planned.warnings, planned.leaves_data_at) == (thin.warnings, thin.leaves_data_at)
    for cause, width in thin.trace.widths[-1].items():
        assert planned.trace.widths[-1][cause] == pytest.approx(width, abs=1e-9)


def test_a_plan_is_predicted_in_one_call_and_a_flat_zonotope_is_a_point(monkeypatch):
    model, data = machines.fitted(machines.lagging)
    calls, predict = [], NarxEnsemble.predict
    monkeypatch.setattr(NarxEnsemble, "predict", lambda *given: calls.append(1) or predict(*given))
    monkeypatch.delattr(NarxEnsemble, "affine")
    dd.reach(model, data[:100], dd.Zonotope([0.3], [[0.0]]), 12)
    assert len(calls) == 1
    assert len(dd.reach(model, data[:100], [0.3], 0)) == 1


def test_a_counterexample_runs_along_the_centres_of_its_tube():
    model, data = machines.fitted(machines.lagging)
    sets = dd.reach(model, data[:100], [0.9], 12)
    centers = np.array([each.center for each in sets])
    found = dd.check(sets, dd.Polyhedron([[-1]], [1e-3 - centers[-1, 0]])).counterexample
    assert len(found.states) > 5
    assert np.array_equal(found.states, centers[: len(found.states)])


def test_windows_tell_how_much_of_their_past_is_real(monkeypatch):
    model, data = machines.fitted(machines.lagging)
    before, length = dd.reach(model, data[:40], [0.3], 12).bounds(), model.memory + 1
    monkeypatch.setattr(model, "lookback", 60)
    assert np.array_equal(dd.reach(model, data[:40], [0.3], 12).bounds(), before)
    windows, known = model.plan_windows(data[:length], data.x[length][None], np.zeros((1, 12, 1)))
    assert known.tolist() == [length]
    assert (windows[0, : 61 - length] == windows[0, 0]).all()
    assert (windows[0, 61 - length] != windows[0, 0]).any()


def test_a_prediction_may_pass_the_horizon():
    model, data = machines.fitted(machines.lagging)
    model = machines.without_sharp_tubes(model)
    runs = [model.predict(data[:99], data.x[99:100], data.u[None, 99:end]) for end in (111, 130)]
    assert runs[1][:, :13] == pytest.approx(runs[0])
