"""How wide the data force a set to be: a search for the consistent models that reach farthest.

It shares no bound with ddreach. Each model that it reports has been replayed against the log, so no
sound method can be narrower. The search is local, so the true floor may be wider.
"""

import numpy as np

import ddreach as dd
from ddreach.lp import LinearProgram

ROUNDS = 8
SETTLED = 0.01


class Row:
    """The rows θ with |targets − features @ θ| <= radius, searched around one that is inside."""

    def __init__(self, features: np.ndarray, targets: np.ndarray, radius: float) -> None:
        self._features, self._targets, self._radius = features, targets, radius
        count, size = features.shape
        orthonormal, triangle = np.linalg.qr(features / np.sqrt(count))
        self._white, self._back = np.sqrt(count) * orthonormal, radius * np.linalg.inv(triangle)
        self.fitted = np.linalg.lstsq(features, targets, rcond=None)[0]
        self._residuals = (targets - features @ self.fitted) / radius
        self._program = LinearProgram(np.full(size, -2.0), np.full(size, 2.0))

    def farthest(self, gradient: np.ndarray) -> np.ndarray:
        """Solve the linear program, adding violated transitions until there are none."""
        cost = -gradient @ self._back
        cost = cost / np.abs(cost).max() if cost.any() else cost
        while True:
            x = self._program.minimize(cost).x
            errors = np.abs(self._residuals - self._white @ x)
            worst = np.argsort(-errors)[: min(np.sum(errors > 1 - 1e-7), 2 * len(x))]
            if not len(worst):
                break
            middle, room = self._residuals[worst], 1 - 1e-6
            self._program.add_rows(self._white[worst], middle - room, middle + room)
        theta = self.fitted + self._back @ x
        if not np.abs(self._targets - self._features @ theta).max() <= self._radius:
            raise ArithmeticError("The search left the consistent models.")
        return theta


def farthest_run(theta, direction, initial, inputs, radii, steps) -> tuple[float, np.ndarray]:
    """Return how far one model goes along a direction at the last step, and its gradient."""
    n, m = initial.dim, inputs.dim
    costates = [direction]
    for _ in range(steps):
        costates.append(costates[-1] @ theta[:, :n])

    def corner(zonotope: dd.Zonotope, along: np.ndarray) -> np.ndarray:
        return zonotope.center + zonotope.generators @ np.sign(along @ zonotope.generators)

    x, gradient = corner(initial, costates.pop()), np.zeros_like(theta)
    for costate in reversed(costates):
        u = corner(inputs, costate @ theta[:, n : n + m])
        z = np.concatenate([x, u, np.ones(theta.shape[1] - n - m)])
        gradient += np.outer(costate, z)
        x = theta @ z + radii * np.sign(costate)
    return float(direction @ x), gradient


def attained_widths(
    data: dd.Trajectories, radii: np.ndarray, offset: bool, question: tuple, states
) -> np.ndarray:
    """Return the range of some states at the last step, under a centred box of noise."""
    initial, inputs, steps = question
    features = np.hstack([data.x, data.u, np.ones((len(data), int(offset)))])
    rows = [Row(features, *pair) for pair in zip(data.x_next.T, radii, strict=True)]

    def search(direction: np.ndarray) -> float:
        theta, values = np.array([row.fitted for row in rows]), []
        value, gradient = farthest_run(theta, direction, initial, inputs, radii, steps)
        start = value  # least squares need not be consistent, so it does not count
        for _ in range(ROUNDS):
            theta = np.array([row.farthest(g) for row, g in zip(rows, gradient, strict=True)])
            before = value
            value, gradient = farthest_run(theta, direction, initial, inputs, radii, steps)
            values.append(value)
            if abs(value - before) < SETTLED * abs(value - start):
                break
        return max(values)

    return np.array([search(axis) + search(-axis) for axis in np.eye(data.state_dim)[states]])
