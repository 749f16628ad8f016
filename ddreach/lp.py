"""The seam to HiGHS. Callers normalise their rows, and re-check whatever they rely on."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .tolerances import SOLVER

_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",
    "primal_feasibility_tolerance": SOLVER,
    "dual_feasibility_tolerance": SOLVER,
    "small_matrix_value": 1e-12,
    # A count, not a time, so that results do not depend on the machine's load.
    "simplex_iteration_limit": 50_000,
}


class Solution(NamedTuple):
    x: Array
    # Positive on a row at its upper bound, negative on one at its lower bound.
    multipliers: Array


class LinearProgram:
    """Minimise ``cost @ x`` within bounds on x and on rows. Later solves start warm."""

    def __init__(self, lower: Array, upper: Array) -> None:
        import highspy

        self._optimal = highspy.HighsModelStatus.kOptimal
        self._error = highspy.HighsStatus.kError
        self._highs: Any = highspy.Highs()
        for option, value in _OPTIONS.items():
            self._highs.setOptionValue(option, value)
        self._columns = np.arange(len(lower), dtype=np.int32)
        self._highs.addVars(len(lower), lower, upper)

    @classmethod
    def free(cls, size: int) -> LinearProgram:
        return cls(np.full(size, -np.inf), np.full(size, np.inf))

    def add_rows(self, rows: Any, lower: ArrayLike, upper: ArrayLike) -> None:
        """Add ``lower <= rows @ x <= upper``, for a dense array or a CSR matrix."""
        count, size = rows.shape
        if isinstance(rows, np.ndarray):
            starts = np.arange(count, dtype=np.int32) * size
            columns, values = np.tile(self._columns, count), rows.ravel()
        else:
            starts, columns, values = rows.indptr[:-1], rows.indices, rows.data
        bounds = np.full(count, lower, dtype=float), np.full(count, upper, dtype=float)
        self._highs.addRows(count, *bounds, len(values), starts, columns, values)

    def minimize(self, cost: Array) -> Solution | None:
        """Return None for anything but an optimum: HiGHS's other statuses prove nothing."""
        self._highs.changeColsCost(len(cost), self._columns, cost)
        if not self._run() or self._highs.getModelStatus() != self._optimal:
            return None
        found = self._highs.getSolution()
        solution = Solution(np.array(found.col_value), -np.array(found.row_dual))
        return solution if all(np.isfinite(part).all() for part in solution) else None

    def _run(self) -> bool:
        """Solve, and leave HiGHS's pool of threads as it was.

        The first solve in a thread fixes the size of that pool, and any that asks for another
        size fails. So ours is taken down again, and one that the user has started is shared.
        """
        self._highs.setOptionValue("threads", 1)
        solved = self._highs.run() != self._error
        if not solved:
            self._highs.setOptionValue("threads", 0)
            if self._highs.run() != self._error:
                return True
        self._highs.resetGlobalScheduler(True)
        return solved

    def work(self) -> int:
        """Return the multiplications of the last solve, roughly."""
        pivots = self._highs.getInfo().simplex_iteration_count
        return int((pivots + 10) * self._highs.getNumNz())

    def minimize_last(self) -> Solution | None:
        cost = np.zeros(len(self._columns))
        cost[-1] = 1.0
        return self.minimize(cost)
