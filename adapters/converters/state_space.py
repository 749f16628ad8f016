"""A known model from a state-space system of python-control or SciPy."""

from __future__ import annotations

from typing import Any

import numpy as np

import ddreach as dd
from ddreach.times import Time


def from_state_space(
    system: Any, noise: dd.Zonotope, *, period: float | Time | None = None
) -> dd.Model:
    """Return ``x⁺ = A x + B u + w``, with w in ``noise``, for a discrete-time ``system``.

    That is a ``StateSpace`` of python-control or SciPy. C and D play no part, because reach sets
    hold states. Its ``dt`` has no unit, so to use times for steps give a ``period`` such as "0.5s".
    """
    if not all(hasattr(system, name) for name in ("A", "B", "dt")):
        raise dd.DDReachError(
            "`system` must be a StateSpace of python-control or scipy.signal, not a "
            f"{type(system).__name__}. Convert it with `control.ss(system)` or `system.to_ss()`."
        )
    # Continuous time is 0 in python-control and None in SciPy. python-control's None is "either".
    if system.dt is None or not system.dt > 0:
        raise dd.DDReachError(
            f"`system` is not in discrete time (dt = {system.dt}), so its A does not give the next "
            "state. Discretise it with `system.sample(dt)` or `system.to_discrete(dt)`."
        )
    return dd.known_linear(system.A, system.B if np.size(system.B) else None, noise, period=period)
