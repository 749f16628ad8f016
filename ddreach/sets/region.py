"""Unsafe and safe sets of any shape, and the plugins that make them from foreign objects."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Mask, as_array, as_count, as_dims
from ..errors import DDReachError
from ..expressions import as_indices
from ..text import plural
from ..times import Time, as_seconds, is_time, steps_outwards
from .polyhedron import Polyhedron
from .zonotope import Zonotope

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

PLUGIN_GROUP = "ddreach.converters"

Piece = Polyhedron | Zonotope


class Region:
    """A union of convex pieces, optionally on some states only and for some steps only.

    ``pieces`` is one set or a list: polyhedra, zonotopes, regions, or sets of another library
    that has a converter. ``dims`` lists the states that the pieces constrain, by name or by number.
    ``steps`` is ``(first, last)``, both included; ``last`` may be infinite. Either may be a time
    such as "90s", which is rounded outwards to a step. Reports call the region by its ``name``.
    For one that has a shape for each step, see ``moving``.

    >>> Region(Polyhedron([[-1]], [-60]), dims=[1], steps=(5, 10), name="overheat")
    <Region 'overheat': 1 piece, on states [1], steps 5 to 10>
    """

    __slots__ = ("_dims", "_name", "_pieces", "_steps")

    def __init__(
        self,
        pieces: Any,
        *,
        dims: Iterable[int | str] | str | None = None,
        steps: tuple[int | Time, float | Time] | None = None,
        name: str | None = None,
    ) -> None:
        given = list(pieces) if is_list(pieces) else [pieces]
        parts = [convert(part) for part in given]
        if len(parts) == 1 and isinstance(parts[0], Region):
            name = parts[0].name if name is None else name
        if name is not None and not isinstance(name, str):
            raise DDReachError(f"`name` must be text, not {name!r}.")
        self._name = name
        self._dims: tuple[Any, ...] | None = (
            _shared(parts, "dims") if dims is None else _as_keys(dims)
        )
        self._steps: tuple[Any, Any] | None = (
            _shared(parts, "steps") if steps is None else as_step_range(steps)
        )
        for inner in (part for part in given if isinstance(part, Region)):
            if inner.dims not in (None, self._dims) or inner.steps not in (None, self._steps):
                raise DDReachError(
                    f"{inner!r} has its own `dims` or `steps`, which a region around it cannot "
                    "change. Make the new region from its `pieces`."
                )
        self._pieces: tuple[Piece, ...] = tuple(
            piece for part in parts for piece in (part if isinstance(part, Region) else [part])
        )
        sizes = {piece.dim for piece in self._pieces}
        if not sizes:
            raise DDReachError("A region needs at least one piece, and this one has none.")
        if len(sizes) > 1:
            raise DDReachError(f"All pieces must have one dimension, not {sorted(sizes)}.")
        if self._dims is not None and {len(self._dims), len(set(self._dims))} != sizes:
            raise DDReachError(
                f"`dims` must list {sizes.pop()} different states, one for each dimension of the "
                f"pieces, not {list(self._dims)}."
            )

    @staticmethod
    def moving(
        shapes: Iterable[Any],
        *,
        dims: Iterable[int | str] | str | None = None,
        after: Literal["stays", "ends"] | None = None,
        name: str | None = None,
    ) -> Region:
        """Return a moving obstacle or corridor, with one of ``shapes`` for each step from 0.

        A shape is anything that a region takes, or None where nothing is to be checked. ``dims``
        and ``name`` are as for any region. A question with more steps than there are shapes is
        refused, unless ``after`` says that the last shape "stays", or that the region "ends".
        It has no ``pieces`` of its own: ask ``at`` for a step.

        >>> cart = Region.moving([Polyhedron.from_bounds([k], [k + 1]) for k in range(4)])
        >>> cart, cart.at(2).contains([2.5])
        (<Region: moving, steps 0 to 3>, True)
        """
        return MovingRegion(shapes, dims=dims, after=after, name=name)

    def at(self, step: int) -> Region | None:
        """Return the shape at ``step``, as a region without steps, or None if it has none then."""
        first, last = _in_steps(self, None).steps or (0, math.inf)
        if not first <= as_count(step, "step") <= last:
            return None
        return Region(self.pieces, dims=self._dims, name=self._name)

    @property
    def pieces(self) -> tuple[Piece, ...]:
        return self._pieces

    @property
    def dims(self) -> tuple[Any, ...] | None:
        return self._dims

    @property
    def steps(self) -> tuple[int, float] | None:
        """A time stands as it was given. The regions of a report have the step that it came to."""
        return self._steps

    @property
    def name(self) -> str | None:
        return self._name

    def contains(self, points: ArrayLike) -> bool | Mask:
        """Tell whether ``points`` lie in some piece: one state, or each row."""
        states = as_array(points, "points", copy=False)
        if self._dims is not None:
            states = np.atleast_1d(states)
            states = states[..., list(as_dims(self._dims, states.shape[-1]))]
        inside: Any = np.array([piece.contains(states) for piece in self.pieces]).any(axis=0)
        return inside if inside.ndim else bool(inside)

    def __iter__(self) -> Iterator[Piece]:
        return iter(self.pieces)

    def __len__(self) -> int:
        return len(self.pieces)

    def __repr__(self) -> str:
        facts = ["moving" if isinstance(self, MovingRegion) else plural(len(self), "piece")]
        if self._dims is not None:
            facts.append(f"on states {list(self._dims)}")
        if self._steps is not None:
            facts.append(f"steps {self._steps[0]} to {self._steps[1]}")
        return f"<Region{'' if self._name is None else f' {self._name!r}'}: {', '.join(facts)}>"


class MovingRegion(Region):
    """Its ``shapes`` are by step. It refuses to give ``pieces``, lest they be read as one union."""

    __slots__ = ("after", "shapes")

    def __init__(self, shapes: Any, *, dims: Any, after: str | None, name: str | None) -> None:
        if not is_list(shapes) and not (isinstance(shapes, np.ndarray) and shapes.ndim == 1):
            raise DDReachError(
                "`shapes` must be a list with a set or None for each step, not a "
                f"{type(shapes).__name__}."
            )
        if not (after is None or (isinstance(after, str) and after in ("stays", "ends"))):
            raise DDReachError(f'`after` must be "stays" or "ends", not {after!r}.')
        dims = None if dims is None else _as_keys(dims)
        self.after = after
        self.shapes = tuple(_as_shape(shape, step, dims) for step, shape in enumerate(shapes))
        given = {step: shape for step, shape in enumerate(self.shapes) if shape is not None}
        if not given:
            raise DDReachError("`shapes` holds no set, so there would be nothing to check.")
        if after == "stays" and self.shapes[-1] is None:
            raise DDReachError('The last of `shapes` is None, which cannot stay. Use "ends".')
        last = math.inf if after == "stays" else max(given)
        if len(places := {shape.dims for shape in given.values()}) > 1:
            raise DDReachError("All `shapes` must be on the same `dims`.")
        pieces = [piece for shape in given.values() for piece in shape]
        super().__init__(pieces, dims=places.pop(), steps=(min(given), last), name=name)

    @property
    def pieces(self) -> tuple[Piece, ...]:
        raise DDReachError(
            f"{self!r} has a shape for each step, and one fixed set is needed here. Take the "
            "shape of a step with `at`. `check` takes it whole, in a list beside other regions."
        )

    def at(self, step: int) -> Region | None:
        self.require_known(step := as_count(step, "step"))
        if step >= len(self.shapes) and self.after == "ends":
            return None
        shape = self.shapes[min(step, len(self.shapes) - 1)]
        return None if shape is None else Region(shape.pieces, dims=self._dims, name=self._name)

    def require_known(self, step: float) -> None:
        if step >= len(self.shapes) and self.after is None:
            raise DDReachError(
                f"{self._name or 'The moving region'!r} is given for steps 0 to "
                f"{len(self.shapes) - 1}, and is needed "
                f"{'for all time' if step == math.inf else f'at step {step}'}. Give more steps of "
                'it, or set `after`: its last shape "stays", or it "ends".'
            )


def _as_shape(shape: Any, step: int, dims: Any) -> Region | None:
    try:
        region = None if shape is None else Region(shape, dims=dims)
        if region is not None and region.steps is not None:
            raise DDReachError("It has `steps` of its own, and its place in the list is its step.")
    except DDReachError as error:
        raise DDReachError(f"The shape of step {step}: {error}") from None
    return region


def stages(region: Region, last: float) -> list[Region]:
    """Return fixed regions that together say the same, for a question that ends at ``last``."""
    if not isinstance(region, MovingRegion):
        return [region]
    region.require_known(last)
    if any(shape is not None for shape in region.shapes[int(min(last, len(region.shapes))) + 1 :]):
        raise DDReachError(
            f"{region.name!r} is given for steps 0 to {len(region.shapes) - 1}, and the question "
            f"ends at step {last}, so it cannot be checked whole. Ask for more steps, or give "
            "fewer of it."
        )
    ends: list[float] = list(range(len(region.shapes)))
    if region.after == "stays":
        ends[-1] = last
    return [
        Region(shape, steps=(step, ends[step]), name=region.name)
        for step, shape in enumerate(region.shapes)
        if shape is not None
    ]


def all_pieces(region: Region) -> tuple[Piece, ...]:
    """Return the pieces of all steps. For a moving region, their union is not the region."""
    return region._pieces


def is_list(value: Any) -> bool:
    """Foreign sets can be iterable too, so only these types count as lists of sets."""
    return isinstance(value, list | tuple | Iterator)


def _as_keys(dims: Any) -> tuple[int | str, ...]:
    keys = list(dims) if isinstance(dims, Iterable) and not isinstance(dims, str) else [dims]
    return tuple(str(key) if isinstance(key, str) else as_count(key, "dims") for key in keys)


def as_regions(
    value: Any, role: str, dim: int, names: Sequence[str] | None, step_seconds: float | None = None
) -> list[Region]:
    """Return a named region for each set in ``value``, with ``dims`` and ``steps`` as numbers.

    The ``names`` of the ``dim`` states come first, and a region may be on the others too. Without
    them, sets are only converted.
    """
    items = [] if value is None else list(value) if is_list(value) else [value]
    regions = []
    for index, item in enumerate(items):
        region = item if isinstance(item, Region) else Region(item)
        if region.name is None:
            name = f"{role} set {index + 1}" if len(items) > 1 else f"{role} set"
            region = _relabelled(region, region.dims, name)
        if names is not None:
            region = _in_steps(_placed(region, dim, names), step_seconds)
        regions.append(region)
    return regions


def _placed(region: Region, dim: int, names: Sequence[str]) -> Region:
    size = all_pieces(region)[0].dim
    if region.dims is None and size == dim:
        return region
    if region.dims is None and not dim < size <= len(names):
        raise DDReachError(
            f"{region.name!r} has dimension {size}, and the states have {dim}. For a set on some "
            "states only, name them with `dims`."
        )
    try:
        dims = as_indices(region.dims or range(size), names, "dims")
    except DDReachError as error:
        raise DDReachError(f"{region.name!r}: {error}") from None
    return _relabelled(region, dims, region.name)


def _relabelled(region: Region, dims: Any, name: str | None) -> Region:
    if isinstance(region, MovingRegion):
        shapes = [None if shape is None else shape.pieces for shape in region.shapes]
        return MovingRegion(shapes, dims=dims, after=region.after, name=name)
    return Region(region.pieces, dims=dims, steps=region.steps, name=name)


def _in_steps(region: Region, step_seconds: float | None) -> Region:
    """Return a region with steps for its times."""
    if region.steps is None or not any(map(is_time, region.steps)):
        return region
    try:
        steps = steps_outwards(region.steps, step_seconds)
        return Region(region.pieces, dims=region.dims, steps=steps, name=region.name)
    except DDReachError as error:
        raise DDReachError(f"{region.name!r}: {error}") from None


def as_step_range(steps: Any) -> tuple[Any, Any]:
    """Return two counts. Times stay as they are, until that of a step is known."""
    if isinstance(steps, range) and steps.step == 1 and len(steps):
        steps = (steps[0], steps[-1])
    if not isinstance(steps, list | tuple | np.ndarray) or len(steps) != 2:
        raise DDReachError(f"`steps` must be (first, last), not {steps!r}.")
    if any(map(is_time, steps)):
        return _as_window(*steps)
    endless = isinstance(steps[1], float) and steps[1] == math.inf
    first, last = as_count(steps[0], "steps"), math.inf if endless else as_count(steps[1], "steps")
    if first > last:
        raise DDReachError(f"`steps` must be (first, last), and {first} is after {last}.")
    return first, last


def _as_window(first: Any, last: Any) -> tuple[Any, Any]:
    seconds = [as_seconds(end, "steps") for end in (first, last) if is_time(end)]
    if seconds != sorted(seconds):
        raise DDReachError(f"`steps` must be (first, last), and {first} is after {last}.")
    counts = as_step_range((0 if is_time(first) else first, math.inf if is_time(last) else last))
    return first if is_time(first) else counts[0], last if is_time(last) else counts[1]


def convert(value: Any) -> Piece | Region:
    """Return one of our sets, by the plugin named after the package that defines the value."""
    if isinstance(value, Polyhedron | Zonotope | Region):
        return value
    packages = dict.fromkeys(kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    for package in packages:
        for plugin in _plugins():
            if plugin.name == package and (found := plugin.load()(value)) is not NotImplemented:
                if is_list(found):
                    return Region(found)
                if isinstance(found, Polyhedron | Zonotope | Region):
                    return found
                raise DDReachError(f"The converter {plugin.value} returned {found!r}, not a set.")
    raise DDReachError(
        f"A {type(value).__name__} is not a set that ddreach knows. Pass a Polyhedron, a Zonotope "
        f"or a Region, or register a converter under the entry-point group {PLUGIN_GROUP!r}."
    )


@functools.cache
def _plugins() -> tuple[EntryPoint, ...]:
    from importlib.metadata import entry_points

    return tuple(entry_points(group=PLUGIN_GROUP))


def _shared(parts: list[Piece | Region], attribute: str) -> Any:
    values = {getattr(part, attribute, None) for part in parts}
    if len(values) > 1:
        raise DDReachError(
            f"The pieces of one region must have the same `{attribute}`. Pass them to `check` "
            "as a list of regions."
        )
    return values.pop() if values else None
