"""Turns cells into floats: numbers with either decimal mark, and clock times with or without dates.

Some doubts can be settled only by a whole column, such as whether 1,700 is 1.7, or which month 03/04/2026 is in.
Each parser therefore gathers evidence while it reads chunks of cells, and judges it at the end.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...blocks._framework.checks import Array
from .table import Cells, ErrorFactory

EMPTY = frozenset(("", "null", "NULL", "Null"))
NUMBER = re.compile(r"[+\-−]?([0-9]++[.,]?[0-9]*|[.,][0-9]+)([eE][+\-−]?[0-9]+)?")
CLOCK_TIME = re.compile(
    r"""
    (?: (?P<date>[\w ./,-]{6,30}?) (?:T|,?[ ]+|_) )?
    (?: (?P<first>\d{1,4}): )? (?P<middle>\d{1,3}) : (?P<last>[0-5]\d)  # h:m:s, or two parts that are h:m or m:s
    (?P<fraction>[.,]\d+)?
    \s? (?P<half_day>[AP]M)?
    [ ]? (?:Z|UTC|GMT)? (?: (?P<zone_hours>[+-]\d\d) :? (?P<zone_minutes>\d\d)? )?
    """,
    re.IGNORECASE | re.VERBOSE,
)

_FOREIGN_CHARACTER = re.compile(r"[^0-9eE+\-−.,|]")  # in numbers that are joined by "|"
_LIKE_THOUSANDS = re.compile(r"[+\-−]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # such as 1,700
_DATE_FORMATS = (
    *("%Y %m %d", "%Y%m%d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d"),
    *("%d %b %Y", "%d %b %y", "%b %d %Y", "%d %B %Y", "%B %d %Y"),  # with the month's name
)
_HOUR = 3600  # s
_DAY = 24 * _HOUR


class _CellAtLine(NamedTuple):
    line: int
    text: str


class NumberParser:
    """Reads the numbers of one table, which must all have the same decimal mark.

    Parameters
    ----------
    error
        Makes the errors.
    decimal
        The decimal mark, if the user gave it.
    delimiter
        The table's. A semicolon suggests a country in which the point separates thousands.
    """

    def __init__(self, error: ErrorFactory, decimal: str | None, delimiter: str) -> None:
        self._error, self._decimal, self._delimiter = error, decimal, delimiter
        self._first_with_mark: dict[str, _CellAtLine] = {}
        self._marks_may_separate_thousands = True

    def read(self, lines: Sequence[int], cells: Cells) -> Array:
        """The number in each cell, or NaN if the cell is empty. `lines` are the cells' line numbers."""
        if isinstance(cells, np.ndarray):
            if np.isinf(cells).any():
                raise self._error(lines[int(np.isinf(cells).argmax())], "inf is not a finite number")
            return cells
        if EMPTY.isdisjoint(cells):
            return self._read_filled(lines, cells)
        values = np.full(len(cells), np.nan)
        if filled := [index for index, cell in enumerate(cells) if cell not in EMPTY]:
            values[filled] = self._read_filled([lines[index] for index in filled], [cells[index] for index in filled])
        return values

    def _read_filled(self, lines: Sequence[int], cells: list[str]) -> Array:
        # All cells are converted at once, for speed. Only a failure is traced to its cell.
        joined, values = "|".join(cells), np.empty(0)
        if not _FOREIGN_CHARACTER.search(joined):
            with suppress(ValueError):
                values = np.array(_in_python_form(joined).split("|"), dtype=float)
        if len(values) != len(cells) or not np.isfinite(values).all():
            line, cell = next(pair for pair in zip(lines, cells, strict=True) if not _is_finite_number(pair[1]))
            raise self._error(line, f"{cell!r:.40} is not a finite number{advice_for(cell)}")

        for mark in ".,":
            if mark not in joined:
                continue
            if mark not in self._first_with_mark:
                index = next(index for index, cell in enumerate(cells) if mark in cell)
                self._first_with_mark[mark] = _CellAtLine(lines[index], cells[index])
            if self._marks_may_separate_thousands:
                marked = (cell for cell in cells if mark in cell)
                self._marks_may_separate_thousands = all(map(_LIKE_THOUSANDS.fullmatch, marked))
        return values

    def check_decimal_marks(self) -> None:
        """After the last cell: raise if the table has both marks, or if its mark could separate thousands."""
        decimal = self._decimal or ("." if "." in self._first_with_mark else ",")
        for mark, (line, cell) in self._first_with_mark.items():
            if mark != decimal:
                cause = f"{cell!r:.40} has a {mark!r}, but the decimal mark is {decimal!r}"
                raise self._error(line, cause + advice_for(cell))
        if self._decimal or not self._marks_may_separate_thousands:
            return
        for mark, (line, cell) in self._first_with_mark.items():
            if mark == "," or self._delimiter == ";":
                raise self._error(line, f"{cell!r} may be thousands or a decimal; if a decimal, give decimal={mark!r}")


