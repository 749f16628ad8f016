"""The picture that ``--plot`` saves."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np

import ddreach as dd
from ddreach.sets import all_pieces

from ..plots.axes import add_legend, plot
from ..plots.evidence import draw_signal, draw_windows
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
    """Draw a plane of two states, and beside it each of them against the step.

    Below them go the held-out windows, if the model was tested on any.
    """
    from matplotlib.figure import Figure

    dims = dims or _telling_states(problem, report)
    shown_steps = _telling_steps(sets, report)
    cut = ""
    if shown_steps < len(sets):
        cut = f", steps 0 to {shown_steps - 1}: the later sets are far larger"
    layout: Any = [["plane", "0"], ["plane", "1"]] if len(dims) == 2 else [["0"]]
    height = 6.2 if len(dims) == 2 else 5.0
    if validation is not None:
        layout.append([f"held-out {index}" for index in range(len(dims))])
        height += 2.6
    figure = Figure(figsize=(11 if len(dims) == 2 else 8, height), layout="constrained")
    entries: dict[str, Any] = {}
    ratios = [2.2 - 0.6 * len(dims)] * len(dims) + ([] if validation is None else [1])
    for key, ax in figure.subplot_mosaic(layout, height_ratios=ratios).items():
        if validation is not None and key.startswith("held-out"):
            if (state := dims[int(key[-1])]) >= sets.dim:  # an input has no held-out windows
                ax.set_axis_off()
                continue
            draw_windows(ax, validation, state, sets.state_names[state])
            entries |= _legend_entries(ax)
            continue
        shown = dims if key == "plane" else dims[int(key)]
        run = report.counterexample if report is not None else None
        plot(sets[:shown_steps], shown, problem.unsafe, ax, safe=problem.safe, counterexample=run)
        ax.legend_ = None
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            if key == "plane" or len(dims) == 1 or "(projection" in label:
                entries.setdefault(label, handle)
    add_legend(
        figure, entries.values(), entries, loc="outside lower center", ncols=3, frameon=False
    )
    title = "Reach sets" if report is None else f"Verdict: {report.verdict}"
    if sets.proof is not None and not cut:
        cut = f". {sets.proof.claim()}"
    warned = ", with a warning" if (sets if report is None else report).warnings else ""
    if sets.trace.refutation:
        warned = ": the sets cannot be relied on"
    figure.suptitle(f"{title} ({sets.basis if report is None else report.basis}){warned}{cut}")
    return _saved(figure, path)


@drawing()
def render_validation(result: dd.Validation, data: dd.Trajectories, path: Path) -> bytes:
    """Draw some windows for each of the first few states, and for any that left its set."""
    left = [data.state_names.index(each.state) for each in result.exits if each.state]
    states = sorted([*dict.fromkeys([*left, *range(data.state_dim)])][:_MAX_PANELS])
    figure, panels = _stacked(len(states), 2.4)
    entries: dict[str, Any] = {}
    for ax, state in zip(panels, states, strict=True):
        draw_windows(ax, result, state, data.state_names[state])
        ax.label_outer()
        entries |= _legend_entries(ax)
    add_legend(
        figure, entries.values(), entries, loc="outside lower center", ncols=3, frameon=False
    )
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
    panels[-1].set_xlabel(("time, in the unit of the log" if data.period else "step") + runs)
    shown = f"; the first {len(panels)} of {count} signals" if len(panels) < count else ""
    figure.suptitle(f"The log: states in blue, inputs in orange{shown}")
    return _saved(figure, path)


def _stacked(count: int, height: float) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 1.2 + height * count), layout="constrained")
    return figure, figure.subplots(count, sharex=True, squeeze=False)[:, 0]


def _legend_entries(ax: Any) -> dict[str, Any]:
    handles, labels = ax.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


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


def _telling_states(problem: Problem, report: dd.Report | None) -> list[int]:
    """Return two states, led by those that the deciding region constrains."""
    deciding = () if report is None else report.unproved
    if report is not None and report.counterexample is not None:
        deciding = (report.counterexample.name,)
    order: list[int] = []
    for region in sorted(problem.unsafe + problem.safe, key=lambda r: r.name not in deciding):
        piece = all_pieces(region)[0]
        used = piece.A.any(axis=0) if isinstance(piece, dd.Polyhedron) else np.ones(piece.dim, bool)
        order += np.array(region.dims or range(piece.dim))[used].tolist()
    return sorted(list(dict.fromkeys([*order, *range(problem.data.state_dim)]))[:2])
