"""``sets.json``: the reach sets themselves, without loss."""

from __future__ import annotations

import base64
import json
import math
from dataclasses import fields
from typing import Any

import numpy as np

from ddreach import DDReachError, Induction, ReachSets, Zonotope
from ddreach.reachability import Trace
from ddreach.sets import Basis, Pieces, as_basis, weakest

from . import polyhedron_json
from .text import PathLike, as_path, is_numbers, naming, read_json

NAME = "sets.json"
FORMAT = 1
_AGAIN = "Export the sets again."


def sets_text(sets: ReachSets, max_pieces: float = math.inf) -> str:
    """Python writes the shortest digits that read back as the same float.

    A step with more than ``max_pieces`` gets its whole set as its one piece.
    """
    head: dict[str, Any] = {
        "writer": "ddreach",
        "format": FORMAT,
        "basis": sets.basis,
        "assumptions": sets.assumptions,
        "state_names": sets.state_names,
    }
    if sets.warnings:
        head["warnings"] = sets.warnings
    if sets.trace.refutation:
        head["refutation"] = sets.trace.refutation
    if sets.original_steps:
        head["original_steps"] = sets.original_steps
    if sets.step_seconds:
        head["step_seconds"] = sets.step_seconds
    if sets.signals:
        head["signal_names"] = sets.signal_names
    if sets.proof is not None:
        head["proof"] = proof_entry(sets.proof)
    if sets.no_proof is not None:
        head["no_proof"] = sets.no_proof
    steps = [{"step": step, **_entry(member)} for step, member in enumerate(sets)]
    for step, signals in zip(steps, sets.signals, strict=False):
        step["signals"] = _entry(signals)
    for step, pieces, whole in zip(steps, sets.trace.pieces, sets.signals or sets, strict=False):
        kept = Pieces.of([whole]) if len(pieces) > max_pieces else pieces
        step["pieces"] = _packed(kept, pieces.basis) | {"merged": kept is not pieces}
    return json.dumps(head)[:-1] + ', "sets": [\n' + ",\n".join(map(json.dumps, steps)) + "\n]}\n"


def proof_entry(proof: Induction) -> dict[str, Any]:
    return {
        key: _entry(value) if isinstance(value, Zonotope) else value
        for key, value in vars(proof).items()
    }


def _entry(member: Zonotope) -> dict[str, Any]:
    center, generators = member.center.tolist(), member.generators.tolist()
    return {"basis": member.basis, "center": center, "generators": generators}


def _packed(pieces: Pieces, basis: Basis) -> dict[str, Any]:
    """As decimals, the pieces would take twice the room and ten times as long."""
    columns = np.concatenate([pieces.centers[:, :, None], pieces.generators], axis=2)
    text = base64.b64encode(columns.astype("<f8").tobytes()).decode()
    return {"basis": weakest(basis, pieces.basis), "shape": columns.shape, "base64": text}


def _unpacked(entry: Any) -> Pieces:
    try:
        columns = np.frombuffer(base64.b64decode(entry["base64"], validate=True), "<f8")
        count, dim, width = entry["shape"]
        if min(count, dim, width) < 1 or not np.isfinite(columns).all():
            raise ValueError
        columns = columns.astype(float).reshape(count, dim, width)
        return Pieces(columns[:, :, 0].copy(), columns[:, :, 1:].copy(), as_basis(entry["basis"]))
    except (KeyError, TypeError, ValueError):
        raise DDReachError(f"The `pieces` of a step are missing or damaged. {_AGAIN}") from None


def load_sets(path: PathLike) -> ReachSets | Any:
    """Read back what ``export_sets`` wrote, bit for bit. ``path`` is its folder or ``sets.json``.

    The model is not stored, so ``check`` can prove these sets safe but finds no counterexample.
    The export of a polyhedron gives that ``Polyhedron``.
    """
    file = as_path(path, "path")
    with naming(file):
        if file.is_dir():
            other = file / f"{polyhedron_json.NAME}.json"
            file = other if other.exists() and not (file / NAME).exists() else file / NAME
    with naming(file):
        if polyhedron_json.is_polyhedron(stored := read_json(file)):
            return polyhedron_json.stored_polyhedron(stored)
        if not isinstance(stored, dict) or type(stored.get("format")) is not int:
            raise DDReachError(f"This is not a {NAME} from export_sets: it has no `format`.")
        if stored["format"] != FORMAT:
            raise DDReachError(
                f"The file has format {stored['format']}, and this ddreach reads format {FORMAT}. "
                "Upgrade ddreach, or export the sets again with this version."
            )
        steps, controlled = _listed(stored, "sets", dict), "signal_names" in stored
        for key in ("no_proof", "refutation"):
            if not isinstance(stored.get(key, ""), str):
                raise DDReachError(f"`{key}` is damaged. {_AGAIN}")
        has_pieces = any("pieces" in each for each in steps)
        pieces = tuple(_unpacked(each.get("pieces")) for each in steps if has_pieces)
        sets = ReachSets(
            [_step(entry, step) for step, entry in enumerate(steps)],
            assumptions=_listed(stored, "assumptions", str),
            state_names=_listed(stored, "state_names", str),
            warnings=_listed(stored, "warnings", str) if "warnings" in stored else (),
            original_steps=_listed(stored, "original_steps", int)
            if "original_steps" in stored
            else None,
            trace=Trace(refutation=stored.get("refutation"), pieces=pieces),
            signals=[_zonotope(each.get("signals"), "`signals`") for each in steps if controlled],
            signal_names=_listed(stored, "signal_names", str) if controlled else None,
            proof=_proof(stored["proof"]) if "proof" in stored else None,
            no_proof=stored.get("no_proof"),
            step_seconds=stored.get("step_seconds"),
        )
        if stored.get("basis") != sets.basis:
            raise DDReachError(f"`basis` must be the weakest basis of the steps. {_AGAIN}")
        return sets


def _listed(stored: dict[str, Any], key: str, kind: type) -> list[Any]:
    value = stored.get(key)
    if not isinstance(value, list) or not all(isinstance(item, kind) for item in value):
        raise DDReachError(f"`{key}` is missing or damaged. {_AGAIN}")
    return value


def _proof(entry: Any) -> Induction:
    """``ReachSets`` checks the proof again."""
    if not isinstance(entry, dict) or set(entry) != {field.name for field in fields(Induction)}:
        raise DDReachError(f"`proof` is damaged. {_AGAIN}")
    shapes = {key: _zonotope(entry[key], f"The proof's {key}") for key in ("box", "entry", "image")}
    arguments: dict[str, Any] = entry | shapes
    return Induction(**arguments)


def _step(entry: dict[str, Any], step: int) -> Zonotope:
    if entry.get("step") != step:
        raise DDReachError(f"Step {step} is missing or out of order. {_AGAIN}")
    return _zonotope(entry, f"Step {step}")


def _zonotope(entry: Any, name: str) -> Zonotope:
    if not isinstance(entry, dict):
        raise DDReachError(f"{name} is missing or damaged. {_AGAIN}")
    center, rows = _listed(entry, "center", object), _listed(entry, "generators", list)
    if len(rows) != len(center) or not all(map(is_numbers, [center, *rows])):
        raise DDReachError(f"{name} must hold a number and a row for each state. {_AGAIN}")
    return Zonotope(center, rows, basis=entry.get("basis", ""))