def advice_for(text: str) -> str:
    """The end of an error message that says how to mend a text that is nearly a number, or ""."""
    if re.fullmatch(r"-?[1-9]\d{0,2}([\s.,']\d{3})+([.,]\d+)?", text):
        return "; save it without thousands separators"
    if text.lower() in ("nan", "na", "n/a"):
        return "; if there is no sample, empty the cell, or pass pandas.read_csv(path)"
    if re.match(r"[-+]?[\d.,]*\d ?[a-zA-Z%°µ]", text):
        return "; a unit belongs in the header"
    return ""


def _in_python_form(text: str) -> str:
    return text.replace(",", ".").replace("−", "-")


def _is_finite_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) and np.isfinite(float(_in_python_form(cell))))


class _ClockFormat(NamedTuple):
    has_date: bool
    has_three_parts: bool


class ClockTimeParser:
    """Reads one column of clock times, which must all have the format of the first.

    Attributes
    ----------
    format
        That of the first time, or None before any is read.
    is_ambiguous
        Whether every time so far is like 12:30, which could be hours and minutes, or minutes and seconds. Such times
        are read as minutes and seconds.
    """

    def __init__(self, error: ErrorFactory) -> None:
        self._error = error
        self.format: _ClockFormat | None = None
        self.is_ambiguous = True
        self._dates: list[_CellAtLine] = []  # each date that differs from the one before it

    def read(self, lines: Sequence[int], cells: Cells) -> Array:
        """The seconds since midnight of each cell, or NaN if the cell is empty. Dates are kept for `elapsed`."""
        pairs = zip(lines, cells, strict=True)
        return np.array([np.nan if cell in EMPTY else self._read_cell(line, cell) for line, cell in pairs])

    def _read_cell(self, line: int, cell: str) -> float:
        match = CLOCK_TIME.fullmatch(cell)
        own_format = match and _ClockFormat(bool(match["date"]), bool(match["first"]))
        self.format = self.format or own_format
        if not match or own_format != self.format or (match["first"] and int(match["middle"]) > 59):
            raise self._error(
                line, f"{cell!r:.50} is not a time such as 2026-03-14 23:59:59.9, in the first row's form"
            )

        date, first, middle, last, fraction, half_day, zone_hours, zone_minutes = match.groups()
        seconds = _HOUR * int(first or 0) + 60 * int(middle) + int(last) + float(_in_python_form(fraction or "0"))
        if not first and (date or half_day):  # a time of day, so its two parts are hours and minutes
            seconds *= 60
        if half_day:
            seconds %= _DAY / 2  # 12:30 AM is half an hour after midnight
            if half_day.upper() == "PM":
                seconds += _DAY / 2
        if zone_hours:
            sign = zone_hours[0]
            seconds -= _HOUR * int(zone_hours) + 60 * int(sign + (zone_minutes or "0"))

        if date and (not self._dates or date != self._dates[-1].text):
            self._dates.append(_CellAtLine(line, date))
        if first or date or fraction or half_day:
            self.is_ambiguous = False
        return seconds

    def elapsed(self, lines: NDArray[np.int32], seconds: Array) -> Array:
        """The seconds since the first time, from all that `read` returned and the line number of each."""
        if len(self._dates) > 1:
            date_index = np.searchsorted([date.line for date in self._dates], lines, side="right") - 1
            days = self._day_numbers()[date_index]
        elif self._dates:
            days = 0.0
        else:  # with no dates, a step back of over 23 hours is a midnight
            steps = np.diff(seconds, prepend=seconds[0])
            days = -np.cumsum(np.where(np.abs(steps) > 23 * _HOUR, np.sign(steps), 0.0))
        return np.round(seconds - seconds[0] + _DAY * days, 9)  # to 1 ns, which removes the error of subtracting

    def _day_numbers(self) -> Array:
        """The days from the first date to each date.

        If the dates can be read in several ways, as 03/04/2026 can, the way in which the log skips no day is taken.
        """
        texts = [re.sub(r"[ ./,-]+", " ", date.text) for date in self._dates]
        readings = set()
        for date_format in _DATE_FORMATS:
            with suppress(ValueError):
                days = [datetime.strptime(text, date_format).toordinal() for text in texts]
                readings.add(tuple(day - days[0] for day in days))
        if len(readings) > 1:
            readings = {days for days in readings if np.abs(np.diff(days)).max() <= 1}
        if len(readings) != 1:
            first, second = self._dates[:2]
            cause = f"cannot tell the days from {first.text!r} to {second.text!r}; write dates as 2026-03-14"
            raise self._error(second.line, cause)
        return np.array(readings.pop(), dtype=float)
