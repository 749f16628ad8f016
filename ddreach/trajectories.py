"""Logged data, as transitions from a state and an input to the next state."""

from __future__ import annotations

import math
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, Indices, KeepsFrozen, as_array, as_positive, frozen, shape_error
from .errors import DDReachError
from .limits import MAX_STATES, MAX_TRANSITIONS, require_at_most, require_memory
from .provenance import Provenance, joined
from .text import listed, plural
from .times import Time, in_seconds, period_and_unit, unlike_periods
from .tolerances import SAME_PERIOD

# A list of shorter vectors is how a simulation collects its rows, and gets no warning.
_LONG_VECTOR = 6


class Trajectories(KeepsFrozen):
    """One run, or a list of runs of any lengths. ``len`` counts the transitions.

    A run has one row for each time step: N rows of ``states``, and N or N − 1 rows of ``inputs``
    (the last of N has no successor, and is not used). A vector is a run of a single state.
    A list of equal vectors is the rows of one run, unless they are arrays and longer than the list.
    To leave no doubt, give one table for one run, or a list of tables for several.
    ``data[a:b]`` holds transitions a to b.

    ``state_names`` and ``input_names`` label the columns in reports and pictures. ``notes`` are
    sentences on how the data were read, such as rows that were left out. ``period`` is the time
    of one step. With a unit, as in "0.5s", times can stand in for steps: the member ``period`` is
    then that number, and ``step_seconds`` the same in seconds.

    >>> data = Trajectories([[1, 0], [2, 1], [3, 1]], inputs=[0.5, 0.7])
    >>> len(data), data.state_names, data.input_names
    (2, ('x1', 'x2'), ('u1',))
    >>> data[-1:].x_next
    array([[3., 1.]])
    """

    __iter__ = None  # or Python would iterate with `__getitem__`, which takes slices only

    def __init__(
        self,
        states: ArrayLike | Sequence[ArrayLike],
        inputs: ArrayLike | Sequence[ArrayLike] | None = None,
        *,
        state_names: Iterable[str] | None = None,
        input_names: Iterable[str] | None = None,
        notes: Iterable[str] = (),
        period: float | Time | None = None,
    ) -> None:
        runs = _paired_runs(states, inputs)
        count, (first, applied) = sum(len(x) - 1 for x, _ in runs), runs[0]
        _require_room(count, first.shape[1], applied.shape[1])
        if first.shape[1] > 4 * (count + 1):
            raise DDReachError(
                f"`states` must have shape (steps, states), and {first.shape} looks transposed. "
                "If it is not, use Trajectories.from_transitions."
            )
        self._store(
            np.concatenate([x[:-1] for x, _ in runs]),
            np.concatenate([u[: len(x) - 1] for x, u in runs]),
            np.concatenate([x[1:] for x, _ in runs]),
            np.cumsum([0] + [len(x) - 1 for x, _ in runs if len(x) > 1]),
        )
        doubts = []
        if len(runs) == 1 and _may_be_runs(states, first, applied):
            doubts.append(
                f"`states` lists {len(first):,} vectors, which were taken for the rows of one run "
                f"of {first.shape[1]} states. If so, give np.array(states). If they are runs of "
                "one state, give each as a column, np.reshape(run, (-1, 1)), and so its inputs."
            )
            warnings.warn(doubts[0], UserWarning, stacklevel=2)
        period, unit = period_and_unit(period)
        provenance = Provenance(warnings=tuple(doubts), time_unit=unit)
        self._label(state_names, input_names, [*notes, *doubts], period, provenance)

    @classmethod
    def from_transitions(
        cls,
        x: ArrayLike,
        u: ArrayLike | None,
        x_next: ArrayLike,
        *,
        state_names: Iterable[str] | None = None,
        input_names: Iterable[str] | None = None,
        notes: Iterable[str] = (),
        period: float | Time | None = None,
    ) -> Trajectories:
        """Take one transition for each row. Rows that continue one another form a run.

        The state ``x`` leads to ``x_next`` under the input ``u``, which is None without inputs.
        ``state_names``, ``input_names``, ``notes`` and ``period`` are as for ``Trajectories``.
        """
        before, after = _table(x, "x"), _table(x_next, "x_next")
        applied = np.zeros((len(before), 0)) if u is None else _table(u, "u", are_inputs=True)
        if after.shape != before.shape:
            transposed = after.shape[::-1] == before.shape
            raise shape_error("x_next", after, str(before.shape), transposed=transposed)
        if len(applied) != len(before):
            transposed = applied.shape[1] == len(before)
            raise shape_error("u", applied, f"({len(before)}, inputs)", transposed=transposed)
        _require_room(len(before), before.shape[1], applied.shape[1])
        breaks = np.flatnonzero((before[1:] != after[:-1]).any(axis=1)) + 1
        period, unit = period_and_unit(period)
        return assembled(
            before.copy(),
            applied.copy(),
            after.copy(),
            np.diff(np.concatenate([[0], breaks, [len(before)]])),
            state_names=state_names,
            input_names=input_names,
            notes=notes,
            period=period,
            provenance=Provenance(guessed_runs=True, time_unit=unit),
            kind=cls,
        )

    @classmethod
    def concatenate(cls, parts: Iterable[Trajectories]) -> Trajectories:
        """Join the logs of several days, oldest first: a history starts at the end of the last.

        The runs of the ``parts`` stay apart. Columns are matched by name, in the order of the
        first part. A part without names, a period or its unit takes those of the others, and every
        result says so.

        >>> monday, tuesday = Trajectories([1, 2, 3]), Trajectories([3, 4])
        >>> Trajectories.concatenate([monday, tuesday]).run_lengths
        array([2, 1])
        """
        if not isinstance(parts, Iterable) or not (parts := list(parts)):
            raise DDReachError(
                "`parts` must be a list of at least one Trajectories, such as [monday, tuesday], "
                f"not {type(parts).__name__ if parts != [] else 'an empty list'}."
            )
        parts = [as_trajectories(part, f"parts[{index}]") for index, part in enumerate(parts)]
        guesses: list[str] = []
        states, by_state = _common_names([part.state_names for part in parts], "state", guesses)
        inputs, by_input = _common_names([part.input_names for part in parts], "input", guesses)
        period, unit = _common_period(parts, guesses)
        _require_room(sum(map(len, parts)), len(states), len(inputs))
        log = joined([part.provenance for part in parts], [len(part) for part in parts])
        log = replace(log, time_unit=unit)
        end = log.end and log.end.reordered(by_state[-1], by_input[-1])
        return assembled(
            np.vstack([part.x.take(own, 1) for part, own in zip(parts, by_state, strict=True)]),
            np.vstack([part.u.take(own, 1) for part, own in zip(parts, by_input, strict=True)]),
            np.vstack(
                [part.x_next.take(own, 1) for part, own in zip(parts, by_state, strict=True)]
            ),
            np.concatenate([part.run_lengths for part in parts]),
            state_names=states,
            input_names=inputs,
            notes=dict.fromkeys([*(note for part in parts for note in part.notes), *guesses]),
            period=period,
            provenance=replace(log, assumptions=(*log.assumptions, *guesses), end=end),
            kind=cls,
        )

    def _store(self, x: Array, u: Array, x_next: Array, starts: Indices) -> None:
        self._x, self._u, self._x_next = frozen(x), frozen(u), frozen(x_next)
        self._starts = starts

    def _label(
        self,
        states: Iterable[str] | None,
        inputs: Iterable[str] | None,
        notes: Iterable[str],
        period: float | None,
        provenance: Provenance,
    ) -> None:
        self.state_names = as_names(states, "state_names", "x", self.state_dim)
        self.input_names = as_names(inputs, "input_names", "u", self.input_dim)
        self.notes = tuple(notes)
        self.period = as_positive(period, "period")
        self.provenance = provenance

    def __getitem__(self, rows: slice) -> Trajectories:
        if not isinstance(rows, slice) or rows.step not in (None, 1):
            raise DDReachError(
                f"Trajectories take a slice of consecutive transitions, such as data[-50:], "
                f"not {rows!r}."
            )
        start, stop, _ = rows.indices(len(self))
        if start >= stop:
            raise DDReachError(f"This slice holds none of the {len(self):,} transitions.")
        return assembled(
            self._x[rows],
            self._u[rows],
            self._x_next[rows],
            np.diff(np.unique(self._starts.clip(start, stop))).astype(np.intp),
            state_names=self.state_names,
            input_names=self.input_names,
            notes=self.notes,
            period=self.period,
            provenance=self.provenance.part(start, stop, to_end=stop == len(self)),
        )

    @property
    def x(self) -> Array:
        """The state before each transition, as rows."""
        return self._x

    @property
    def u(self) -> Array:
        """The input of each transition, as rows; no columns if there are no inputs."""
        return self._u

    @property
    def x_next(self) -> Array:
        """The state after each transition, as rows."""
        return self._x_next

    @property
    def state_dim(self) -> int:
        return self._x.shape[1]

    @property
    def input_dim(self) -> int:
        return self._u.shape[1]

    @property
    def step_seconds(self) -> float | None:
        """The time of one step in seconds; None unless the period and its unit are known."""
        return in_seconds(self.period, self.provenance.time_unit)

    @property
    def run_lengths(self) -> Indices:
        """The number of transitions in each run, in the order of the rows."""
        return np.diff(self._starts)

    def __len__(self) -> int:
        return len(self._x)

    def __repr__(self) -> str:
        runs = len(self._starts) - 1
        return (
            f"<Trajectories: {len(self):,} transitions in {plural(runs, 'run')}; states "
            f"{', '.join(self.state_names)}; inputs {', '.join(self.input_names) or 'none'}>"
        )


