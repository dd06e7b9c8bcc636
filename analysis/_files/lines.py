"""Splits text into rows of cells, and finds what separates them."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice

from .cells import CLOCK, EMPTY, NUMBER
from .table import Fault, TableError

Row = tuple[int, str, list[str] | None]  # the line that it starts on, its text, and its cells; a comment has none

_DELIMITERS = ("\t", ";", "|", ",", " ")  # the first wins a tie
_MOST_LINES = 10_000  # in one cell
# A spreadsheet's #DIV/0!, #N/A or ##### is a damaged value, not a comment.
_COMMENT = re.compile(r'[ \t"]*(//|%|```|#(?![A-ZА-Я/0]{3,}[!?]|N/?[AV]\b|#+"?[,;\t]))|(?=.*[-=]{3})[-=+|: ]*$')
_STAMPED = re.compile(r'"?time(?:stamp"? *|[^,;\t|]*(?=. *"?(?:name|key)\b))([,;\t|])(?![ "]*\d)', re.IGNORECASE)


def find_delimiter(text: Iterable[str]) -> str:
    """The separator that makes the most numbers of these lines."""
    lines = [line for line in text if line.strip() and not _COMMENT.match(line)]
    # WPILib's rows may hold few numbers, and arrays with a separator of their own.
    if stamped := next(filter(None, map(_STAMPED.match, lines)), None):
        return stamped[1]
    best = max(_DELIMITERS, key=lambda mark: _numbers_made(lines, mark))
    if best == "\t" and any("\t\t" in line.strip() for line in lines):
        start = next((k for k, line in enumerate(lines) if is_value(line.split()[0].strip('"'))), 0)
        if len({len(re.findall(r"[^\t\n]+", line)) for line in lines[max(start - 1, 0) :]}) == 1:
            return " "  # no cell is empty: the tabs only align the columns
    return best


def _numbers_made(lines: list[str], delimiter: str) -> float:
    try:
        table = [cells or [] for _, _, cells in rows(lines, delimiter, lambda _, cause: TableError(cause))]
    except TableError:  # a quote may run on past these lines, or be one only with this delimiter
        table = [split(line, delimiter) for line in lines]
    return sum(map(numeric_share, table))


def plain_columns(text: str, delimiter: str, width: int, places: Iterable[int]) -> list[list[str]] | None:
    """The quick way, for lines that each start with a digit and have `width` cells with nothing odd in them."""
    mark = re.escape(delimiter)
    # No group here or below is possessive: before Python 3.11.5, one keeps part of a repeat that fails.
    cell = rf'(?:"[^"\n{mark}]*+"|[^"#\n{mark}]*+)'
    if delimiter == " " or not re.fullmatch(rf'(?:(?="?[0-9]){cell}(?:{mark}{cell}){{{width - 1}}}\n)+', text):
        return None
    cells = text[:-1].replace('"', "").replace("\n", delimiter).split(delimiter)
    return [list(map(str.strip, cells[place::width])) for place in places]


def rows(text: Iterable[str], delimiter: str, error: Fault, first: int = 1) -> Iterator[Row]:
    """Every row that is not blank."""
    lines = enumerate(text, first)
    for number, line in lines:
        if _COMMENT.match(line):
            yield number, line, None
        elif line.strip(' \t,;|"\xa0\n\x1a'):
            if '"' in line and line.endswith("\n") and _is_open(line, delimiter):
                line = _completed(number, line, lines, delimiter, error)
            yield number, line, split(line, delimiter)


def split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        return [
            (quoted.replace('""', '"') or unclosed or bare).strip() for quoted, unclosed, bare in _cut(line, delimiter)
        ]
    if " #" in line and line.lstrip()[0] in "0123456789+-.":
        line = line.partition(" #")[0]
    return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]


@cache
def _cell(delimiter: str) -> re.Pattern[str]:
    mark, inside = r"\s" if delimiter == " " else re.escape(delimiter), r'(?>(?:[^"]++|"")*)'
    before = r"\s+" if delimiter == " " else f"{mark} *"
    return re.compile(rf'{before}(?:"({inside})" *(?={mark}|\Z)|("{inside}\Z)|([^{mark}]*))')


def _cut(line: str, delimiter: str) -> list[tuple[str, str, str]]:
    """Each cell in one of three places: as quoted, as having a quote that is not closed, or as bare."""
    return _cell(delimiter).findall(delimiter + line.rstrip(" \n"))


def _is_open(line: str, delimiter: str) -> bool:
    # AdvantageScope writes a quote in a text as \", so that a closed cell can end in \"".
    return bool(line.count('"') % 2 and _cut(line, delimiter)[-1][1] and not re.search(r'\\""(,|$)', line))


def _completed(number: int, line: str, lines: Iterator[tuple[int, str]], delimiter: str, error: Fault) -> str:
    """A line that ends within quotes, with the lines up to their end."""
    parts = [line]
    for _, part in islice(lines, _MOST_LINES):
        parts.append(part)
        if part.count('"') % 2:
            cells = _cut("".join(parts), delimiter)
            closed = sum(quoted.count("\n") for quoted, _, _ in cells) == len(parts) - 1
            # Two stray quotes, or ditto marks, must not swallow the rows between them.
            first, *rest = (split(part.replace('"', "'"), delimiter) for part in parts)
            swallows = len(first) == len(cells) and any(len(row) == len(cells) and numeric_share(row) for row in rest)
            if closed and not swallows:
                return "".join(parts)
            break
    raise error(number, "a quote opens here, and takes in the rows below; close it or remove it")


def trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]


def is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or (":" in cell and CLOCK.fullmatch(cell)))


def numeric_share(cells: list[str]) -> float:
    """The share of a row's cells that are numbers: 0 if under two are, and under 0.001 if it may be a title."""
    numeric = [is_value(cell) for cell in cells if cell not in EMPTY]
    if sum(numeric) < 2:
        return 0.0
    return sum(numeric) / len(numeric) * (1 if numeric[0] or 2 * sum(numeric) > len(numeric) else 1e-3)
