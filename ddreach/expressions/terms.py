"""The terms of an equation, as trees that any kind of arithmetic can evaluate."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypeVar

Value = TypeVar("Value")


@dataclass(frozen=True, order=True)
class Term:
    """Terms that are written alike are equal, and so are computed once.

    ===================================  =========  ==========================================
    ``operation``                        operands   ``value``
    ===================================  =========  ==========================================
    "number"                             none       the number
    "signal"                             none       its place among the states and the inputs
    "+"                                  several
    "*", "min", "max"                    two
    "**"                                 one        the exponent: −1 divides, 1/2 is a root
    "sin", "cos", "tanh", "exp", "log",  one
    "abs"
    ===================================  =========  ==========================================
    """

    operation: str = field(compare=False)
    operands: tuple[Term, ...] = field(default=(), compare=False)
    value: Fraction = field(default=Fraction(0), compare=False)
    text: str = field(default="", compare=False)  # as the user wrote it, for messages
    # The whole tree, spelt out: comparing the operands themselves is slow, and recurses deeply.
    key: str = field(init=False, repr=False)

    def __post_init__(self) -> None:
        operands = ",".join(each.key for each in self.operands)
        object.__setattr__(self, "key", f"{self.operation} {self.value}({operands})")


class Schedule:
    """The distinct parts of some terms, each after its operands."""

    def __init__(self, terms: Iterable[Term]) -> None:
        places: dict[Term, int] = {}
        self._steps: list[tuple[Term, list[int]]] = []

        def place(term: Term) -> int:
            if term not in places:
                operands = [place(each) for each in term.operands]
                places[term] = len(self._steps)
                self._steps.append((term, operands))
            return places[term]

        self._results = [place(term) for term in terms]
        self.count = len(self._results)

    def __len__(self) -> int:
        return len(self._steps)

    def parts(self) -> list[Term]:
        return [term for term, _ in self._steps]

    def evaluate(self, compute: Callable[[Term, list[Value]], Value]) -> list[Value]:
        """Return the value of each term. ``compute`` gets a part and the values of its operands."""
        values: list[Value] = []
        for term, operands in self._steps:
            values.append(compute(term, [values[i] for i in operands]))
        return [values[i] for i in self._results]
