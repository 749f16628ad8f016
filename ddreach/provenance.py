"""Where logged transitions come from, and what was done to them on the way."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .arrays import Indices
from .history import History

_SHIFTED = "These inputs act within their own row, and `shift` took them one row earlier:"


class Origin(NamedTuple):
    """Some consecutive transitions, with the line of the state before and after each."""

    label: str  # what stands before a line's number, such as "heater.csv, line"; "" for arrays
    before: Indices
    after: Indices


@dataclass(frozen=True, eq=False)
class Provenance:
    """``origins`` cover all transitions in order, or there are none.

    Every model that is fitted to the data lists their ``assumptions`` and ``warnings`` as its own.
    ``interpolated`` states were never measured, so only a bound on their error gives a guarantee.
    ``resumes`` lists the transitions that start a run which goes on with the recording before it,
    as after a gap. Such runs are not independent. ``loose_ends`` counts the recordings whose last
    sample is in no transition.

    ``end`` leads up to the log's last sample, which may lie beyond the last transition, and
    ``no_end`` says why nothing can start there. Without either, the last transition is the end.

    ``time_unit`` is that of the period, such as "ms", if the log tells it or the user states it.
    """

    origins: tuple[Origin, ...] = ()
    assumptions: tuple[str, ...] = ()
    interpolated: bool = False
    guessed_runs: bool = False  # from equal states, which need not be the same sample
    resumes: tuple[int, ...] = ()
    warnings: tuple[str, ...] = ()
    end: History | None = None
    no_end: str | None = None
    loose_ends: int = 0
    time_unit: str | None = None

    def place(self, transition: int, *, after: bool = False) -> str:
        """Name the sample that starts a transition, or the one that ends it."""
        index = transition
        for origin in self.origins:
            if 0 <= index < len(origin.before) and origin.label:
                return f"{origin.label} {(origin.after if after else origin.before)[index]}"
            index -= len(origin.before)
        return f"the {'end' if after else 'start'} of transition {transition}"

    def part(self, start: int, stop: int, *, to_end: bool = False) -> Provenance:
        """Return that of the transitions from ``start`` up to ``stop``."""
        end, no_end = (self.end, self.no_end) if to_end else (None, None)
        if end and start:
            end = end.last(stop - start)
        resumes = tuple(index - start for index in self.resumes if start < index < stop)
        origins = []
        for label, before, after in self.origins:
            rows = slice(max(start, 0), max(stop, 0))
            if len(before[rows]):
                origins.append(Origin(label, before[rows], after[rows]))
            start, stop = start - len(before), stop - len(before)
        return replace(self, origins=tuple(origins), resumes=resumes, end=end, no_end=no_end)


def shift_sentence(inputs: Iterable[str]) -> str:
    return (
        f"{_SHIFTED} {', '.join(map(repr, sorted(inputs)))}. Their value in the first row of a run "
        "is not used. Step 0 of a plan is what the log would hold in the row after the start, and "
        "a controller that measures one row sets them for the next."
    )


def is_shift_sentence(assumption: str) -> bool:
    return assumption.startswith(_SHIFTED)


def shift_doubts(logs: str, *assumptions: Iterable[str]) -> tuple[str, ...]:
    """Warn if these assumptions state different shifts. Loggers do differ, so it is no error."""
    if len({frozenset(filter(is_shift_sentence, said)) for said in assumptions}) < 2:
        return ()
    return (
        f"{logs} were not read with the same `shift`. Unless they were logged in different ways, "
        "their inputs are a step apart.",
    )


def joined(logs: Sequence[Provenance], counts: Sequence[int]) -> Provenance:
    """Return that of logs with so many transitions, one after another."""
    origins: list[Origin] = []
    resumes, first = [], 0
    for log, count in zip(logs, counts, strict=True):
        origins += log.origins or [Origin("", np.arange(count), np.arange(count))]
        resumes += [first + index for index in log.resumes]
        first += count
    doubts = shift_doubts("The joined parts", *(log.assumptions for log in logs))
    return Provenance(
        origins=tuple(origins) if any(log.origins for log in logs) else (),
        assumptions=tuple(dict.fromkeys(said for log in logs for said in log.assumptions)),
        interpolated=any(log.interpolated for log in logs),
        guessed_runs=any(log.guessed_runs for log in logs),
        resumes=tuple(resumes),
        warnings=tuple(dict.fromkeys(said for log in logs for said in log.warnings)) + doubts,
        end=logs[-1].end,
        no_end=logs[-1].no_end,
        loose_ends=sum(log.loose_ends for log in logs),
    )
