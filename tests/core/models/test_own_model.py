import pickle

import numpy as np
import pytest

import ddreach as dd


class Sine(dd.Model):
    """x⁺ = sin x + u + w, with w from 0 to 0.2."""

    state_dim, input_dim, basis = 1, 1, "guaranteed"
    noise = dd.Zonotope.from_bounds([0], [0.2])

    def enclose(self, joint):
        (x, u), radius = joint.center, np.abs(joint.generators[0]).sum()
        curvature = dd.Zonotope([0], [radius**2 / 2])
        return dd.Enclosure([np.sin(x) + u], [[np.cos(x), 1]], self.noise, curvature)


def test_an_enclosure_is_enough_for_sets_a_step_and_a_diagnosis():
    start, inputs = dd.Zonotope([1], [0.1]), dd.Zonotope([0.3], [0.05])
    sets, rng = dd.reach(Sine(), start, inputs, 5), np.random.default_rng(0)
    x = start.sample(200, rng, extreme=True)
    for reached in sets:
        assert reached.contains(x).all()
        x = np.sin(x) + sum(part.sample(200, rng, extreme=True) for part in (inputs, Sine.noise))
    assert np.array_equal(Sine().step(start, inputs).bounds(), sets[1].bounds())
    report = dd.check(sets, unsafe=dd.Polyhedron([[-1]], [-1.35]))
    assert (report.basis, report.step) == ("guaranteed", 1)
    radius = 0.1 * np.cos(1) + 0.05 + 0.1 + 0.005
    assert report.width_shares["noise"] == pytest.approx(0.1 / radius)
    assert report.width_shares["model"] == pytest.approx(0.005 / radius)


def test_an_estimate_in_the_enclosure_marks_the_sets():
    model = Sine()
    model.noise = dd.Zonotope([0], [0.1], basis="empirical")
    assert dd.reach(model, [0], [0], 1).basis == "empirical"
    again = pickle.loads(pickle.dumps(model.enclose(dd.Zonotope([0, 0]))))
    assert (again.basis, again.slope.flags.writeable) == ("empirical", False)


def test_a_step_goes_before_a_method_that_happens_to_be_called_enclose():
    class Halving(dd.Model):
        state_dim = 1

        def enclose(self, anything, more):
            return 0.5 * anything

        def step(self, states, inputs):
            return self.enclose(states, None)

    assert dd.reach(Halving(), [8], None, 2)[2].center == 2


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({}, "`enclose` or `step`"),
        ({"enclose": lambda self, joint: joint}, "must return an Enclosure"),
        ({"enclose": lambda self, joint: dd.Enclosure([0], [[1, 1]])}, r"shape \(1, 1\)"),
        ({"enclose": lambda self, joint: dd.Enclosure([np.nan], [[1]])}, "NaN"),
    ],
)
def test_a_broken_model_is_refused(members, message):
    with pytest.raises(dd.DDReachError, match=message):
        dd.reach(type("Mine", (dd.Model,), {"state_dim": 1, **members})(), [0], None, 1)


@pytest.mark.parametrize("fit", [dd.fit_linear, dd.fit_polynomial, dd.fit_lipschitz])
def test_built_in_enclosures_hold_point_by_point(fit):
    rng = np.random.default_rng(0)
    z = rng.uniform(-1, 1, (300, 2))
    bend = 0.0 if fit is dd.fit_linear else 0.2

    def f(z):
        return 0.5 * z[:, :1] + z[:, 1:] + bend * z[:, :1] ** 2

    x_next = f(z) + rng.uniform(-0.01, 0.01, (300, 1))
    data = dd.Trajectories.from_transitions(z[:, 0], z[:, 1], x_next)
    model = fit(data, dd.Zonotope([0], [0.01]), *[1.4] * (fit is dd.fit_lipschitz))
    joint = dd.Zonotope([0.2, -0.1], [[0.3, 0.1], [-0.2, 0.2]])
    found, points = model.enclose(joint), joint.sample(500, rng)
    rest = f(points) + rng.choice([-0.01, 0.01], (500, 1)) - found.center
    rest -= (points - joint.center) @ found.slope.T
    assert (found.noise + found.unknown).contains(rest).all()
