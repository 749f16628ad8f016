"""The text that Octave's ``save`` writes by default, whatever the file is called."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from ..table import Run
from .base import Request
from .decoding import text_blocks
from .tree import Unusable, as_cells, as_structs, require_fit, require_numbers
from .variables import as_runs

_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)\n", re.MULTILINE)
# The comments above a plain table may have a name and a type too, but not one of Octave's.
_MARK = re.compile(
    rb"name:.*\s+.{0,12}type:\W+(?:\w+[ _]){0,3}"
    rb"(?:matrix|scalar|cell|struct|range|string|bool|handle)\W*[\r\n]"
)
_KEYWORD = re.compile(r"\s*[#%] (\w+):? *(\d+) *\n")
_NUMERIC = re.compile(r"(?:float |u?int\d+ |bool |null_)?(?:matrix|scalar)|bool")


def recognises(request: Request) -> bool:
    return bool(_MARK.search(request.head[:2000].replace(b"\0", b"")))


def runs(request: Request) -> list[Run]:
    require_numbers(request.path.stat().st_size, request.source)
    with request.reading():
        _, *parts = _START.split("".join(text_blocks(request)) + "\n")
        # Nested values follow their holder, so the last goes to the bottom of the pile.
        pile = list(zip(parts[::3], parts[1::3], parts[2::3], strict=True))[::-1]
        tree = {}
        while pile:
            name, tree[name] = _next(pile, request.source)
        if len(tree) == 1 and getattr(tree[name], "ndim", 0) == 2 and _by_number(request):
            tree = {"": tree[name]}  # as in any other text, such columns have no names
    return as_runs(tree, request)


def _by_number(request: Request) -> bool:
    return bool(request.keys) and all(str(key).isdecimal() for key in request.keys)


def _next(pile: list[tuple[str, str, str]], source: str) -> tuple[str, Any]:
    if not pile:
        raise ValueError("it is cut short")
    name, kind, body = pile.pop()
    sizes, body = _sizes(body)
    shape, kind = sizes.get("shape", (1, 1)), kind.strip()
    require_fit(shape, source)
    node: Any
    if kind == "cell":
        node = as_cells([_next(pile, source)[1] for _ in range(math.prod(shape))], shape)
    elif kind in ("scalar struct", "struct", "class"):
        length = re.search(r"[#%] length: (\d+)", body)
        count = int(length[1]) if length else sizes["length"]
        node = dict(_next(pile, source) for _ in range(count))
        node = as_structs(node) if kind == "struct" else node
    elif "string" in kind:
        node = body.partition("\n")[0] if sizes.get("elements", 1) <= 1 else Unusable("holds text")
    elif kind in ("range", "double_range"):
        start, limit, step = map(float, body.strip().split("\n")[1].split())
        count = max(math.floor((limit - start) / step + 1e-6) + 1, 0)  # rounding drops no number
        require_fit([count], source)
        node = start + step * np.arange(count)
    elif _NUMERIC.fullmatch(kind):
        words = body.replace("NA", "nan").split()
        if len(words) != math.prod(shape):
            raise ValueError(f"{name} has {len(words):,} of its {math.prod(shape):,} numbers")
        # With "rows" a line is a row. With "ndims" the numbers go down the columns.
        node = np.array(words, dtype=float).reshape(shape, order="F" if "ndims" in sizes else "C")
    else:
        node = Unusable(f"has the type '{kind}'. Save it as a full matrix of real numbers")
    return name.strip(), node


def _sizes(body: str) -> tuple[dict[str, Any], str]:
    """Take lines such as "# rows: 8" off the start of a value."""
    sizes: dict[str, Any] = {}
    while match := _KEYWORD.match(body):
        sizes[match[1]], body = int(match[2]), body[match.end() :]
        if match[1] == "ndims":
            line, _, body = body.partition("\n")
            sizes["shape"] = tuple(map(int, line.split()))
    if "rows" in sizes:
        sizes["shape"] = sizes["rows"], sizes["columns"]
    return sizes, body
