"""The result of ``reach``: a set for each step, with what it rests on."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, overload

import numpy as np

from .arrays import Array
from .errors import DDReachError
from .models.base import Model
from .models.enclosure import Enclosure
from .sets.zonotope import Basis, Zonotope, weakest
from .text import Printed, aligned, outwards, printable
from .trajectories import as_names


class ReachSets(Sequence[Zonotope], Printed):
    """An immutable sequence of zonotopes; index k is step k.

    ``reach`` also records the ``model`` and the ``inputs`` of each step, which the search for a
    counterexample needs, and ``leaves_data_at``: the first step whose states or inputs leave the
    region that the data cover, or None. A slice from step 0 keeps them; any other slice counts
    from 0 again.
    """

    def __init__(
        self,
        sets: Iterable[Zonotope],
        *,
        assumptions: Iterable[str] = (),
        state_names: Iterable[str] | None = None,
    ) -> None:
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
        self.assumptions = tuple(assumptions)
        self.state_names = as_names(state_names, "state_names", "x", self.dim)
        self.model: Model | None = None
        self.inputs: tuple[Zonotope | None, ...] = ()
        self.leaves_data_at: int | None = None
        self._enclosures: tuple[Enclosure, ...] = ()
        self._renumbered = False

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
        part = ReachSets(chosen, assumptions=self.assumptions, state_names=self.state_names)
        part._renumbered = self._renumbered or index.indices(len(self))[::2] != (0, 1)
        if not part._renumbered:
            part.model, part.inputs = self.model, self.inputs[: len(part) - 1]
            part._enclosures = self._enclosures[: len(part) - 1]
            if self.leaves_data_at is not None and self.leaves_data_at < len(part):
                part.leaves_data_at = self.leaves_data_at
        return part

    def __len__(self) -> int:
        return len(self._sets)

    def __repr__(self) -> str:
        head = f"Reach sets for steps 0 to {len(self) - 1} ({self.basis})"
        if self.leaves_data_at is not None:
            head += f", outside the data from step {self.leaves_data_at}"
        return f"{head}\n{bounds_table(self)}"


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
    table = [["step", *(printable(name) for name in sets.state_names)]]
    for step in sorted(steps):
        table.append([str(step), *map(_interval, *sets[step].bounds())])
    if sum(len(max(column, key=len)) + 2 for column in zip(*table, strict=True)) > 110:
        # Too many states for a line: give each its own, and keep the steps that matter most.
        kept = {"step", "0", str(also), str(len(sets) - 1)}
        table = [list(line) for line in zip(*(r for r in table if r[0] in kept), strict=True)]
    return aligned(table)


def _interval(lower: float, upper: float) -> str:
    return "[{}, {}]".format(*outwards(lower, upper))
