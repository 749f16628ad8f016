"""A run that the data allow and that is not safe."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..arrays import Array, KeepsFrozen
from ..text import printable

_SHOWN = 12


@dataclass(frozen=True, eq=False, repr=False)
class Counterexample(KeepsFrozen):
    """A run of x⁺ = A x + B u + offset + w that violates requirement ``name`` by its last step.

    ``A``, ``B`` and ``offset`` fit the data and all stated bounds, so the data cannot rule this run
    out. That does not prove that the real machine does it. Rows are steps; ``states`` has one row
    more than ``inputs`` and ``noise``.

    A nonlinear model has ``parameters`` in place of the matrices. For equations they map each name
    to its value. For a polynomial they map each state to its coefficients by monomial, such as
    "1", "x" and "x**2*y", in the units of the log. Their digits all count.

    For a calibrated model the run is its best prediction: there are no matrices, and no noise.
    If it ``is_scenario``, it is a typical one of the scenarios, most of which violate.

    Under a controller, ``inputs`` are what it applies. Four more arrays then have a row for each
    state: its ``signals`` (the states, the inputs and the reference), what is ``added`` to its
    command, its ``sensor_noise``, and its ``memory`` (its states, then its pending commands).
    At step 0 that is before a derivative term is primed, or a bumpless integral term is set.
    A controller that is a Python function shows no ``memory``.
    """

    A: Array | None
    B: Array | None
    offset: Array | None
    states: Array
    inputs: Array
    noise: Array
    name: str
    signals: Array | None = None
    added: Array | None = None
    sensor_noise: Array | None = None
    memory: Array | None = None
    is_scenario: bool = False
    parameters: dict[str, Any] | None = None

    @property
    def step(self) -> int:
        return len(self.states) - 1

    def __repr__(self) -> str:
        return f"<Counterexample: violates {self.name!r} at step {self.step}{system_text(self)}>"


def system_text(run: Counterexample) -> str:
    """Return a clause on its parameters, rounded, if it has any."""
    values: dict[str, float] = {}
    for name, value in (run.parameters or {}).items():
        if isinstance(value, dict):
            values |= {f"{name}[{monomial}]": each for monomial, each in value.items()}
        else:
            values[name] = value
    if len(values) > _SHOWN:
        return f", with the {len(values):,} numbers in `parameters`"
    pairs = [f"{printable(name)} = {value + 0.0:.6g}" for name, value in values.items()]
    return f", with {', '.join(pairs)}" if pairs else ""
