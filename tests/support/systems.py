"""Simulated systems, and oracles that share no code with the package."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog

import ddreach as dd

NOISE_KINDS = ("box", "skewed", "flat", "zero", "off-center", "many", "partial")
METHODS = ("set-membership", "matrix-zonotope")

PAPER_A = block_diag(
    [[0.9323, -0.1890], [0.1890, 0.9323]], [[0.8596, 0.0430], [-0.0430, 0.8596]], 0.9048
)
PAPER_B = np.array([[0.0436], [0.0533], [0.0475], [0.0453], [0.0476]])


def box(center, radius):
    center = np.atleast_1d(np.asarray(center, dtype=float))
    return dd.Zonotope(center, np.diag(np.broadcast_to(radius, center.shape)))


def draw(zonotope, count, rng, extreme=False):
    if zonotope is None:
        return np.zeros((count, 0))
    factors = rng.uniform(-1, 1, (count, zonotope.generators.shape[1]))
    return zonotope.center + (np.sign(factors) if extreme else factors) @ zonotope.generators.T


def random_noise(kind, n, rng, size=0.02):
    generators = {
        "box": np.diag(rng.uniform(0.3, 1, n)),
        "skewed": rng.normal(size=(n, n)),
        "flat": rng.normal(size=(n, max(n - 2, 1))),
        "zero": np.zeros((n, 0)),
        "off-center": np.eye(n),
        "many": rng.normal(size=(n, n + 2)),
        "partial": np.eye(n)[:, 1:],
    }[kind]
    return dd.Zonotope(size * rng.normal(size=n) * 5 * (kind == "off-center"), size * generators)


@dataclass
class System:
    theta: np.ndarray  # [A B], and the offset as a last column if there is one
    noise: dd.Zonotope
    data: dd.Trajectories
    initial: dd.Zonotope
    inputs: dd.Zonotope | None
    offset: bool

    def fit(self, method="set-membership", **options):
        return dd.fit_linear(self.data, self.noise, method, self.offset, **options)

    def reach(self, method="set-membership", steps=5, **options):
        return dd.reach(self.fit(method, **options), self.initial, self.inputs, steps)

    @property
    def features(self):
        return np.hstack([self.data.x, self.data.u, np.ones((len(self.data), int(self.offset)))])


def random_system(
    rng, n=2, m=1, transitions=40, noise="box", radius=0.9, offset=False, on_bound=False, thin=1.0
):
    """``thin`` squeezes the data along one oblique direction, to make them ill-conditioned."""
    A = rng.normal(size=(n, n))
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    theta = np.hstack([A, rng.normal(size=(n, m + offset))])
    bound = random_noise(noise, n, rng)
    z = rng.normal(size=(transitions, n + m))
    direction = np.linalg.qr(rng.normal(size=(n + m, 1)))[0]
    z -= (1 - thin) * z @ direction @ direction.T
    features = np.hstack([z, np.ones((transitions, int(offset)))])
    x_next = features @ theta.T + draw(bound, transitions, rng, on_bound)
    data = dd.Trajectories.from_transitions(z[:, :n], z[:, n:], x_next)
    initial = dd.Zonotope(rng.normal(size=n), 0.2 * rng.normal(size=(n, n)))
    return System(theta, bound, data, initial, box(rng.normal(size=m), 0.2) if m else None, offset)


def extreme_model(system, rng, prior=None):
    """Return a vertex of the consistent models, by one linear program over Θ and all noise.

    It is solved around the true model and in whitened coordinates, where the solver's tolerance
    is small against the set.
    """
    n, size = system.theta.shape
    count, generators = len(system.data), system.noise.generators
    if not generators.size:
        return system.theta
    q, r = np.linalg.qr(system.features)
    unit = np.abs(generators).max()
    residuals = system.data.x_next - system.noise.center - system.features @ system.theta.T
    to_model = unit * np.kron(np.eye(n), np.linalg.inv(r))
    equations = np.hstack([np.kron(np.eye(n), q), np.kron(generators / unit, np.eye(count))])
    rows = bounds = None
    if prior is not None:
        rows = np.vstack([to_model, -to_model]) @ np.eye(n * size, equations.shape[1])
        bounds = np.append(prior.upper - system.theta, system.theta - prior.lower)
        rows, bounds = rows[np.isfinite(bounds)] / unit, bounds[np.isfinite(bounds)] / unit
    cost = np.append(rng.normal(size=n * size), np.zeros(equations.shape[1] - n * size))
    limits = [(None, None)] * (n * size) + [(-1, 1)] * (len(cost) - n * size)
    tight = {"primal_feasibility_tolerance": 1e-10}
    found = linprog(
        cost, rows, bounds, equations, residuals.T.ravel() / unit, limits, options=tight
    )
    if found.status == 2:  # noise on its bound left one point, which rounding hid from SciPy
        return system.theta
    assert found.status == 0, found.message
    # A step back towards the true model makes up for the solver's tolerance.
    return system.theta + (1 - 1e-6) * (to_model @ found.x[: n * size]).reshape(n, size)


def exact_sets(theta, system, steps):
    """Return the centre and generators that one model reaches at each step, by the textbook."""
    n, m = system.data.state_dim, system.data.input_dim
    A, B, offset = theta[:, :n], theta[:, n : n + m], theta[:, n + m :].sum(axis=1)
    u, spread = (system.inputs.center, system.inputs.generators) if m else (np.zeros(0), np.eye(0))
    sets = [(system.initial.center, system.initial.generators)]
    for _ in range(steps):
        center, generators = sets[-1]
        center = A @ center + B @ u + offset + system.noise.center
        sets.append((center, np.hstack([A @ generators, B @ spread, system.noise.generators])))
    return sets


def assert_holds_extreme_runs(sets, theta, system, rng):
    """Require the runs that go farthest along the axes and in random directions to be inside."""
    for enclosure, (center, generators) in zip(
        sets, exact_sets(theta, system, len(sets) - 1), strict=True
    ):
        n = len(center)
        directions = np.vstack([np.eye(n), -np.eye(n), rng.normal(size=(40, n))])
        states = center + np.sign(directions @ generators) @ generators.T
        rounding = 1e-14 * np.abs(directions) @ np.abs(states).max(axis=0)
        assert (
            np.sum(directions * states, axis=1) <= enclosure.support(directions) + rounding
        ).all()
        assert enclosure.contains(states[-6:]).all()


def theorem_1(system):
    """Return the centre and generators of M_Σ = (X₊ − M_w) H, as the paper prints them."""
    H, count = np.linalg.pinv(system.features.T), len(system.data)
    noise = [np.outer(g, column) for g in system.noise.generators.T for column in np.eye(count)]
    return (system.data.x_next - system.noise.center).T @ H, [-matrix @ H for matrix in noise]


def theorem_2(system, steps):
    """Return R(k+1) = M_Σ (R(k) × U) + Z_w, with one generator for each pair, as printed."""
    C, matrices = theorem_1(system)
    sets = [(system.initial.center, system.initial.generators)]
    for _ in range(steps):
        center = np.append(sets[-1][0], system.inputs.center)
        generators = block_diag(sets[-1][1], system.inputs.generators)
        mixed = [matrix @ np.column_stack([center, generators]) for matrix in matrices]
        generators = np.hstack([C @ generators, *mixed, system.noise.generators])
        sets.append((C @ center + system.noise.center, generators))
    return sets


def widths(zonotope):
    lower, upper = zonotope.bounds()
    return upper - lower


def in_zonotope(zonotope, point, slack=1e-8):
    """Measure the distance with SciPy: its test of feasibility fails on the boundary."""
    n, p = zonotope.generators.shape
    unit = max(np.abs(zonotope.generators).max(initial=0), 1e-3)
    generators, right = zonotope.generators / unit, (point - zonotope.center) / unit
    rows = np.hstack([np.vstack([generators, -generators]), -np.ones((2 * n, 1))])
    limits = [(-1, 1)] * p + [(0, None)]
    return linprog(np.eye(p + 1)[p], rows, np.append(right, -right), bounds=limits).fun <= slack


def assert_real_counterexample(run, system, prior=None):
    """Replay a counterexample against the problem, from scratch."""
    assert in_zonotope(system.initial, run.states[0])
    assert all(in_zonotope(system.noise, w) for w in run.noise)
    assert system.inputs is None or all(in_zonotope(system.inputs, u) for u in run.inputs)
    successors = run.states[:-1] @ run.A.T + run.inputs @ run.B.T + run.offset + run.noise
    np.testing.assert_allclose(run.states[1:], successors, rtol=1e-12, atol=1e-12)
    data = system.data
    residuals = data.x_next - data.x @ run.A.T - data.u @ run.B.T - run.offset
    if np.count_nonzero(system.noise.generators) == system.noise.generators.shape[1]:
        assert (np.abs(residuals - system.noise.center) <= widths(system.noise) / 2 + 1e-10).all()
    else:
        assert all(in_zonotope(system.noise, residual) for residual in residuals)
    if prior is not None:
        theta = np.hstack([run.A, run.B])
        assert np.maximum(prior.lower - theta, theta - prior.upper).max() <= 1e-10


def stored_system(case):
    zonotopes = {key: dd.Zonotope(**case[key]) for key in ("noise", "initial", "inputs")}
    data = dd.Trajectories.from_transitions(case["x"], case["u"], case["x_next"])
    return System(None, data=data, offset=case.get("offset", False), **zonotopes)
