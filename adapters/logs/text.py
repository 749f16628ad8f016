"""Delimited text: its encoding, its lines and its delimiter."""

from __future__ import annotations

import codecs
import csv
import re
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from ddreach import DDReachError, TooLargeError

from .cells import DATE, is_value, marks
from .grid import Grid
from .layout import Row, Words, as_cut, is_comment, uncommented
from .notes import Notes, quoted
from .options import BLANKS, Key, Options
from .table import Table

_PIECE = 2**16
_LONGEST_LINE = 2**25
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = (";", "\t", ",", "|", BLANKS)
_WORD = re.compile(rf'"([^"]*)"|({DATE} \d+:[^ \t]+|[^ \t]+)')


def open_text(
    path: Path, source: str, options: Options, keys: Sequence[Key], notes: Notes
) -> Table:
    with path.open("rb") as file:
        head = file.read(_PIECE)
        file.seek(max(path.stat().st_size - _PIECE, 0))
        tail = file.read(_PIECE)
    if not head:
        raise DDReachError(f"{source} is empty. Export the log again.")
    encoding = _encoding(head, source, options.encoding)
    lines = partial(_lines, path, source, encoding)
    with closing(lines()) as stream:
        top = _top(stream)
    delimiter = options.delimiter or _delimiter(top, options.decimal)

    def rows() -> Generator[Row, None, None]:
        with closing(lines()) as stream:
            yield from _rows(stream, delimiter, source)

    wanted = [key for key in keys if isinstance(key, str)]
    grid = Grid(source, rows, options, wanted, notes, partial(_splits, delimiter))
    grid.open_end = not tail.rstrip(b"\0\x1a").endswith((b"\n", b"\r"))
    grid.expected_rows = _fewest_rows(path)
    if encoding == "cp1252" and not options.encoding:
        notes.add(source, "is not UTF-8, and was read as Windows-1252. `encoding` sets another.")
        grid.hint = " If names look garbled, set `encoding`."
    if delimiter == "," and not options.delimiter and not options.decimal:
        _require_clear_commas(grid, keys)
    if delimiter == ";" and not options.decimal:
        _require_clear_points(grid, keys)
    if options.transpose is None:
        _require_upright(grid, len(top))
    return grid


def _encoding(head: bytes, source: str, given: str | None) -> str:
    if marked := [encoding for bom, encoding in _BOMS.items() if head.startswith(bom)]:
        return marked[0]
    if given:
        return given
    start = head.rstrip(b"\0")[:1000]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(re.findall(rb"[\0-\x08\x0e-\x19]", start)) > len(start) / 20 or not start:
        raise DDReachError(
            f"{source} is not text, .xlsx, .mat, .npy or .npz. Export it as one of them."
        )
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    invalid = text.count("\ufffd")
    valid = len(text) - len(text.encode("ascii", "ignore")) - invalid
    return "cp1252" if invalid > valid else "utf-8"


def _lines(path: Path, source: str, encoding: str) -> Generator[str, None, None]:
    """Yield lines, counted as an editor would: CR CR LF ends one line, not two."""
    rest = ""
    # Bytes that cannot be decoded stay distinct, and can never pass for digits.
    with path.open(encoding=encoding, errors="backslashreplace", newline="") as file:
        while piece := file.read(max(_PIECE, len(rest))):
            text = rest + piece.replace("\ufeff", "")
            whole = text.rstrip("\r")
            unified = whole.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            *lines, rest = unified.split("\n")
            rest += text[len(whole) :]
            yield from lines
            if len(rest) > _LONGEST_LINE:
                raise TooLargeError(
                    f"{source} has a line of over {_LONGEST_LINE:,} characters. Save it with one "
                    "line for each time step."
                )
    if rest := rest.rstrip("\r\0\x1a"):
        yield rest


def _top(lines: Iterator[str]) -> list[str]:
    """Return the first lines that hold a digit and are no comment."""
    top, size = [], 0
    for line in islice(lines, 10**5):
        if re.search(r"\d", line) and not is_comment([line]):
            top.append(line)
            size += len(line)
            if len(top) == 300 or (size > 16 * _PIECE and len(top) > 2):
                break
    return top


def _rows(lines: Iterable[str], delimiter: str, source: str) -> Iterator[Row]:
    if delimiter == BLANKS:
        yield from enumerate(map(_words, lines), 1)
        return
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            end = reader.line_num
            # A cell may hold a line break, but a stray quote must not swallow rows.
            if end > line and any(_holds_rows(cell, delimiter) for cell in cells):
                raise csv.Error
            yield line, cells
            line = end + 1
    except csv.Error:
        raise DDReachError(
            f"{source}, line {line} has a quote that is not closed, or a cell of enormous length. "
            "Correct the line."
        ) from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    return any(is_value(part) for line in cell.split("\n")[1:] for part in line.split(delimiter))


