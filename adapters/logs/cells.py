"""What the text of one cell means: a number, a time, or nothing."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import UTC, datetime
from functools import lru_cache
from math import nan

MISSING = frozenset(["", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "none"])
SHEET_ERROR = re.compile(r"#(?:N/A|[A-ZÄÖÜ/0]+[!?]|#+)$")
FLAGS = {"true": 1.0, "false": 0.0}

_SPACES = "'’\u00a0\u202f\u2009"


def _number(point: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+(?![\d{point}]*[eEdD])"
    # Plain blanks group thousands only before a decimal mark: "1 234" may be two cells.
    spaced = rf"[1-9]\d{{0,2}}(?: \d{{3}})+[{point}]\d+"
    return re.compile(
        rf"[-+−]?(?:(?:{whole})(?:[{point}]\d*)?|[{point}]\d+|{spaced})(?:[eEdD][-+−]?\d+)?"
    )


_NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
_SIGNS = {"−": "-", "d": "e", "D": "e", **dict.fromkeys(f"{_SPACES} ", "")}
_PLAIN = {
    ".": str.maketrans({**_SIGNS, ",": ""}),
    ",": str.maketrans({**_SIGNS, ".": "", ",": "."}),
}

DATE = r"\d{1,4}[-/.](?:\d{1,2}|[A-Za-z]{3})[-/.]\d{1,4}"
_STAMP = re.compile(
    rf"(?:(?P<days>\d{{1,6}}) days?,? |(?P<date>{DATE}|\d\d? [A-Za-z]{{3,9}} \d{{4}}"
    r"|[A-Za-z]{3,9} \d\d?,? \d{4})(?:,? +|[T_]|$))?"
    r"(?:(?P<hours>\d{1,6}):(?P<minutes>\d\d)(?::(?P<seconds>\d\d))?(?P<part>[.,]\d+)?"
    r" ?(?P<half>[AaPp][Mm])?(?: ?(?:Z|UTC|GMT))?)?"
)
_UNAMBIGUOUS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_EPOCH = datetime(1970, 1, 1)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def marks(cell: str) -> str:
    """Return the decimal marks with which the cell is a number: none, one or both."""
    return "".join(mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell.strip()))


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a time, as opposed to a name."""
    cell = cell.strip()
    if not cell or cell.lower() in FLAGS:
        return bool(cell)
    return bool(marks(cell) or _STAMP.fullmatch(cell) or _iso(cell) is not None)


def number(cell: str, mark: str) -> float:
    """Return the nearest float, or NaN for a missing value. Raise ValueError for other text."""
    cell = cell.strip()
    if _NUMBER[mark].fullmatch(cell):
        return float(cell.translate(_PLAIN[mark]))
    if cell.lower() in FLAGS:
        return FLAGS[cell.lower()]
    if is_missing(cell):
        return nan
    raise ValueError(cell)


def seconds(cell: str) -> tuple[float, float]:
    """Return a date or a time of day in seconds: read day first, and read month first.

    A reading that does not exist is NaN. Raise ValueError if the cell is no time at all.
    """
    cell = cell.strip()
    if (moment := _iso(cell)) is not None:
        return moment, moment
    if is_missing(cell):
        return nan, nan
    if not (match := _STAMP.fullmatch(cell)):
        raise ValueError(cell)
    hours, minutes, whole, days = (
        int(match[part] or 0) for part in ("hours", "minutes", "seconds", "days")
    )
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "pm")
    if match["part"] and not match["seconds"]:  # Excel shows times as minutes:seconds.tenths
        hours, minutes, whole = 0, hours, minutes
    clock = 86400 * days + 3600 * hours + 60 * minutes + whole + number(_point(match["part"]), ".")
    day_first, month_first = _midnight(match["date"]) if match["date"] else (0.0, 0.0)
    return day_first + clock, month_first + clock


def _point(part: str | None) -> str:
    return f".{part[1:]}" if part else "0"


def _iso(cell: str) -> float | None:
    if cell[4:5] != "-" and cell[8:9] != "T":
        return None
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return None
    # Not .timestamp(), which would bring in this machine's time zone.
    return (moment - (_EPOCH.replace(tzinfo=UTC) if moment.tzinfo else _EPOCH)).total_seconds()


@lru_cache(maxsize=64)
def _midnight(date: str) -> tuple[float, float]:
    words = " ".join(re.findall(r"\w+", date))

    def read(order: str) -> float | None:
        for form in (*_UNAMBIGUOUS, f"{order} %Y", f"{order} %y"):
            with suppress(ValueError):
                return (datetime.strptime(words, form) - _EPOCH).total_seconds()
        return None

    day_first, month_first = read("%d %m"), read("%m %d")
    if day_first is None and month_first is None:
        raise ValueError(date)
    return nan if day_first is None else day_first, nan if month_first is None else month_first
