"""Single plans get the best predictor, inside the tube that sets of inputs use."""

import dataclasses
import functools

import numpy as np
import pytest
from hypothesis import given
from scipy.signal import lfilter

import ddreach as dd
import ddreach_adapters as adapters
from ddreach.models.conformal.sharp import Outlook
from ddreach.models.narx.correction import fit_corrections
from support import seeds
from support.machines import STEPS, fitted, held, score, tanks, without_sharp_tubes


def echoing(rng, count):
    """A lag, and an echo of the input after 45 steps."""
    u = held(rng, count, hold=2)[:, 0]
    y = lfilter([0, 0.3] + [0] * 44 + [0.2], [1, -0.7], u) + 0.003 * rng.normal(size=count)
    return dd.Trajectories(y, u)


@functools.cache
def with_an_echo():
    rng = np.random.default_rng(0)
    return dd.fit_calibrated(echoing(rng, 1400), 8, degree=1), echoing(rng, 1000)


@functools.cache
def with_a_hidden_curve():
    """Friction on a hidden state, which no sum of curves of the logged signals follows."""

    def log(rng, count):
        u = held(rng, count, hold=3)[:, 0]
        hidden = lfilter([0, 0.15], [1, -0.85], u)
        y = lfilter([0, 0.2], [1, -0.8], np.abs(hidden) + np.tanh(6 * hidden))
        return dd.Trajectories(y + 0.01 * rng.normal(size=count), u)

    rng = np.random.default_rng(0)
    return dd.fit_calibrated(log(rng, 1500), 8, memory=6), log(rng, 1500)


@pytest.mark.parametrize("case", [lambda: fitted(tanks), with_a_hidden_curve])
def test_a_plan_gets_a_narrower_tube_that_still_covers(case):
    model, other = case()
    (coverage, width), wider = score(model, other, 150), score(without_sharp_tubes(model), other)[1]
    assert coverage >= 0.9
    assert width < 0.8 * wider
    assert width / wider == pytest.approx(model.findings.sharp_widths[-1], abs=0.15)
    assert "gets a sharper predictor" in " ".join(model.assumptions)


def test_a_memory_beyond_32_is_found_and_a_shorter_history_still_covers():
    model, other = with_an_echo()
    assert 45 <= model.memory <= 64
    widths = []
    for length in (model.memory, 33):
        starts = np.arange(100, 990, 9)
        tubes = [dd.reach(model, other[k - length : k], other.u[k : k + 8], 8) for k in starts]
        lower, upper = np.array([each.bounds() for each in tubes])[:, :, 1:].swapaxes(0, 1)
        logged = other.x_next[starts[:, None] + np.arange(8)]
        assert ((lower <= logged) & (logged <= upper)).all(axis=(1, 2)).mean() >= 0.9
        widths.append((upper - lower).mean())
    # The sensor noise alone needs 0.017.
    assert widths[0] < 0.04 < 0.3 < widths[1]


@pytest.mark.parametrize(
    "order", [[0, 1, 2] * 7, [0, 1, 1, 2, 0, 2, 2, 1, 0, 0, 2, 0, 1, 2, 1, 1, 0]]
)
def test_a_log_that_repeats_its_inputs_is_not_learnt_by_heart(order):
    def log(u):
        inner = lfilter([0.1, 0.1], [1, -1.3, 0.55], u)
        y = lfilter([0, 0.1, 0.1], [1, -1.2, 0.45], np.minimum(inner, 0.1 + 0.3 * inner))
        return dd.Trajectories(y + 5e-4 * rng.normal(size=len(u)), u)

    rng = np.random.default_rng(0)
    programmes = rng.uniform(-1, 1, (3, 80))
    model = dd.fit_calibrated(
        log(programmes[order].ravel() + rng.normal(0, 0.03, 80 * len(order))), 6, memory=12
    )
    assert not model.sharp
    assert dd.validate(model, log(rng.uniform(-1, 1, 3000)), 6).coverage > 0.9


def test_the_many_step_error_overrules_a_false_delay():
    """An accelerometer on a lightly damped arm feels the torque at once."""
    rng, k = np.random.default_rng(0), np.arange(700)
    u = sum(np.cos(w * k + rng.uniform(0, 7)) for w in np.arange(1, 200, 2) * np.pi / 512) / 10
    modes = (0.3, 0.99, 0.25), (-0.5, 0.98, 0.55)
    y = sum(lfilter([g, -2 * g, g], [1, -2 * r * np.cos(w), r * r], u) for g, r, w in modes)
    data = dd.Trajectories(y + rng.normal(0, 1e-3, 700), u + rng.normal(0, 1e-3, 700))
    model = dd.fit_calibrated(data, 30, degree=1)
    assert model.delay == (0,)
    assert dd.validate(model, data, 30).widths[0] < 0.1 * np.ptp(y)


@pytest.mark.parametrize("case", [lambda: fitted(tanks), with_an_echo, with_a_hidden_curve])
@pytest.mark.parametrize("size", [0.01, 0.3, 3])
def test_sets_hold_the_sharp_tube_of_each_plan_inside_the_log_and_beyond(case, size):
    (model, data), rng = case(), np.random.default_rng(0)
    box = dd.Zonotope(data.u[199], [[size]])
    lower, upper = dd.reach(model, data[:200], box, model.steps).bounds()
    for plan in box.center + size * rng.choice([-1, -0.2, 1], (12, model.steps, 1)):
        low, high = dd.reach(model, data[:200], plan, model.steps).bounds()
        assert ((lower - 1e-12 <= low) & (high <= upper + 1e-12)).all()


