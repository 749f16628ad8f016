"""Tables whose cells come as text, row by row: delimited files and sheets."""

from __future__ import annotations

import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial

import numpy as np

from ddreach import DDReachError
from ddreach.limits import BLOCK, require_at_most
from ddreach.text import plural

from .cells import is_value, marks
from .columns import Column
from .layout import Row, Splits, as_cut, find_layout, is_comment, shown, trimmed
from .notes import Notes, quoted
from .options import Options
from .table import MAX_COLUMNS, Table, folded, require_room

Rows = Callable[[], Generator[Row, None, None]]

_SAMPLE_ROWS = 1000
_BLOCK_CELLS = 2**13  # few enough to stay in the cache while they are converted
_TAIL = 50  # rows that are kept back, to compare the last one with
_EMPTY, _HEADER, SHORT = "an empty line", "a repeated header", "a line with too few cells"


class Grid(Table):
    """``rows`` is called twice: for the layout, and for the data."""

    unit = "line"

    def __init__(
        self,
        source: str,
        rows: Rows,
        options: Options,
        wanted: list[str],
        notes: Notes,
        splits: Splits | None = None,
    ) -> None:
        self._rows, self._decimal = rows, options.decimal
        self._ragged = splits is not None  # in a sheet, a short row has empty cells, not lost ones
        sample = _sample(rows, options.header_line or 0, source)
        if not self._ragged:
            width = max((len(cells) for _, cells in sample), default=0)
            sample = [(line, cells + [""] * (width - len(cells))) for line, cells in sample]
        layout = find_layout(sample, source, options.header_line, wanted, splits or as_cut)
        used = max(len(trimmed(cells[: layout.cells])) for cells in layout.body)
        super().__init__(source, layout.names + [""] * (used - len(layout.names)))
        self.layout = layout
        self.units = layout.units if len(layout.units) == len(layout.names) else []
        if not layout.names and layout.start > 1:
            self.hint = f" Line {layout.start - 1} does not have one name for each column."
        self._above = {_key(cells) for line, cells in sample if line < layout.start} - {()}
        self.notes = notes
        self.open_end = False  # whether the last line lacks its line break
        self.expected_rows = 0

    def read(self, columns: Sequence[Column]) -> int:
        require_room(self.expected_rows, len(columns), self.source)
        seen = {marks(cell) for cells in self.layout.body for cell in cells} & {".", ","}
        for column in columns:
            column.mark = self._decimal
            column.usual_mark = next(iter(seen)) if len(seen) == 1 else None
        width, start = self.layout.cells, self.layout.start
        size = max(_BLOCK_CELLS // width, 2 * _TAIL)
        suspects = {key[0] for key in self._above if key}
        lines, block = array("q"), []
        seams: dict[str, list[int]] = defaultdict(list)
        short, last = [], 0
        labels = {column.index for column in columns if column.role == "label"}
        unwanted = sorted(self.leave_out, reverse=True)
        with closing(self._rows()) as rows:
            for last, cells in rows:
                if last < start:
                    continue
                while unwanted and unwanted[-1][1] < last:
                    unwanted.pop()
                first = cells[0].strip().lower() if cells else ""
                if unwanted and unwanted[-1][0] <= last and self._holds_data(cells):
                    kept = labels if len(cells) == width or not self._ragged else ()
                    cells = [cell if index in kept else "" for index, cell in enumerate(cells)]
                    cells = (cells + [""] * width)[:width]
                elif len(cells) != width or first[:1] in "#%/" or first in suspects:
                    if seam := self._seam(last, cells):
                        seams[seam].append(len(lines))
                        short += [last] * (seam == SHORT)
                        continue
                    cells = (cells + [""] * width)[:width]
                lines.append(last)
                block.append(cells)
                if len(block) == size:
                    require_room(len(lines), len(columns), self.source)
                    self._convert(block[:-_TAIL], lines[-size:-_TAIL], columns)
                    block = block[-_TAIL:]
        if len(short) > len(lines):
            raise self._misfit(short[0], "fewer")
        if self.open_end and block and lines[-1] == last:
            self._check_end(block, last, columns)
        self._convert(block, lines[len(lines) - len(block) :], columns)
        self.lines = np.array(lines, dtype=np.intp)
        self._keep(seams, short, len(lines), columns)
        return len(lines)

    def _convert(
        self, block: list[list[str]], lines: array[int], columns: Sequence[Column]
    ) -> None:
        for column in columns:
            index = column.index
            column.add([cells[index] for cells in block], partial(self.cell, index, lines))

    def _holds_data(self, cells: list[str]) -> bool:
        return bool(key := _key(cells)) and key not in self._above and not is_comment(cells)

    def _seam(self, line: int, cells: list[str]) -> str | None:
        """Say what an unusual row is, or return None if it is data."""
        if not (key := _key(cells)):
            return _EMPTY
        if key in self._above:
            return _HEADER
        if is_comment(cells):
            said, names = (re.findall(r"\w+", folded(" ".join(row))) for row in (cells, self.names))
            if said != names and sorted(said) == sorted(names):
                raise DDReachError(
                    f"{self.source}, line {line} names the columns in another order. Save the "
                    "rows from there on as a file of their own."
                )
            return "a comment"
        width, needed = self.layout.cells, self.layout.numeric[-1] + 1
        if len(cells) == width or not self._ragged:
            return None
        if len(cells) < needed or (len(cells) < width and not is_value(cells[needed - 1])):
            return SHORT
        # Text at the end, such as a remark, may be absent or hold delimiters. A number may not.
        if any(map(is_value, cells[needed:])) or (needed == width and len(key) > width):
            raise self._misfit(line, "more" if len(cells) > width else "fewer")
        return None

    def _misfit(self, line: int, how: str) -> DDReachError:
        return DDReachError(
            f"{self.source}, line {line} has {how} than the {plural(self.layout.cells, 'cell')} "
            "of a full row, so its columns cannot be told apart. Correct the line, or set "
            "`delimiter`."
        )

    def _check_end(self, block: list[list[str]], line: int, columns: Sequence[Column]) -> None:
        """Empty the last cell if it looks cut off, as when a logger is killed while it writes."""
        *others, cell = (cells[-1].strip() for cells in block[-_TAIL:])
        others = [other for other in others if other]
        if not (
            cell and others and any(c.index == len(block[-1]) - 1 for c in columns if c.needed)
        ):
            return
        *usual, own = (len(re.sub(r"^[-+]?\d*", "", text)) for text in (*others, cell))
        margin = 0 if min(usual) == max(usual) else 2
        stump = re.fullmatch(r"[-+]|[-+\d.,]+[eE][-+]?", cell)
        if stump or (len(usual) >= 3 and own < min(usual) - margin):
            block[-1][-1] = ""
            what = "was left out: it is shorter than the others"
        elif len(cell.lstrip("-")) < len(others[-1].lstrip("-")):
            what = "was used: check that it is whole"
        else:
            return
        text = f"line {line} lacks its line break and may be cut off. {quoted(cell)} {what}."
        self.notes.add(self.source, text)

    def _keep(
        self, seams: dict[str, list[int]], short: list[int], count: int, columns: Sequence[Column]
    ) -> None:
        # A file with an empty line after every row is double spaced. Only wider spaces are seams.
        empty = np.bincount(seams[_EMPTY], minlength=count + 1)
        spacing = empty[1:count].min() if count > 2 else 0
        seams[_EMPTY] = np.flatnonzero(empty > spacing).tolist()
        self.hard_seams = seams.pop(_HEADER, [])
        self.soft_seams = dict(seams)
        for line, cells in self.layout.skipped:
            self.soft_seams["text"] = [0]
            text = f"skipped line {line}, which holds no numbers: {shown(cells)}."
            self.notes.add(self.source, text, warn=True)
        self.notes.left_out("line", "with too few cells", short, lambda line: self.place(0, [line]))
        for text in self.layout.notes:
            self.notes.add(self.source, text)
        if any(column.guessed_mark for column in columns):
            self.notes.add(self.source, "read commas as decimal marks.")


def _key(cells: list[str]) -> tuple[str, ...]:
    return tuple(cell.lower() for cell in trimmed(cells))


def _sample(rows: Rows, header_line: int, source: str) -> list[Row]:
    """Return the first rows. Comments, and lines above a given header, may be any number."""
    sample: list[Row] = []
    count = cells_seen = 0
    with closing(rows()) as stream:
        for line, cells in stream:
            way_out = "Save it with a line for each time step, or as .mat or .npy."
            require_at_most(len(cells), MAX_COLUMNS, f"columns in {source}", way_out)
            if any(cells) and line >= header_line:
                sample.append((line, cells))
                count += not is_comment(cells)
                cells_seen += len(cells)
            if count >= _SAMPLE_ROWS or (cells_seen > 2 * BLOCK and len(sample) > 4):
                break
    return sample
