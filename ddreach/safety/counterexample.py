"""The search for a run that the data allow and that is not safe."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array, KeepsFrozen, frozen, positive
from ..identification import Candidates
from ..models import LinearModel
from ..progress import counted
from ..reachability import ReachSets
from ..sets import Piece, Polyhedron, Zonotope, faces, separation, unchecked
from ..tolerances import HUGE, INTERIOR, LOGGED
from .obligations import Obligation

_STARTS = 16
_ROUNDS = 30
_SHARES = (1.0, 0.5, 0.2, 0.05)

# How many threats are ranked by their depth, tried with one model, and searched over models.
_RANKED = 500
_SCANNED = 40
_SEARCHED = 6

# Simulated steps for one search, with a linear program counted as the steps that take as long.
_BUDGET = 400_000
_STEP_COST = 6_000  # multiplications

# A zonotope with no more facets is aimed at by them, which works however far it reaches.
_FEW_FACETS = 200


@dataclass(frozen=True, eq=False, repr=False)
class Counterexample(KeepsFrozen):
    """A run of x⁺ = A x + B u + offset + w that violates the region ``name`` in its last state.

    The matrices fit the data and all stated bounds, so the data cannot rule this run out. That
    does not prove that the real machine does it. Rows are steps; ``states`` has one row more
    than ``inputs`` and ``noise``.
    """

    A: Array
    B: Array
    offset: Array
    states: Array
    inputs: Array
    noise: Array
    name: str

    @property
    def step(self) -> int:
        return len(self.states) - 1

    def __repr__(self) -> str:
        return f"<Counterexample: violates {self.name!r} at step {self.step}>"


class Threat(NamedTuple):
    step: int
    obligation: Obligation
    piece: Piece


class _Run(NamedTuple):
    theta: Array
    states: Array
    inputs: Array
    noise: Array
    miss: float  # how far the last state is from the threat; not positive if it is in it
    pull: Array  # the direction in which the last state should move


def search(sets: ReachSets, threats: list[Threat]) -> Counterexample | None:
    """Alternate between the worst run for a model and the worst model for a run.

    The first is exact. The second follows the gradient to a vertex of the consistent models, so
    the search is local, and is repeated from several starts.
    """
    model = sets.model
    if not isinstance(model, LinearModel) or (candidates := model.candidates()) is None:
        return None
    searcher = _Searcher(sets, model, candidates)
    with np.errstate(all="ignore"):
        return searcher.find(threats)


class _Searcher:
    def __init__(self, sets: ReachSets, model: LinearModel, candidates: Candidates) -> None:
        self._sets, self._noise, self._candidates = sets, model.noise, candidates
        self._input_dim = model.input_dim
        nothing = unchecked(np.zeros(0), np.zeros((0, 0)))
        self._inputs = [source or nothing for source in sets.inputs]
        self._spent = 0

    def find(self, threats: list[Threat]) -> Counterexample | None:
        if len(threats) > _RANKED:
            spread = np.linspace(_SCANNED, len(threats) - 1, _RANKED - _SCANNED).astype(int)
            threats = threats[:_SCANNED] + [threats[i] for i in spread]
        order = np.argsort([self._depth(threat) for threat in threats], kind="stable")
        by_depth, self._spent = [threats[i] for i in order], 0
        scanned = np.union1d(order[: _SCANNED // 2], np.arange(len(threats))[: _SCANNED // 2])
        tried = []
        for threat in (threats[i] for i in scanned):
            if self._used() > 0.5:
                break
            if run := self._run(threat, self._candidates.center):
                if found := self._replay(threat, run):
                    return found
                tried.append((threat, run))
        if type(self._candidates) is Candidates:
            return None
        # The sets say where there is most room, and the first model where it comes closest.
        tried.sort(key=lambda pair: pair[1].miss)
        likely = [
            *by_depth[: _SEARCHED // 2],
            *(t for t, _ in tried[: _SEARCHED // 2]),
            threats[-1],
        ]
        random = np.random.default_rng(0)
        for start in counted(_STARTS, "Searching for a counterexample"):
            for threat in dict.fromkeys(likely):
                theta = self._candidates.center
                if start:
                    theta = self._candidates.farthest(self._random_gradient(threat, random))
                for run in self._improving(threat, theta):
                    if found := self._replay(threat, run):
                        return found
                if self._used() > 1:
                    return None
        return None

    def _used(self) -> float:
        """Return the share of the budget that is spent."""
        return (self._spent + self._candidates.work() / _STEP_COST) / _BUDGET

    def _depth(self, threat: Threat) -> float:
        """Return the miss of the reach set itself: the most negative has the most room."""
        reached = self._sets[threat.step]
        return self._aim(threat, reached.center, reached.generators)[1]

    def _improving(self, threat: Threat, theta: Array) -> Iterator[_Run]:
        run = self._run(threat, theta)
        for _ in range(_ROUNDS):
            if run is None or self._used() > 1:
                return
            yield run
            vertex = self._candidates.farthest(self._gradient(run))
            trials = (self._run(threat, run.theta + s * (vertex - run.theta)) for s in _SHARES)
            bar = run.miss - INTERIOR
            run = next((trial for trial in trials if trial and trial.miss < bar), None)

    def _gradient(self, run: _Run) -> Array:
        """Return the derivative of ``pull @ last state`` by the entries of the model."""
        n, steps = run.states.shape[1], len(run.noise)
        costates = np.empty((steps, n))
        costate = run.pull
        for step in reversed(range(steps)):
            costates[step], costate = costate, costate @ run.theta[:, :n]
        features = np.hstack([run.states[:-1], run.inputs, np.ones((steps, 1))])
        return costates.T @ features[:, : run.theta.shape[1]]

    def _random_gradient(self, threat: Threat, random: np.random.Generator) -> Array:
        """Return the gradient of a random direction along an extreme run, whatever the units."""
        reached = self._sets[threat.step]
        pull = random.normal(size=reached.dim) / positive(np.abs(reached.generators).sum(axis=1))
        run = self._run(threat, self._candidates.center, pull)
        return 0 * self._candidates.center if run is None else self._gradient(run)

    def _run(self, threat: Threat, theta: Array, pull: Array | None = None) -> _Run | None:
        """Return the run of this model that comes closest to the threat, or follows ``pull``."""
        n, steps, initial = len(theta), threat.step, self._sets[0]
        self._spent += steps * (1 + n * n // 400) + 20
        sources, m = self._inputs[:steps], self._input_dim
        A, B, offset = theta[:, :n], theta[:, n : n + m], theta[:, n + m :].sum(axis=1)
        carry, center, blocks = np.eye(n), np.zeros(n), []
        for source in reversed(sources):
            center = center + carry @ (B @ source.center + offset + self._noise.center)
            blocks += [carry @ self._noise.generators, carry @ (B @ source.generators)]
            carry = carry @ A
        center = center + carry @ initial.center
        blocks = [carry @ initial.generators, *reversed(blocks)]
        generators = np.hstack(blocks)
        if not np.abs(np.column_stack([center, generators])).max() < HUGE:
            return None
        if pull is None:
            factors, miss, pull = self._aim(threat, center, generators)
        else:
            factors, miss = np.sign(pull @ generators), np.inf
        parts = np.split(factors, np.cumsum([block.shape[1] for block in blocks[:-1]]))
        inputs = [s.center + s.generators @ f for s, f in zip(sources, parts[1::2], strict=True)]
        noise = [self._noise.center + self._noise.generators @ f for f in parts[2::2]]
        states = [initial.center + initial.generators @ parts[0]]
        for u, w in zip(inputs, noise, strict=True):
            states.append(A @ states[-1] + B @ u + offset + w)
        shaped = np.reshape(inputs, (steps, m)), np.reshape(noise, (steps, n))
        return _Run(theta, np.array(states), *shaped, miss, pull)

    def _aim(self, threat: Threat, center: Array, generators: Array) -> tuple[Array, float, Array]:
        """Return the factors of the point deepest in the threat, its miss, and the pull.

        Rows are measured against the reach set of the step, so that misses can be compared.
        """
        reached, piece, p = self._sets[threat.step], _target(threat.piece), generators.shape[1]
        select = np.eye(reached.dim)[list(threat.obligation.region.dims or range(reached.dim))]
        if isinstance(piece, Polyhedron):
            A, b = piece.A @ select, piece.b
            scale = positive(np.abs(A @ reached.generators).sum(axis=1))
            found = separation.approach(center, generators, A, b, scale=scale)
            self._spent += (len(b) > 1) * (100 + p)
            if found is None or not len(b):
                return np.zeros(p), np.inf if len(b) else -np.inf, np.zeros(reached.dim)
            miss = (A @ (center + generators @ found.factors) - b) / scale
            return found.factors, float(miss.max()), -found.multipliers @ A
        # A point of each zonotope, as close together as they can be.
        both = np.hstack([select @ generators, -piece.generators])
        scale = positive(np.abs(np.hstack([select @ reached.generators, piece.generators])).sum(1))
        A = np.vstack([np.eye(piece.dim), -np.eye(piece.dim)])
        offset = select @ center - piece.center
        found = separation.approach(offset, both, A, np.zeros(len(A)), scale=np.tile(scale, 2))
        self._spent += 100 + p
        if found is None:
            return np.zeros(p), np.inf, np.zeros(reached.dim)
        miss = np.abs(offset + both @ found.factors) / scale
        return found.factors[:p], float(miss.max()), -found.multipliers @ A @ select

    def _replay(self, threat: Threat, run: _Run) -> Counterexample | None:
        """Accept a simulated run only if it violates the region, and its model fits the log."""
        obligation = threat.obligation
        if run.miss > INTERIOR or not np.isfinite(run.states).all():
            return None
        run = _onto_equalities(threat, run)
        if not (obligation.violated_by(run.states[-1]) and self._candidates.fits(run.theta)):
            return None
        violations = (
            step
            for step, state in enumerate(run.states)
            if obligation.applies(step) and obligation.violated_by(state)
        )
        last, n, m = next(violations), len(run.theta), self._input_dim
        arrays = {
            "A": run.theta[:, :n],
            "B": run.theta[:, n : n + m],
            "offset": run.theta[:, n + m :].sum(axis=1),
            "states": run.states[: last + 1],
            "inputs": run.inputs[:last],
            "noise": run.noise[:last],
        }
        return Counterexample(
            name=obligation.name, **{k: frozen(v.copy()) for k, v in arrays.items()}
        )


@lru_cache(maxsize=64)
def _target(piece: Piece) -> Piece:
    """Return what to aim at, so as to end well inside the piece and not on its boundary."""
    if isinstance(piece, Polyhedron):
        return piece
    generators = faces.merge_parallel(piece.generators)
    if faces.facet_count(min(generators.shape), generators.shape[1]) <= _FEW_FACETS:
        return Polyhedron(*piece.halfspaces())
    return Zonotope(piece.center, generators * (1 - INTERIOR))


def _onto_equalities(threat: Threat, run: _Run) -> _Run:
    """Give a state that the region fixes its exact value, if the run misses it by rounding only."""
    piece, states = threat.piece, run.states.copy()
    if isinstance(piece, Polyhedron):
        single = np.count_nonzero(piece.A, axis=1) == 1
        A, b = piece.A[single], piece.b[single, None]
        lower = np.where(A < 0, b / A, -np.inf).max(axis=0, initial=-np.inf)
        upper = np.where(A > 0, b / A, np.inf).min(axis=0, initial=np.inf)
    else:
        lower, upper = piece.bounds()
    dims = np.array(threat.obligation.region.dims or range(piece.dim))
    rounding = LOGGED * np.abs(states[:, dims]).max(axis=0)
    fixed = (lower == upper) & (np.abs(states[-1, dims] - lower) <= rounding)
    states[-1, dims[fixed]] = lower[fixed]
    return run._replace(states=states)
