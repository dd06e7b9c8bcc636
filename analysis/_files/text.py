"""A delimited text file, such as a CSV, as a table.

Opening the file examines only a sample of its first rows, to find the delimiter and the header. The rows of data are
then delivered in chunks. A chunk of plain rows is split all at once, which is fast. Any other chunk is split row by
row, which allows for quotes, comments and missing cells.

No row of data is dropped silently. A row of the wrong width is an error, unless it is certain to which column each of
its cells belongs. The one exception is the last row of a log: if it was cut short, as by a loss of power, it is left
out with a warning.
"""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from os import PathLike
from typing import TypeVar

from .cells import NUMBER
from .decode import load_text
from .header import CountNamed, HeaderSearch
from .lines import TextRow, find_delimiter, split_plain_rows, split_rows, without_trailing_blanks
from .table import DataTable, RowChunk, TableKind

# Limits of the sample, which must hold the header and the first row of numbers. They are chosen to be far more than
# any title or list of settings needs, while keeping the search quick.
_SAMPLE_ROWS = 500
_SAMPLE_CHARACTERS = 500_000

_CHUNK_CHARACTERS = 2**16  # a matter of speed and memory only

_UNFINISHED_NUMBER = re.compile(r"[-+]?(\d+[.,]|[\d.,]+[eE][-+]?)?")  # such as "", "-", "7." or "1.5e"
_PADDED_WITH_ZEROS = re.compile(r"-?\d+[.,]\d+0")  # such as "7.50", which only a fixed number of decimals gives

_LineOrRow = TypeVar("_LineOrRow", str, TextRow)


