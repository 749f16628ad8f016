"""Simulated machines whose logs hold outputs only, and independent scores of tubes on them."""

import copy
import functools

import numpy as np
from scipy.signal import lfilter

import ddreach as dd

STEPS = 12


def held(rng, count, inputs=1, hold=6):
    return np.repeat(rng.uniform(-1, 1, (count, inputs)), hold, axis=0)[:count]


def lagging(rng, count=700, u=None):
    """Two poles, of which one is hidden, an input that acts 4 steps late, and sensor noise."""
    u = held(rng, count) if u is None else u
    pushed = u[:, 0] + 0.02 * rng.normal(size=len(u))
    y = lfilter([0] * 5 + [0.1], np.poly([0.8, 0.5]), pushed) + 0.005 * rng.normal(size=len(u))
    return y[:, None], u


def tanks(rng, count=700):
    """Two levels that drain by their square roots."""
    u, x, y = 0.55 + 0.45 * held(rng, count, hold=10), np.full(2, 0.3), []
    for push in u[:, 0]:
        y.append(x + 0.002 * rng.normal(size=2))
        x = np.maximum(x + 0.2 * np.array([push - x[0] ** 0.5, x[0] ** 0.5 - x[1] ** 0.5]), 0)
    return np.array(y), u


@functools.cache
def fitted(machine):
    """Return a calibrated model, and a run that it has not seen."""
    rng = np.random.default_rng(0)
    model = dd.fit_calibrated(dd.Trajectories(*machine(rng)), STEPS)
    return model, dd.Trajectories(*machine(rng, 1500))


def without_sharp_tubes(model):
    """Return a copy whose single plans get the tube that sets use."""
    plain = copy.copy(model)
    plain.sharp = ()
    return plain


def score(model, data, count=60, history=True):
    """Return the coverage and the mean width of windows, each from its own call of `reach`."""
    inside, widths = [], []
    for k in np.linspace(40, len(data) - model.steps, count).astype(int):
        plan = data.u[k : k + model.steps] if data.input_dim else None
        lower, upper = dd.reach(
            model, data[:k] if history else data.x[k], plan, model.steps
        ).bounds()
        future = data.x_next[k : k + model.steps]
        inside.append(((lower[1:] <= future) & (future <= upper[1:])).all())
        widths.append((upper - lower)[1:].mean())
    return np.mean(inside), np.mean(widths)
