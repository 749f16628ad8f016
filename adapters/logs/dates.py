"""Dates, times of day and durations as seconds.

A cell is cut into its date and the rest. The calendar is left to ``strptime`` and dateutil, once
for each date. Neither can be given the whole cell: they know no 24:00 and no 36:00:00, and dateutil
would choose the order of day and month anew in each row.
"""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from math import isnan, nan
from typing import Any

import numpy as np

from ddreach.arrays import Array

DAY = 86400
_EPOCH = datetime(1970, 1, 1)
FIRST_DATE = 1e8  # in 1973. Fewer seconds are a time of day or a duration.

DATE = r"\d{1,4}[-/.](?:\d{1,2}|[A-Za-z]{3})[-/.]\d{1,4}"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]{0,6}\.?"
_WEEKDAY = r"(?:(?i:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? +)?"
_WHOLE = (
    rf"{DATE}|\d\d?\. \d\d?\. \d{{4}}|\d{{4}}年\d\d?月\d\d?日"
    rf"|\d\d?\.? ?{_MONTH},? ?\d{{4}}|\d\d? {_MONTH} \d\d|{_MONTH} +\d\d?,? \d{{4}}"
)
_YEARLESS = rf"\d\d?[-/]\d\d?|\d\d?\.\d\d?\.|{_MONTH} +\d\d?|\d\d?[- ]{_MONTH}"
_ZONE = (
    r" ?(?P<half>[AaPp]\.?[Mm]\.?)? ?(?P<zone>Z|[A-Z]{1,4}[TCZ])?"
    r"(?: ?(?P<sign>[-+])(?P<ahead>\d\d?):?(?P<past>\d\d)?)?"
)
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"(?:{_WEEKDAY}(?P<date>{_WHOLE}|{_YEARLESS}|\d{{8}})(?:,? +|[-T_/:])"
        r"|(?P<days>-?\d{1,6})(?: ?d(?:ays?)?,? *\+?|\.(?=\d\d:\d\d:))|(?P<minus>-))?"
        r"(?P<hours>\d{1,6}):(?P<minutes>\d\d|\d(?=:))(?::(?P<seconds>\d\d?))?"
        rf"(?:(?:[.,]|:(?=\d{{3}}))(?P<part>\d+))?{_ZONE}(?P<year> \d{{4}})?",
        rf"(?P<date>{DATE}|\d{{4}}_\d\d_\d\d|\d{{8}})[-T_ ](?P<hours>\d\d)[-_.]?(?P<minutes>\d\d)"
        rf"[-_.]?(?P<seconds>\d\d)(?:[.,_](?P<part>\d+))?{_ZONE}",
        rf"{_WEEKDAY}(?P<date>{_WHOLE})(?:[T ](?P<hours>\d\d)(?P<minutes>\d\d)?Z?)?",
    )
]
_DURATION = re.compile(r"([-+]?\d*\.?\d+(?:[eE][-+]?\d\d?)?) ?([a-zµ]+)", re.ASCII)
_UNITS = {
    **{"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "min": 60},
    **dict.fromkeys(["s", "sec", "seconds"], 1),
    **dict.fromkeys(["h", "hr", "hours"], 3600),
    **dict.fromkeys(["day", "days"], DAY),
}
# Hours ahead of UTC. What matters is the step between the two names of one place.
_ZONES = {
    **{"WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_READINGS = 4
_DEFAULTS = datetime(2000, 1, 1), datetime(2004, 3, 2)


def is_stamp(cell: str) -> bool:
    return _match(cell) is not None


def _match(cell: str) -> re.Match[str] | None:
    for form in _FORMS:
        if match := form.fullmatch(cell):
            return match
    return None


def with_format(cell: str, form: str) -> float:
    """Return the seconds of a cell in the notation of ``strptime``."""
    if "%f" in form:
        cell = re.sub(r"(?<=[.,]\d{6})\d+", "", cell)  # it takes six digits at most
    if not re.search("%[dmjbBYyGcx]", form):
        cell, form = f"1970 {cell}", f"%Y {form}"
    elif not re.search("%[YyGcx]", form):
        cell, form = f"2000 {cell}", f"%Y {form}"  # a year that has every date
    moment = datetime.strptime(cell, form)
    # Not .timestamp(), which would bring in this machine's time zone.
    return (moment - (_EPOCH.replace(tzinfo=UTC) if moment.tzinfo else _EPOCH)).total_seconds()


class Stamps:
    """The times of one column. Its dates are settled together, once all have been seen."""

    def __init__(self, form: str | None = None) -> None:
        self.form = form
        self._dates = {"": 0}
        self._midnights = [(0.0,) * _READINGS]
        self.yearless = bool(form) and not re.search("%[YyGcx]", form or "")
        self._zoned = "%z" in (form or "")
        self._reading = 0
        # What each order of day, month and year adds to the last date; NaN if it does not fit.
        self.other_readings: Array = np.zeros(_READINGS)
        self.guessed_order: str | None = None  # if another would give other time steps
        self.guessed_hours = False  # whether 12:30 stood alone, and may be minutes and seconds

    def spelt(self, seconds: float) -> str:
        if not FIRST_DATE < seconds < 2000 * FIRST_DATE:
            return f"{seconds:.12g} s" if abs(seconds) > DAY else str(timedelta(seconds=seconds))
        text = str(_EPOCH + timedelta(seconds=seconds))
        text = text[len("2000-") :] if self.yearless else text
        return f"{text} UTC" if self._zoned else text

    def split(self, cell: str) -> tuple[float, float]:
        """Return a number for the date, and the seconds since. Raise ValueError for other text."""
        if self.form:
            return 0, with_format(cell, self.form)
        if not (match := _match(cell)):
            if (match := _DURATION.fullmatch(cell)) and match[2] in _UNITS:
                return 0, float(match[1]) * _UNITS[match[2]]
            if re.fullmatch(r"\d\d/\d\d", cell):  # a daily value of EnergyPlus
                return self._number(cell), 0
            raise ValueError(cell)
        part = match.groupdict().get
        hours, minutes, seconds = (int(part(name) or 0) for name in ("hours", "minutes", "seconds"))
        if part("part") and not part("seconds"):  # Excel shows times as minutes:seconds.tenths
            hours, minutes, seconds = 0, hours, minutes
        self.guessed_hours |= bool(re.fullmatch(r"\d+:\d\d", cell))
        if half := part("half"):
            hours = hours % 12 + (12 if half[0] in "Pp" else 0)
        ahead = 3600 * int(part("ahead") or 0) + 60 * int(part("past") or 0)
        ahead = -ahead if part("sign") == "-" else ahead
        ahead += 3600 * _ZONES.get(part("zone") or "", 0)
        self._zoned |= bool(part("sign") or part("zone"))
        whole = DAY * int(part("days") or 0) + 3600 * hours + 60 * minutes + seconds - ahead
        clock = whole + float(f"0.{part('part') or 0}")
        date = (part("date") or "") + (part("year") or "")
        return self._number(date), -clock if part("minus") else clock

    def can_read(self, cell: str) -> bool:
        """Whether a cell is a time. One such as "0.5 sec" may be a name elsewhere."""
        with suppress(ValueError):
            return is_stamp(cell) or bool(self.split(cell))
        return False

    def _number(self, date: str) -> int:
        if date not in self._dates:
            self._midnights.append(_midnights(date))
            self._dates[date] = len(self._dates)
            self.yearless |= bool(re.fullmatch(_YEARLESS, date))
        return self._dates[date]

    def split_many(self, codes: Any, offsets: Any) -> Array | None:
        """Do as ``split`` for the cells between ``offsets`` in an array of bytes, or return None.

        Cells of one length differ mostly in the digits of their minutes and seconds. With those
        set to 0, there is one cell to be read for each hour.
        """
        lengths = np.diff(offsets)
        result = np.empty((len(lengths), 2))
        for length in np.flatnonzero(np.bincount(lengths)).tolist():
            if not length or self.form:
                return None
            rows = np.flatnonzero(lengths == length)
            if len(rows) == len(lengths):
                cells = codes.reshape(-1, length).copy()
            else:
                cells = np.lib.stride_tricks.sliding_window_view(codes, length)[offsets[rows]]
            if not (spans := _spans(cells[0])):
                return None
            counts = np.zeros((len(spans), len(rows)))
            for count, (start, end) in zip(counts, spans, strict=True):
                for place in range(start, end):
                    digits = cells[:, place] - np.uint8(ord("0"))
                    if digits.max() > 9 or end - start > 15:
                        return None
                    count *= 10
                    count += digits
                    cells[:, place] = ord("0")
            starts = np.unique(np.append(0, np.flatnonzero(cells[1:] != cells[:-1]) // length + 1))
            if any(_spans(cell) != spans for cell in cells[starts]):
                return None
            hourly = [self.split(cell.tobytes().decode().strip()) for cell in cells[starts]]
            dates, clocks = np.repeat(np.transpose(hourly), np.diff(starts, append=len(rows)), 1)
            result[rows, 0] = dates
            part = counts[2] / 10.0 ** (spans[2][1] - spans[2][0])
            result[rows, 1] = clocks + 60 * counts[0] + counts[1] + part
        return result

    def seconds(self, both: Array) -> Array:
        """Take rows as ``split`` returns them.

        01/02 and 02/02 are a day apart or a month. Samples follow closely, so take the reading in
        which every date exists and the log is shortest.
        """
        dates = both[:, 0].astype(np.int32)
        timed = dates[dates > 0]
        readings = np.array(self._midnights).T
        changes = np.append(timed[:1], timed[1:][timed[1:] != timed[:-1]])

        def doubt(midnights: Array) -> tuple[int, float]:
            days = midnights[changes]
            return int(np.isnan(days).sum()), float(np.nansum(np.abs(np.diff(days))))

        best = min(range(_READINGS), key=lambda reading: doubt(readings[reading]))
        if len(changes):
            shifts = readings[:, changes] - readings[best, changes]
            self.other_readings = np.where(np.isnan(shifts).any(axis=1), nan, shifts[:, -1])
            if (np.ptp(shifts, axis=1) > 0).any():
                self.guessed_order = ("day", "month", "year")[
                    best % 2 if self.yearless else min(best, 2)
                ]
        self._reading = best
        return readings[best][dates] + both[:, 1]

    def settled(self, date: float, clock: float) -> float:
        """Do as ``seconds`` for one more time, in the order that the others have settled."""
        return self._midnights[int(date)][self._reading] + clock


def _spans(cell: Any) -> list[tuple[int, int]] | None:
    """Return where the bytes of a cell have the minutes, the seconds and their decimals."""
    text = cell.tobytes().decode("latin-1")
    match = _match(text.strip(" ")) if text.isascii() else None
    if not match or not (part := match.groupdict()).get("seconds") or part.get("minus"):
        return None
    blanks = len(text) - len(text.lstrip(" "))
    spans = [match.span(name) if part[name] else (0, 0) for name in ("minutes", "seconds", "part")]
    return [(blanks + start, blanks + end) for start, end in spans]


@lru_cache(maxsize=64)
def _midnights(date: str) -> tuple[float, ...]:
    """Return the start of a date under each reading; NaN where it has none."""
    words = re.findall(r"[0-9]+|[A-Za-z]+", date)
    if not words[-1].isdecimal() or len(words) == 2:
        # The log may be of a common year or of a leap year.
        texts = [" ".join([*words, year]) for year in ("2001", "2001", "2000", "2000")]
        orders = ["%d %m %Y", "%m %d %Y"] * 2
    else:
        texts, year = [" ".join(words)] * _READINGS, "%Y" if len(words[-1]) > 2 else "%y"
        orders = [f"%d %m {year}", f"%m %d {year}", "%y %m %d", "%y %m %d"]
        if len(words[0]) > 2:
            orders = ["%Y %m %d" if words[1:] else "%Y%m%d"] * _READINGS
    midnights = tuple(map(_midnight, texts, orders))
    if all(map(isnan, midnights)):
        raise ValueError(date)
    return midnights


@lru_cache(maxsize=_READINGS)
def _midnight(text: str, order: str) -> float:
    with suppress(ValueError, OverflowError):
        if text.replace(" ", "").isdecimal():
            return (datetime.strptime(text, order) - _EPOCH).total_seconds()
        from dateutil.parser import parse

        # A word must be the month. With two defaults, it shows if a part was filled in.
        moments = {parse(text, default=day, ignoretz=True) for day in _DEFAULTS}
        if len(moments) == 1:
            return (moments.pop() - _EPOCH).total_seconds()
    return nan
