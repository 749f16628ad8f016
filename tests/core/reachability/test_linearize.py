import numpy as np
import pytest
from hypothesis import given, settings

import ddreach as dd
from support import seeds
from support.systems import METHODS, NOISE_KINDS, box, draw, extreme_model, random_system, widths


def misses(local, x, u, successors):
    return successors - x @ local.A.T - u @ local.B.T - local.offset


@settings(max_examples=20)
@given(seeds)
def test_it_holds_every_consistent_linear_model(seed):
    rng = np.random.default_rng(seed)
    system = random_system(rng, m=int(rng.integers(3)), noise=rng.choice(NOISE_KINDS), offset=True)
    order = rng.choice([1, None])
    local = dd.linearize(system.fit(str(rng.choice(METHODS))), system.initial, system.inputs, order)
    x, u, w = (draw(z, 60, rng, True) for z in (system.initial, system.inputs, system.noise))
    successors = np.hstack([x, u, np.ones((60, 1))]) @ extreme_model(system, rng).T + w
    assert (local.noise + box([0, 0], 1e-14)).contains(misses(local, x, u, successors)).all()
    assert local.basis == "guaranteed"
    assert not local.noise.center.any()
    assert order is None or len(local.noise.vertices()) <= 4


def test_a_nonlinear_model_costs_more_over_a_larger_domain():
    def plant(x, u):
        return 0.5 * x + x**2 - 0.3 * x * u

    rng, noise = np.random.default_rng(0), box(0, 0.001)
    x, u = rng.uniform(-1, 1, (2, 200, 1))
    data = dd.Trajectories.from_transitions(x, u, plant(x, u) + draw(noise, 200, rng))
    model, found = dd.fit_polynomial(data, noise), []
    for radius in 0.05, 0.5, 3:
        states = dd.Polyhedron.from_bounds([0.2 - radius], [0.2 + radius])
        local = dd.linearize(model, states, box(0, radius))
        x, u = radius * np.mgrid[-1:1:21j, -1:1:21j].reshape(2, -1, 1)
        x += 0.2
        errors = misses(local, x, u, plant(x, u))
        assert local.noise.contains(np.vstack([errors - 0.001, errors + 0.001])).all()
        assert widths(local.noise) < 1.3 * (np.ptp(errors) + 0.002)
        found.append("outside the region" in repr(local))
    assert found == [False, False, True]


@pytest.mark.parametrize(
    ("states", "inputs", "words"),
    [
        (dd.Polyhedron([[1]], [1]), [0], "bounded"),
        ([0], None, "`inputs` is missing"),
        ([0, 0], [0], "`states` must have shape"),
    ],
)
def test_refusals(states, inputs, words):
    with pytest.raises(dd.DDReachError, match=words):
        dd.linearize(dd.known_linear([[1]], [[1]], box(0, 1)), states, inputs)
