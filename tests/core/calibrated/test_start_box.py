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


def test_a_predictor_whose_sets_explode_on_that_box_gives_way_to_a_lower_degree():
    """A pendulum that a saturating controller holds upright."""
    rng, lower, upper = np.random.default_rng(0), [-0.2, -0.3], [0.2, 0.3]
    states = [rng.uniform(lower, upper, (150, 2))]
    for _ in range(30):
        angle, rate = states[-1].T
        rate = rate + 0.05 * (15 * np.sin(angle) - 6 * np.tanh(4 * angle + rate))
        rate += rng.normal(0, 0.01, 150)
        states.append(np.column_stack([angle + 0.05 * rate, rate]))
    model = dd.fit_calibrated(dd.Trajectories(list(np.stack(states, axis=1))), 30, memory=0)
    sets = dd.reach(model, dd.Zonotope.from_bounds(lower, upper), None, 30)
    assert model.without_history.predictor.degree < model.degree
    assert sets.warnings == ()
    assert (np.ptp(sets[30].bounds(), axis=0) < 2.5 * np.ptp(states[30], axis=0)).all()
    for start in states[0][:5]:
        assert sets[30].contains(dd.reach(model, start, None, 30)[30].vertices()).all()