def assembled(
    x: Array,
    u: Array,
    x_next: Array,
    run_lengths: Indices,
    *,
    state_names: Iterable[str] | None = None,
    input_names: Iterable[str] | None = None,
    notes: Iterable[str] = (),
    period: float | None = None,
    provenance: Provenance | None = None,
    kind: type[Trajectories] = Trajectories,
) -> Trajectories:
    """Wrap finite tables that nobody else will change, without copying or checking them.

    Runs are stated, since equal states do not show that a run goes on: a quantised log can stand
    at the same value on both sides of a gap.
    """
    _require_room(len(x), x.shape[1], u.shape[1])
    data = object.__new__(kind)
    data._store(x, u, x_next, np.concatenate([[0], np.cumsum(run_lengths)]))
    data._label(state_names, input_names, notes, period, provenance or Provenance())
    return data


def as_trajectories(value: Any, name: str = "data") -> Trajectories:
    if not isinstance(value, Trajectories):
        raise DDReachError(
            f"`{name}` must be Trajectories, not {type(value).__name__}. "
            "Wrap arrays in Trajectories(states, inputs)."
        )
    return value


def as_names(names: Iterable[str] | None, argument: str, letter: str, size: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"{letter}{index + 1}" for index in range(size))
    given = (names,) if isinstance(names, str) else tuple(str(name) for name in names)
    if len(given) != size:
        raise DDReachError(f"`{argument}` must hold {size} names, not {len(given)}.")
    if repeated := [name for name, count in Counter(given).items() if count > 1]:
        raise DDReachError(f"`{argument}` holds {repeated[0]!r} twice. Give each its own name.")
    return given


