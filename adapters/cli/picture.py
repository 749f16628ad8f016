"""The picture that ``--plot`` saves."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np

import ddreach as dd
from ddreach.reachability import as_reach_sets

from ..plots import plot
from ..plots.bands import bands
from ..plots.evidence import draw_signal, draw_windows, time_scale
from ..plots.marks import legend_entries
from ..plots.panels import add_shared_legend, add_title, chosen_panels, draw_panels, panels_size
from ..plots.signals import constrained
from ..problem import Problem
from .drawing import drawing

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
_DWARFED = 30
_MAX_PANELS = 6


def picture_format(path: Path) -> str:
    if (suffix := path.suffix.lower()[1:]) not in FORMATS:
        raise dd.DDReachError(
            f"--plot: the name must end in .png, .pdf, .svg or .jpg, not {path.name!r}."
        )
    return suffix


@drawing()
def render(
    problem: Problem,
    sets: dd.ReachSets,
    report: dd.Report | None,
    validation: dd.Validation | None,
    dims: list[int] | None,
    path: Path,
) -> bytes:
    """Draw a plane of two states, and beside it a panel for each signal, or each of ``dims``.

    Below them go the held-out windows, if the model was tested on any.
    """
    from matplotlib.figure import Figure

    regions = {"unsafe": problem.unsafe, "safe": problem.safe, "required": bands(sets, report)}
    chosen, note = chosen_panels(sets, regions, report, dims)
    leading = [i for i in (*constrained(regions, report), *range(sets.dim)) if i < sets.dim]
    plane = dims or sorted(list(dict.fromkeys(leading))[:2])
    run = None if report is None else report.counterexample
    if (count := _telling_steps(sets, report)) < len(sets):
        sets = as_reach_sets(sets[:count])
        note = f", steps 0 to {count - 1}: the later sets are far larger{note}"

    width, height = panels_size(len(chosen))
    widths = [6, width - 1.5] if len(plane) == 2 else [width]
    tested = [] if validation is None else [i for i in plane if i < sets.dim]
    heights = [height, 2.6] if tested else [height]
    figure = Figure(figsize=(sum(widths), sum(heights)), layout="constrained")
    grid = figure.add_gridspec(
        len(heights), len(widths), width_ratios=widths, height_ratios=heights
    )
    if len(plane) == 2:
        ax = figure.add_subfigure(grid[0, 0]).subplots()
        names = [sets.signal_names[i] for i in plane]  # with one state, (0, 1) would mean just it
        plot(sets, names, problem.unsafe, ax, safe=problem.safe, counterexample=run)
        ax.legend_ = None
    draw_panels(figure.add_subfigure(grid[0, -1]), sets, chosen, regions, run)
    if validation is not None and tested:
        below = figure.add_subfigure(grid[1, :]).subplots(1, len(tested), squeeze=False)[0]
        for ax, state in zip(below, tested, strict=True):
            draw_windows(ax, validation, state, sets.state_names[state])
    add_shared_legend(figure, legend_entries(*figure.axes))
    add_title(figure, sets, report, note)
    return _saved(figure, path)


@drawing()
def render_validation(result: dd.Validation, data: dd.Trajectories, path: Path) -> bytes:
    """Draw some windows for each of the first few states, and for any that left its set."""
    left = [data.state_names.index(each.state) for each in result.exits if each.state]
    states = sorted([*dict.fromkeys([*left, *range(data.state_dim)])][:_MAX_PANELS])
    figure, panels = _stacked(len(states), 2.4)
    for ax, state in zip(panels, states, strict=True):
        draw_windows(ax, result, state, data.state_names[state])
        ax.label_outer()
    add_shared_legend(figure, legend_entries(*panels))
    figure.suptitle(f"Validation: {'passed' if result.passed else 'failed'}")
    return _saved(figure, path)


@drawing()
def render_log(data: dd.Trajectories, path: Path) -> bytes:
    """Draw the states and then the inputs, one below the other."""
    count = data.state_dim + data.input_dim
    figure, panels = _stacked(min(count, 2 * _MAX_PANELS), 1.6)
    for column, ax in enumerate(panels):
        draw_signal(ax, data, column)
    runs = ", with the runs end to end" if len(data.run_lengths) > 1 else ""
    period, label = time_scale(data.period, data.step_seconds)
    panels[-1].set_xlabel((label if period else "step") + runs)
    shown = f"; the first {len(panels)} of {count} signals" if len(panels) < count else ""
    figure.suptitle(f"The log: states in blue, inputs in orange{shown}")
    return _saved(figure, path)


def _stacked(count: int, height: float) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 1.2 + height * count), layout="constrained")
    return figure, figure.subplots(count, sharex=True, squeeze=False)[:, 0]


def _saved(figure: Any, path: Path) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=picture_format(path), dpi=130)
    return content.getvalue()


def _telling_steps(sets: dd.ReachSets, report: dd.Report | None) -> int:
    """Count the steps before the sets dwarf those that decide the verdict."""
    if report is None or report.step is None:
        return len(sets)
    deciding = report.counterexample.step if report.counterexample else report.step
    lower, upper = sets.bounds()
    spans = np.maximum.accumulate(upper) - np.minimum.accumulate(lower)
    reference = spans[min(deciding + 1, len(sets) - 1)]
    return int(np.sum((spans <= _DWARFED * reference)[:, reference > 0].all(axis=1)))
