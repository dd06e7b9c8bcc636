"""Finds the header of a text table, and the line at which its data start.

Above its data, a file may have titles, comments, an instrument's settings, a header and a row of units, in any mix.
The search looks at a sample of the first rows, and takes the first of these rules that applies:

1. A row of ``X, Y, X, Y`` is the header that WebPlotDigitizer writes.
2. Otherwise, find the first row of data, passing over any settings. Of the lines above that row, the header is the
   one that names the most of the needed quantities.
3. If no line names any, the line just above the data is the header, provided that it has a cell for each column.
4. Otherwise the table has no header.

Under rules 3 and 4, a line that resembles damaged data is never taken for a title or a header. The data then start
at that line, so that reading it raises an error, and no point is lost silently.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from .cells import advice_for
from .labels import ColumnLabel
from .lines import TITLE_WEIGHT, TextRow, is_value, numeric_score, split_cells, without_trailing_blanks
from .table import ErrorFactory, TableHeader, TableKind

# Tells how many of the needed quantities, such as the time and the current, a row of labels names.
CountNamed = Callable[[list[ColumnLabel]], int]

_DIGITIZER_ROWS = 20  # WebPlotDigitizer's header is its second row; the rest is room for titles that a user adds
_PERCENT_AS_UNIT = re.compile(r"% ?(of|rated|i_?[hnr])\b", re.IGNORECASE)  # "% of rating" is a label, not a comment
_ASSIGNMENT = re.compile(r"[A-Za-z][A-Za-z_ ]{2,}(=|:(\s|$))")  # the start of a setting, such as "MAX=10" or "Range:"
# Where spaces separate the columns, a label can hold spaces too. These are further places at which to split a header:
# at wide gaps, after a unit in brackets, and at every space that is not before such a unit.
_LABEL_BOUNDARIES = (r"\s{2,}|\t", r"(?<=[)\]])\s+", r"\s+(?![(\[])")


class FoundHeader(NamedTuple):
    header: TableHeader
    first_data_line: int


class _Candidate(NamedTuple):
    """A line above the data, read as if it were the header."""

    line: int
    labels: list[ColumnLabel]
    is_comment: bool


@dataclass(frozen=True)
class HeaderSearch:
    """The search for the header in `sample`, which holds the first rows of a file that are not blank."""

    sample: list[TextRow]
    delimiter: str
    count_named: CountNamed
    kind: TableKind
    error: ErrorFactory

    @property
    def _min_width(self) -> int:
        """The fewest columns that the table can have."""
        return 1 if self.kind is TableKind.UNTIMED_LOG else 2

    def find(self) -> FoundHeader:
        """The header, by the rules at the top of this module. Raises if the sample has no row of data."""
        if found := self._digitizer_header():
            return found

        settings = self._count_settings()
        first_data = settings + self._first_data_index(self.sample[settings:])
        above, first_row = self.sample[:first_data], self.sample[first_data]
        width = _width(first_row)
        candidates = [_Candidate(row.line, self._parse_labels(row, width), row.is_comment) for row in above]
        uncommented = [candidate for candidate in candidates if not candidate.is_comment]

        # A comment can be the header, as numpy.savetxt writes it, but only if no other line names a quantity.
        if best := self._best_named(uncommented, width) or self._best_named(candidates, width):
            below = next((candidate for candidate in uncommented if candidate.line > best.line), None)
            return _with_row_below(best, below)

        damaged = [row.line for row in above[settings:] if _resembles_data(row, width)]
        if uncommented and not damaged and len(uncommented[-1].labels) == width:
            last = uncommented[-1]
            if len(uncommented) > 1 and len(uncommented[-2].labels) == width and _are_only_units(last.labels):
                return _with_row_below(uncommented[-2], last)
            return _with_row_below(last, None)

        start = min([*damaged, first_row.line])
        return FoundHeader(TableHeader(start, [ColumnLabel()] * width), start)

    def _digitizer_header(self) -> FoundHeader | None:
        """WebPlotDigitizer's header: a row of X, Y, X, Y, under a row with a data set's name above each X."""
        rows = [row._replace(cells=without_trailing_blanks(row.cells)) for row in self.sample if row.cells]
        for index, row in enumerate(rows[:_DIGITIZER_ROWS]):
            count = len(row.cells) // 2
            if not row.cells or [cell.lower() for cell in row.cells] != ["x", "y"] * count:
                continue
            name_row = rows[index - 1] if index else row._replace(cells=[])
            has_name_above_y = any(name_row.cells[1::2])
            has_data_above = any(numeric_score(earlier.cells) for earlier in rows[: max(index - 1, 0)])
            if has_name_above_y or has_data_above:
                return None
            names = (name_row.cells[::2] + [""] * count)[:count]
            data_sets = tuple(name or f"set {number}" for number, name in enumerate(names))
            labels = [ColumnLabel(f"{name} {axis}") for name in data_sets for axis in "XY"]
            return FoundHeader(TableHeader(name_row.line, labels, data_sets), row.line + 1)
        return None

    def _count_settings(self) -> int:
        """How many rows at the top are an instrument's settings, whose numbers are not data.

        They are the rows above a line that is surely the header. If one of them may be data, none is passed over.
        """
        rows = [row for row in self.sample if row.cells]
        header = self._sure_header(rows)
        if header is None:
            return 0
        above, below = rows[: rows.index(header)], rows[rows.index(header) + 1 :]
        # A log's rows start with a time, so a row that starts with a word is not one of them, whatever its width.
        data_start_with_value = self.kind.is_log and any(map(_starts_with_value, below[:2]))
        for index, row in enumerate(above):
            has_header_width = _width(row) == _width(header) or self.delimiter == " "  # a label can hold spaces
            has_own_names = index > 0 and _is_only_words(above[index - 1]) and _width(above[index - 1]) == _width(row)
            is_setting = data_start_with_value and (_starts_with_word(row) or has_own_names)
            if numeric_score(row.cells) and has_header_width and not is_setting:
                return 0
        return self.sample.index(header)

    def _sure_header(self, rows: list[TextRow]) -> TextRow | None:
        """The first line that names two needed quantities. Failing that, a line of words just above a log's data."""
        for row in rows:
            if numeric_score(row.cells) or _starts_with_value(row):
                continue
            if self.count_named([ColumnLabel.parse(cell) for cell in row.cells]) > 1:
                return row
        for row, next_row in pairwise(rows if self.kind.is_log else ()):
            if _starts_with_value(next_row) and _is_only_words(row) and _width(row) == _width(next_row):
                return row
            if not _starts_with_word(row):
                break
        return None

    def _first_data_index(self, rows: list[TextRow]) -> int:
        """The index of the first of `rows` that is data, by the strictest of three tests that any row passes."""
        scores = [numeric_score(row.cells) for row in rows]
        mostly_numbers = [score > TITLE_WEIGHT for score in scores]
        some_numbers = [score > 0 for score in scores]
        starts_with_time = [
            self.kind.is_log and len(row.cells) >= self._min_width and _starts_with_value(row) for row in rows
        ]
        for passes in (mostly_numbers, some_numbers, starts_with_time):
            if any(passes):
                return passes.index(True)

        cause = "it has no row with numbers in two or more columns"
        for row in rows:
            if row.text[0].isdigit():
                text = row.text.strip()
                raise self.error(row.line, f"{cause}, only such as {text!r:.60}{advice_for(text)}")
        raise self.error(None, cause)

    def _parse_labels(self, row: TextRow, width: int) -> list[ColumnLabel]:
        """A line as labels. If it can be split in several ways, the first that gives `width` labels is taken."""
        text = row.text
        if not row.cells and not _PERCENT_AS_UNIT.match(text):
            text = text.strip().lstrip("#/%")  # the mark of a comment
        splits = [without_trailing_blanks(split_cells(text, self.delimiter))]
        if self.delimiter == " ":
            splits += [re.split(boundary, text.strip()) for boundary in _LABEL_BOUNDARIES]
        cells = next((cells for cells in splits if len(cells) == width), splits[-1])
        return [ColumnLabel.parse(cell) for cell in cells]

    def _best_named(self, candidates: list[_Candidate], width: int) -> _Candidate | None:
        """The last of the candidates that name the most needed quantities, or None if none names any."""
        best, most_named = None, 1
        for index, candidate in enumerate(candidates):
            labels, named = candidate.labels, self.count_named(candidate.labels)
            is_wide_enough = len(labels) >= max(width - 1, self._min_width) or named > 1  # a title is narrower
            if named < most_named or not is_wide_enough or is_value(labels[0].text):
                continue
            # A row of units names quantities too ("ms" is a time), but it belongs to the header above it.
            has_header_above = index > 0 and len(candidates[index - 1].labels) >= len(labels)
            if not (has_header_above and _are_only_units(labels)):
                best, most_named = candidate, named
        return best


