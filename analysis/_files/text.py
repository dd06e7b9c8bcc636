"""A text file as a table: its header, and its rows. No row is dropped without a word."""

import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from os import PathLike
from typing import TypeVar

from .cells import NUMBER, advice
from .columns import Label
from .decode import load
from .lines import Row, find_delimiter, is_value, numeric_share, plain_columns, rows, split, trimmed
from .table import Block, Header, Table

_SAMPLE = 500  # rows in which the header, and the first row of numbers, must be
_BLOCK = 2**16  # characters

T = TypeVar("T", str, Row)


class Text(Table):
    """Lines count from 1. `named` says how many of the needed columns a line names, which tells a header."""

    def __init__(self, path: str | PathLike[str], named: Callable[[list[Label]], int], log: bool) -> None:
        super().__init__(str(path))
        self.log = log
        self.data, self.encoding = load(path, self.error)
        self.delimiter = find_delimiter(_sample(self._open()))
        sample = list(_sample(rows(self._open(), self.delimiter, self.error)))
        self.header, self.start = self._data_sets(sample) or self._header(sample, named)
        # LabVIEW's header ends in a column of comments, which a row with none leaves out.
        self._least = len(self.header.labels) - any(last.name == "comment" for last in self.header.labels[-1:])
        self.notes = {number: text for number, text, _ in sample if number < self.start}
        self.sample = {number: trimmed(cells) for number, _, cells in sample if cells and number >= self.start}
        if log and self.delimiter != " " and not any(any(cells[1:-1]) for cells in self.sample.values()):
            paths = any(label.folder for label in self.header.labels)
            self.one_value_a_row = paths or any("" in cells for cells in self.sample.values())

    def _open(self) -> "io.TextIOWrapper[io.BytesIO]":
        return io.TextIOWrapper(io.BytesIO(self.data), self.encoding, errors="replace")

    def close(self) -> None:
        self.data = b""

    def _data_sets(self, sample: list[Row]) -> tuple[Header, int] | None:
        """WebPlotDigitizer's header: a row of X, Y, X, Y, under a name for each pair."""
        plain = [(number, trimmed(cells)) for number, _, cells in sample if cells]
        for k, (number, cells) in enumerate(plain[:20]):
            if cells and [cell.lower() for cell in cells] == ["x", "y"] * (len(cells) // 2):
                line, names = plain[k - 1] if k else (number, [])
                if any(names[1::2]) or any(numeric_share(row) for _, row in plain[: max(k - 1, 0)]):
                    return None
                names = [*names[::2], *[""] * len(cells)][: len(cells) // 2]
                sets = tuple(name or f"set {n}" for n, name in enumerate(names))
                return Header(line, [Label(f"{name} {axis}") for name in sets for axis in "XY"], sets), number + 1
        return None

    def _settings(self, sample: list[Row], named: Callable[[list[Label]], int]) -> int:
        """How many rows stand above a sure header, if those with numbers are not of its width, and so are not data."""
        widths = set()
        for k, (_, _, cells) in enumerate(sample):
            if cells and numeric_share(cells):
                widths.add(len(trimmed(cells)))
            elif cells and not is_value(cells[0]) and named([Label.parse(cell) for cell in cells]) > 1:
                return 0 if len(trimmed(cells)) in widths or self.delimiter == " " else k
        return 0

    def _first_numbers(self, sample: list[Row]) -> int:
        """The place of the first row that is surely of data."""
        table = [cells or [""] for _, _, cells in sample]
        shares = [numeric_share(cells) for cells in table]
        stamped = [self.log and len(cells) > 1 and is_value(cells[0]) for cells in table]
        for found in ([share > 1e-3 for share in shares], [share > 0 for share in shares], stamped):
            if any(found):
                return found.index(True)
        line, text = next(((n, text.strip()) for n, text, _ in sample if text[0].isdigit()), (None, ""))
        shown = f", only such as {text!r:.60}{advice(text)}" if line else ""
        raise self.error(line, f"it has no row with numbers in two or more columns{shown}")

    def _header(self, sample: list[Row], named: Callable[[list[Label]], int]) -> tuple[Header, int]:
        """The header, and the line at which the data start.

        It is the last of the lines that name the most needed columns; a comment only if no other line names one.
        """
        skipped = self._settings(sample, named)
        *above, (first, _, cells) = sample[: skipped + self._first_numbers(sample[skipped:]) + 1]
        width = len(trimmed(cells or []))
        lines = [(n, self._labels(text, cells, width), not cells) for n, text, cells in above]
        plain = [(n, labels) for n, labels, comment in lines if not comment]
        for candidates in (plain, [line[:2] for line in lines]):
            scores = [
                (named(labels), k)
                for k, (_, labels) in enumerate(candidates)
                if (len(labels) >= max(width - 1, 2) or named(labels) > 1) and not is_value(labels[0].text)
                if not (k and len(candidates[k - 1][1]) >= len(labels) and _only_units(labels))
            ]
            if (best := max(scores, default=(0, 0)))[0]:
                n, labels = candidates[best[1]]
                return _with_second_row(n, labels, [line for line in plain if line[0] > n][:1])
        # A damaged first row must not pass for a title, nor a header of unknown names for none.
        damaged = [n for n, text, cells in above if cells and _resembles_data(text, trimmed(cells), width)]
        if plain and not damaged and len(plain[-1][1]) == width:
            n, labels = plain[-1]
            if len(plain) > 1 and len(plain[-2][1]) == width and _only_units(labels):
                return _with_second_row(*plain[-2], plain[-1:])
            return Header(n, labels), n + 1
        return Header(min([*damaged, first]), [Label()] * width), min([*damaged, first])

    def _labels(self, text: str, cells: list[str] | None, width: int) -> list[Label]:
        """With spaces between columns, a label can hold spaces too, so `width` decides."""
        if not cells and not re.match(r"% ?(of|rated|i_?[hnr])\b", text, re.IGNORECASE):  # that % is a unit
            text = text.strip().lstrip("#/%")
        ways = [trimmed(split(text, self.delimiter))]
        if self.delimiter == " ":
            ways += [re.split(at, text.strip()) for at in (r"\s{2,}|\t", r"(?<=[)\]])\s+", r"\s+(?![(\[])")]
        return [Label.parse(cell) for cell in next((way for way in ways if len(way) == width), ways[-1])]

    def blocks(self, places: Sequence[int]) -> Iterator[Block]:
        text, width, number = self._open(), len(self.header.labels), 1
        while lines := text.readlines(_BLOCK):
            self.share_read = text.buffer.tell() / len(self.data)
            if number >= self.start and (columns := plain_columns("".join(lines), self.delimiter, width, places)):
                yield range(number, number := number + len(lines)), columns
            else:
                table, number = self._rows(chain(lines, text), number, number + len(lines))
                yield list(table), [[cells[place] for cells in table.values()] for place in places]

    def _rows(self, lines: Iterable[str], first: int, end: int) -> tuple[dict[int, list[str]], int]:
        """The rows of data from line `first` to line `end` or a little past it, and the line that is next."""
        # A logger that starts again writes its header again.
        repeats = {line for n, line in self.notes.items() if n < self.start and self.log}
        block, cut = [], False
        for number, line, cells in rows(lines, self.delimiter, self.error, first):
            if cells is None and len(self.notes) < _SAMPLE:
                self.notes[number] = line
            elif cells and number >= self.start and line not in repeats:
                block.append((number, line, cells))
                cut = self.log and self._is_cut(number, line, cells)
            if (first := number + line.count("\n")) >= end and not cut:
                break
        if cut:
            self.warn(block.pop()[0], "the last row is cut short, and is left out")
        return {row[0]: self._fitted(*row) for row in block}, first

    def _fitted(self, number: int, line: str, cells: list[str]) -> list[str]:
        """A row at the header's width, if its cells can only belong where they are."""
        width = len(self.header.labels)
        if self._least <= len(cells) <= width:
            return cells + [""] * (width - len(cells))
        filled = trimmed(cells)
        if len(cells) > width:
            fits = len(filled) <= width or (filled[width - 1].startswith("[") and filled[-1].endswith("]"))
        else:
            fits = (self.one_value_a_row and not any(filled[1:-1])) or (self.header.sets and self.delimiter != " ")
        if not fits:
            hint = "; are there decimal commas between commas?" * (self.delimiter == "," and len(cells) > width)
            raise self.error(number, f"expected {width} columns, got {len(filled)}: {line.strip()!r:.60}{hint}")
        return cells + [""] * (width - len(cells))

    def _is_cut(self, number: int, line: str, cells: list[str]) -> bool:
        """Whether the last row stops early, as when power is lost: it lacks cells, or the end of its last number."""
        width = len(self.header.labels)
        if len(cells) < self._least:
            return not self.one_value_a_row and bool(re.search(r"\d", line))
        if line.endswith("\n") or len(cells) > width:
            return False
        earlier = [row for n, row in self.sample.items() if n < number]
        last, column = cells[-1], [row[-1] if len(row) == width else "" for row in earlier]
        if len(column) < 2 or not all(map(NUMBER.fullmatch, column)):
            return False
        if re.fullmatch(r"[-+]?(\d+[.,]|[\d.,]+[eE][-+]?)?", last):
            return True
        # Zeros that end a decimal show a fixed format, in which a whole number has as many decimals as the rest.
        fixed = any(re.fullmatch(r"-?\d+[.,]\d+0", cell) for row in earlier for cell in row)
        decimals = [len(cell.replace(",", ".").partition(".")[2]) for cell in (last, *column)]
        return fixed and len(column) > 2 and len(set(decimals[1:])) == 1 and decimals[0] < decimals[1]


def _sample(items: Iterable[T]) -> Iterator[T]:
    """The first lines or rows; fewer if they are very wide."""
    room = 500_000
    for count, item in enumerate(islice(items, _SAMPLE)):
        yield item
        room -= len(item if isinstance(item, str) else item[1])
        if room < 0 and count > 2:
            return


def _only_units(labels: list[Label]) -> bool:
    return any(label.unit for label in labels) and all(label.name in ("", label.unit, "s") for label in labels)


def _with_second_row(line: int, labels: list[Label], below: list[tuple[int, list[Label]]]) -> tuple[Header, int]:
    """A header, with the row under it if that is of units, or is X and Y."""
    for last, second in below:
        if _only_units(second):
            units = [label.unit for label in second] + [None] * len(labels)
            return Header(line, [a._replace(unit=b or a.unit) for a, b in zip(labels, units, strict=False)]), last + 1
        if [label.name for label in second] == ["x", "y"] or {label.text for label in second} <= {"-", ""}:
            return Header(line, labels), last + 1
    return Header(line, labels), line + 1


def _resembles_data(line: str, cells: list[str], width: int) -> bool:
    """Whether a line starts with a digit and has no word but a unit, or has `width` cells of which one so starts."""
    if len(cells) == width and any(re.match(r"[^\w(]*\d", cell) for cell in cells):
        return True
    return line.lstrip(' \t"+-.,;')[:1].isdigit() and not re.search(r"[^\W\d]{3}", re.sub("min|sec|amps?", "", line))