class TextTable(DataTable):
    """The table in a text file. Lines count from 1.

    Parameters
    ----------
    path
        The file.
    count_named
        Tells how many of the needed quantities a row of labels names, by which the header is recognized.
    kind
        What the file holds. A log may repeat its header, may have one value in each row, and may end in the middle
        of a row.
    decimal
        The decimal mark, if the user gave it.
    """

    def __init__(
        self, path: str | PathLike[str], count_named: CountNamed, kind: TableKind, decimal: str | None
    ) -> None:
        super().__init__(str(path))
        self._is_log = kind.is_log
        self._has_warned_of_blank = False
        self._bytes, self._encoding = load_text(path, self.error)
        self.delimiter = find_delimiter(_take_sample(self._open()), kind is TableKind.UNTIMED_LOG)
        if kind is TableKind.UNTIMED_LOG and decimal == self.delimiter == "," and b'"' not in self._bytes:
            self.delimiter = "\t"  # the commas are all decimal marks, so there is only one column
        sample = list(_take_sample(split_rows(self._open(), self.delimiter, self.error)))

        search = HeaderSearch(sample, self.delimiter, count_named, kind, self.error)
        self.header, self._first_data_line = search.find()
        self._width = len(self.header.labels)
        # LabVIEW's header ends in a column for comments, and a row with no comment leaves that cell out.
        ends_in_comment = self._width > 0 and self.header.labels[-1].name == "comment"
        self._min_width = self._width - 1 if ends_in_comment else self._width

        self.notes = {row.line: row.text for row in sample if row.line < self._first_data_line}
        self._sample_cells = {
            row.line: without_trailing_blanks(row.cells)
            for row in sample
            if row.cells and row.line >= self._first_data_line
        }
        self.one_value_per_row = self._has_one_value_per_row()

    def _open(self) -> "io.TextIOWrapper[io.BytesIO]":
        """The text from its start, with every kind of line ending turned into a newline."""
        return io.TextIOWrapper(io.BytesIO(self._bytes), self._encoding, errors="replace")

    def close(self) -> None:
        self._bytes = b""

    def _has_one_value_per_row(self) -> bool:
        """Whether each row is a time, then empty cells, then one value, after which the row ends."""
        rows = self._sample_cells.values()
        if not self._is_log or self.delimiter == " " or any(any(cells[1:-1]) for cells in rows):
            return False
        # A table of two columns passes that test too, so it takes a second sign.
        has_wpilib_names = any(label.folder for label in self.header.labels)
        has_empty_cells = any("" in cells for cells in rows)
        return has_wpilib_names or has_empty_cells

    def chunks(self, indices: Sequence[int]) -> Iterator[RowChunk]:
        stream, first_line = self._open(), 1
        while lines := stream.readlines(_CHUNK_CHARACTERS):
            self.fraction_read = stream.buffer.tell() / len(self._bytes)
            end_line = first_line + len(lines)
            columns = None
            if first_line >= self._first_data_line:
                columns = split_plain_rows("".join(lines), self.delimiter, self._width, indices)
            if columns:
                yield RowChunk(range(first_line, end_line), columns)
            else:
                rows, end_line = self._read_row_by_row(chain(lines, stream), first_line, end_line)
                yield RowChunk(list(rows), [[cells[index] for cells in rows.values()] for index in indices])
            first_line = end_line

    def _read_row_by_row(
        self, lines: Iterable[str], first_line: int, end_line: int
    ) -> tuple[dict[int, list[str]], int]:
        """The cells of each row of data before `end_line`, by line number, and the number of the next unread line.

        This reads on past `end_line` to finish a cell of several lines, or to see whether a short row is the last.
        """
        # A logger that restarts writes its titles and its header again.
        repeated = {text for line, text in self.notes.items() if self._is_log and line < self._first_data_line}
        rows: list[TextRow] = []
        next_line, last_is_cut = first_line, False
        for row in split_rows(lines, self.delimiter, self.error, first_line):
            if row.is_comment:
                if len(self.notes) < _SAMPLE_ROWS:
                    self.notes[row.line] = row.text
            elif row.cells and row.line >= self._first_data_line and row.text not in repeated:
                if self._width == 1 and row.line > max(next_line, self._first_data_line):
                    self._warn_of_blank_line(row.line - 1)
                rows.append(row)
                last_is_cut = self._is_log and self._looks_cut_short(row)
            next_line = row.line + row.text.count("\n")
            if next_line >= end_line and not last_is_cut:
                break
        if last_is_cut:  # so the loop ran to the end of the file
            self.warn(rows.pop().line, "the last row is cut short, and is left out")
        return {row.line: self._padded_cells(row) for row in rows}, next_line

    def _warn_of_blank_line(self, line: int) -> None:
        """In a table of one column, a blank line may be an empty cell. Only the first is warned of."""
        if not self._has_warned_of_blank:
            self.warn(line, "a blank line is not counted as a row; if it is a missing sample, write null there")
            self._has_warned_of_blank = True

    def _padded_cells(self, row: TextRow) -> list[str]:
        """A row's cells, with at least one for each column. Raises if it is not certain which belongs to which."""
        width, cells = self._width, row.cells
        if not self._min_width <= len(cells) <= width and not self._is_aligned(cells):
            filled = without_trailing_blanks(cells)
            cause = f"expected {width} columns, got {len(filled)}: {row.text.strip()!r:.60}"
            if self.delimiter == "," and len(cells) > width:
                cause += "; are there decimal commas between commas?"
            raise self.error(row.line, cause)
        return cells + [""] * (width - len(cells))

    def _is_aligned(self, cells: list[str]) -> bool:
        """Whether the cells of a row that is too wide or too narrow are still in the right columns."""
        filled = without_trailing_blanks(cells)
        if len(cells) > self._width:
            if len(filled) <= self._width:  # only trailing delimiters are extra
                return True
            # The last value is an array, such as [1, 2, 3], which holds delimiters of its own.
            return filled[self._width - 1].startswith("[") and filled[-1].endswith("]")
        ends_at_its_value = self.one_value_per_row and not any(filled[1:-1])
        later_data_sets_ended = bool(self.header.data_sets) and self.delimiter != " "
        return ends_at_its_value or later_data_sets_ended

    def _looks_cut_short(self, row: TextRow) -> bool:
        """Whether a row lacks some of its cells, or the end of its last number."""
        if len(row.cells) < self._min_width:
            has_digit = bool(re.search(r"\d", row.text))  # a footer has none, and is an error instead
            return has_digit and not self.one_value_per_row
        if row.text.endswith("\n") or len(row.cells) > self._width:
            return False

        # The file ends here with no newline, as many whole files do. Compare the last cell with those above it.
        last_cell = row.cells[-1]
        earlier_rows = [cells for line, cells in self._sample_cells.items() if line < row.line]
        cells_above = [cells[-1] if len(cells) == self._width else "" for cells in earlier_rows]
        if len(cells_above) < 2 or not all(map(NUMBER.fullmatch, cells_above)):
            return False
        if _UNFINISHED_NUMBER.fullmatch(last_cell):
            return True

        # If the logger writes a fixed number of decimals, a cell with fewer has lost some.
        pads_with_zeros = any(_PADDED_WITH_ZEROS.fullmatch(cell) for cells in earlier_rows for cell in cells)
        decimals_above = {_count_decimals(cell) for cell in cells_above}
        has_fixed_format = pads_with_zeros and len(cells_above) > 2 and len(decimals_above) == 1
        return has_fixed_format and _count_decimals(last_cell) < min(decimals_above)


def _count_decimals(number: str) -> int:
    return len(number.replace(",", ".").partition(".")[2])


def _take_sample(items: Iterable[_LineOrRow]) -> Iterator[_LineOrRow]:
    """The first lines or rows. Of very wide ones it takes fewer, but at least four."""
    characters = 0
    for count, item in enumerate(islice(items, _SAMPLE_ROWS), start=1):
        yield item
        characters += len(item if isinstance(item, str) else item.text)
        if characters > _SAMPLE_CHARACTERS and count >= 4:
            return
