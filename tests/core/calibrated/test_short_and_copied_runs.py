"""Every simulated run counts, also one that trips, and a copy counts once."""

import copy
import dataclasses
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import ddreach as dd
from ddreach.history import History
from ddreach.models.conformal import Units
from ddreach.models.conformal.copies import find_matches
from ddreach.models.conformal.guarantee import Split
from ddreach.models.conformal.runs import run_scores
from ddreach.models.conformal.samples import Samples
from support.machines import fitted, lagging, tanks


def run(rng, length=16, trip=0.0):
    u = rng.uniform(-1, 1, (length + 1, 1))
    y = lfilter([0, 0.3], [1, -0.7], u + 0.03 * rng.normal(size=u.shape), axis=0)
    y[-1] += trip
    return y, u


def log(runs):
    return dd.Trajectories(*map(list, zip(*runs, strict=True)))


def fit(runs, steps=10, confidence=0.8, memory=2):
    return dd.fit_calibrated(log(runs), steps, 0.8, confidence, memory=memory, degree=1)


def holds(model, y, u, start):
    """Tell whether `reach` holds a run from one of its samples to its end."""
    initial = dd.Trajectories(y[: start + 1], u[:start]) if start else y[0]
    lower, upper = dd.reach(model, initial, u[start:-1], len(y) - 1 - start).bounds()
    return bool(((lower <= y[start:]) & (y[start:] <= upper)).all())


def radii(model):
    return np.array([model.with_history.spread.radii, model.without_history.spread.radii])


@pytest.mark.parametrize("confidence", [0.8, None])
def test_the_tube_holds_its_share_of_a_rig_that_trips(confidence):
    rng = np.random.default_rng(0)

    def tripping():
        return run(rng, rng.integers(3, 10), rng.uniform(1, 2))

    model = fit([tripping() if k % 5 < 2 else run(rng) for k in range(100)], 10, confidence)
    trips = [tripping() for _ in range(40)]
    for start in (0, 2):  # of the 40% that trip, half must stay inside
        assert np.mean([holds(model, y, u, start) for y, u in trips]) >= 0.5
    assert "40 logged runs end before 10 steps" in model.warnings[0]
    assert len(model.warnings) == (1 if confidence else 2)


@pytest.mark.parametrize("history", [True, False])
def test_a_score_is_the_worst_step_of_the_worst_window_that_a_run_has(history):
    model, data = fitted(lagging)
    tube, memory, steps = model.tube_for(data if history else None), model.memory, model.steps
    past, runs, expected = memory if history else 0, [], []
    for length in (1, 3, memory, memory + 1, steps - 1, memory + steps, memory + steps + 3):
        for shock in (length, min(past + 1, length)):
            y, u = data.x[100:][: length + 1].copy(), data.u[100:][: length + 1]
            y[shock] += 0.1
            runs.append((y, u))
            y, u = (np.vstack([[table[0]] * memory, table]) for table in (y, u))
            ratios = []
            for start in range(
                min(past, length - 1), max(length - steps, min(past, length - 1)) + 1
            ):
                now, count = memory + start, min(steps, length - start)
                initial = dd.Trajectories(y[: now + 1], u[:now]) if history else y[now]
                lower, upper = dd.reach(model, initial, u[now:][:count], count).bounds()
                errors = np.abs(2 * y[now:][: count + 1] - lower - upper)
                ratios.append((errors[1:] / (upper - lower)[1:]).max())
            expected.append(max(ratios))
    found = run_scores(tube, Samples.of(log(runs), model.units))
    assert found == pytest.approx(expected, rel=1e-6)


def test_a_prediction_that_is_lost_needs_an_infinite_tube():
    model, data = fitted(lagging)
    samples = Samples.of(data[:40], Units(np.full(2, np.nan), np.ones(2)))
    assert run_scores(model.with_history, samples) == [np.inf]
    data = log([run(np.random.default_rng(seed)) for seed in range(16)])
    with pytest.raises(dd.DDReachError, match="diverges"):
        Split(data, find_matches(data), 0.8, 0.8).factor(np.full(8, np.inf))


def test_runs_that_are_set_aside_decide_the_size_and_nothing_else():
    rng = np.random.default_rng(0)
    runs = [lagging(rng, 40) for _ in range(16)]
    others = [run(rng, k, trip=50) if k % 2 else runs[k] for k in range(16)]
    calm, tripped = (fit(each, memory="auto") for each in (runs, others))
    assert np.array_equal(calm.with_history.predictor.linear, tripped.with_history.predictor.linear)
    assert tripped.memory >= 5
    assert np.array_equal(calm.units.radius, tripped.units.radius)
    for ratios in radii(tripped) / radii(calm):
        assert ratios == pytest.approx(ratios.max())
    assert all(holds(tripped, y, u, 0) for y, u in others[1:10:2])


