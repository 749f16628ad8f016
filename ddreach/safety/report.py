"""The verdict, with its evidence."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, KeepsFrozen
from ..reachability import Induction
from ..sets import Basis, Region
from ..text import Printed, aligned, bulleted, indented, listed, printable, rounded, wrapped
from ..times import step_text
from .certificate import Certificate
from .counterexample import Counterexample, system_text
from .finding import Finding, Verdict
from .wording import ALL_TIME, described, is_endless

_SHOWN = 12
_NAME = 40  # characters
_ALWAYS_SHOWN = ("initial set", "inputs", "noise", "model", "prediction error")


@dataclass(frozen=True, eq=False, repr=False)
class Report(Printed, KeepsFrozen):
    """The result of ``check``. It has no truth value: compare ``verdict`` with "safe".

    The verdict holds under the ``assumptions``, and its ``basis`` is "guaranteed" or "empirical".
    Its evidence is the ``certificates``, or the ``counterexample``. ``unsafe`` and ``safe`` are the
    regions that were checked, over ``state_names``, or under a controller over ``signal_names``.
    For a calibrated model, ``meaning`` says in a sentence what its coverage means.
    ``findings`` has what became of each region and formula on its own.

    ``step`` is the first step that is not proved safe, and ``unproved`` names all that fail
    there. It is None if all are, even where sets that cannot be relied on leave the verdict
    inconclusive. ``margins`` has one entry for each step: a lower bound on the distance to danger,
    0 where the step is not proved, and inf where nothing applies. For a formula it bounds the
    robustness, at the step that decides. Unless the verdict is safe,
    ``width_shares`` splits the width at ``step`` by cause, and ``advice`` says what would help.
    ``warnings`` say why the verdict may not be one to act on. Steps count as the indices of the
    sets do; for a slice, ``original_steps`` has the number of each before slicing.
    ``step_seconds`` is the time of a step, if that is known.

    For all time, ``proof`` is that of the sets, or ``no_proof`` says why they have none; ``step``
    is then one beyond the last set, unless an earlier one fails.
    """

    verdict: Verdict
    basis: Basis
    assumptions: tuple[str, ...]
    step: int | None
    counterexample: Counterexample | None
    certificates: tuple[Certificate, ...]
    margins: Array
    unproved: tuple[str, ...]
    width_shares: dict[str, Array] | None
    advice: tuple[str, ...]
    unsafe: tuple[Region, ...]
    safe: tuple[Region, ...]
    state_names: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    original_steps: tuple[int, ...] | None = None
    signal_names: tuple[str, ...] = ()
    proof: Induction | None = None
    no_proof: str | None = None
    meaning: str | None = None
    step_seconds: float | None = None
    findings: tuple[Finding, ...] = ()

    def __bool__(self) -> bool:
        raise TypeError('A report has no truth value. Test `report.verdict == "safe"`.')

    def __repr__(self) -> str:
        estimate = ""
        if self.basis == "empirical" and (self.step is not None or self.verdict == "safe"):
            estimate = f" {self.meaning or 'This rests on an estimate: see the assumptions.'}"
        parts = [
            f"Verdict: {self.verdict} ({self.basis})",
            *(wrapped(warning, "  Warning: ") for warning in self.warnings),
            wrapped(self._summary() + estimate, "  "),
        ]
        checked = [
            f"{verb} {described(region, self.signal_names or self.state_names, self.step_seconds)}"
            for verb, regions in (("Stay out of", self.unsafe), ("Stay inside", self.safe))
            for region in regions[:_SHOWN]
        ]
        formulas = [each for each in self.findings if each.formula is not None]
        checked += map(_required, formulas[:_SHOWN])
        more = len(self.unsafe) + len(self.safe) + len(formulas) - len(checked)
        if checked:
            parts += ["Checked:", bulleted(checked + ([f"And {more:,} more."] if more else []))]
        if len(self.findings) > 1 or any(f.violating_share is not None for f in self.findings):
            parts += ["Each on its own:", indented(self._table())]
        if self.proof is not None:
            parts += ["Why the sets cover all time:", wrapped(repr(self.proof), "  ")]
        if self.width_shares and self.step:
            step = min(self.step, len(self.margins) - 1)
            parts += [f"Where the width at step {step} comes from:", indented(self._shares())]
        if self.advice:
            parts += ["What would help:", bulleted(self.advice)]
        return "\n".join(
            [*parts, "Assumptions:", bulleted(a for a in self.assumptions if a != self.meaning)]
        )

    def _summary(self) -> str:
        if self.step is None:
            step = self._named(int(np.argmin(self.margins)))
            margin = rounded(self.margins.min(), 4, up=False)
            endless = any(is_endless(region) for region in self.unsafe + self.safe)
            endless |= any(each.formula and ALL_TIME in each.reading for each in self.findings)
            when = "for all time" if self.proof is not None and endless else "at every step checked"
            clear = f"{when}, with a margin of at least {margin}"
            clear += f", least at step {step}" if self.step_seconds else f" (step {step})"
            if self.verdict != "safe":
                return f"The sets are clear {clear}, but cannot be relied on: see the warnings."
            if any(each.by_scenarios for each in self.findings):
                return self._by_scenarios()
            return f"{'The tube is clear' if self.meaning else 'Proved'} {clear}."
        fails = "at which the tube is not clear" if self.meaning else "that is not proved safe"
        first = f"Step {self._named(self.step)} is the first {fails}"
        first += f", for {', '.join(map(repr, self.unproved))}." if self.unproved else "."
        if (run := self.counterexample) is None and self.step == len(self.margins):
            return f"{first} The sets end there, and no run that violates a condition was found."
        if run is None and self.meaning:
            first += " No best prediction was found to violate a condition."
            if any(each.step is not None and each.violating_share == 0 for each in self.findings):
                first += " That no scenario fails is not enough: a new run may lie further out."
            return first
        if run is None:
            return f"{first} No run that violates a condition was found: the sets may be too large."
        signals = ""
        if run.signals is not None:
            values = list(zip(self.signal_names, run.signals[-1], strict=True))
            pairs = values[len(self.state_names) :][:_SHOWN]
            signals = f", with {', '.join(f'{name} = {value + 0.0:.4g}' for name, value in pairs)}"
        if run.step == 0:
            return (
                f"The initial set holds {listed(run.states[0])}{signals}, which violates "
                f"{run.name!r}."
            )
        if self.meaning:
            which = "The best prediction itself"
            if run.is_scenario:
                which = "Most scenarios fail, though the best prediction does not. A typical one"
            return (
                f"{first} {which} goes from {listed(run.states[0])} to "
                f"{listed(run.states[-1])} at step {self._named(run.step)}{signals}, which "
                f"violates {run.name!r}."
            )
        system = f"{system_text(run)}," if run.parameters else ""
        return (
            f"{first} A model that meets the assumptions{system} goes from "
            f"{listed(run.states[0])} to {listed(run.states[-1])} at step {self._named(run.step)}"
            f"{signals}, which violates {run.name!r}. The data cannot rule this run out. That does "
            "not prove that the real machine does it."
        )

    def _by_scenarios(self) -> str:
        names = [repr(each.name) for each in self.findings if each.by_scenarios]
        them = "it" if len(names) == 1 else "all of them together"
        rest = " The tube is clear of the rest, which is an estimate of its own."
        return (
            f"The tube does not prove {', '.join(names[:_SHOWN])}, but every scenario meets "
            f"{them}, with room for a new run to lie further out. So about as large a share of "
            f"runs should meet {them} as the tube is sized to hold. That is an estimate, and no "
            "proof." + (rest if len(names) < len(self.findings) else "")
        )

    def _table(self) -> str:
        """Of many, show those that fail."""
        shown = self.findings
        if len(shown) > _SHOWN:
            shown = tuple(sorted(shown, key=lambda each: each.verdict == "safe")[:_SHOWN])
        table = [["", "verdict", "margin", "scenarios that fail"]]
        for each in shown:
            name = each.name if len(each.name) <= _NAME else f"{each.name[: _NAME - 3]}..."
            verdict, margin, share = str(each.verdict), "-", each.violating_share
            if verdict == "safe":
                margin = rounded(each.margin, 4, up=False)
                if share is not None:
                    verdict += ", by the scenarios" if each.by_scenarios else ", by the tube"
            failed = "" if share is None else f"{100 * share:.3g}%"
            table.append([printable(name), verdict, margin, failed])
        return aligned(table if table[1][-1] else [row[:-1] for row in table])

    def _named(self, step: int) -> str:
        if self.original_steps is None:
            return step_text(step, self.step_seconds)
        original = step_text(self.original_steps[step], self.step_seconds)
        return f"{original} [index {step} of this slice]"

    def _shares(self) -> str:
        assert self.width_shares is not None
        shares = {
            c: s for c, s in self.width_shares.items() if c in _ALWAYS_SHOWN or s.max() >= 0.005
        }
        rows = [(printable(name), [i]) for i, name in enumerate(self.state_names)]
        if len(rows) > _SHOWN:
            rows = [("mean", list(range(len(rows))))]
        table = [[name, *(f"{s[at].mean():.0%}" for s in shares.values())] for name, at in rows]
        return aligned([["", *shares], *table])


def _required(finding: Finding) -> str:
    name = "" if finding.name == finding.formula else f" {finding.name!r}:"
    return f"Require{name} {' '.join(str(finding.formula).split())}. {finding.reading}"
