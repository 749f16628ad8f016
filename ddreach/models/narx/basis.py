"""The basis functions of a NARX model: its nonlinear terms."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ...arrays import Array, Indices, KeepsFrozen, Mask

# A random unit reads about this many variables, and turns within about this many of their standard
# deviations. Its centre lies about `_OFFSET` turns from their mean.
_READS = 3
_TURNS = (1.1, 5.0)
_OFFSET = 0.8

# A variable that varies less is rounding.
_STILL = 1e-9


@dataclass(frozen=True, eq=False)
class BasisFunctions(KeepsFrozen):
    """The nonlinear terms, in the variables v = past @ ``variables``, held within ±``clip``.

    They are the products of each of the ``pairs`` and ``triples`` of variables, and then the kinks
    |v[kinked] − knots|.
    """

    variables: Array
    pairs: Indices
    triples: Indices
    kinked: Indices
    knots: Array
    clip: float

    def __len__(self) -> int:
        return len(self.pairs) + len(self.triples) + len(self.knots)

    def at(self, variables: Array) -> Array:
        """Evaluate all terms, for variables along the last axis."""
        v, terms = np.minimum(np.maximum(variables, -self.clip), self.clip), []
        for products in (self.pairs, self.triples):
            if len(products):
                terms.append(reduce(np.multiply, (v.take(factor, -1) for factor in products.T)))
        terms.append(np.abs(v.take(self.kinked, -1) - self.knots))
        return np.concatenate(terms, axis=-1)

    def split(self, by_term: Array, axis: int = 0) -> list[Array]:
        """Split an array with an entry for each term into pairs, triples and kinks."""
        return np.split(by_term, np.cumsum([len(self.pairs), len(self.triples)]), axis)

    def only(self, used: Mask) -> BasisFunctions:
        """Keep some terms, and the variables that they need."""
        pairs, triples, kinks = self.split(used)
        indices = self.pairs[pairs], self.triples[triples], self.kinked[kinks]
        needed = np.unique(np.concatenate([part.ravel() for part in indices]))
        twos, threes, ones = (np.searchsorted(needed, part) for part in indices)
        variables, knots = self.variables[:, needed], self.knots[kinks]
        return BasisFunctions(variables, twos, threes, ones, knots, self.clip)


@dataclass(frozen=True, eq=False)
class SigmoidBasis(KeepsFrozen):
    """The terms sigmoid(past @ ``variables`` @ ``mixing`` + ``offsets``)."""

    variables: Array
    mixing: Array
    offsets: Array

    def __len__(self) -> int:
        return len(self.offsets)

    def at(self, variables: Array) -> Array:
        return sigmoid(variables @ self.mixing + self.offsets)

    def only(self, used: Mask) -> SigmoidBasis:
        return SigmoidBasis(self.variables, self.mixing[:, used], self.offsets[used])


def sigmoid(x: Array) -> Array:
    """Return x / √(1 + x²) in place. It serves as tanh does, in a quarter of the time."""
    root = x * x
    root += 1
    x /= np.sqrt(root, out=root)
    return x


def random_units(values: Array, popularity: Array, units: int) -> tuple[Array, Array]:
    """Return the mixing and the offsets for the ``values`` of some variables, always the same.

    A variable is read the more often, the higher its ``popularity``.
    """
    rng, middle = np.random.default_rng(0), values.mean(axis=0)
    spread = np.maximum(values.std(axis=0), _STILL)
    # The first clear departure from the mean counts as upwards, so that no unit's sign matters.
    first = np.argmax(np.abs(values - middle) > spread / np.e, axis=0)
    spread *= np.where(values[first, np.arange(len(middle))] < middle, -1, 1)
    chances = np.minimum(_READS * popularity / popularity.sum(), 0.6)
    draws = rng.random((len(middle), units)) / chances[:, None]
    mixing = rng.normal(size=draws.shape) * (draws <= np.maximum(draws.min(axis=0), 1))
    mixing *= rng.uniform(1 / _TURNS[1], 1 / _TURNS[0], units) / np.linalg.norm(mixing, axis=0)
    mixing /= spread[:, None]
    return mixing, _OFFSET * rng.normal(size=units) - middle @ mixing
