"""`simulator`, against the libraries' own simulations."""

import numpy as np
import pytest
from scipy import signal

import ddreach as dd
import ddreach_adapters as adapters

control = pytest.importorskip("control", reason="python-control is not installed")

PERIOD, STEPS = 0.5, 6
A, B = np.array([[-0.3, 1], [-0.5, -0.4]]), np.array([[0, 0.2], [1, -0.3]])
FULL = control.ss(A, B, np.eye(2), 0)
HIDDEN = control.ss(A, B, [[1, 0]], 0)
LAG = signal.lti([2, 1], [1, 2, 2, 0.5])
FEEDTHROUGH = control.ss(A, B, [[1, 0]], [[0, 0.7]])


def run(system, count=40):
    """Return outputs and inputs, by the simulation of the system's own library."""
    m = getattr(system, "ninputs", 1)
    u = np.random.default_rng(0).normal(size=(count, m))
    if isinstance(system, signal.lti):
        y = signal.lsim(system, u, PERIOD * np.arange(count), interp=False)[1]
    elif isinstance(system, signal.dlti):
        y = signal.dlsim(system, u)[1]
    else:
        sampled = system if system.dt else system.sample(PERIOD)
        y = control.forced_response(sampled, inputs=u.T, squeeze=False).outputs.T
    return y.reshape(count, -1), u


def error(simulate, y, u, memory, start=20):
    """Return the largest error of each output, over its largest value."""
    past = slice(start - memory, start + 1)
    predicted = simulate(y[None, past], u[None, past.start : start + STEPS])[0]
    future = y[start + 1 : start + 1 + STEPS]
    return (np.abs(predicted - future) / np.abs(future).max(axis=0)).max()


SYSTEMS = {
    "the whole state": (FULL, 0),
    "a hidden state": (HIDDEN, 1),
    "discrete": (HIDDEN.sample(PERIOD), 1),
    "transfer function": (control.tf([2, 1], [1, 2, 2, 0.5]), 2),
    "delay": (control.tf([1], [1, -0.5, 0, 0], True), 2),
    "zeros and poles": (control.zpk([-1], [-0.2 + 1j, -0.2 - 1j], 3), 1),
    "SciPy's transfer function": (LAG, 2),
    "SciPy's state space": (LAG.to_ss(), 2),
    "SciPy's zeros and poles": (LAG.to_zpk(), 2),
    "SciPy's two outputs": (signal.lti([[1, 0], [1, 3]], [1, 1, 1]), 0),
    "SciPy's discrete": (signal.dlti([1, 0.2], [1, -1, 0.3], dt=PERIOD), 1),
    "integrators": (control.tf([1], [1, 0, 0]), 1),
    "unobservable": (control.ss([[-1, 0], [1, 0.2]], [[1], [1]], [[1, 0]], 0), 0),
    "twins": (control.ss(-np.eye(2), [[1], [2]], [[1, 1]], 0), 0),
    "stiff": (control.ss(np.diag([-1e-4, -1, -1e6]), [[1], [1], [1e6]], [[1, 1, 1]], 0), 2),
}


@pytest.mark.parametrize("name", SYSTEMS)
def test_it_goes_on_as_the_library_does_from_the_least_memory(name):
    system, least = SYSTEMS[name]
    simulate, (y, u) = adapters.simulator(system, PERIOD), run(system)
    assert error(simulate, y, u, least) < 1e-8
    assert error(simulate, y, u, 15) < 1e-8
    if least:
        with pytest.raises(dd.DDReachError, match=f"`memory` of at least {least};"):
            error(simulate, y, u, least - 1)


def test_transfer_functions_that_share_their_poles_need_no_memory():
    assert error(adapters.simulator(control.tf(FULL), PERIOD), *run(FULL), 0) < 1e-10


