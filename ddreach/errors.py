"""The refusals. Each names its cause and the way out."""

from __future__ import annotations

from typing import Any


class DDReachError(ValueError):
    """The base of every refusal."""


class RankError(DDReachError):
    """The data do not determine the model."""


class InconsistentDataError(DDReachError):
    """No model meets the data and the stated bounds, so any guarantee would be vacuous.

    The array ``factors`` says by how much the noise bound is too small (per state for a box), and
    the zonotope ``noise`` is a bound that would fit. Both are None where the noise is not to blame.
    The ``message`` says the same in words.
    """

    def __init__(self, message: str, factors: Any = None, noise: Any = None) -> None:
        super().__init__(message)
        self.factors = factors
        self.noise = noise


class TooLargeError(DDReachError):
    """The answer would not fit in memory, or would take hours."""


class SetOverflowError(DDReachError):
    """The reach sets outgrew floating point.

    The ``message`` says where. From ``reach``, ``sets`` holds the steps before.
    """

    def __init__(self, message: str = "", sets: Any = None) -> None:
        super().__init__(message)
        self.sets = sets