def _words(line: str) -> list[str]:
    if line.isascii() and ":" not in line and '"' not in line:
        words = Words(line.split())
    else:
        words = Words(inside or word for inside, word in _WORD.findall(line))
    words.line = line
    return words


def _cut(line: str, delimiter: str) -> list[str]:
    try:
        return next(_rows([line], delimiter, ""))[1]
    except DDReachError:
        return [line]


def _splits(delimiter: str, cells: list[str]) -> list[list[str]]:
    """Cut a header in other ways: numpy.savetxt writes whatever header it is given."""
    line = uncommented(cells.line if isinstance(cells, Words) else delimiter.join(cells)).strip()
    ways = [] if delimiter == BLANKS else as_cut(cells)
    ways += [_cut(line, other) for other in _DELIMITERS[:-1] if other in line]
    if delimiter in (BLANKS, "\t") or (delimiter not in line and is_comment(cells)):
        # Names may hold single blanks, as in "Time (s)".
        ways += [re.split(r"\s+(?![\s(\[])", line), _words(line), re.split(r"\s{2,}|\t", line)]
    return [[name.strip('"') for name in way] for way in ways]


def _delimiter(top: list[str], decimal: str | None) -> str:
    """Return the delimiter that cuts the lines most evenly, and into the cleanest numbers."""
    lines = [line[:2000] for line in top[len(top) // 2 :][-20:]]

    def merit(delimiter: str) -> float:
        rows = [_cut(line, delimiter) for line in lines]
        if delimiter != BLANKS and not any(len(cells) > 1 for cells in rows):
            return -1
        if delimiter == decimal and not any('"' in line for line in lines):
            return -1
        held = [is_value(cell) for cells in rows for cell in cells if re.search(r"\d", cell)]
        clean = sum(held) / max(len(held), 1)
        lengths = Counter(len(cells) for cells in rows)
        even = max(lengths.values()) / len(rows) if len(lines[0]) < 2000 else 1
        if delimiter != BLANKS:
            return clean * (3 + even) if 2 * lengths[1] <= len(rows) else 0
        # Blanks cut any text into something, so they win only by cutting cleanly.
        return clean * (3 + even) / (1 if clean > 0.95 else 3)

    return max(_DELIMITERS, key=merit) if lines else ","


def _require_clear_points(grid: Grid, keys: Sequence[Key]) -> None:
    """Refuse a column such as 995; 1.010 between semicolons, where points may group thousands."""
    body = grid.layout.body
    if any(marks(cell) in (".", ",") for cells in body for cell in cells):
        return
    named = [i for key in keys for group in grid.named(str(key)) for i in group]
    for index in (*named, *(key for key in keys if isinstance(key, int))):
        cells = [row[index].strip() for row in body if index < len(row)]
        grouped = [cell for cell in cells if "." in cell and marks(cell)]
        if grouped and any(re.fullmatch(r"-?\d{3}", cell) for cell in cells):
            raise DDReachError(
                f"{grid.source}, {grid.title(index)}: the point in {quoted(grouped[-1])} may group "
                'thousands. Set `decimal` to "." or ",".'
            )


def _require_clear_commas(grid: Grid, keys: Sequence[Key]) -> None:
    """Refuse lines such as 20,5 unless the header or the choice of columns shows two cells."""
    lines = [",".join(cells) for cells in grid.layout.body]
    if grid.layout.cells != 2 or any(grid.names) or {1, "1"} & set(keys):
        return
    if all(re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", line) for line in lines):
        raise DDReachError(
            f"{grid.source}: a line such as {quoted(max(lines, key=len))} may be one number or "
            'two. Set `decimal` to "," for one, or `delimiter` to "," for two.'
        )


def _fewest_rows(path: Path) -> int:
    """Estimate from below how many lines a large file has, without reading it."""
    size = path.stat().st_size
    if size < 256 * _PIECE:
        return 0
    with path.open("rb") as file:
        breaks = []
        for part in range(16):
            file.seek(part * size // 16)
            piece = file.read(_PIECE)
            breaks.append(len(re.findall(rb"[^\r\n\0]\0?[\r\n]", piece)))
    return int(0.95 * size * np.mean(breaks) / _PIECE)


def _require_upright(grid: Grid, rows: int) -> None:
    width = len(grid.names)
    if not any(grid.names) and width >= max(20, 2 * rows) and grid.expected_rows < width:
        raise DDReachError(
            f"{grid.source} has {width:,} columns and few rows, so its lines may be signals "
            "instead of time steps. Set `transpose` to true if they are, or else to false."
        )
