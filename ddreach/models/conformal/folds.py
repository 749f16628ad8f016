"""Cross-validation in time: each window is predicted by a fit that saw none of its steps."""

from __future__ import annotations

import numpy as np

from ...arrays import Indices, Mask
from .samples import Samples, evenly

_FOLDS = 8


class Folds:
    """Whole runs if there are enough, and else blocks of time."""

    def __init__(self, samples: Samples, memory: int, steps: int) -> None:
        self.samples, self.steps = samples, steps
        starts, runs = samples.starts(memory, steps), samples.runs
        used, counts = np.unique(runs[starts], return_counts=True)
        if len(used) >= _FOLDS and counts.max() <= len(starts) / 4:
            self._fold = np.searchsorted(used, runs) % _FOLDS
        else:
            firsts = [part[0] for part in np.array_split(starts, min(_FOLDS, len(starts)))]
            self._fold = np.searchsorted(firsts[1:], np.arange(len(runs)), side="right")
        self.count = int(self._fold.max()) + 1

    def starts(self, memory: int, most: int) -> Indices:
        """Return as many starts of windows for each fold, and about ``most`` in all."""
        starts = self.samples.starts(memory, self.steps)
        parts = [starts[self._fold[starts] == fold] for fold in range(self.count)]
        count = min(max(most // self.count, 1), max(map(len, parts)))
        return np.array([evenly(part, count) for part in parts])

    def window_counts(self, memory: int) -> Indices:
        starts = self.samples.starts(memory, self.steps)
        return np.bincount(self._fold[starts], minlength=self.count)

    def seen(self, fold: int) -> Mask:
        """Tell which rows start a transition that lies in no window of the fold."""
        starts = np.cumsum((self._fold == fold) & (self.samples.after >= self.steps))
        return starts == np.append(np.zeros(self.steps, dtype=np.intp), starts)[: len(starts)]