def _common_names(
    names: list[tuple[str, ...]], role: str, guesses: list[str]
) -> tuple[tuple[str, ...], list[list[int]]]:
    """Return the names of the joined columns, and where each part has them."""
    default = as_names(None, "", "x" if role == "state" else "u", len(names[0]))
    common = next((own for own in names if own != default), default)
    one_order = len({*names} - {default}) == 1
    columns, unnamed = [], []
    for index, own in enumerate(names):
        if set(own) == set(common):
            columns.append([own.index(name) for name in common])
        elif own == default and len(own) == len(common) and one_order:
            columns.append(list(range(len(own))))
            unnamed.append(index)
        else:
            raise DDReachError(
                f"The {role}s of `parts[{index}]` are {list(own)}, and those of "
                f"`parts[{names.index(common)}]` {list(common)}. Give all parts the same signals, "
                "under the same names."
            )
    if unnamed:
        guesses.append(
            f"The {role}s of the joined parts {listed(unnamed)} had no names, and were taken for "
            f"{', '.join(common)}, in this order."
        )
    return common, columns


def _common_period(
    parts: list[Trajectories], guesses: list[str]
) -> tuple[float | None, str | None]:
    """Return the period with its unit: those of the first part that has both, or else a period."""
    if not (timed := [index for index, part in enumerate(parts) if part.period]):
        return None, None
    lead = next((part for part in parts if part.step_seconds), parts[timed[0]])
    unit, period = lead.provenance.time_unit, lead.period or 0.0
    # All in the unit of the lead.
    periods = {
        index: own / lead.step_seconds * period
        if (own := parts[index].step_seconds) and lead.step_seconds
        else parts[index].period or 0.0
        for index in timed
    }
    fast, slow = min(timed, key=periods.__getitem__), max(timed, key=periods.__getitem__)
    low, high, suffix = periods[fast], periods[slow], f" {unit}" if unit else ""
    if not math.isclose(low, high, rel_tol=SAME_PERIOD):
        written = unlike_periods(parts[fast], parts[slow]) or (f"{low:.4g}", f"{high:.4g}")
        raise DDReachError(
            f"`parts[{fast}]` has a period of {written[0]}, and `parts[{slow}]` of {written[1]}. "
            "Read all with the same `period`, in the same unit."
        )
    if unknown := [index for index in range(len(parts)) if index not in periods]:
        guesses.append(
            f"The joined parts {listed(unknown)} had no period, and were given "
            f"{period:.6g}{suffix}."
        )
    if unit and (bare := [index for index in timed if not parts[index].step_seconds]):
        guesses.append(
            f"The joined parts {listed(bare)} had no unit of time, and were given {unit}."
        )
    if f"{low:.3g}" != f"{high:.3g}":
        guesses.append(f"Periods from {low:.4g} to {high:.4g} count as one, of {period:.4g}.")
    return period, unit


