"""The past that a question starts from: the end of a log."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .arrays import Array, frozen
from .errors import DDReachError

if TYPE_CHECKING:
    from .trajectories import Trajectories

# No model and no controller looks further back.
LONGEST = 500


@dataclass(frozen=True, eq=False)
class History:
    """Unbroken samples up to step 0, which is the last row of ``states``.

    ``inputs`` has one row less, and may have none. ``place`` names the line and the time of step
    0, if they are known. ``assumptions`` and ``warnings`` go into every result that starts here.
    ``interpolated`` states were never measured. A machine ``at_rest`` was stated to be so: those
    are its true states, and no sensor's reading of them. ``cut`` says why the samples go no
    further back, unless their run starts there: "at a missing value: rig.csv, line 57".
    ``current`` holds the inputs that the log has at step 0, which act from there on. One that
    was shifted is not logged yet: it repeats its last value, and if all were, there is none.
    """

    states: Array
    inputs: Array
    place: str | None = None
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    interpolated: bool = False
    at_rest: bool = False
    cut: str | None = None
    current: Array | None = None

    @property
    def logged_inputs(self) -> Array:
        return self.inputs if self.current is None else np.vstack([self.inputs, self.current])

    def last(self, steps: int) -> History:
        if (older := len(self.inputs) - steps) <= 0:
            return self
        return replace(self, states=self.states[older:], inputs=self.inputs[older:], cut=None)

    def reordered(self, states: list[int], inputs: list[int]) -> History:
        x, u = frozen(self.states.take(states, 1)), frozen(self.inputs.take(inputs, 1))
        current = None if self.current is None else frozen(self.current[inputs])
        return replace(self, states=x, inputs=u, current=current)


def history_of(data: Trajectories) -> History:
    """Return the samples up to the last of a log, which need not end a transition of ``data``."""
    log = data.provenance
    if log.no_end:
        raise DDReachError(log.no_end)
    length = min(int(data.run_lengths[-1]), LONGEST)
    end = log.end or History(
        np.vstack([data.x[-length:], data.x_next[-1:]]),
        data.u[-length:],
        place=log.place(len(data) - 1, after=True) if log.origins else None,
        assumptions=log.assumptions,
        interpolated=log.interpolated,
    )
    return replace(end, warnings=(*log.warnings, *end.warnings))
