"""Splits text into rows of cells, and finds the delimiter between the cells.

Quoting is that of CSV: a cell in double quotes may hold delimiters and newlines, and two quotes within it stand for
one. The standard `csv` module is not used, because after a stray quote it takes in the rows below without an error.

No group in these patterns is possessive: before Python 3.11.5, such a group keeps part of a repeat that fails.
"""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice
from typing import NamedTuple

from .cells import CLOCK_TIME, EMPTY, NUMBER
from .table import ErrorFactory, TableError

TITLE_WEIGHT = 1e-3  # on the score of a row that may be a title; any value far under that of a row of data would do

_DELIMITERS = ("\t", ";", "|", ",", " ")  # the first wins a tie, and " " stands for any run of white space
_MAX_LINES_IN_CELL = 10_000  # chosen so that a stray quote is refused promptly
_BLANK = ' \t,;|"\xa0\n\x1a'  # a line of only these characters is blank

_COMMENT = re.compile(
    r"""
    [ \t"]* (
        // | % | ```
        | \# (?! [A-ZА-Я/0]{3,}[!?] | N/?[AV]\b | \#+"?[,;\t] )  # but not a spreadsheet's #DIV/0!, #N/A or #####
    )
    | (?=.*[-=]{3}) [-=+|: ]* $  # a ruled line, as under the header of a Markdown table
    """,
    re.VERBOSE,
)
# The start of a WPILib export's header: "Timestamp", or a time and then "Name" or "Key". Its group is the delimiter.
_WPILIB_HEADER = re.compile(
    r'"?time(?:stamp"? *|[^,;\t|]*(?=. *"?(?:name|key)\b))([,;\t|])(?![ "]*\d)',
    re.IGNORECASE,
)


class TextRow(NamedTuple):
    """One row of a text table. It spans several lines if a quoted cell holds a newline."""

    line: int  # the number of its first line
    text: str  # as in the file, with the newline
    cells: list[str]  # none if it is a comment
    is_comment: bool = False


class _ScannedCell(NamedTuple):
    """A cell of a line that has quotes. At most one of the three fields is not empty."""

    quoted: str  # what stands between its quotes
    unclosed: str  # the rest of the line, if a quote opens and never closes
    bare: str  # its text, if it is not quoted


def find_delimiter(text: Iterable[str], may_have_one_number: bool) -> str:
    """The delimiter that turns the greatest part of these lines into numbers.

    A row of data has at least two numbers, unless the table `may_have_one_number` in each.
    """
    lines = [line for line in text if line.strip() and not _COMMENT.match(line)]
    # WPILib's rows may hold few numbers, and arrays with a delimiter of their own. So its header decides.
    for line in lines:
        if header := _WPILIB_HEADER.match(line):
            return header[1]
    scores = {delimiter: _total_score(lines, delimiter) for delimiter in _DELIMITERS}
    if may_have_one_number and not any(scores.values()):
        scores = {delimiter: _count_leading_values(lines, delimiter) for delimiter in _DELIMITERS}
    best = max(_DELIMITERS, key=lambda delimiter: scores[delimiter])
    if best == "\t" and _tabs_only_align(lines):
        return " "
    return best


def _total_score(lines: list[str], delimiter: str) -> float:
    try:
        table = [row.cells for row in split_rows(lines, delimiter, lambda _, cause: TableError(cause))]
    except TableError:  # a quote may run on past these lines, or be left open only with this delimiter
        table = [split_cells(line, delimiter) for line in lines]
    return sum(map(numeric_score, table))


def _count_leading_values(lines: list[str], delimiter: str) -> int:
    return sum(is_value(cell) for line in lines for cell in split_cells(line, delimiter)[:1])


def _tabs_only_align(lines: list[str]) -> bool:
    """Whether repeated tabs line the columns up, and do not mark empty cells: then all rows are equally full."""
    if not any("\t\t" in line.strip() for line in lines):
        return False
    first_data = next((index for index, line in enumerate(lines) if is_value(line.split()[0].strip('"'))), 0)
    header_and_data = lines[max(first_data - 1, 0) :]
    filled_counts = {len(re.findall(r"[^\t\n]+", line)) for line in header_and_data}
    return len(filled_counts) == 1


