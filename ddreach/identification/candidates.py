"""Single models that really fit the data, for the search for a counterexample."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ..arrays import Array, positive
from ..limits import blocks
from ..sets import Gauge, Zonotope
from ..tolerances import INTERIOR, LOGGED, SOLVER
from ..trajectories import Trajectories
from .consistency.consistent import ConsistentModels
from .consistency.constraints import Maximizer

# Tuning: multiplications for one call of `farthest`, about a second.
CALL_BUDGET = 10**9

# Tuning: the multiplications that take as long as replaying one number of a log.
REPLAY_COST = 20

# A replay allows this share of the noise bound, as docs/reference/guarantees.md says.
_REPLAY = 10 * SOLVER


def within_noise(
    residuals: Iterable[Array], noise: Zonotope, allowance: Array, doubt: Array | None = None
) -> bool:
    """Tell whether each row of each block, give or take ``doubt``, lies in the centred noise.

    The ``allowance`` for the rounding of the log is added to the noise.
    """
    level = 1 + _REPLAY
    if doubt is not None:
        absorbed = np.minimum(doubt, allowance / 2)
        allowance, doubt = allowance - absorbed, doubt - absorbed
        generators = np.hstack([noise.generators, np.diag(allowance)])
        radii = positive(np.abs(generators).sum(axis=1))
        # The doubt lies in this multiple of the set, since these factors reproduce it.
        level -= (np.abs(np.linalg.pinv(generators / radii[:, None], 0)) @ (doubt / radii)).max()
    gauge = Gauge(noise.generators, allowance)
    return level > 0 and all(gauge.inside(block, level).all() for block in residuals)


class Candidates:
    """The parameters Θ of one known system. Only the model's simulation knows what they mean."""

    vary = False

    def __init__(self, center: Array) -> None:
        self.center = center

    def work(self) -> int:
        """Return the multiplications that it has taken so far, roughly."""
        return 0

    def farthest(self, gradient: Array) -> Array:
        """Return a candidate with a large sum of ``gradient * Θ``: the largest, if affordable."""
        return self.center

    def fits(self, theta: Array) -> bool:
        return bool((theta == self.center).all())


class ConsistentCandidates(Candidates):
    """The models that fit the data. Solvers propose them, and ``fits`` replays the log."""

    vary = True

    def __init__(self, consistent: ConsistentModels, data: Trajectories) -> None:
        self._consistent, self._data, self._work = consistent, data, 0
        self._parts = [(Maximizer(*part), part[1].x) for part in consistent.exact]
        super().__init__(self._model([x for _, x in self._parts]))

    def work(self) -> int:
        return self._work + sum(maximize.work for maximize, _ in self._parts)

    def farthest(self, gradient: Array) -> Array:
        consistent = self._consistent
        directions = consistent.axes.T @ gradient @ consistent.regression.whiten.T
        directions[~np.isfinite(directions)] = 0.0
        # Rows without noise can move by rounding alone, which would only spoil the replay.
        directions[consistent.frame.rank :] = 0.0
        found = []
        for (maximize, inner), direction in zip(
            self._parts, directions.reshape(len(self._parts), -1), strict=True
        ):
            x = maximize(direction, CALL_BUDGET / len(self._parts)) if direction.any() else inner
            found.append(x + INTERIOR * (inner - x))
        return self._model(found)

    def fits(self, theta: Array) -> bool:
        """Tell whether every logged residual lies in the noise bound, up to rounding."""
        if (prior := self._consistent.prior) is not None:
            axes, whiten = self._consistent.axes, self._consistent.regression.whiten
            leeway = _REPLAY * np.outer(np.abs(axes).sum(axis=1), np.abs(whiten).sum(axis=0))
            excess = np.maximum(prior.lower - theta, theta - prior.upper)
            if (excess > leeway + 4 * LOGGED * np.abs(theta)).any():
                return False
        self._work += REPLAY_COST * len(self._data) * sum(theta.shape)
        return self._replays(theta)

    def _replays(self, theta: Array) -> bool:
        return within_noise(self._residuals(theta), self._consistent.noise, self._allowance(theta))

    def _residuals(self, theta: Array) -> Iterator[Array]:
        """Here Θ is [A B], with the offset as a last column if there is one."""
        data, center = self._data, self._consistent.noise.center
        columns = data.state_dim + data.input_dim
        for block in blocks(len(data), columns):
            predicted = np.hstack([data.x[block], data.u[block]]) @ theta[:, :columns].T
            yield data.x_next[block] - predicted - theta[:, columns:].sum(axis=1) - center

    def _allowance(self, theta: Array) -> Array:
        regression = self._consistent.regression
        return 2 * regression.error + regression.error_of(theta)

    def _model(self, parts: list[Array]) -> Array:
        consistent = self._consistent
        theta = consistent.model(np.concatenate(parts).reshape(consistent.regression.theta.shape))
        prior = consistent.prior
        # Flat noise leaves no room to move an entry, even by the solver's tolerance.
        if prior is None or consistent.frame.rank < len(theta):
            return theta
        return np.clip(theta, prior.lower, prior.upper)
