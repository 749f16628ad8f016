import numpy as np
import pytest
from scipy import signal

import ddreach as dd
import ddreach_adapters as adapters

control = pytest.importorskip("control", reason="python-control is not installed")

MATRICES = [[0.9, 0.2], [-0.1, 0.8]], [[0.0], [0.5]], [[1.0, 0.0]], [[0.0]]
NOISE = dd.Zonotope([0, 0], 0.01 * np.eye(2))


@pytest.mark.parametrize(
    "system",
    [control.ss(*MATRICES, 0.1), control.ss(*MATRICES, True), signal.StateSpace(*MATRICES, dt=0.1)],
)
def test_the_sets_are_centred_on_the_simulation_of_scipy(system):
    model = adapters.from_state_space(system, NOISE)
    sets = dd.reach(model, dd.Zonotope([1, 2]), dd.Zonotope([1]), 5)
    states = signal.dlsim((*MATRICES, 0.1), np.ones(6), x0=[1, 2])[2]
    assert np.array([Z.center for Z in sets]) == pytest.approx(states)


def test_a_system_without_inputs():
    system = signal.StateSpace(MATRICES[0], np.zeros((2, 0)), MATRICES[2], np.zeros((1, 0)), dt=1)
    sets = dd.reach(adapters.from_state_space(system, NOISE), dd.Zonotope([1, 0]), None, 1)
    assert sets[1].center == pytest.approx([0.9, -0.1])


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (control.ss(*MATRICES), "discrete time"),
        (control.ss(*MATRICES, None), "discrete time"),
        (signal.StateSpace(*MATRICES), "discrete time"),
        (control.tf([1], [1, 2], 0.1), "must be a StateSpace"),
    ],
)
def test_other_systems_are_refused(system, message):
    with pytest.raises(dd.DDReachError, match=message):
        adapters.from_state_space(system, NOISE)
