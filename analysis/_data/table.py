"""Reads a table of numbers from a text file as people save it. It never drops or guesses a row."""

import codecs
import csv
import os
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from os import PathLike

import numpy as np

from ...blocks import _checks as check
from ...blocks._checks import Array

MOST_BYTES = 512 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DELIMITERS = ("\t", ";", ",", "|", " ")  # the first wins a tie
# A spreadsheet's #DIV/0!, #N/A or ##### is a damaged value, not a comment.
_COMMENT = re.compile(r'[ \t"]*(//|%|#(?![A-ZА-Я/0]{3,}[!?]|N/?[AV]\b|#+"?[,;\t]))')
_LINE = re.compile(r"([^\r\n]*)(?:\r\n|\r|\n|$)")
_NUMBER = re.compile(r"[+\-−]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+\-−]?[0-9]+)?")
_NOT_OF_A_NUMBER = re.compile(r"[^0-9eE+\-−.,\n]")
_GROUPED = re.compile(r"[+\-−]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SAMPLE = 500  # lines in which the header, and the first row of numbers, must be


class TableError(ValueError):
    """A file cannot be read for certain. The message names the file, the line and the cause."""


class Table:
    """A file's lines, split into cells. Line numbers count from 1."""

    def __init__(self, path: str | PathLike[str], decimal: str | None) -> None:
        check.instance("path", path, str, PathLike)
        if decimal is not None:
            check.choice("decimal", decimal, (".", ","))
        self.path, self.decimal = path, decimal
        self.text = self._decode()
        sample = [line for _, line in islice(self._lines(), _SAMPLE) if not _is_comment(line)]
        self.delimiter = max(_DELIMITERS, key=lambda mark: sum(_numeric_share(_split(line, mark)) for line in sample))

    def error(self, line: int | None, cause: str) -> TableError:
        return TableError(f"{self.path}{f', line {line}' if line else ''}: {cause}")

    def _decode(self) -> str:
        data, too_large = bytearray(), os.path.getsize(self.path) > MOST_BYTES
        with open(self.path, "rb") as file:
            while not too_large and (chunk := file.read(2**20)):  # a pipe has no size to ask for
                data += chunk
                too_large = len(data) > MOST_BYTES
        if too_large:
            raise self.error(None, f"the file is over the limit of {MOST_BYTES // 2**20} MiB")
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
        even, odd = data[:400:2].count(0), data[1:400:2].count(0)
        if encoding is None and max(even, odd) > len(data[:400]) / 3:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            if encoding:
                raise self.error(None, f"it is not valid {encoding} at byte {error.start}") from None
            text = data.decode("cp1252", "replace")  # digits are the same in every Windows code page
        if "\0" in text:
            raise self.error(None, "it is not a text file; save it as CSV")
        return text.rstrip("\x1a")

    def _lines(self) -> Iterator[tuple[int, str]]:
        for number, match in enumerate(_LINE.finditer(self.text), 1):
            if match[1].strip(' \t,;|"\xa0'):
                yield number, match[1]

    def preamble(self) -> tuple[list[tuple[int, str, bool]], int, int]:
        """Each line before the first row of numbers, and whether it was a comment; that row's number and width."""
        lines = []
        for number, line in islice(self._lines(), _SAMPLE):
            cells = _split(line, self.delimiter)
            if not _is_comment(line) and _numeric_share(cells):
                return lines, number, len(_trimmed(cells))
            lines.append((number, line.strip().lstrip("#/%") if _is_comment(line) else line, _is_comment(line)))
        raise self.error(None, "it has no row with numbers in two or more columns")

    def labels(self, line: str, width: int) -> list[str]:
        """A header's cells. With spaces between columns, a label can hold spaces too, so `width` decides."""
        if self.delimiter != " ":
            return _trimmed(_split(line, self.delimiter))
        splits = (r"\s{2,}|\t", r"(?<=[)\]])\s+", r"\s+(?![(\[])")
        ways = [_split(line, " "), *(re.split(pattern, line.strip()) for pattern in splits)]
        return next((way for way in ways if len(way) == width), ways[-1])

    def resembles_data(self, line: str, width: int) -> bool:
        """Whether a line starts with a digit and has no word, or has `width` cells of which one starts with a digit."""
        cells = _trimmed(_split(line, self.delimiter))
        if len(cells) == width and any(cell[:1].isdigit() for cell in cells):
            return True
        return line.lstrip(' \t"+-.,;')[:1].isdigit() and not re.search(r"[^\W\d]{3}", line)

    def rows(self, after: int, width: int) -> Iterator[tuple[int, list[str]]]:
        """Each row past the line `after`, which must have `width` cells."""
        for number, line in self._lines():
            if number > after and not _is_comment(line):
                cells = _split(line, self.delimiter)
                if len(cells) < width or (len(cells) > width and any(cells[width:])):
                    hint = (
                        "; are there decimal commas between commas?"
                        if self.delimiter == "," and len(cells) > width
                        else ""
                    )
                    raise self.error(
                        number,
                        f"expected {width} columns, got {len(_trimmed(cells))}: {line.strip()!r:.60}{hint}",
                    )
                yield number, cells

    def numbers(self, columns: Sequence[tuple[Sequence[int], Sequence[str]]]) -> list[Array]:
        """Each (line numbers, cells) as floats. The decimal mark is decided over all of them together."""
        texts = ["\n".join(cells) for _, cells in columns]

        def refuse(bad: Callable[[str], object], cause: str) -> TableError:
            found = (
                next(((n, cell) for n, cell in zip(*column, strict=True) if bad(cell)), None) for column in columns
            )
            line, cell = min(filter(None, found))
            return self.error(line, f"{cell!r:.40} {cause}" if cell else "a value is missing")

        def not_a_number(cell: str) -> bool:
            return not _NUMBER.fullmatch(cell) or not np.isfinite(float(_plain(cell)))

        try:
            if any(map(_NOT_OF_A_NUMBER.search, texts)):
                raise ValueError
            arrays = [np.array(_plain(text).split("\n"), dtype=float) for text in texts]
            if not all(np.isfinite(array).all() for array in arrays):
                raise ValueError
        except ValueError:
            raise refuse(not_a_number, "is not a finite number") from None

        marks = [mark for mark in ".," if any(mark in text for text in texts)]
        if len(marks) == 2 or (self.decimal and marks not in ([], [self.decimal])):
            odd = {".": ",", ",": "."}[self.decimal or "."]
            raise refuse(lambda cell: odd in cell, f"has a {odd!r}, but the decimal mark is {self.decimal or '.'!r}")
        foreign = marks == [","] or (marks == ["."] and self.delimiter == ";")
        if foreign and not self.decimal:
            marked = (cell for _, cells in columns for cell in cells if marks[0] in cell)
            if all(map(_GROUPED.fullmatch, marked)):
                raise refuse(
                    _GROUPED.fullmatch,
                    f"may be thousands or a decimal; if a decimal, give decimal={marks[0]!r}",
                )
        return arrays


def _plain(text: str) -> str:
    return text.replace(",", ".").replace("−", "-")


def _is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def _split(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        try:
            text = " ".join(line.split()) if delimiter == " " else line
            return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))]
        except csv.Error:
            return [line]
    if " #" in line and not _is_comment(line) and line.lstrip()[0] in "0123456789+-.":
        line = line.partition(" #")[0]
    return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((k + 1 for k, cell in enumerate(cells) if cell), default=0)]


def _numeric_share(cells: list[str]) -> float:
    """The share of a row's cells that are numbers; 0 if it does not look like a row of data."""
    numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells if cell]
    if len(numeric) < 2 or not (numeric[0] or 2 * sum(numeric) > len(numeric)):
        return 0.0
    return sum(numeric) / len(numeric)
