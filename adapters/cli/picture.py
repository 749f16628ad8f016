"""The picture that ``--plot`` saves."""

from __future__ import annotations

import io
from pathlib import Path
from typing import Any

import numpy as np

import ddreach as dd

from ..plots.axes import add_legend, plot
from ..problem import Problem
from .drawing import drawing

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
_DWARFED = 30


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
    dims: list[int] | None,
    path: Path,
) -> bytes:
    """Draw a plane of two states, and beside it each of them against the step."""
    from matplotlib.figure import Figure

    dims = dims or _telling_states(problem, report)
    shown_steps = _telling_steps(sets, report)
    cut = f", steps 0 to {shown_steps - 1}: the later sets are far larger" * (
        shown_steps < len(sets)
    )
    figure = Figure(figsize=(11, 5.6) if len(dims) == 2 else (8, 5), layout="constrained")
    layout: Any = [["plane", "0"], ["plane", "1"]] if len(dims) == 2 else [["0"]]
    entries: dict[str, Any] = {}
    for key, ax in figure.subplot_mosaic(layout).items():
        shown = dims if key == "plane" else dims[int(key)]
        run = report.counterexample if report is not None else None
        plot(sets[:shown_steps], shown, problem.unsafe, ax, safe=problem.safe, counterexample=run)
        ax.legend_ = None
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            if key == "plane" or len(dims) == 1 or "(projection" in label:
                entries.setdefault(label, handle)
    add_legend(
        figure, entries.values(), entries, loc="outside lower center", ncols=2, frameon=False
    )
    title = "Reach sets" if report is None else f"Verdict: {report.verdict}"
    figure.suptitle(f"{title} ({sets.basis if report is None else report.basis}){cut}")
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
        piece = region.pieces[0]
        used = piece.A.any(axis=0) if isinstance(piece, dd.Polyhedron) else np.ones(piece.dim, bool)
        order += np.array(region.dims or range(piece.dim))[used].tolist()
    return sorted(list(dict.fromkeys([*order, *range(problem.data.state_dim)]))[:2])
