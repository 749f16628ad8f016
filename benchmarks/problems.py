"""Simulated problems, and the baseline: Theorem 2 as the paper prints it."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

import ddreach as dd

PAPER_A = block_diag(
    [[0.9323, -0.1890], [0.1890, 0.9323]], [[0.8596, 0.0430], [-0.0430, 0.8596]], 0.9048
)
PAPER_B = np.array([[0.0436], [0.0533], [0.0475], [0.0453], [0.0476]])
NOISE = 0.005


@dataclass
class Problem:
    A: np.ndarray
    B: np.ndarray
    x: np.ndarray
    u: np.ndarray
    x_next: np.ndarray
    noise: dd.Zonotope
    initial: dd.Zonotope
    inputs: dd.Zonotope

    def fit(self, method: str = "set-membership") -> dd.Model:
        data = dd.Trajectories.from_transitions(self.x, self.u, self.x_next)
        return dd.fit_linear(data, self.noise, method)

    def solve(self, method: str = "set-membership", steps: int = 20) -> dd.ReachSets:
        return dd.reach(self.fit(method), self.initial, self.inputs, steps)

    def least_squares(self) -> object:
        regressors = np.hstack([self.x, self.u])
        return lambda: np.linalg.lstsq(regressors, self.x_next, rcond=None)


def simulated(A, B, initial, inputs, transitions: int, looseness: float) -> Problem:
    """Run from the initial set in runs of 20 steps, with uniform inputs and noise."""
    rng, n = np.random.default_rng(0), len(A)
    runs = transitions // 20
    states, applied = [initial.sample(runs, rng)], []
    for _ in range(20):
        applied.append(inputs.sample(runs, rng))
        states.append(states[-1] @ A.T + applied[-1] @ B.T + rng.uniform(-NOISE, NOISE, (runs, n)))
    x, u, x_next = (np.vstack(part) for part in (states[:-1], applied, states[1:]))
    noise = dd.Zonotope(np.zeros(n), looseness * NOISE * np.eye(n))
    return Problem(A, B, x, u, x_next, noise, initial, inputs)


def standard(transitions: int = 1000, looseness: float = 1.0) -> Problem:
    initial, inputs = dd.Zonotope(np.ones(5), 0.1 * np.eye(5)), dd.Zonotope([10], [[0.25]])
    return simulated(PAPER_A, PAPER_B, initial, inputs, transitions, looseness)


def random_stable(states: int, inputs: int, transitions: int, looseness: float = 1.0) -> Problem:
    """Excite the system widely, and ask about a small part of that range."""
    rng = np.random.default_rng(1)
    A = rng.normal(size=(states, states))
    A *= 0.8 / np.abs(np.linalg.eigvals(A)).max()
    B = 0.3 * rng.normal(size=(states, inputs))
    wide = [dd.Zonotope(np.zeros(size), np.eye(size)) for size in (states, inputs)]
    problem = simulated(A, B, *wide, transitions, looseness)
    problem.initial, problem.inputs = 0.05 * wide[0] + np.full(states, 0.5), 0.1 * wide[1]
    return problem


def baseline(problem: Problem, steps: int = 20, order: int = 20) -> list[tuple]:
    """Form every generator of M_Σ and of each product, vectorised, and reduce by Girard."""
    H = np.linalg.pinv(np.hstack([problem.x, problem.u]).T)
    noise, n = problem.noise.generators, len(problem.A)
    center_matrix = (problem.x_next - problem.noise.center).T @ H
    stack = np.einsum("nq,tp->nqtp", -noise, H).reshape(-1, H.shape[1])
    sets = [(problem.initial.center, problem.initial.generators)]
    for _ in range(steps):
        center = np.append(sets[-1][0], problem.inputs.center)
        generators = block_diag(sets[-1][1], problem.inputs.generators)
        mixed = (stack @ np.column_stack([center, generators])).reshape(n, -1)
        generators = np.hstack([center_matrix @ generators, mixed, noise])
        sizes = np.abs(generators)
        kept = np.argpartition(sizes.max(axis=0) - sizes.sum(axis=0), n * (order - 1))
        kept = kept[: n * (order - 1)]
        box = np.diag(sizes.sum(axis=1) - sizes[:, kept].sum(axis=1))
        center = center_matrix @ center + problem.noise.center
        sets.append((center, np.hstack([generators[:, kept], box])))
    return sets