def test_pieces_after_gaps_count_as_one_run_and_draw_no_warning():
    y, u = run(np.random.default_rng(0), 400)
    cuts = [slice(0, 150), slice(151, 155), slice(156, 158), slice(160, 166), slice(167, None)]
    data = log([(y[cut], u[cut]) for cut in cuts])
    data.provenance = replace(data.provenance, resumes=tuple(np.cumsum(data.run_lengths)[:-1]))
    assert dd.fit_calibrated(data, 10, memory=2, degree=1).warnings == ()
    with pytest.raises(dd.DDReachError, match="hold 1\\. Runs that resume"):
        dd.fit_calibrated(data, 10, confidence=0.9)


COPIES = {
    "whole": lambda y, u: [(y, u)],
    "a part": lambda y, u: [(y[7:35], u[7:35])],
    "split": lambda y, u: [(y[19:], u[19:]), (y[:18], u[:18])],
    "decimals": lambda y, u: [(y.round(4), u.round(4))],
    "digits": lambda y, u: [tuple(np.char.mod("%.5g", each).astype(float) for each in (y, u))],
    "single": lambda y, u: [(y.astype(np.float32), u.astype(np.float32))],
}


@pytest.mark.parametrize("confidence", [0.8, None])
def test_copies_anywhere_leave_the_tube_as_it_was(confidence):
    rng = np.random.default_rng(0)
    runs = [run(rng, 40) for _ in range(16)]
    kinds = list(COPIES.values())
    copies = [copy for k in rng.permutation(16) for copy in kinds[k % len(kinds)](*runs[k])]
    once, twice = (fit(each, 10, confidence) for each in (runs, runs + copies))
    np.testing.assert_allclose(radii(twice), radii(once), rtol=0.01)
    assert replace(twice.findings, copies=0) == once.findings
    assert (twice.findings.copies, twice.warnings) == (len(copies), ())


def test_copies_that_are_cut_short_are_found_after_a_long_standstill():
    rng, still = np.random.default_rng(0), np.zeros((35, 1))
    runs = [tuple(np.vstack([still, each]) for each in run(rng, 24)) for _ in range(6)]
    data = log(runs + [(y[k:56], u[k:56]) for k, (y, u) in enumerate(runs)])
    repeated = find_matches(data).repeated(data.run_lengths)
    assert repeated.tolist() == [0] * 6 + data.run_lengths[6:].tolist()


def test_runs_that_differ_only_beyond_single_precision_are_no_copies():
    rng, ramp = np.random.default_rng(0), 5e6 + 10 * np.arange(13.0)[:, None]
    data = log([(ramp + 0.01 * rng.normal(size=ramp.shape), np.ones((13, 1))) for _ in range(9)])
    assert not len(find_matches(data).run)


def test_a_trial_names_transitions_of_the_log_as_it_was_given():
    rng = np.random.default_rng(0)
    runs = [run(rng, 40) for _ in range(8)]
    given = [each for each in runs for _ in range(2)]
    starts = fit(runs, confidence=None).trial.starts
    found = fit(given, confidence=None).trial.starts
    assert np.array_equal(log(given).x_next[found], log(runs).x_next[starts])


def test_shuffled_windows_of_one_run_are_one_run():
    rng = np.random.default_rng(0)
    y, u = run(rng, 620)
    windows = [(y[k : k + 41], u[k : k + 41]) for k in 20 * rng.permutation(30)]
    with pytest.raises(dd.DDReachError, match="hold 1\\. Runs that copy or overlap"):
        fit(windows)
    model = fit(windows, confidence=None)
    assert "in at least 580 of 1,200 transitions" in model.warnings[0]
    assert model.findings.independent <= 62


def test_copies_too_short_to_be_certain_earn_no_guarantee():
    runs = [run(np.random.default_rng(seed), 2) for seed in range(6)]
    with pytest.raises(dd.DDReachError, match="The data hold 6\\."):
        fit(runs * 20, 1, memory=0)
    assert "228 of 240 transitions" in fit(runs * 20, 1, None, memory=0).warnings[0]


@pytest.mark.parametrize("first", [1, 2])
def test_a_trip_that_always_looks_the_same_is_not_spared_as_one_copy(first):
    """The first of the trips is set aside, or it is fitted."""
    rng = np.random.default_rng(0)
    runs, trip = [run(rng) for _ in range(60)], (np.array([[0.0], [0], [2]]), np.zeros((3, 1)))
    for at in range(first, 90, 3):
        runs.insert(at, trip)
    assert holds(fit(runs), *trip, 0)


def test_a_group_is_as_bad_as_its_worst_run():
    rng = np.random.default_rng(0)
    runs = [run(rng, 40) for _ in range(16)]
    data = log(runs + [(y[:30], u[:30]) for y, u in runs] * 5)
    split = Split(data, find_matches(data), 0.8, 0.8)
    scores = np.where(np.arange(96) == 1, 9.0, 1.0)
    assert (split.count, split.factor(scores[split.scored])) == (8, 9)


def test_every_match_is_real_on_a_log_that_is_full_of_coincidences():
    rng = np.random.default_rng(0)
    runs = [rng.integers(0, 2, (rng.integers(2, 7), 2)).astype(float) for _ in range(300)]
    data = log([(each[:, :1], each[:, 1:]) for each in runs])
    table = np.split(np.hstack([data.x, data.u, data.x_next]), np.cumsum(data.run_lengths)[:-1])
    rows, matches = [each.tolist() for each in table], find_matches(data)
    for run, host, shared in zip(*matches[:3], strict=True):
        assert rows[run][:shared] in (rows[host], rows[host][-shared:])
    assert {k for k, each in enumerate(rows) if each in rows[:k]} <= set(matches.run.tolist())
    assert not matches.certain.any()