def _paired_runs(states: Any, inputs: Any) -> list[tuple[Array, Array]]:
    several = _holds_runs(states)
    state_runs = list(states) if several else [states]
    if inputs is None:
        input_runs = [None] * len(state_runs)
    else:
        input_runs = list(inputs) if several and np.iterable(inputs) else [inputs]
    if len(input_runs) != len(state_runs):
        raise DDReachError(
            f"`inputs` must hold one run for each of the {len(state_runs)} runs in `states`, "
            f"not {len(input_runs)}."
        )
    runs: list[tuple[Array, Array]] = []
    for index, (run_states, run_inputs) in enumerate(zip(state_runs, input_runs, strict=True)):
        suffix = f"[{index}]" if several else ""
        x = _table(run_states, f"states{suffix}")
        if run_inputs is None:
            u = np.zeros((len(x), 0))
        else:
            u = _table(run_inputs, f"inputs{suffix}", are_inputs=True)
        if len(x) - len(u) not in (0, 1):
            raise DDReachError(
                f"`inputs{suffix}` must have shape ({len(x)}, m) or ({len(x) - 1}, m), not "
                f"{u.shape}, since `states{suffix}` has shape {x.shape}. Rows are time steps: "
                "check that neither is transposed."
            )
        if runs and x.shape[1] != runs[0][0].shape[1]:
            raise shape_error(f"states{suffix}", x, f"(steps, {runs[0][0].shape[1]})")
        if runs and u.shape[1] != runs[0][1].shape[1]:
            raise shape_error(f"inputs{suffix}", u, f"(steps, {runs[0][1].shape[1]})")
        runs.append((x, u))
    return runs


def _holds_runs(states: Any) -> bool:
    """A list of tables is a list of runs, and so is a list of vectors that cannot be rows."""
    if isinstance(states, np.ndarray):
        return states.ndim == 3 and len(states) > 0
    if not isinstance(states, list | tuple) or not states:
        return False
    first = states[0]
    if not hasattr(first, "ndim"):
        return isinstance(first, list | tuple) and bool(first) and np.iterable(first[0])
    if first.ndim != 1:
        return first.ndim > 1
    # Vectors longer than the list would be rows of more states than steps, which fit no model.
    return len(first) > len(states) or len({np.size(run) for run in states}) > 1


def _may_be_runs(states: Any, x: Array, u: Array) -> bool:
    """Whether a list of vectors that was read as rows would fit as runs of one state too."""
    listed = isinstance(states, list | tuple) and len(states) == len(x)
    inputs_fit = not u.size or (len(u) == len(x) and x.shape[1] - u.shape[1] in (0, 1))
    return listed and x.shape[1] >= _LONG_VECTOR and inputs_fit


def _table(value: Any, name: str, *, are_inputs: bool = False) -> Array:
    shape: Any = getattr(value, "shape", ())
    if len(shape) in (1, 2):
        if shape[-1] > MAX_STATES and len(shape) == 2 and shape[0] < shape[1]:
            raise DDReachError(
                f"`{name}` must have shape (steps, columns) with at most {MAX_STATES} columns, "
                f"not {shape}. It looks transposed."
            )
        width = shape[1] if len(shape) == 2 else 1
        _require_room(max(shape[0] - 1, 1), *((0, width) if are_inputs else (width, 0)))
    array = as_array(value, name, copy=False)
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or (array.size == 0 and not are_inputs):
        raise shape_error(name, array, "(steps, columns), with at least one of each")
    return array


def _require_room(transitions: int, states: int, inputs: int) -> None:
    if transitions == 0:
        raise DDReachError(
            "`states` holds no transition: a run needs at least two rows. Rows are time steps, "
            "so check that it is not transposed."
        )
    require_at_most(transitions, MAX_TRANSITIONS, "transitions", "Use a part of the log.")
    require_at_most(states, MAX_STATES, "states", "Choose fewer columns.")
    require_at_most(inputs, MAX_STATES, "inputs", "Choose fewer columns.")
    require_memory(2 * transitions * (2 * states + inputs), "The data", "Use a part of the log.")
