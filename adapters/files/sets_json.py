"""``sets.json``: the reach sets themselves, without loss."""

from __future__ import annotations

import json
from typing import Any

from ddreach import DDReachError, ReachSets, Zonotope

from .text import PathLike, as_path, is_numbers, naming, read_json

NAME = "sets.json"
FORMAT = 1
_AGAIN = "Export the sets again."


def sets_text(sets: ReachSets) -> str:
    """Python writes the shortest digits that read back as the same float."""
    head = {
        "writer": "ddreach",
        "format": FORMAT,
        "basis": sets.basis,
        "assumptions": sets.assumptions,
        "state_names": sets.state_names,
    }
    if sets.warnings:
        head["warnings"] = sets.warnings
    if sets.original_steps:
        head["original_steps"] = sets.original_steps
    steps = (
        {
            "step": step,
            "basis": member.basis,
            "center": member.center.tolist(),
            "generators": member.generators.tolist(),
        }
        for step, member in enumerate(sets)
    )
    return json.dumps(head)[:-1] + ', "sets": [\n' + ",\n".join(map(json.dumps, steps)) + "\n]}\n"


def load_sets(path: PathLike) -> ReachSets:
    """Read back what ``export_sets`` wrote, bit for bit, from its folder or its ``sets.json``.

    The model is not stored, so ``check`` can prove these sets safe but finds no counterexample.
    """
    file = as_path(path, "path")
    with naming(file):
        file = file / NAME if file.is_dir() else file
    with naming(file):
        stored = read_json(file)
        if not isinstance(stored, dict) or type(stored.get("format")) is not int:
            raise DDReachError(f"This is not a {NAME} from export_sets: it has no `format`.")
        if stored["format"] != FORMAT:
            raise DDReachError(
                f"The file has format {stored['format']}, and this ddreach reads format {FORMAT}. "
                "Upgrade ddreach, or export the sets again with this version."
            )
        sets = ReachSets(
            [_zonotope(entry, step) for step, entry in enumerate(_listed(stored, "sets", dict))],
            assumptions=_listed(stored, "assumptions", str),
            state_names=_listed(stored, "state_names", str),
            warnings=_listed(stored, "warnings", str) if "warnings" in stored else (),
            original_steps=_listed(stored, "original_steps", int)
            if "original_steps" in stored
            else None,
        )
        if stored.get("basis") != sets.basis:
            raise DDReachError(f"`basis` must be the weakest basis of the steps. {_AGAIN}")
        return sets


def _listed(stored: dict[str, Any], key: str, kind: type) -> list[Any]:
    value = stored.get(key)
    if not isinstance(value, list) or not all(isinstance(item, kind) for item in value):
        raise DDReachError(f"`{key}` is missing or damaged. {_AGAIN}")
    return value


def _zonotope(entry: dict[str, Any], step: int) -> Zonotope:
    center, rows = _listed(entry, "center", object), _listed(entry, "generators", list)
    if entry.get("step") != step:
        raise DDReachError(f"Step {step} is missing or out of order. {_AGAIN}")
    if len(rows) != len(center) or not all(map(is_numbers, [center, *rows])):
        raise DDReachError(f"Step {step} must hold a number and a row for each state. {_AGAIN}")
    return Zonotope(center, rows, basis=entry.get("basis", ""))