def test_a_trip_of_one_output_counts():
    model, data = fitted(tanks)
    y = data.x[:4] + np.outer([0, 0, 0, 1], [0, 9])
    samples = Samples.of(dd.Trajectories([y], [data.u[:4]]), model.units)
    assert run_scores(model.without_history, samples) > 100


def test_each_tube_is_just_wide_enough_for_the_worst_run():
    rng = np.random.default_rng(0)
    runs = [lagging(rng, 30) for _ in range(16)]
    model = fit(runs, 4, memory=6)
    for tube in (model.with_history, model.without_history):
        assert run_scores(tube, Samples.of(log(runs[1::2]), model.units)).max() == pytest.approx(1)


def test_a_long_run_that_trips_is_held_from_just_before_its_end():
    rng = np.random.default_rng(0)
    model = fit([run(rng, rng.integers(16, 21), 0.3) for _ in range(40)], memory=0)
    ends = [run(rng, 18, 0.3) for _ in range(20)]
    assert np.mean([holds(model, y, u, 17) for y, u in ends]) >= 0.7
    assert model.findings.latest_start is None


def test_runs_as_long_as_the_horizon_give_a_guarantee_for_their_first_starts():
    rng = np.random.default_rng(0)
    model = fit([lagging(rng, 13) for _ in range(16)], memory=0)
    assert "that start at most 2 steps into the run" in model.meaning
    y, u = lagging(rng, 13)
    for start in (2, 3):
        warnings = dd.reach(model, dd.Trajectories(y[: start + 1], u[:start]), [0], 1).warnings
        assert ("later than the guarantee covers" in " ".join(warnings)) == (start > 2)
    y, u = lagging(rng, 4)
    y[-1] += 1
    samples = Samples.of(log([(y, u)]), model.units)
    lower, upper = dd.reach(model, y[2], u[2:3], 1).bounds()
    ratio = np.abs(2 * y[-1] - lower[-1] - upper[-1]) / (upper[-1] - lower[-1])
    assert run_scores(model.without_history, samples, 2) >= (1 - 1e-6) * ratio
    assert run_scores(model.without_history, samples, 0) < 0.9 * ratio


@pytest.mark.parametrize(
    ("confidence", "memory", "verdict"),
    [(0.8, 6, "inconclusive"), (None, 6, "safe"), (0.8, 0, "safe")],
)
def test_a_guarantee_with_a_memory_does_not_cover_a_rest(confidence, memory, verdict):
    rng = np.random.default_rng(0)
    model = fit([lagging(rng, 40) for _ in range(20)], confidence=confidence, memory=memory)
    x, u, far = np.zeros((9, 1)), np.zeros((8, 1)), dd.Polyhedron([[-1]], [-1e3])
    rest = dd.Trajectories(x, u)
    warned = "does not cover it" in " ".join(dd.reach(model, rest, [0], 1).warnings)
    rest.provenance = replace(rest.provenance, end=History(x, u, at_rest=True))
    report = dd.check(dd.reach(model, rest, [0], 1), far)
    assert report.verdict == verdict
    assert warned == ("does not cover a rest" in " ".join(report.warnings)) == (verdict != "safe")


def tripping(at, length=100):
    """A third of the runs jump to 3 at that step, and stop."""
    rng, states, inputs = np.random.default_rng(0), [], []
    for number in range(30):
        u = np.repeat(rng.uniform(-1, 1, length // 5), 5)
        y = lfilter([0, 0.05, 0.03], [1, -1.6, 0.68], u) + 0.01 * rng.normal(size=length)
        if number % 3 == 0:
            y, u = np.append(y[:at], 3), u[: at + 1]
        states.append(y[:, None])
        inputs.append(u[:, None])
    return dd.fit_calibrated(dd.Trajectories(states, inputs), 20, degree=1), states[1], inputs[1]


def test_runs_that_trip_early_count_for_a_plan_and_for_every_length_of_history():
    model, states, inputs = tripping(26)
    assert model.shorter
    for length in (1, 2, 4, 40):
        history = dd.Trajectories(states[: length + 1], inputs[:length])
        assert dd.reach(model, history, [0], 20).bounds()[1].max() > 2


@pytest.mark.parametrize("at", [2, 50])
def test_a_rest_is_not_safe_from_trips_within_the_memory_or_long_after_it(at):
    rest = dd.Trajectories(0.005 * np.random.default_rng(1).normal(size=41), np.zeros(40))
    # Jumps at the ends of runs forbid "safe" by themselves. This must hold without that.
    model = copy.copy(tripping(at, 200)[0])
    model.findings = dataclasses.replace(model.findings, trips=False)
    sets = dd.reach(model, rest, [0], 20)
    assert dd.check(sets, dd.Polyhedron([[-1]], [-1])).verdict == "inconclusive"
