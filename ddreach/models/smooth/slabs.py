"""Bounds on each coordinate of θ where |targets − normals @ θ| ≤ 1, for a stack of such polytopes.

A step has dozens of these small programs. The dual simplex method takes them all at once, where
HiGHS would take them one by one. It only proposes: `checked_box` holds the proof.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array, Indices, Mask, positive
from ...lp import LinearProgram
from ...tolerances import INCONSISTENT, rounding

# Tuning: the pivots for each coordinate. To stop sooner only widens the box.
_PIVOTS = 12

# Tuning: a pivot is at least this share of the largest entry in its row.
_SMALLEST_PIVOT = 1e-9


class Slabs(NamedTuple):
    """Indexed by polytope, sample and coordinate. The true normals lie within ``errors``."""

    normals: Array
    targets: Array
    errors: Array


class Proposal(NamedTuple):
    """Some samples and their multipliers, for each polytope and direction."""

    samples: Indices
    multipliers: Array
    seems_empty: Mask


def spanning(normals: Array) -> Indices:
    """Choose long and independent rows of each matrix, by Gram-Schmidt with pivoting."""
    rest, each, chosen = normals.copy(), np.arange(len(normals)), []
    for _ in range(normals.shape[2]):
        squares = np.einsum("ijk,ijk->ij", rest, rest)
        chosen.append(squares.argmax(axis=1))
        row = rest[each, chosen[-1]][:, None]
        rest -= rest @ row.swapaxes(1, 2) * (row / positive(squares.max(axis=1))[:, None, None])
    return np.array(chosen).T


def both_ways(size: int) -> Array:
    return np.vstack([np.eye(size), -np.eye(size)])


def propose(slabs: Slabs, directions: Array) -> Proposal:
    """Maximise ``direction @ θ`` for each direction.

    Any independent samples give a bound, once the sign of each multiplier has picked a side of its
    slab. Each pivot brings in the sample that the present vertex violates most.
    """
    normals, targets, _ = slabs
    count, _, size = normals.shape
    owner = np.repeat(np.arange(count), len(directions))
    costs = np.tile(directions, (count, 1))[:, None]
    first = spanning(normals)
    samples = first[owner]
    inverses = np.linalg.inv(normals[np.arange(count)[:, None], first])[owner]
    sides = np.where((costs @ inverses)[:, 0] < 0, -1.0, 1.0)
    # With a last coordinate of −1, one product gives the residuals.
    columns = np.concatenate([normals, targets[..., None]], axis=2).swapaxes(1, 2).copy()
    vertices = np.full((len(owner), size + 1), -1.0)
    going, seems_empty = np.arange(len(owner)), np.zeros(count, dtype=bool)
    for _ in range(_PIVOTS * size):
        heights = targets[owner[going, None], samples[going]] + sides[going]
        vertices[going, :-1] = (inverses[going] @ heights[..., None])[..., 0]
        residuals = vertices.reshape(count, len(directions), -1) @ columns
        residuals = residuals.reshape(len(owner), -1)
        entering = np.abs(residuals[going]).argmax(axis=1)
        worst = residuals[going, entering]
        violated = np.abs(worst) > 1 + INCONSISTENT
        going, entering, side = going[violated], entering[violated], np.sign(worst[violated])
        if not len(going):
            break

        inverse, each = inverses[going], np.arange(len(going))
        shares = (normals[owner[going], entering][:, None] @ inverse)[:, 0]
        rates = shares * sides[going] * side[:, None]
        usable = rates > _SMALLEST_PIVOT * np.abs(rates).max(axis=1, keepdims=True)
        ratios = np.where(usable, np.abs(costs[going] @ inverse)[:, 0] / rates, np.inf)
        leaving, bounded = ratios.argmin(axis=1), usable.any(axis=1)
        column = inverse[each, :, leaving] / shares[each, leaving, None]
        inverse -= column[:, :, None] * shares[:, None]
        inverse[each, :, leaving] = column

        seems_empty[owner[going[~bounded]]] = True
        going, leaving = going[bounded], leaving[bounded]
        inverses[going] = inverse[bounded]
        samples[going, leaving], sides[going, leaving] = entering[bounded], side[bounded]
    shape = count, len(directions), size
    # The updated inverses have drifted.
    bases = normals[owner[:, None], samples]
    multipliers = np.linalg.solve(bases.swapaxes(1, 2), costs.swapaxes(1, 2))
    return Proposal(samples.reshape(shape), multipliers.reshape(shape), seems_empty)


def checked_box(slabs: Slabs, samples: Indices, multipliers: Array) -> tuple[Array, Array]:
    """Return the lower and upper bounds that multipliers λ for ``both_ways`` prove, or NaN.

    λ·normals·θ ≤ λ·targets + ‖λ‖₁, and λ·normals misses its direction by a known defect. That
    defect times the largest |θ| is added, and the largest |θ| follows from the same inequalities.
    """
    size = samples.shape[2]
    normals, targets, errors = (
        part[np.arange(len(part))[:, None, None], samples] for part in slabs
    )
    sizes, directions = np.abs(multipliers), both_ways(size)
    supports = (multipliers * targets + sizes).sum(axis=2)
    supports += rounding(2 * size) * (sizes * (np.abs(targets) + 1)).sum(axis=2)
    defects = np.abs((multipliers[:, :, None] @ normals)[:, :, 0] - directions).sum(axis=2)
    defects += (sizes * (errors + rounding(size) * np.abs(normals)).sum(axis=3)).sum(axis=2)
    # With defects below 0.4, no |θ| is above 1/0.6 of the largest support. 2 covers the rounding.
    largest = np.where(defects.max(axis=1) < 0.4, 2 * np.abs(supports).max(axis=1), np.nan)
    supports += defects * largest[:, None]
    return -supports[:, size:], supports[:, :size]


def least_growth(normals: Array, targets: Array, growing: Array) -> float:
    """Return the least t ≥ −1 with |targets − normals @ θ| ≤ 1 + t · growing; inf if none is found.

    It only words refusals and estimates, so it is not checked.
    """
    scale, unit = max(np.abs(targets).max(), 1.0), positive(growing.max())
    lower = np.append(np.full(normals.shape[1], -np.inf), -unit / scale)
    program = LinearProgram(lower, np.full(len(lower), np.inf))
    for side in (1, -1):
        rows = np.column_stack([side * normals, -growing / unit])
        program.add_rows(rows, -np.inf, (1 + side * targets) / scale)
    solution = program.minimize_last()
    return np.inf if solution is None else float(solution.x[-1] * scale / unit)
