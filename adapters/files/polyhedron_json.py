"""A polyhedron as JSON, without loss."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from ddreach import DDReachError, Polyhedron

from .comments import Heading
from .text import is_numbers

NAME = "polyhedron"
FORMAT = 1


def polyhedron_text(polyhedron: Polyhedron, heading: Heading) -> str:
    document = {
        "writer": "ddreach",
        "format": FORMAT,
        "kind": NAME,
        "basis": polyhedron.basis,
        "assumptions": heading.assumptions,
        "warnings": heading.warnings,
        "state_names": heading.state_names,
        "A": polyhedron.A.tolist(),
        "b": polyhedron.b.tolist(),
    }
    return json.dumps(document) + "\n"


def is_polyhedron(document: Any) -> bool:
    return isinstance(document, dict) and document.get("kind") == NAME and "type" not in document


def stored_polyhedron(document: dict[str, Any]) -> Polyhedron:
    if (found := document.get("format")) != FORMAT:
        raise DDReachError(
            f"The file has format {found}, and this ddreach reads format {FORMAT}. Upgrade "
            "ddreach, or export the set again with this version."
        )
    A, b, names = (document.get(key, "") for key in ("A", "b", "state_names"))
    whole = isinstance(A, list) and isinstance(names, list) and all(map(is_numbers, [b, *A]))
    if not whole or any(len(row) != len(names) for row in A):
        raise DDReachError("`A`, `b` or `state_names` is missing or damaged. Export the set again.")
    return Polyhedron(A or np.zeros((0, len(names))), b, basis=document.get("basis", ""))