@given(seeds)
def test_the_tube_lies_in_the_outer_one_and_holds_what_both_share(seed):
    tube, rng = fitted(tanks)[0].sharp[0], np.random.default_rng(seed)
    shape = 30, STEPS, 2
    outer = tube.radii * rng.uniform(0.2, 8, shape)
    signs = tube.usual * rng.exponential(size=(*shape, tube.usual.shape[-1]))
    excess = rng.choice([0, 0.05, 0.15, 1], (30, STEPS, 1))
    ahead = Outlook(outer * rng.uniform(-1, 1, shape), signs, excess, 1, np.zeros(shape), outer)
    (centers, radii), own = tube.around(ahead), tube.own_radii(ahead)
    assert (np.abs(centers) + radii <= outer + 1e-15).all()
    assert (centers - radii <= np.maximum(ahead.centers - own, -outer) + 1e-15).all()
    assert (centers + radii >= np.minimum(ahead.centers + own, outer) - 1e-15).all()
    assert (radii >= np.where(excess == 1, outer, np.minimum(own, outer)) - 1e-15).all()


def test_a_history_without_any_noise_counts_as_the_stillest_of_the_log():
    """The noise comes and goes, so a calm past is a sign of small errors."""
    rng = np.random.default_rng(0)
    u, level = held(rng, 1500, hold=2)[:, 0], np.repeat(rng.choice([0.3, 1], 15), 100)
    y = 0.01 * np.roll(u, 1) + level * rng.normal(size=1500)
    model = dd.fit_calibrated(dd.Trajectories(y, u), 4, memory=16, degree=1)
    lower, upper = dd.reach(
        model, dd.Trajectories(1e-6 * np.arange(17), np.zeros(16)), [0], 4
    ).bounds()
    calm = 0.3 * rng.normal(size=(4000, 4, 1))
    assert model.sharp
    assert ((lower[1:] <= calm) & (calm <= upper[1:])).all(axis=1).mean() > 0.97


def test_a_rest_gets_the_outer_tube():
    model, rest = fitted(tanks)[0], dd.Trajectories(np.full((60, 2), 0.3), np.full(60, 0.55))
    found, outer = (
        dd.reach(each, rest, [0.55], STEPS).bounds() for each in (model, without_sharp_tubes(model))
    )
    assert np.array_equal(found, outer)


def test_a_sharp_predictor_that_is_lost_gives_the_outer_tube(monkeypatch):
    model, data = fitted(tanks)
    lost = np.full((1, STEPS, 2), np.nan)
    monkeypatch.setattr(type(model.sharp[0].predictor), "with_doubt", lambda *_: (lost, lost))
    found, outer = (
        dd.reach(each, data[:90], [0.5], STEPS).bounds()
        for each in (model, without_sharp_tubes(model))
    )
    assert np.array_equal(found, outer)


@pytest.mark.parametrize("case", [lambda: fitted(tanks), with_a_hidden_curve])
def test_no_step_depends_on_later_inputs_and_validation_agrees(case):
    model, data = case()
    plan, steps = data.u[200 : 200 + model.steps], model.steps
    whole = np.array(dd.reach(model, data[:200], plan, steps).bounds())
    assert dd.reach(model, data[:200], plan[:3], 3).bounds() == pytest.approx(whole[:, :4])
    assert np.array(model.bounds_on(data, np.array([200]), steps))[:, 0] == pytest.approx(
        whole[:, 1:]
    )


def test_a_second_stage_learns_an_error_that_is_there_and_no_other():
    rng = np.random.default_rng(0)
    runs = rng.uniform(-1, 1, (4, 150, 9, 2))
    noise = 0.1 * rng.normal(size=(4, 150, 4, 1))
    missed = np.cumsum(np.abs(runs[:, :, -5:-1, 1:]) - 0.5, axis=2)
    seen = np.repeat(~np.eye(4, dtype=bool), 150, axis=1)
    corrections, left = fit_corrections(runs, missed + noise, seen, 600)
    rest = missed[0] - corrections[0].at(runs[0], 4)
    assert left < 0.7
    assert rest.std() < 0.65 * missed.std()
    assert fit_corrections(runs, noise, seen, 600)[1] > 0.99


@pytest.mark.parametrize("case", [with_an_echo, with_a_hidden_curve])
def test_a_model_file_keeps_all_tubes(case, tmp_path):
    model, data = case()
    adapters.save_model(model, tmp_path / "model")
    loaded = adapters.load_model(tmp_path / "model")
    assert (loaded.memory, loaded.assumptions) == (model.memory, model.assumptions)
    for length in (100, 33, 6):
        one, other = (dd.reach(m, data[100 - length : 100], [0.4], 8) for m in (model, loaded))
        assert np.array_equal(one.bounds(), other.bounds())


@pytest.mark.parametrize("memory", [0, 6])
def test_a_predictor_runs_a_step_at_a_time_before_its_inputs_are_known(memory):
    model, rng = with_a_hidden_curve()[0], np.random.default_rng(0)
    runs = rng.uniform(-1, 1, (2, 20, memory + 9, 2))
    seen = np.repeat(~np.eye(2, dtype=bool), 20, axis=1)
    correction = fit_corrections(runs, runs[:, :, -9:-1, 1:], seen, 40)[0][0]
    blend = dataclasses.replace(model.sharp[-1].predictor, correction=correction)
    windows = rng.uniform(-1, 1, (3, 15, 2))
    assert correction.at(windows, 8).std() > 0.1
    for predictor in (blend, model.with_history.predictor):
        growing = windows.copy()
        growing[:, -9:, 1] = growing[:, -8:, 0] = np.nan
        steps = predictor.stepwise(growing, 8)
        for step, whole in enumerate(predictor.predict(windows, 8).swapaxes(0, 1)):
            growing[:, step - 9, 1] = windows[:, step - 9, 1]
            assert next(steps) == pytest.approx(whole, abs=1e-9)
