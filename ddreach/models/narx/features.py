"""Everything that a predictor may be built from, and the subsets that are tried."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices, positive
from ..conformal.samples import Samples, thinned
from .basis import BasisFunctions, SigmoidBasis, random_units
from .ensemble import NarxEnsemble

# Older samples enter as means over longer stretches: these are the ages at which the stretches end.
SINGLE_LAGS = 8
_AGES = (*range(1, SINGLE_LAGS + 1), 10, 12, 14, 16, 20, 24, 28, 32)

# Every lag is tried as far back as leaves this many features.
_MOST_LAGS = 420

# A group of products with more terms than this is not tried.
_MAX_PRODUCTS = 70

# Basis functions stop growing at this multiple of the logged range, so that nothing overflows.
_CLIP = 1.5

# Kinks stand at these quantiles of a level, and on both sides of 0 at these of a rate's size.
_LEVEL_KNOTS = (0.08, 0.25, 0.42, 0.58, 0.75, 0.92)
_RATE_KNOTS = (0.02, 0.1, 0.5)
_KNOT_GAP = 0.004

# A sigmoid reads an older mean this much more seldom than a level.
_OLDER = 0.4

# Pasts on which the basis functions are laid out: fewer for a long memory.
_PASTS = 20_000

# How strongly each feature is drawn to 0. That of a difference is half its age.
_CONSTANT_PENALTY, _LEVEL_PENALTY, _BASIS_PENALTY = 1e-6, 0.03, 3.0


# A shape is a set of groups of basis functions. "Levels" are the latest outputs and the inputs that
# act now, "rates" the outputs' last changes, and "neighbours" the levels a step earlier and the
# outputs half a step on. A continuous curve, once sampled, spreads over those.
Shape = frozenset[str]

LINEAR: Shape = frozenset()
SIGMOIDS: Shape = frozenset({"sigmoids"})
_SQUARES, _CUBES = {"level squares"}, {"level squares", "level cubes"}
_PRODUCTS = _SQUARES | {"level products"}
_TRIPLES = _PRODUCTS | _CUBES | {"level triples"}
_NONLINEAR = [
    {"level kinks"},
    {"level kinks", "rate kinks"},
    {"level kinks", "neighbour kinks"},
    {"level kinks"} | _PRODUCTS,
    _PRODUCTS,
    _PRODUCTS | {"rate products"},
    _CUBES,
    _CUBES | {"neighbour squares", "neighbour cubes"},
    _TRIPLES,
    _TRIPLES | {"rate products", "rate triples"},
]


def most_lags(samples: Samples) -> int:
    return _MOST_LAGS // samples.width - 1


def degree_of(shape: Shape) -> int:
    if any(group.endswith(("cubes", "triples")) for group in shape):
        return 3
    return 2 if shape else 1


class Terms(NamedTuple):
    """Basis functions, with the group of each, and the order and the memory that it needs."""

    basis: BasisFunctions | SigmoidBasis
    groups: list[str]
    ages: list[int]
    reaches: list[int]


class Features:
    """A constant, then levels and differences of the past, then the basis functions.

    Differences, since shrinking them towards 0 leaves a smooth response, where shrinking the
    samples themselves would leave none.
    """

    def __init__(
        self,
        samples: Samples,
        memory: int,
        delays: tuple[int, ...],
        *,
        every_lag: bool = False,
        sigmoids: int = 0,
    ) -> None:
        """With ``sigmoids``, those take the place of the products and the kinks."""
        self.memory, self.outputs, self.delays = memory, samples.outputs, delays
        lags = np.array([0] * self.outputs + list(delays))
        # picks[age, signal] takes one number out of a past.
        picks = np.eye((memory + 1) * samples.width).reshape(memory + 1, samples.width, -1)[::-1]
        columns, ages, reaches = [], [], []
        for signal, lag in enumerate(lags):
            ends = list(range(memory - lag + 1)) if every_lag else _stretch_ends(memory - lag)
            means = [picks[lag, signal]]
            means += [
                picks[lag + a + 1 : lag + b + 1, signal].mean(0)
                for a, b in itertools.pairwise(ends)
            ]
            columns += [means[0], *np.diff(means, axis=0)]
            ages += ends
            reaches += [lag + end for end in ends]
        self._linear = np.array(columns).T
        self._identity = picks[0, : self.outputs].T.copy()

        starts = thinned(samples.starts(memory, 1), _PASTS * 33 // max(memory + 1, 33))
        pasts = samples.windows(starts, memory, 0).reshape(len(starts), -1)
        if sigmoids:
            terms = _sigmoid_terms(pasts, picks, lags, self.outputs, sigmoids)
        else:
            terms = _products_and_kinks(pasts, picks, lags, self.outputs)
        self._basis = terms.basis
        self._groups = np.array([""] * (1 + len(ages)) + terms.groups)
        self._ages = np.array([0, *ages, *terms.ages])
        self.reaches = np.array([0, *reaches, *terms.reaches])
        self.penalties = np.array(
            [_CONSTANT_PENALTY]
            + [age / 2 or _LEVEL_PENALTY for age in ages]
            + [_BASIS_PENALTY] * len(terms.groups)
        )

    def __len__(self) -> int:
        return len(self.penalties)

    def at(self, pasts: Array) -> Array:
        flat = pasts.reshape(len(pasts), -1)
        curved = self._basis.at(flat @ self._basis.variables)
        return np.hstack([np.ones((len(flat), 1)), flat @ self._linear, curved])

    def shapes(self) -> list[Shape]:
        """Return the nonlinear shapes that exist for these features, none of them twice."""
        present = set(self._groups.tolist())
        return list(
            dict.fromkeys(filter(None, (frozenset(shape & present) for shape in _NONLINEAR)))
        )

    def columns(self, order: int, shape: Shape) -> Indices:
        """Return the features of a predictor that looks ``order`` steps behind each delay."""
        return np.flatnonzero(np.isin(self._groups, ["", *shape]) & (self._ages <= order))

    def reach(self, columns: Indices) -> int:
        """Return the memory that these features need."""
        return int(self.reaches[columns].max())

    def ensemble(self, weights: Array) -> NarxEnsemble:
        """Make members from weights by member, feature and output. They predict the change."""
        count = 1 + self._linear.shape[1]
        linear = self._identity + self._linear @ weights[:, 1:count]
        return NarxEnsemble(self.memory, linear, weights[:, 0], self._basis, weights[:, count:])


def _stretch_ends(oldest: int) -> list[int]:
    ends = [0, *_AGES]
    while ends[-1] < oldest:
        ends.append(ends[-1] * 5 // 4)
    return sorted({min(end, oldest) for end in ends})


def _products_and_kinks(pasts: Array, picks: Array, lags: Indices, outputs: int) -> Terms:
    found = [(picks[lag, signal], "level", lag) for signal, lag in enumerate(lags)]
    if memory := len(picks) - 1:
        rates = picks[0, :outputs] - picks[1, :outputs]
        found += [(rate, "rate", 1) for rate in rates]
        found += [(level, "neighbour", 1) for level in picks[0, :outputs] + rates / 2]
        found += [
            (picks[lag + 1, signal], "neighbour", lag + 1)
            for signal, lag in enumerate(lags)
            if lag < memory
        ]
    variables, roles, needs = map(np.array, zip(*found, strict=True))
    values = pasts @ variables.T
    sizes = np.where(roles == "rate", positive(np.abs(values).max(axis=0)), 1.0)
    pairs, triples = _products(roles, 2), _products(roles, 3)
    kinked, knots = _kinks(values / sizes, roles)
    basis = BasisFunctions(
        variables.T / sizes,
        np.array(list(pairs), dtype=np.intp).reshape(-1, 2),
        np.array(list(triples), dtype=np.intp).reshape(-1, 3),
        kinked,
        knots,
        _CLIP,
    )
    groups = [*pairs.values(), *triples.values(), *(f"{role} kinks" for role in roles[kinked])]
    ages = [int(not group.startswith("level")) for group in groups]
    reaches = [needs[list(term)].max() for term in (*pairs, *triples, *kinked[:, None])]
    return Terms(basis, groups, ages, reaches)


def _sigmoid_terms(pasts: Array, picks: Array, lags: Indices, outputs: int, units: int) -> Terms:
    """Each unit reads a few of the levels, the rates, and the means of ever older stretches."""
    memory, found = len(picks) - 1, []
    for signal, lag in enumerate(lags):
        own = picks[lag:, signal]
        found.append((own[0], 1.0))
        if len(own) > 1:
            found.append((own[0] - own[1], 1.0 if signal < outputs else _OLDER))
        ends = 2 ** np.arange(1, int(np.log2(max(len(own) - 1, 1))) + 1)
        found += [(own[end // 2 + 1 : end + 1].mean(axis=0), _OLDER) for end in ends]
    variables, popularity = map(np.array, zip(*found, strict=True))
    basis = SigmoidBasis(variables.T, *random_units(pasts @ variables.T, popularity, units))
    return Terms(basis, [*SIGMOIDS] * units, [0] * units, [memory] * units)


def _products(roles: Array, power: int) -> dict[tuple[int, ...], str]:
    """Return the products of that many variables, each with its group."""
    own, mixed = ("squares", "products") if power == 2 else ("cubes", "triples")
    found = {(v,) * power: f"{role} {own}" for v, role in enumerate(roles) if role != "rate"}
    for role, allowed in (("level", ["level"]), ("rate", ["level", "rate"])):
        count = np.count_nonzero(np.isin(roles, allowed))  # these come first
        if math.comb(count + power - 1, power) <= _MAX_PRODUCTS:
            for term in itertools.combinations_with_replacement(range(count), power):
                found.setdefault(term, f"{role} {mixed}")
    return found


def _kinks(values: Array, roles: Array) -> tuple[Indices, Array]:
    kinked, knots = [], []
    for variable, column in enumerate(values.T):
        if roles[variable] != "rate":
            places = np.quantile(column, _LEVEL_KNOTS)
        else:
            places = np.sort(np.outer([-1, 1], np.quantile(np.abs(column), _RATE_KNOTS)).ravel())
        inside = (column.min() + _KNOT_GAP < places) & (places < column.max() - _KNOT_GAP)
        places = places[inside & (np.diff(places, prepend=-np.inf) > _KNOT_GAP / 4)]
        kinked += [variable] * len(places)
        knots += list(places)
    return np.array(kinked, dtype=np.intp), np.array(knots, dtype=float)
