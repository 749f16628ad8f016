"""A log, made ready for any predictor: the runs that a fit may see, and those that it may not."""

from __future__ import annotations

import numpy as np

from ...arrays import Indices, Mask, as_flag
from ...errors import RankError
from ...identification import require_moderate_data
from ...limits import require_at_most, require_memory
from ...text import plural
from ...trajectories import Trajectories, assembled
from . import outliers
from .copies import find_matches
from .excitation import repeats_itself, under_feedback
from .guarantee import Split
from .samples import Samples

_AUTO_MEMORY = 32
_MAX_MEMORY = 500
_MAX_SIGNALS = 40

# The least data: this many windows that share no step, and transitions for each signal.
_FEWEST_WINDOWS = 5
_TRANSITIONS_PER_SIGNAL = 15

# A fit holds about this many windows at once, over all its candidates.
_WINDOWS_HELD = 20_000


class PreparedLog:
    """``samples`` are those of the runs that are ``kept``: no copies, and none of a guarantee.

    Tubes are calibrated on them, with only the logger's plain faults ``repaired``. Predictors are
    fitted on ``cleaned``, which has the same rows and units, and is ``spared`` some spikes too.
    Nothing but the size of a guaranteed tube may depend on the runs that were set aside.
    ``memory`` is the user's, or else the longest that is worth trying.
    """

    def __init__(
        self,
        data: Trajectories,
        steps: int,
        coverage: float,
        confidence: float | None,
        least_memory: int,
        memory: int | None,
        *,
        repair: bool = True,
    ) -> None:
        self.data, self.steps, self.coverage, self.confidence = data, steps, coverage, confidence
        require_at_most(least_memory, _MAX_MEMORY, "steps of memory", "Log at a longer period.")
        signals = data.state_dim + data.input_dim
        require_at_most(signals, _MAX_SIGNALS, "outputs and inputs", "Choose fewer columns.")
        require_moderate_data(data.x, data.x_next, data.u if data.input_dim else data.x)

        self.matches = find_matches(data)
        self.repeated = self.matches.repeated(data.run_lengths)
        self.kept = self.repeated < data.run_lengths
        self.split = None
        if confidence is not None:
            self.split = Split(data, self.matches, coverage, confidence)
            self.kept &= ~self.split.aside
        self.fitted = _runs(data, self.kept)
        _require_enough(self.fitted, least_memory, steps, self.split.count if self.split else 0)
        if memory is None:
            memory = _longest_memory(self.fitted.run_lengths, steps, least_memory, signals)
        require_memory((memory + steps) * signals * _WINDOWS_HELD, "This fit", "Use fewer `steps`.")
        self.memory = memory

        self.samples = self.cleaned = Samples.of(self.fitted)
        self.repaired = self.spared = np.zeros(0, dtype=np.intp)
        if repair := as_flag(repair, "repair"):
            self.repaired = outliers.repair(self.samples)
        self.units = self.samples.rescaled((*data.state_names, *data.input_names))
        if repair:
            self.cleaned, self.spared = outliers.without_spikes(self.samples, memory)
        self.feedback = under_feedback(self.cleaned, memory)
        self.repeats = repeats_itself(self.samples)
        # The share of the transitions that are no copies.
        self.distinct = 1 - self.repeated[self.kept].sum() / len(self.fitted)

    def samples_of(self, runs: Mask) -> Samples:
        """Return some runs as they were logged, with no sample repaired."""
        return Samples.of(_runs(self.data, runs), self.units)

    def transitions(self, rows: Indices) -> Indices:
        """Return the transitions of ``data`` that start at these rows of ``samples``."""
        kept = np.flatnonzero(np.repeat(self.kept, self.data.run_lengths))
        return kept[rows - self.samples.runs[rows]]

    def place(self, row: int) -> str:
        """Say where in the log a row of ``samples`` was read."""
        is_last = not self.samples.after[row]
        transition = self.transitions(np.array([row - is_last]))[0]
        return self.data.provenance.place(int(transition), after=is_last)


def _runs(data: Trajectories, kept: Mask) -> Trajectories:
    if kept.all():
        return data
    rows = np.repeat(kept, data.run_lengths)
    return assembled(data.x[rows], data.u[rows], data.x_next[rows], data.run_lengths[kept])


def _longest_memory(lengths: Indices, steps: int, least: int, signals: int) -> int:
    """Return the longest memory to try: it must leave half of the windows, and enough of them."""
    options = np.arange(least, least + _AUTO_MEMORY + 1)
    windows = np.array([np.maximum(lengths - memory - steps + 1, 0).sum() for memory in options])
    affordable = (2 * windows >= windows[0]) & (options - least <= lengths.sum() // (4 * signals))
    # Runs hardly longer than the horizon still deserve a little, since each keeps a window.
    affordable |= (options - least <= 4) & (options + steps <= np.quantile(lengths, 0.25))
    return int(options[affordable].max())


def _require_enough(data: Trajectories, memory: int, steps: int, set_aside: int) -> None:
    lengths = data.run_lengths
    windows = int((np.maximum(lengths - memory, 0) // steps).sum())
    transitions = _TRANSITIONS_PER_SIGNAL * (data.state_dim + data.input_dim + 1)
    if windows >= _FEWEST_WINDOWS and len(data) >= transitions:
        return
    enough = max(memory + _FEWEST_WINDOWS * steps, transitions)
    runs = max(_FEWEST_WINDOWS, -(-transitions // (memory + steps)))
    besides = f", besides the {set_aside:,} runs for the guarantee" if set_aside else ""
    raise RankError(
        f"There are too few data to calibrate {plural(steps, 'step')}. That needs {enough:,} "
        f"transitions in one run, or {runs:,} runs of {memory + steps:,}{besides}. The data hold "
        f"{len(data):,} for it, and their longest run {lengths.max():,}. Record more, or use fewer "
        "`steps`."
    )
