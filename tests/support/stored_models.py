"""A small model of each kind and option, on simulated data, and a question for any of them."""

import functools

import numpy as np

import ddreach as dd
from ddreach.provenance import Origin, Provenance
from ddreach.trajectories import assembled

from . import machines

A, B = np.array([[0.8, 0.1], [-0.2, 0.7]]), np.array([[0.5], [0.2]])
NOISE = dd.Zonotope([0.001, 0], 0.02 * np.eye(2))
SKEWED = dd.Zonotope([0, 0], [[0.02, 0, 0.01], [0, 0.02, 0.01]])
SENSOR = dd.Zonotope([0.001, 0], 0.005 * np.eye(2))
PRIOR = dd.IntervalMatrix([[0, 0, 0], [-1, 0, 0]], [[1, np.inf, 1], [0, 1, 1]], basis="empirical")

# A model file marks its records with the key "type".
EQUATIONS = [
    'a*T °C + 0.1*a "level" + type*Q + b*sin(T °C + 1)**2',
    '-0.2*T °C + c*a "level" + d*Q',
]
PARAMETERS = {"a": (0, 1), "type": None, "b": (-1, np.inf), "c": (None, 1), "d": (0.2, 0.2)}


def log(seed=0, sensor=0.0, interpolated=False):
    """Two runs, which meet in an equal state: only the stated lengths tell them apart."""
    rng = np.random.default_rng(seed)
    u, x = rng.uniform(-1, 1, (40, 1)), [np.zeros(2)]
    for push in u:
        x.append(A @ x[-1] + B @ push + rng.uniform(-0.015, 0.015, 2))
    x = np.array(x) + sensor * rng.uniform(-1, 1, (41, 2))
    lines = np.arange(2, 43)
    return assembled(
        x[:-1],
        u,
        x[1:],
        np.array([25, 15]),
        state_names=["T °C", 'a "level"'],
        input_names=["Q"],
        notes=["Simulated."],
        period=0.5,
        provenance=Provenance(
            (Origin("log.csv, line", lines[:-1], lines[1:]),), ("Q is held.",), interpolated
        ),
    )


def guessed_runs():
    data = log(sensor=0.004)
    return dd.Trajectories.from_transitions(data.x.round(3), data.u, data.x_next.round(3))


def independent_runs():
    rng = np.random.default_rng(0)
    return dd.Trajectories(*zip(*(machines.lagging(rng, 30) for _ in range(30)), strict=True))


FITS = {
    "known": lambda: dd.known_linear(np.asfortranarray(A), B, SKEWED, offset=[0.1, 0]),
    "known-alone": lambda: dd.known_linear([[0.5]], None, dd.Zonotope([0], [1], basis="empirical")),
    "linear": lambda: dd.fit_linear(log(), NOISE),
    "linear-paper": lambda: dd.fit_linear(log(), NOISE, "matrix-zonotope", offset=True),
    "linear-prior": lambda: dd.fit_linear(log(), SKEWED, prior=PRIOR, offset=True),
    "linear-sensor": lambda: dd.fit_linear(log(sensor=0.004), NOISE, measurement_noise=SENSOR),
    "linear-interpolated": lambda: dd.fit_linear(log(interpolated=True), NOISE),
    "linear-estimate": lambda: dd.fit_linear(log(), "estimate"),
    "linear-estimate-sensor": lambda: dd.fit_linear(
        guessed_runs(), "estimate", measurement_noise=SENSOR
    ),
    "polynomial": lambda: dd.fit_polynomial(log(), NOISE),
    "polynomial-estimate": lambda: dd.fit_polynomial(log(), "estimate", degree=1),
    "equations": lambda: dd.fit_equations(log(), NOISE, EQUATIONS, PARAMETERS),
    "equations-estimate": lambda: dd.fit_equations(log(), "estimate", EQUATIONS, [*PARAMETERS]),
    "smooth": lambda: dd.fit_smooth(log(), NOISE, [np.diag([0.1, 0, 0]), 0]),
    "smooth-estimate": lambda: dd.fit_smooth(log(), "estimate", 0.01),
    "lipschitz": lambda: dd.fit_lipschitz(log(), NOISE, [1.1, 1.0], local=True),
    "lipschitz-estimate": lambda: dd.fit_lipschitz(log(), "estimate", "estimate"),
    "lipschitz-bare": lambda: dd.fit_lipschitz(log(), NOISE),
    "calibrated": lambda: machines.fitted(machines.tanks)[0],
    "calibrated-confidence": lambda: dd.fit_calibrated(independent_runs(), 4, 0.8, 0.8, degree=1),
}


@functools.cache
def built(name):
    return FITS[name]()


def asked(model, history=False):
    """Return three steps from a small box, or from a history at rest, under a box of inputs."""
    n, m = model.state_dim, model.input_dim
    start = dd.Zonotope(np.full(n, 0.3), 0.01 * np.eye(n))
    if history:
        start = dd.Trajectories(np.full((50, n), 0.3), np.full((50, m), 0.5))
    return dd.reach(model, start, dd.Zonotope(np.full(m, 0.5), 0.05 * np.eye(m)) if m else None, 3)
