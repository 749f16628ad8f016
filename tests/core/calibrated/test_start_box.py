"""The box that a log's runs started from is covered, and other starts are not."""

import itertools

import numpy as np
import pytest

import ddreach as dd

STEPS = 4
TURN = np.array([[0.75, 0.5], [-0.3, 0.6]])
CORNERS = [*itertools.product([-1, 1], repeat=2)]


def fitted(starts, step=lambda x: x @ TURN.T):
    rng, states = np.random.default_rng(1), [starts]
    for _ in range(STEPS):
        states.append(step(states[-1]) + rng.normal(0, 0.005, starts.shape))
    runs = list(np.stack(states, axis=1))
    return dd.fit_calibrated(dd.Trajectories(runs), STEPS, memory=0, degree=1)


def uniform(count):
    return np.random.default_rng(0).uniform(-1, 1, (count, 2))


def test_the_box_of_the_starts_gets_no_warning_and_holds_the_tubes_of_its_corners():
    model = fitted(uniform(80))
    sets = dd.reach(model, dd.Zonotope.from_bounds([-1, -1], [1, 1]), None, STEPS)
    assert (sets.warnings, sets.leaves_data_at) == ((), None)
    lower, upper = sets.bounds()
    for corner in CORNERS:
        low, high = dd.reach(model, corner, None, STEPS).bounds()
        assert (lower - 1e-9 <= low).all()
        assert (high <= upper + 1e-9).all()
    assert dd.reach(model, [1.5, 1.5], None, STEPS).leaves_data_at == 0


@pytest.mark.parametrize(
    "kept",
    [lambda x: np.abs(x[:, 0] - x[:, 1]) < 0.5, lambda x: np.hypot(*x.T) < 1],
    ids=["band", "disc"],
)
def test_a_corner_that_the_starts_leave_empty_is_not_covered(kept):
    starts = uniform(300)
    model = fitted(starts[kept(starts)], lambda x: 0.5 * x.mean(axis=1, keepdims=True) + 0.2 * x)
    assert "no such combination" in dd.reach(model, [1, -1], None, STEPS).warnings[0]


def test_runs_that_saturate_cover_nothing_beyond_their_limit():
    model = fitted(uniform(80), lambda x: np.tanh(8 * x))
    assert dd.reach(model, [1.25, 0], None, STEPS).leaves_data_at == 0