def _width(row: TextRow) -> int:
    return len(without_trailing_blanks(row.cells))


def _starts_with_value(row: TextRow) -> bool:
    return bool(row.cells) and is_value(row.cells[0])


def _starts_with_word(row: TextRow) -> bool:
    return row.cells[0][:1].isalpha() and not _starts_with_value(row)


def _is_only_words(row: TextRow) -> bool:
    return not any(map(is_value, row.cells)) and not _resembles_data(row, _width(row))


def _are_only_units(labels: list[ColumnLabel]) -> bool:
    return any(label.unit for label in labels) and all(label.name in ("", label.unit, "s") for label in labels)


def _with_row_below(header: _Candidate, below: _Candidate | None) -> FoundHeader:
    """The header, including the row below it if that holds units, or X and Y, or is a rule of dashes."""
    if below and _are_only_units(below.labels):
        units = [label.unit for label in below.labels] + [None] * len(header.labels)
        labels = [label._replace(unit=unit or label.unit) for label, unit in zip(header.labels, units, strict=False)]
        return FoundHeader(TableHeader(header.line, labels), below.line + 1)

    last_line = header.line
    if below:
        names_axes = [label.name for label in below.labels] == ["x", "y"]
        is_rule = all(label.text in ("-", "") for label in below.labels)
        if names_axes or is_rule:
            last_line = below.line
    return FoundHeader(TableHeader(header.line, header.labels), last_line + 1)


def _resembles_data(row: TextRow, width: int) -> bool:
    """Whether a line above the first row of numbers may be a row of data that is damaged, such as ``~1.7 A,2 min``."""
    if not row.cells or _ASSIGNMENT.match(row.cells[0]):
        return False
    cells = without_trailing_blanks(row.cells)
    if len(cells) == width and any(re.match(r"[^\w(]*\d", cell) for cell in cells):  # a cell starts as a number does
        return True
    starts_with_digit = row.text.lstrip(' \t"+-.,;')[:1].isdigit()
    without_units = re.sub("min|sec|amps?", "", row.text)
    has_word = re.search(r"[^\W\d]{3}", without_units)  # three letters in a row
    return starts_with_digit and not has_word