def split_plain_rows(text: str, delimiter: str, width: int, indices: Iterable[int]) -> list[list[str]] | None:
    """The columns at `indices` of many lines at once, or None unless every line is plain.

    A plain line starts with a digit and has `width` cells, with no comment and no delimiter within quotes. This is
    only a faster way to the cells that `split_rows` would give.
    """
    if delimiter == " ":
        return None
    mark = re.escape(delimiter)
    cell = rf'(?:"[^"\n{mark}]*+"|[^"#\n{mark}]*+)'
    line = rf'(?="?[0-9]){cell}(?:{mark}{cell}){{{width - 1}}}\n'
    if not re.fullmatch(rf"(?:{line})+", text):
        return None
    cells = text[:-1].replace('"', "").replace("\n", delimiter).split(delimiter)
    return [list(map(str.strip, cells[index::width])) for index in indices]


def split_rows(text: Iterable[str], delimiter: str, error: ErrorFactory, first_line: int = 1) -> Iterator[TextRow]:
    """Every row of `text` that is not blank."""
    lines = enumerate(text, first_line)
    for number, line in lines:
        if _COMMENT.match(line):
            yield TextRow(number, line, [], is_comment=True)
        elif line.strip(_BLANK):
            if '"' in line and line.endswith("\n") and _ends_within_quotes(line, delimiter):
                line = _join_to_closing_quote(number, line, lines, delimiter, error)
            yield TextRow(number, line, split_cells(line, delimiter))


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of one row, without their quotes and the spaces around them."""
    if '"' in line:
        cells = _scan_cells(line, delimiter)
        return [(cell.quoted.replace('""', '"') or cell.unclosed or cell.bare).strip() for cell in cells]
    if " #" in line and line.lstrip()[0] in "0123456789+-.":  # a comment at the end of a row of numbers
        line = line.partition(" #")[0]
    if delimiter == " ":
        return line.split()
    return [cell.strip() for cell in line.split(delimiter)]


@cache
def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    """Matches a delimiter and the cell after it, with a group for each field of `_ScannedCell`."""
    mark = r"\s" if delimiter == " " else re.escape(delimiter)
    before = r"\s+" if delimiter == " " else f"{mark} *"
    inside = r'(?>(?:[^"]++|"")*)'
    quoted = rf'"({inside})" *(?={mark}|\Z)'
    unclosed = rf'("{inside}\Z)'
    bare = rf"([^{mark}]*)"
    return re.compile(f"{before}(?:{quoted}|{unclosed}|{bare})")


def _scan_cells(line: str, delimiter: str) -> list[_ScannedCell]:
    return list(map(_ScannedCell._make, _cell_pattern(delimiter).findall(delimiter + line.rstrip(" \n"))))


def _ends_within_quotes(line: str, delimiter: str) -> bool:
    if line.count('"') % 2 == 0 or not _scan_cells(line, delimiter)[-1].unclosed:
        return False
    # AdvantageScope writes a quote within a text as \", so a cell that ends in \"" is closed.
    return not re.search(r'\\""(,|$)', line)


def _join_to_closing_quote(
    number: int, line: str, later_lines: Iterator[tuple[int, str]], delimiter: str, error: ErrorFactory
) -> str:
    """A line that ends within quotes, joined with the later lines up to the closing quote."""
    parts = [line]
    for _, part in islice(later_lines, _MAX_LINES_IN_CELL):
        parts.append(part)
        if part.count('"') % 2 == 0:
            continue
        cells = _scan_cells("".join(parts), delimiter)
        newlines_are_quoted = sum(cell.quoted.count("\n") for cell in cells) == len(parts) - 1
        # Two stray quotes, or ditto marks, must not swallow the rows of data between them.
        first, *others = (split_cells(part.replace('"', "'"), delimiter) for part in parts)
        swallows_rows = len(first) == len(cells) and any(
            len(row) == len(cells) and numeric_score(row) for row in others
        )
        if newlines_are_quoted and not swallows_rows:
            return "".join(parts)
        break
    raise error(number, "a quote opens here, and takes in the rows below; close it or remove it")


def without_trailing_blanks(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a clock time."""
    return bool(NUMBER.fullmatch(cell) or (":" in cell and CLOCK_TIME.fullmatch(cell)))


def numeric_score(cells: list[str]) -> float:
    """How much a row looks like data, from 0 to 1: the fraction of its filled cells that are values.

    A row with fewer than two values scores 0. A row that starts with a word, and is at least half words, may be a
    title such as ``Tested at,23,to,25``. Its score is multiplied by `TITLE_WEIGHT`.
    """
    are_values = [is_value(cell) for cell in cells if cell not in EMPTY]
    count = sum(are_values)
    if count < 2:
        return 0.0
    fraction = count / len(are_values)
    may_be_title = not are_values[0] and 2 * count <= len(are_values)
    return fraction * TITLE_WEIGHT if may_be_title else fraction
