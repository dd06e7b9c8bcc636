"""Turns cells into floats: numbers with either decimal mark, and dates and clock times."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np

from ...blocks._framework.checks import Array
from .table import Cells, Fault

NUMBER = re.compile(r"[+\-−]?([0-9]++[.,]?[0-9]*|[.,][0-9]+)([eE][+\-−]?[0-9]+)?")
CLOCK = re.compile(
    r"(?:(?P<date>[\w ./,-]{6,30}?)(?:T|,? +|_))?(?:(?P<first>\d{1,4}):)?(?P<middle>\d{1,3}):(?P<last>[0-5]\d)"
    r"(?P<fraction>[.,]\d+)?\s?(?P<half>[AP]M)? ?(?:Z|UTC|GMT)?(?:(?P<zone>[+-]\d\d):?(?P<minutes>\d\d)?)?",
    re.IGNORECASE,
)
EMPTY = frozenset(("", "null", "NULL", "Null"))

_NOT_OF_A_NUMBER = re.compile(r"[^0-9eE+\-−.,|]")
_GROUPED = re.compile(r"[+\-−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DATES = "Y m d, Ymd, d m Y, m d Y, d m y, m d y, y m d, d b Y, d b y, b d Y, d B Y, B d Y"
_DAY = 86400


class Numbers:
    """Reads the numbers of one table, which must agree on a decimal mark."""

    def __init__(self, error: Fault, decimal: str | None, delimiter: str) -> None:
        self.error, self.decimal, self.delimiter = error, decimal, delimiter
        self.marked: dict[str, tuple[int, str]] = {}  # the first cell with each mark
        self.may_be_thousands = True

    def read(self, lines: Sequence[int], cells: Cells) -> Array:
        """With NaN for an empty cell."""
        if isinstance(cells, np.ndarray):
            if np.isinf(cells).any():
                raise self.error(lines[int(np.isinf(cells).argmax())], "inf is not a finite number")
            return cells
        if not EMPTY.isdisjoint(cells):
            values, at = np.full(len(cells), np.nan), [k for k, cell in enumerate(cells) if cell not in EMPTY]
            values[at] = self.read([lines[k] for k in at], [cells[k] for k in at]) if at else ()
            return values
        text, values = "|".join(cells), np.empty(0)
        with suppress(ValueError):
            values = values if _NOT_OF_A_NUMBER.search(text) else np.array(_plain(text).split("|"), dtype=float)
        if len(values) != len(cells) or not np.isfinite(values).all():
            line, cell = next((n, cell) for n, cell in zip(lines, cells, strict=True) if not _is_finite(cell))
            raise self.error(line, f"{cell!r:.40} is not a finite number{advice(cell)}")
        for mark in (mark for mark in ".," if mark in text):
            if mark not in self.marked:
                self.marked[mark] = next((n, cell) for n, cell in zip(lines, cells, strict=True) if mark in cell)
            self.may_be_thousands = self.may_be_thousands and all(_GROUPED.fullmatch(c) for c in cells if mark in c)
        return values

    def check_marks(self) -> None:
        """Call this after the last cell."""
        decimal = self.decimal or ("." if "." in self.marked else ",")
        for mark, (line, cell) in self.marked.items():
            if mark != decimal:
                raise self.error(
                    line, f"{cell!r:.40} has a {mark!r}, but the decimal mark is {decimal!r}{advice(cell)}"
                )
        for mark, (line, cell) in self.marked.items():
            if self.may_be_thousands and not self.decimal and (mark == "," or self.delimiter == ";"):
                raise self.error(line, f"{cell!r} may be thousands or a decimal; if a decimal, give decimal={mark!r}")


def advice(text: str) -> str:
    """How to mend what is nearly a number."""
    if re.fullmatch(r"-?[1-9]\d{0,2}([\s.,']\d{3})+([.,]\d+)?", text):
        return "; save it without thousands separators"
    if text.lower() in ("nan", "na", "n/a"):
        return "; if there is no sample, empty the cell, or pass pandas.read_csv(path)"
    return "; a unit belongs in the header" if re.match(r"[-+]?[\d.,]*\d ?[a-zA-Z%°µ]", text) else ""


def _plain(text: str) -> str:
    return text.replace(",", ".").replace("−", "-")


def _is_finite(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) and np.isfinite(float(_plain(cell))))


class Clock:
    """Reads one column of clock times, with or without dates."""

    def __init__(self, error: Fault) -> None:
        self.error = error
        self.form: tuple[bool, bool] | None = None  # whether the times have a date, and three parts
        self.may_be_hours = True  # as 12:30 may be
        self.dates: list[tuple[int, str]] = []  # with the line at which each begins

    def read(self, lines: Sequence[int], cells: Cells) -> Array:
        """Seconds from midnight, with NaN for an empty cell."""
        return np.array([np.nan if cell in EMPTY else self._one(n, cell) for n, cell in zip(lines, cells, strict=True)])

    def _one(self, line: int, cell: str) -> float:
        match = CLOCK.fullmatch(cell)
        form = match and (bool(match["date"]), bool(match["first"]))
        self.form = self.form or form
        if not match or form != self.form or (match["first"] and int(match["middle"]) > 59):
            raise self.error(line, f"{cell!r:.50} is not a time such as 2026-03-14 23:59:59.9, in the first row's form")
        date, first, middle, last, fraction, half, zone, minutes = match.groups()
        seconds = 3600 * int(first or 0) + 60 * int(middle) + int(last) + float(_plain(fraction or "0"))
        if not first and (date or half):
            seconds *= 60
        if half:
            seconds = seconds % (_DAY / 2) + _DAY / 2 * (half.upper() == "PM")
        if zone:
            seconds -= 3600 * int(zone) + 60 * int(zone[0] + (minutes or "0"))
        if date and (not self.dates or date != self.dates[-1][1]):
            self.dates.append((line, date))
        self.may_be_hours &= not (first or date or fraction or half)
        return seconds

    def elapsed(self, lines: Array, seconds: Array) -> Array:
        """Seconds from the first of all that were read."""
        if len(self.dates) > 1:
            days = self._days()[np.searchsorted([line for line, _ in self.dates], lines, side="right") - 1]
        else:
            steps = np.diff(seconds, prepend=seconds[0])
            days = -np.cumsum(np.sign(steps) * (np.abs(steps) > 23 * 3600)) * (not self.dates)  # midnights
        return np.round(seconds - seconds[0] + _DAY * days, 9)

    def _days(self) -> Array:
        """Of the ways to read 03/04/2026, the one in which the log runs on from day to day."""
        readings, dates = set(), [re.sub(r"[ ./,-]+", " ", date) for _, date in self.dates]
        for form in re.sub(r"(\w)", r"%\1", _DATES).split(", "):
            with suppress(ValueError):
                days = [datetime.strptime(date, form).toordinal() for date in dates]
                readings.add(tuple(day - days[0] for day in days))
        if len(readings) > 1:
            readings = {days for days in readings if np.abs(np.diff(days)).max() <= 1}
        if len(readings) != 1:
            (_, before), (line, date) = self.dates[:2]
            raise self.error(line, f"cannot tell the days from {before!r} to {date!r}; write dates as 2026-03-14")
        return np.array(readings.pop(), dtype=float)
