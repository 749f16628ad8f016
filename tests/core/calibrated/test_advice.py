"""The advice on a wide tube, against real refits of simulated logs."""

import functools
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import ddreach as dd
import ddreach_adapters as adapters
from tests.support import machines

SEEDS = range(3)


def logged(u, noise=0.1, seed=1):
    push = u.sum(axis=1) + noise * np.random.default_rng(seed).normal(size=len(u))
    return dd.Trajectories(lfilter([0, 0.2], [1, -0.8], push), u)


def simulated(count, seed):
    return logged(machines.held(np.random.default_rng(seed), count), seed=seed + 100)


@functools.cache
def fitted(count, steps=12, seed=0):
    return dd.fit_calibrated(simulated(count, seed), steps, memory=0, degree=1)


def width(model, steps):
    """The mean width over the first steps, on a log that no fit has seen."""
    lower, upper = model.bounds_on(simulated(700, 99), np.arange(20, 680, 5), steps)
    return (upper - lower).mean()


def driven(u, noise=0.02):
    return dd.fit_calibrated(logged(u, noise), 8, memory=0, degree=1)


def words(value):
    return " ".join(repr(value).split())


@pytest.mark.parametrize(("count", "worthwhile"), [(200, True), (800, False)])
def test_the_gain_of_a_longer_log_is_that_of_a_refit(count, worthwhile):
    short, long = ([fitted(size, seed=seed) for seed in SEEDS] for size in (count, 4 * count))
    real = np.mean([1 - width(b, 12) / width(a, 12) for a, b in zip(short, long, strict=True)])
    assert np.mean([m.findings.gains.longer_log for m in short]) == pytest.approx(real, abs=0.06)
    assert ("next to nothing" not in words(short[0])) == worthwhile
    assert ("better sensor" not in words(short[0])) == worthwhile


def test_the_gain_of_a_shorter_horizon_is_that_of_a_refit():
    long, short = ([fitted(800, steps, seed) for seed in SEEDS] for steps in (12, 6))
    real = np.mean([1 - width(b, 6) / width(a, 6) for a, b in zip(long, short, strict=True)])
    assert real > 0.06
    assert np.mean([m.findings.gains.half_horizon for m in long]) == pytest.approx(real, abs=0.04)


def test_an_input_that_is_short_of_variation_is_named():
    u = machines.held(np.random.default_rng(0), 400, 3)
    assert "Vary" not in words(driven(u))
    seldom = np.column_stack([u[:, 0], np.repeat([0, 1, 0, 1], 100)])
    assert "Vary 'u2' more often: the log holds only 3 moves" in words(driven(seldom))
    assert "'u1'" not in words(driven(seldom))
    tied = np.column_stack([u[:, :2], u[:, 0] + 0.05 * u[:, 2]])
    assert "Vary 'u1' and 'u3' apart from the other inputs" in words(driven(tied))


def test_the_doubt_about_an_input_is_the_standard_error_of_least_squares():
    u = np.random.default_rng(0).choice([-1.0, 1.0], (400, 1))
    model = dd.fit_calibrated(logged(u, noise=1), 1, memory=0, degree=1)
    doubt = model.findings.gains.doubt[0] * np.ptp(dd.reach(model, [0], [0], 1)[1].bounds()) / 2
    assert doubt == pytest.approx(0.5 * 0.2 / 400**0.5, rel=0.4)


def test_the_advice_fits_the_cause_of_the_width():
    model, narrow = machines.fitted(machines.lagging)[0], dd.Polyhedron.from_bounds([-0.01], [0.01])
    rest = dd.Trajectories(np.zeros(40), np.zeros(40))
    plan, box, blind = (
        " ".join(dd.check(dd.reach(model, start, inputs, 12), safe=region, search=False).advice)
        for start, inputs, region in (
            (rest, [0], narrow),
            (rest, dd.Zonotope([0], [[0.9]]), dd.Polyhedron([[1]], [0.4])),
            ([0], [0], narrow),
        )
    )
    assert "times as long" in plan
    assert "6 steps instead of 12" in plan
    assert "history" not in plan
    assert "comes from the inputs" in box
    assert "estimated" not in box
    assert "Start from a history: that would narrow the tube by an estimated" in blind


def test_the_warning_of_a_tube_wider_than_the_log_fits_its_cause():
    u = machines.held(np.random.default_rng(0), 400)
    noisy, clean = (
        driven(u, noise=30),
        driven(np.sign(u)[np.random.default_rng(0).permutation(400)]),
    )
    assert "times as long" in dd.reach(noisy, [0], [0], 8).warnings[-1]
    assert dd.reach(noisy, [0], [9], 8).warnings[-1].endswith("or record data there.")
    wide = dd.reach(clean, [0], dd.Zonotope([0], [[1.2]]), 8).warnings[-1]
    assert wide.endswith("Narrow the set of inputs, or check it in parts.")


def test_a_model_file_keeps_the_figures_and_may_lack_them(tmp_path):
    adapters.save_model(fitted(200), tmp_path / "model.npz")
    loaded = adapters.load_model(tmp_path / "model.npz")
    assert loaded.findings.gains == fitted(200).findings.gains
    earlier = Path(__file__).parents[2] / "release/stored-0.2.0/lagging.npz"
    assert "More data help only if" in words(adapters.load_model(earlier))
