"""Ridge regressions of the outputs' next change on the features."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices, positive
from ...limits import blocks
from ..conformal.folds import Folds
from ..conformal.samples import Samples, thinned
from .features import Features, Shape

# The rows of a fit: fewer where there are many features, so that its products take a second or so.
_PRODUCTS = 3 * 10**8
_FEWEST_ROWS, _MOST_ROWS = 5000, 16_000

# Fits with up to this much memory share their rows. So the start of each run is lost to long
# memories only.
_TIERS = (0, 4, 12)

_LEAST_RIDGE = 1e-12

# An average over so many steps reads this many times as many rows. Both are powers of 2.
_TAIL = 4


SMOOTHINGS = (1, 4, 16)
RIDGES = (1.0, 30.0, 1000.0)


class Candidate(NamedTuple):
    fitter: Fitter
    order: int
    shape: Shape
    # Both sides of the regression are averaged over about this many steps. That weighs slow errors,
    # which add up over a horizon, above sensor noise, which does not.
    smoothing: int
    ridge: float

    @property
    def memory(self) -> int:
        features = self.fitter.features
        return features.reach(features.columns(self.order, self.shape))


class Fitter:
    """Ridge regressions for the change of the outputs: one for each fold, and one on all rows."""

    def __init__(
        self,
        folds: Folds,
        samples: Samples,
        features: Features,
        shape: Shape | None = None,
        effort: int = 1,
    ) -> None:
        """It fits candidates within ``shape``, or of any, on ``effort`` times the usual rows."""
        self.features, self._outputs = features, samples.outputs
        affordable = int(np.clip(_PRODUCTS // len(features) ** 2, _FEWEST_ROWS, _MOST_ROWS))
        self._rows = rows = thinned(samples.starts(0, 1), effort * affordable)
        self._columns = np.arange(len(features))
        if shape is not None:
            self._columns = features.columns(features.memory, shape)
        self._table = np.empty((len(rows), len(self._columns) + samples.outputs))
        table, changes = np.split(self._table, [len(self._columns)], axis=1)
        for part in blocks(len(rows), (features.memory + 1) * samples.width):
            pasts = samples.windows(rows[part], features.memory, 0)
            table[part] = features.at(pasts)[:, self._columns]
        spread = table.std(axis=0)
        self._scale = np.where(spread > _LEAST_RIDGE**0.5 * 1e-3, spread, 1.0)
        table /= self._scale
        changes[:] = (samples.values[rows + 1] - samples.values[rows])[:, : samples.outputs]
        self._before = samples.before[rows]
        self._seen = np.array([folds.seen(fold)[rows] for fold in range(folds.count)])
        self._grams: dict[tuple[int, int], tuple[Indices, Array]] = {}
        self._noises: dict[tuple[int, Shape, int], Array] = {}

    def weights(self, candidate: Candidate) -> Array:
        """Return weights by fit, feature and output."""
        columns = self.features.columns(candidate.order, candidate.shape)
        memory, n = self.features.memory, self._outputs
        tier = min(next((tier for tier in _TIERS if tier >= candidate.memory), memory), memory)
        present, grams = self._gram(tier, candidate.smoothing)
        at = np.searchsorted(present, columns)
        gram, cross = grams[:, at[:, None], at], grams[:, at, -n:]
        total = positive(np.einsum("kii->ki", grams[:, -n:, -n:]))
        penalties = self.features.penalties[columns]
        if (key := (candidate.order, candidate.shape, candidate.smoothing)) not in self._noises:
            plain = _solved(gram, (100 * penalties + 1) * _LEAST_RIDGE, cross)
            self._noises[key] = np.maximum(1 - np.sum(plain * cross, axis=1) / total, 0)
        # As for a Bayesian prior, the ridge grows with the noise and fades with the data.
        noise = self._noises[key]
        ridges = (candidate.ridge * noise / len(self._rows))[..., None] * penalties + _LEAST_RIDGE
        solved = [_solved(gram, ridges[:, i], cross[..., i : i + 1]) for i in range(n)]
        weights = np.zeros((len(grams), len(self.features), n))
        scale = self._scale[np.searchsorted(self._columns, columns), None]
        weights[:, columns] = np.concatenate(solved, axis=2) / scale
        return weights

    def release(self) -> None:
        """Free the tables, once all candidates have their weights."""
        del self._table, self._grams

    def _gram(self, tier: int, smoothing: int) -> tuple[Indices, Array]:
        """Return the features within a tier, and the mean products of them and of the changes.

        Those come without each fold, and then for all rows.
        """
        if (tier, smoothing) not in self._grams:
            within = self.features.reaches[self._columns] <= tier
            kept = np.flatnonzero(self._before >= tier)
            used = np.append(within, np.ones(self._outputs, dtype=bool))
            table = _smoothed(self._table[np.ix_(kept, used)], self._rows[kept], smoothing)
            whole, grams = table.T @ table, []
            for seen in self._seen[:, kept]:
                # Take out all that the fold's rows have entered, and put the others back afresh.
                touched = np.convolve(~seen, np.ones(_TAIL * smoothing))[: len(seen)] > 0
                out, back = table[touched], kept[touched & seen]
                again = _smoothed(self._table[np.ix_(back, used)], self._rows[back], smoothing)
                grams.append((whole - out.T @ out + again.T @ again) / max(seen.sum(), 1))
            grams.append(whole / max(len(kept), 1))
            self._grams[tier, smoothing] = self._columns[within], np.array(grams)
        return self._grams[tier, smoothing]


def _solved(grams: Array, ridges: Array, right: Array) -> Array:
    diagonal, ridged = np.arange(grams.shape[1]), grams.copy()
    ridged[:, diagonal, diagonal] += ridges
    return np.linalg.solve(ridged, right)


def _smoothed(table: Array, rows: Indices, steps: int) -> Array:
    """Average each stretch of consecutive rows exponentially, in place.

    Each pass doubles the number of rows that are summed, until their weight is negligible.
    """
    stretch, decay, shift = np.cumsum(np.diff(rows, prepend=-1) > 1), 1 - 1 / steps, 1
    while shift < _TAIL * steps and decay > 0:
        table[shift:] += (decay * (stretch[shift:] == stretch[:-shift]))[:, None] * table[:-shift]
        decay, shift = decay**2, 2 * shift
    table /= steps
    return table
