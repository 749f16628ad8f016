"""The result of ``reach``: a set for each step, with what it rests on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from ..arrays import Array, as_count
from ..errors import DDReachError
from ..models import Model
from ..sets import Basis, Enclosure, Zonotope, weakest
from ..text import Printed, aligned, outwards, printable, wrapped
from ..trajectories import as_names


@dataclass(frozen=True, eq=False)
class Trace:
    """How ``reach`` came to its sets. A model that only has ``step`` leaves no ``enclosures``."""

    model: Model | None = None
    inputs: tuple[Zonotope | None, ...] = ()
    enclosures: tuple[Enclosure, ...] = ()
    leaves_data_at: int | None = None

    def until(self, last: int) -> Trace:
        """Return the trace of steps 0 to ``last``."""
        left = self.leaves_data_at
        left = left if left is not None and left <= last else None
        return Trace(self.model, self.inputs[:last], self.enclosures[:last], left)


class ReachSets(Sequence[Zonotope], Printed):
    """An immutable sequence of zonotopes; index k is step k.

    ``reach`` also records the ``model`` and the ``inputs`` of each step, which the search for a
    counterexample needs, and ``leaves_data_at``: the first step whose states or inputs leave the
    region that the data cover, or None. A slice from step 0 keeps them. Any other slice counts
    from 0 again, and keeps its former numbers in ``original_steps``, which is otherwise None.
    ``warnings`` stand under every verdict on these sets. Where ``sets`` are themselves ReachSets,
    they supply whatever is left out.
    """

    def __init__(
        self,
        sets: Iterable[Zonotope],
        *,
        assumptions: Iterable[str] = (),
        state_names: Iterable[str] | None = None,
        warnings: Iterable[str] = (),
        original_steps: Iterable[int] | None = None,
        trace: Trace | None = None,
    ) -> None:
        if isinstance(sets, ReachSets):
            assumptions, warnings = (
                tuple(assumptions) or sets.assumptions,
                tuple(warnings) or sets.warnings,
            )
            state_names = sets.state_names if state_names is None else state_names
            original_steps = sets.original_steps if original_steps is None else original_steps
            trace = trace or sets.trace
        self._sets = tuple(sets)
        if not self._sets:
            raise DDReachError("`sets` is empty, so there is nothing to work on.")
        for index, member in enumerate(self._sets):
            if not isinstance(member, Zonotope):
                raise DDReachError(
                    f"`sets[{index}]` must be a Zonotope, not {type(member).__name__}."
                )
            if member.dim != self.dim:
                raise DDReachError(
                    f"`sets[{index}]` must have dimension {self.dim}, not {member.dim}."
                )
        self._assumptions, self._warnings = tuple(assumptions), tuple(warnings)
        self._state_names = as_names(state_names, "state_names", "x", self.dim)
        self._original_steps = _as_numbers(original_steps, len(self))
        self._trace = trace or Trace()

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self._assumptions

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._warnings

    @property
    def state_names(self) -> tuple[str, ...]:
        return self._state_names

    @property
    def original_steps(self) -> tuple[int, ...] | None:
        return self._original_steps

    @property
    def trace(self) -> Trace:
        return self._trace

    @property
    def model(self) -> Model | None:
        return self.trace.model

    @property
    def inputs(self) -> tuple[Zonotope | None, ...]:
        return self.trace.inputs

    @property
    def leaves_data_at(self) -> int | None:
        return self.trace.leaves_data_at

    @property
    def dim(self) -> int:
        return self._sets[0].dim

    @property
    def basis(self) -> Basis:
        return weakest(*(member.basis for member in self._sets))

    def bounds(self) -> tuple[Array, Array]:
        """Return ``(lower, upper)``, each with one row for each step."""
        lower, upper = np.array([member.bounds() for member in self._sets]).transpose(1, 0, 2)
        return lower, upper

    @overload
    def __getitem__(self, index: int) -> Zonotope: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Zonotope]: ...
    def __getitem__(self, index: int | slice) -> Zonotope | Sequence[Zonotope]:
        if not isinstance(index, slice):
            return self._sets[index]
        if not (chosen := self._sets[index]):
            return ()
        numbers = tuple(step_numbers(self)[index])
        from_start = numbers == tuple(range(len(chosen))) and self._original_steps is None
        return ReachSets(
            chosen,
            assumptions=self._assumptions,
            state_names=self._state_names,
            warnings=self._warnings,
            original_steps=numbers,
            trace=self._trace.until(len(chosen) - 1) if from_start else None,
        )

    def __len__(self) -> int:
        return len(self._sets)

    def __repr__(self) -> str:
        numbers = step_numbers(self)
        head = f"Reach sets for steps {numbers[0]} to {numbers[-1]} ({self.basis})"
        if self.leaves_data_at is not None:
            head += f", outside the data from step {self.leaves_data_at}"
        warnings = (wrapped(warning, "Warning: ") for warning in self._warnings)
        return "\n".join([head, *warnings, bounds_table(self)])


def step_numbers(sets: ReachSets) -> Sequence[int]:
    """Return the step that each set belongs to, counted from the initial set."""
    return sets.original_steps or range(len(sets))


def _as_numbers(steps: Iterable[int] | None, count: int) -> tuple[int, ...] | None:
    if steps is None:
        return None
    numbers = tuple(as_count(step, "original_steps") for step in steps)
    if len(numbers) != count:
        raise DDReachError(f"`original_steps` must hold {count} numbers, not {len(numbers)}.")
    return None if numbers == tuple(range(count)) else numbers


def as_reach_sets(sets: Any) -> ReachSets:
    """Take the result of ``reach``, a plain list of zonotopes, or a single one."""
    if isinstance(sets, ReachSets):
        return sets
    return ReachSets(
        sets if isinstance(sets, Iterable) else [sets],
        assumptions=["The given sets hold every state that the system can reach."],
    )


def bounds_table(sets: ReachSets, rows: int = 12, also: int | None = None) -> str:
    """Write the bounds by state name, for about ``rows`` steps and step ``also``."""
    steps = {round(step) for step in np.linspace(0, len(sets) - 1, min(len(sets), rows - 1))}
    steps = steps | {also} if also is not None and also < len(sets) else steps
    numbers = step_numbers(sets)
    table = [["step", *(printable(name) for name in sets.state_names)]]
    for step in sorted(steps):
        table.append([str(numbers[step]), *map(_interval, *sets[step].bounds())])
    if sum(len(max(column, key=len)) + 2 for column in zip(*table, strict=True)) > 110:
        # Too many states for a line: give each its own, and keep the steps that matter most.
        kept = {"step", *(str(numbers[k]) for k in steps if k in (0, also, len(sets) - 1))}
        table = [list(line) for line in zip(*(r for r in table if r[0] in kept), strict=True)]
    return aligned(table)


def _interval(lower: float, upper: float) -> str:
    return "[{}, {}]".format(*outwards(lower, upper))