@pytest.mark.parametrize(("system", "memory"), [(FULL, 0), (FULL, 9), (HIDDEN, 1), (HIDDEN, 9)])
def test_units_and_an_operating_point_do_not_matter(system, memory):
    states, units = np.array([1e-9, 1e8]), np.array([1e7, 1e-8])[: system.noutputs]
    C = units[:, None] * system.C / states
    scaled = control.ss(states[:, None] * A / states, states[:, None] * B, C, 0)
    simulate = adapters.simulator(scaled, PERIOD, operating_point=(3 * units, [5, -2]))
    y, u = run(system)
    assert error(simulate, (y + 3) * units, u + np.array([5, -2]), memory) < 1e-10


def test_an_unstable_system_takes_a_long_history():
    system = control.ss([[1.5, 1], [0, 0.5]], [[0], [1]], [[1, 0]], 0, PERIOD)
    gain = control.place(system.A, system.B, [0.2, 0.3])
    x, u = run(control.ss(system.A - system.B @ gain, system.B, np.eye(2), 0, PERIOD), 200)
    assert error(adapters.simulator(system), x[:, :1], u - x @ gain.T, 150, start=160) < 1e-9


def test_the_state_is_that_of_least_squares():
    system, (y, u) = HIDDEN.sample(PERIOD), run(HIDDEN, 20)
    noisy = y + np.random.default_rng(1).normal(0, 0.1, y.shape)
    free = np.array([system.C[0] @ np.linalg.matrix_power(system.A, k) for k in range(20)])
    best = y + free @ np.linalg.lstsq(free[:13], (noisy - y)[:13], rcond=None)[0]
    predicted = adapters.simulator(system)(noisy[None, :13], u[None, :19])[0]
    np.testing.assert_allclose(predicted, best[13:], atol=1e-12)


@pytest.mark.parametrize("shift", [1, [0, 1]])
def test_feedthrough_takes_a_shifted_log(tmp_path, shift):
    y, u = run(FEEDTHROUGH, 120)
    np.savetxt(tmp_path / "log.csv", np.hstack([y, u]), delimiter=",", header="y,a,b", comments="")
    named = 1 if shift == 1 else {"b": 1}
    log = adapters.read_log(tmp_path / "log.csv", "y", ["a", "b"], shift=named)
    model = dd.calibrate(adapters.simulator(FEEDTHROUGH, PERIOD, shift=shift), log, STEPS, memory=3)
    lower, upper = dd.reach(model, log[:50], log.u[50 : 50 + STEPS], STEPS).bounds()
    np.testing.assert_allclose([lower[1:], upper[1:]], [log.x_next[50 : 50 + STEPS]] * 2, atol=1e-5)


def calibrated(simulate, period=None):
    return dd.calibrate(simulate, dd.Trajectories(*run(FULL, 120), period=period), STEPS)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: adapters.simulator(FULL), "give the log's `period`"),
        (lambda: adapters.simulator(FULL, 0), "above 0"),
        (lambda: adapters.simulator(FULL.sample(1), 2), "period of 1, and `period` is 2"),
        (lambda: adapters.simulator(control.ss(A, B, [[1, 0]], 0, None), 1), "dt = None"),
        (lambda: adapters.simulator(control.tf([1], [1, -1]), 1e4), "overflows"),
        (lambda: adapters.simulator(control.tf([1, 0, 0], [1, 1]), 1), "more zeros than poles"),
        (lambda: adapters.simulator(FEEDTHROUGH, 1, shift=[1, 0]), "direct feedthrough"),
        (lambda: adapters.simulator(FULL, 1, shift=2), "must be 0 or 1"),
        (lambda: adapters.simulator(FULL, 1, operating_point=([1], [1, 2])), "outputs of operat"),
        (lambda: adapters.simulator(control.nlsys(lambda t, x, u, p: -x, states=1)), "linearize"),
        (lambda: adapters.simulator(A), "not a ndarray"),
        (lambda: calibrated(FULL), "ddreach_adapters.simulator"),
        (lambda: calibrated(adapters.simulator(FULL.sample(1)), 0.5), "of 1, and the log 0.5"),
        (lambda: calibrated(adapters.simulator(HIDDEN, 1)), "1 output and 2 inputs, and the log 2"),
    ],
)
def test_refusals(ask, words):
    with pytest.raises(dd.DDReachError, match=words):
        ask()
