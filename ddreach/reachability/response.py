"""One step of a controller over a set, as an affine map. docs/proofs/control.md has the proof."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Array, KeepsFrozen, frozen, positive
from ..tolerances import TINY, rounding
from .controller import Controller

# Roundings in a clip or a gate, and in the matrices that are made from a controller's gains.
_OTHER_ROUNDINGS = 8


@dataclass(frozen=True, eq=False)
class Response(KeepsFrozen):
    """Holds (inputs, reference, next memory) for each point q of a set with the centre c, in

        center + slope @ (q − c) + bends @ β + [−errors, errors],   every |β_i| ≤ 1.

    q is (states, memory, sensor error, reference, v), and the memory is the controller's states
    followed by the commands that are on their way: input by input, the oldest first.
    ``bends`` hold what the limits add.
    """

    center: Array
    slope: Array
    bends: Array
    errors: Array


class _Form(NamedTuple):
    """Quantities ``center + slope @ (q − c, β) ± errors``. All forms of a step share their β."""

    center: Array
    slope: Array
    errors: Array

    def rows(self, chosen: slice | list[int]) -> _Form:
        return _Form(self.center[chosen], self.slope[chosen], self.errors[chosen])


def response(
    controller: Controller, output: Array, center: Array, generators: Array | None, *, first: bool
) -> Response:
    """Enclose one step over ⟨center, generators⟩. ``output`` maps the states to what is measured.

    Without ``generators``, run the law at the point ``center``, and return its derivative there.
    """
    law, lower, upper = controller.law, controller.lower, controller.upper
    m, (p, n) = law.input_dim, output.shape
    bends = m + len(law.integrating)
    forms = _AtPoint(center) if generators is None else _Arithmetic(center, generators, bends)
    x, states, waiting, error, r, v = forms.variables(
        [n, law.state_dim, sum(controller.delay), p, p, m]
    )
    y = forms.affine(output, x, error)
    if first:
        states = forms.affine(law.primer, _stacked(y, r, states), states)
    if first and controller.bumpless:
        # The integral terms hold the last inputs, and give up what the other terms add to them.
        others, count = law.command.copy(), len(law.integrating)
        others[:, 2 * p : 2 * p + count] = 0.0
        rest = forms.affine(others, _stacked(y, r, states), v).rows(list(law.integrating))
        states = forms.affine(-np.eye(law.state_dim, count), rest, states)
    known = _stacked(y, r, states)
    command = forms.affine(law.command, known, v)
    inputs = forms.clipped(command, lower, upper)
    following = forms.affine(law.update, known)
    if law.tracking.any():
        cut_off = forms.affine(-np.eye(m), command, inputs)
        following = forms.affine(law.tracking, cut_off, following)
    if law.integrating and law.anti_windup in ("limit", "conditional"):
        at, count = list(law.integrating), len(law.integrating)
        if law.anti_windup == "limit":
            integrals = forms.clipped(following.rows(slice(count)), lower[at], upper[at])
        else:
            gains = law.update[:count, : 2 * p]
            increment = forms.affine(gains, _stacked(y, r))
            allowed = forms.gated(increment, command.rows(at), lower[at], upper[at])
            integrals = forms.affine(np.eye(count), allowed, states.rows(slice(count)))
        following = _stacked(integrals, following.rows(slice(count, None)))
    queue = _stacked(waiting, inputs)
    applied, later = queue_order(controller.delay)
    result = _stacked(queue.rows(applied), r, following, queue.rows(later))
    slope, bent = result.slope[:, : len(center)], result.slope[:, len(center) :]
    parts = result.center, slope, bent[:, bent.any(axis=0)], result.errors
    return Response(*map(frozen, parts))


def queue_order(delays: tuple[int, ...]) -> tuple[list[int], list[int]]:
    """Of the waiting commands and then the new ones, return which act and which wait on."""
    applied, later, first = [], [], 0
    for i, delay in enumerate(delays):
        line = [*range(first, first + delay), sum(delays) + i]
        applied.append(line[0])
        later += line[1:]
        first += delay
    return applied, later


def _stacked(*forms: _Form) -> _Form:
    return _Form(*map(np.concatenate, zip(*forms, strict=True)))


def _split(form: _Form, sizes: list[int]) -> list[_Form]:
    return [form.rows(slice(*ends)) for ends in pairwise(accumulate(sizes, initial=0))]


class _AtPoint:
    """The operations of ``_Arithmetic`` on values and their derivatives, with no bounds."""

    def __init__(self, point: Array) -> None:
        self._point = point

    def variables(self, sizes: list[int]) -> list[_Form]:
        size = len(self._point)
        return _split(_Form(self._point, np.eye(size), np.zeros(size)), sizes)

    def affine(self, matrix: Array, form: _Form, plus: _Form | None = None) -> _Form:
        center, slope = matrix.dot(form.center), matrix.dot(form.slope)
        if plus is None:
            return _Form(center, slope, np.zeros(len(center)))
        return _Form(center + plus.center, slope + plus.slope, plus.errors)

    def clipped(self, form: _Form, lower: Array, upper: Array) -> _Form:
        center = np.minimum(np.maximum(form.center, lower), upper)
        return _Form(center, form.slope * (center == form.center)[:, None], form.errors)

    def gated(self, increment: _Form, command: _Form, lower: Array, upper: Array) -> _Form:
        center, slope, errors = increment
        stops = np.where(
            center > 0, command.center > upper, (center < 0) & (command.center < lower)
        )
        return _Form(np.where(stops, 0.0, center), slope * ~stops[:, None], errors)


class _Arithmetic:
    """Operations on forms over one set, each with a bound on its own rounding."""

    def __init__(self, center: Array, generators: Array, bends: int) -> None:
        self._center, self._generators, self._free = center, generators, len(center)
        self._radii = np.append(np.abs(generators).sum(axis=1), np.ones(bends))

    def variables(self, sizes: list[int]) -> list[_Form]:
        size = len(self._center)
        whole = _Form(self._center, np.eye(size, len(self._radii)), np.zeros(size))
        return _split(whole, sizes)

    def affine(self, matrix: Array, form: _Form, plus: _Form | None = None) -> _Form:
        """Return ``matrix @ form + plus``."""
        center, slope, sizes = matrix @ form.center, matrix @ form.slope, np.abs(matrix)
        errors, magnitude = sizes @ form.errors, sizes @ self._magnitude(form)
        if plus is not None:
            center, slope, errors = center + plus.center, slope + plus.slope, errors + plus.errors
            magnitude += self._magnitude(plus)
        errors += rounding(matrix.shape[1] + _OTHER_ROUNDINGS) * magnitude + TINY * (magnitude > 0)
        return _Form(center, slope, errors)

    def clipped(self, form: _Form, lower: Array, upper: Array) -> _Form:
        """Over a range, a clip is its chord's slope times its argument, plus an interval.

        Any slope is sound. The rest is piecewise linear, so it is extreme at an end or a corner.
        """
        low, high = self._range(form)
        inside = (lower <= low) & (high <= upper)
        if inside.all():
            return form
        ends = np.clip([low, high], lower, upper)
        beyond = ~inside & (ends[0] == ends[1])
        chord = np.where(inside, 1.0, (ends[1] - ends[0]) / positive(high - low))
        corners = np.clip([low, lower, upper, high], low, high)
        rest = np.clip(corners, lower, upper) - chord * corners
        least, most = rest.min(axis=0), rest.max(axis=0)
        bent = self._bent(form, chord, least, most, np.abs(corners).max(axis=0) + np.abs(ends[0]))
        # A saturated input is exactly at its limit.
        errors = np.where(beyond, 0.0, np.where(inside, form.errors, bent.errors))
        return _Form(np.where(beyond, ends[0], bent.center), bent.slope, errors)

    def gated(self, increment: _Form, command: _Form, lower: Array, upper: Array) -> _Form:
        """Return the increment, or 0 where it pushes a command that is beyond a limit further."""
        (low, high), (least, most) = self._range(command), self._range(increment)
        # Whether a rise, or a fall, may pass, and whether it may be stopped.
        rise_passes, rise_stops = (most > 0) & (low <= upper), (most > 0) & (high > upper)
        fall_passes, fall_stops = (least < 0) & (high >= lower), (least < 0) & (low < lower)
        if not (rise_stops | fall_stops).any():
            return increment
        # The pairs (increment, result) lie in the hull of these, and of (0, 0) if 0 is in range.
        ends = np.array([least, most])
        passes = np.where(ends > 0, rise_passes, fall_passes)
        stops = np.where(ends > 0, rise_stops, fall_stops)
        results = np.array([np.where(passes, ends, 0.0), np.where(stops, 0.0, ends)])
        lengths = np.abs(ends)
        share = (lengths * (passes + 1.0 - stops) / 2).sum(axis=0) / positive(lengths.sum(axis=0))
        rest = (results - share * ends).reshape(4, -1)
        rest = np.vstack([rest, np.where((least <= 0) & (most >= 0), 0.0, rest[0])])
        return self._bent(increment, share, rest.min(axis=0), rest.max(axis=0), lengths.max(axis=0))

    def _bent(self, form: _Form, factor: Array, least: Array, most: Array, size: Array) -> _Form:
        """Return ``factor * form + [least, most]``, with a factor of its own for each interval."""
        rows = np.arange(len(factor))
        slope = factor[:, None] * form.slope
        slope[rows, self._free + rows] = (most - least) / 2
        self._free += len(rows)
        errors = form.errors + rounding(_OTHER_ROUNDINGS) * (size + self._magnitude(form)) + TINY
        return _Form(factor * form.center + (least + most) / 2, slope, errors)

    def _magnitude(self, form: _Form) -> Array:
        return np.abs(form.center) + np.abs(form.slope) @ self._radii + form.errors

    def _range(self, form: _Form) -> tuple[Array, Array]:
        size, p = self._generators.shape
        reach = np.abs(form.slope[:, :size] @ self._generators).sum(axis=1)
        reach += np.abs(form.slope[:, size:]).sum(axis=1) + form.errors
        reach += rounding(len(self._radii) + p) * self._magnitude(form)
        return form.center - reach, form.center + reach
