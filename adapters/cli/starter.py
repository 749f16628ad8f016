"""A commented problem file for a log, which runs as it is."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

import ddreach as dd
from ddreach.text import printable

from ..output import require_writable, write_files

_TEMPLATE = """\
# A starting point. The sets and the limit below are examples, taken from the log's own values.
# Replace them with yours before you rely on a verdict of `ddreach verify`.

[data]
{data}

[model]
kind = "linear"    # or "polynomial" or "lipschitz", which take no `offset`
offset = true
# The noise bound is estimated from the log, so every verdict is empirical. For a guarantee, state
# a bound that you know to hold. No box smaller than this one fits the log:
# noise = {noise}
noise = "estimate"

[reach]
# Around the first state of the log, in the order of `states`.
initial = {initial}
{inputs}steps = 10

# An example: {state} rises well above its highest value in the log.
[[unsafe]]
name = "example"
lower = {lower}
upper = {upper}
"""


def require_new(path: Path) -> None:
    if os.path.lexists(path):
        raise dd.DDReachError(f"{printable(str(path))} exists. Give --starter another name.")
    require_writable(path)


def write_starter(
    path: Path, table: dict[str, Any], data: dd.Trajectories, guessed: list[str]
) -> None:
    """``table`` holds the keys of [data], with a key in ``inputs`` for each input of ``data``."""
    varies = np.ptp(data.u, axis=0) > 0
    inputs = list(zip(table["inputs"], data.u[0], varies, strict=True))
    table = table | {"inputs": [key for key, _, kept in inputs if kept]}
    if not varies.any():
        table["input_files"] = None
    for key in ("files", "input_files"):
        table[key] = [_relative(file, path.parent) for file in table[key] or []]
    lines = [
        f"{key} = {_toml(value)}" + "    # a guess: check it" * (key in guessed)
        for key, value in table.items()
        if value is not None and value != []
    ]
    lines += [
        f"# The input {_toml(key)} is always {value:g}. It is left out: its effect is unknown."
        for key, value, kept in inputs
        if not kept
    ]
    if "states" in guessed:
        lines.append("# Move each column that you set, rather than measure, to `inputs`.")
    u = data.u[:, varies]
    names = [name for name, kept in zip(data.input_names, varies, strict=True) if kept]
    used = dd.Trajectories.from_transitions(
        data.x, u, data.x_next, state_names=data.state_names, input_names=names
    )
    try:
        noise = dd.estimate_noise(used, offset=True, margin=1.0).bounds()[1]
    except dd.RankError as error:
        raise dd.RankError(
            f"{error} No starter was written: choose the columns with --states and --inputs."
        ) from None
    span = np.ptp(data.x, axis=0)
    limit = _rounded(max(data.x[:, 0].max(), data.x_next[:, 0].max()) + span[0] / 2, span[0] / 10)
    around = [_rounded(x, width / 1000) for x, width in zip(data.x[0], span, strict=True)]
    ranges = "# The range of the inputs in the log.\ninputs = {}\n"
    text = _TEMPLATE.format(
        data="\n".join(lines),
        noise=_box(-noise, noise, noise / 1000),
        initial=_box(around - span / 100, around + span / 100, span / 1000),
        inputs=ranges.format(_box(u.min(0), u.max(0), np.ptp(u, axis=0) / 1000)) if names else "",
        state=_toml(data.state_names[0]),
        lower=_toml([limit] + [-np.inf] * (data.state_dim - 1)),
        upper=_toml([np.inf] * data.state_dim),
    )
    require_new(path)
    write_files({path: text.encode()})


def _relative(file: Path, folder: Path) -> str:
    # ".." leads to the parent of where a link points, so both folders are resolved.
    target = Path(os.path.realpath(file.parent)) / file.name
    try:
        return Path(os.path.relpath(target, os.path.realpath(folder))).as_posix()
    except ValueError:  # another drive
        return target.as_posix()


def _rounded(value: float, grain: float, way: Any = np.ceil) -> float:
    """Round to a power of ten at or below ``grain``."""
    step = 10 ** np.floor(np.log10(grain)) if 1e-300 < grain < np.inf else 0
    return float(f"{way(value / step) * step:.15g}") + 0.0 if step else float(value)


def _box(lower: Any, upper: Any, grains: Any) -> str:
    ends = (
        _toml([_rounded(end, grain, way) for end, grain in zip(side, grains, strict=True)])
        for side, way in ((lower, np.floor), (upper, np.ceil))
    )
    return "{{ lower = {}, upper = {} }}".format(*ends)


def _toml(value: Any) -> str:
    """Write a value. Text is escaped so that it can end neither its string nor a comment."""
    if isinstance(value, list):
        items = [_toml(item) for item in value]
        if isinstance(value[0], str) and len(", ".join(items)) > 80:
            return "[\n" + "".join(f"    {item},\n" for item in items) + "]"
        return f"[{', '.join(items)}]"
    if not isinstance(value, str):
        return str(value).lower()
    if any("\ud800" <= char <= "\udfff" for char in value):
        raise dd.DDReachError(f"{printable(value)} is not valid Unicode. Rename it.")
    plain = (c if c.isprintable() else f"\\U{ord(c):08X}" for c in value.replace("\\", "\\\\"))
    return '"{}"'.format("".join(plain).replace('"', '\\"'))
