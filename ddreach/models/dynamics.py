"""A model as the rest of the core sees it. Nothing above asks which kind it is."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from ..arrays import Array, Indices
from ..errors import DDReachError
from ..expressions import require_order
from ..history import History
from ..identification import Candidates
from ..sets import Zonotope
from ..text import plural
from ..times import in_seconds, is_time, period_and_unit, unlike_periods
from ..trajectories import Trajectories, as_names
from .base import Model, has_own_step
from .data_region import DataRegion
from .plan_bounds import PlanBounds
from .propagator import Propagator, ZonotopePropagator
from .replay import Replay
from .simulation import Simulation


class Dynamics(Model):
    """What every built-in model declares, with the values of one that has nothing to say."""

    input_names: Sequence[str] | None = None
    period: float | None = None  # in the unit of the log's times
    step_seconds: float | None = None  # the same in seconds, if that unit is known
    memory = 0  # the past transitions that a step depends on
    coverage = 1.0  # the share of runs that its sets are meant to hold
    meaning: str | None = None  # of that share, if it is below 1
    confidence: float | None = None  # with which that share is guaranteed, if it is
    is_linear = False
    bounds_plans = False  # as a whole, and not step by step
    noise: Zonotope | None = None
    measurement_noise: Zonotope | None = None
    data_region: DataRegion | None = None
    effort = 1  # the time of one step, in milliseconds or so
    warnings: Sequence[str] = ()  # for every verdict
    refutation: str | None = None  # why a test on held-out data forbids "safe"
    hints: Sequence[str] = ()  # for when it is too uncertain

    @property
    def original(self) -> Model:
        """The model that the caller gave."""
        return self

    @property
    def can_enclose(self) -> bool:
        """Whether it tells how a successor depends on the state and the input."""
        return type(self.original).enclose is not Model.enclose

    @property
    def has_runs(self) -> bool:
        """Whether its kind names single systems, among which to seek a counterexample."""
        return type(self).candidates is not Dynamics.candidates

    def propagator(
        self, state: Zonotope, history: History | None, order: float, kept: int
    ) -> Propagator:
        """Start from ``state``, whose first ``kept`` generators keep their factors throughout."""
        return ZonotopePropagator(self.original, state, order, kept)

    def plan_propagator(
        self, start: Zonotope, history: History | None, plan: Array
    ) -> Propagator | None:
        """Start from a point with all inputs known, if the model can do better for that."""
        return None

    def plan_bounds(
        self, start: Zonotope, history: History | None, plans: Zonotope, tracked: int
    ) -> PlanBounds:
        """Bound each of the ``plans`` by their first ``tracked`` factors, if ``bounds_plans``."""
        raise NotImplementedError

    def replay(self, start: Zonotope, history: History | None, most: int | None) -> Replay | None:
        """Prepare at most about that many runs of a closed loop, if it has errors to replay."""
        return None

    def input_range(self) -> Array:
        """Return a lower and an upper row, beyond which ``plan_bounds`` get much wider."""
        raise NotImplementedError

    def candidates(self) -> Candidates | None:
        """Return the parameters of the systems that a counterexample may use; None if none."""
        return None

    def simulation(
        self, parameters: Array, states: Array, history: History | None, plan: Array | None
    ) -> Simulation:
        """Start a run of one of the candidates. Without a controller, its ``plan`` is known."""
        raise NotImplementedError

    def bounds_on(
        self, data: Trajectories, firsts: Indices, steps: int
    ) -> tuple[Array, Array] | None:
        """Return the bounds of many logged windows, if that is quicker than one by one."""
        return None

    def history_for(self, available: int) -> int:
        """Return the transitions to put before a logged window: those ``available``, if they do."""
        return self.memory

    def spans(self) -> Array | None:
        """Return the width of each state's range in the log."""
        return self.data_region.spans(self.state_dim) if self.data_region else None

    def advice(self, *, too_wide: bool) -> list[str]:
        """Say what would help where a proof fails, or where the sets are wider than the log."""
        return []

    def remedies(self, cause: str, *, has_history: bool) -> list[str]:
        """Say what would help against one cause of the width that its propagator names."""
        return []

    def require_horizon(self, steps: float) -> None:
        """Refuse more steps than the model says anything about."""

    def require_enclosure(self, purpose: str) -> None:
        if not self.can_enclose:
            raise DDReachError(
                f"{purpose} needs to know how a successor depends on the state and the input, and "
                f"{type(self.original).__name__} has no `enclose` that tells it. Use a built-in "
                "model with a noise bound, or write that method for a model of your own."
            )

    def require_plan_sets(self, *, controlled: bool) -> None:
        """Refuse ``safe_inputs``, unless the model tells how its sets depend on the plan."""
        self.require_enclosure("`safe_inputs`")

    def require_feedback(self) -> None:
        """Refuse a controller, unless the propagator keeps the tie between inputs and states."""
        self.require_enclosure("A controller")

    def require_signals(self, data: Trajectories, name: str) -> None:
        """Refuse data that are plainly not of these signals. Other names may mean the same."""
        if (data.state_dim, data.input_dim) != (self.state_dim, self.input_dim):
            raise DDReachError(
                f"`{name}` must have the model's {plural(self.state_dim, 'state')} and "
                f"{plural(self.input_dim, 'input')}, not {data.state_dim} and {data.input_dim}."
            )
        states = as_names(self.state_names, "state_names", "x", self.state_dim)
        inputs = as_names(self.input_names, "input_names", "u", self.input_dim)
        if self.state_names:
            labels = (*data.state_names, *data.input_names)
            require_order(labels, (*states, *inputs), name, swaps_only=True)
        if periods := unlike_periods(data, self):
            raise DDReachError(
                f"`{name}` has a period of {periods[0]}, and the model's log {periods[1]}. "
                "Read both with the same `period`, in the same unit."
            )


class _UsersModel(Dynamics):
    """Only these attributes of a user's model are read, so every other name stays the user's."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.state_dim, self.input_dim, self.basis = model.state_dim, model.input_dim, model.basis
        for name in ("state_names", "input_names", "period", "measurement_noise"):
            setattr(self, name, getattr(model, name, None))
        if is_time(self.period):
            with suppress(DDReachError):  # a label such as "daily" stays the user's
                self.period, unit = period_and_unit(self.period)
                self.step_seconds = in_seconds(self.period, unit)

    @property
    def assumptions(self) -> Sequence[str]:  # type: ignore[override]
        """It may add some as it goes."""
        return self._model.assumptions

    @property
    def original(self) -> Model:
        return self._model


def as_dynamics(value: Any) -> Dynamics:
    if isinstance(value, Dynamics):
        return value
    if not isinstance(value, Model):
        raise DDReachError(
            f"`model` must come from a fit function or known_linear, or subclass ddreach.Model; "
            f"a {type(value).__name__} does not."
        )
    if not hasattr(value, "state_dim"):
        raise DDReachError(f"{type(value).__name__} must set `state_dim`, its number of states.")
    if not has_own_step(value) and type(value).enclose is Model.enclose:
        raise DDReachError(f"{type(value).__name__} must have a method `enclose` or `step`.")
    return _UsersModel(value)
