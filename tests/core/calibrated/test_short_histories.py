"""A history that is shorter than the memory gets a tube that was calibrated for its length."""

import functools

import numpy as np
import pytest
from scipy.signal import lfilter

import ddreach as dd
from ddreach.models.conformal.runs import run_scores
from ddreach.models.conformal.samples import Samples
from support.machines import held


def ringing(rng, count):
    """Two hidden poles, a delay of 2, and enough sensor noise to want a long memory."""
    u = held(rng, count + 40, hold=3)[:, 0]
    y = lfilter([0, 0, 0, 0.1], [1, -1.7, 0.9], u) + 0.03 * rng.normal(size=len(u))
    return y[40:, None], u[40:, None]


@functools.cache
def fitted():
    rng = np.random.default_rng(0)
    model = dd.fit_calibrated(dd.Trajectories(*ringing(rng, 900)), 8, degree=1, delay=2)
    return model, dd.Trajectories(*ringing(rng, 6000))


@pytest.mark.parametrize("length", [2, 3, 5])
def test_it_covers_and_says_how_much_wider_it_is(length):
    model, other = fitted()
    inside, wider = [], []
    for k in range(50, 5990, 50):
        sets = dd.reach(model, other[k - length : k], other.u[k : k + 8], 8)
        (lower, upper), logged = sets.bounds(), other.x[k : k + 9]
        inside.append(((lower <= logged) & (logged <= upper)).all())
        whole = dd.reach(model, other[:k], other.u[k : k + 8], 8).bounds()
        wider.append((upper - lower).sum() / np.ptp(whole, axis=0).sum())
    assert np.mean(inside) >= 0.9
    assert np.mean(wider) > 1.2
    assert f"The history has {length} transitions" in " ".join(sets.warnings)


def test_sets_agree_with_plans_and_read_no_more_than_was_calibrated():
    model, data = fitted()
    y = data.x[95:101].copy()
    y[0] += 0.5  # the tube for 4 transitions serves 5
    planned = dd.reach(model, data[95:100], [0.3], 8).bounds()
    for inputs in ([0.3], dd.Zonotope([0.3], [[1e-14]])):
        found = dd.reach(model, dd.Trajectories(y, data.u[95:100]), inputs, 8).bounds()
        assert np.allclose(found, planned, rtol=0, atol=1e-9)


def test_inputs_on_their_way_must_be_known_and_a_set_memory_must_be_given():
    model, data = fitted()
    with pytest.raises(dd.DDReachError, match="needs a history of 2 transitions"):
        dd.reach(model, data[:1], [0], 8)
    with pytest.raises(dd.DDReachError, match="needs a history of 6 transitions"):
        dd.reach(dd.fit_calibrated(data[:200], 4, memory=6, degree=1), data[:5], [0], 4)


def test_validation_takes_runs_that_are_too_short_for_the_whole_memory():
    rng = np.random.default_rng(1)
    runs = dd.Trajectories(*map(list, zip(*(ringing(rng, 13) for _ in range(60)), strict=True)))
    result = dd.validate(fitted()[0], runs, 8)
    assert (result.windows, result.passed) == (60, True)


def test_each_length_has_a_guarantee_of_its_own():
    rng = np.random.default_rng(0)
    runs = [ringing(rng, 40) for _ in range(28)]
    data = dd.Trajectories(*map(list, zip(*runs, strict=True)))
    model = dd.fit_calibrated(data, 4, 0.8, 0.9, degree=1, delay=2)
    aside = dd.Trajectories(*map(list, zip(*runs[1::2], strict=True)))
    assert [tube.past for tube in model.shorter][:3] == [2, 3, 4]
    for tube in model.shorter:
        # Of 14 runs, none may be spared at these levels.
        assert run_scores(tube, Samples.of(aside, model.units)).max() == pytest.approx(1)
