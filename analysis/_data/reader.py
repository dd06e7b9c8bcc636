"""Finds a table's header, and reads the quantities that are wanted from its columns."""

from array import array
from collections.abc import Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from ...blocks._checks import Array
from .columns import QUANTITIES, Label, check_choices, fold, matches
from .table import Table

Columns = Mapping[str, str | int | None]

LONG_FORM = ["timestamp", "name", "value"]


class _Header(NamedTuple):
    line: int  # 0 if there is none
    last: int  # the last line before the data
    labels: list[Label]


class Series(NamedTuple):
    lines: Any
    values: Array
    unit: str | None  # as the file or the user gives it


def _only_units(labels: list[Label]) -> bool:
    return any(label.unit for label in labels) and all(label.name in ("", label.unit, "s") for label in labels)


def _is_xy(labels: list[Label]) -> bool:
    return [label.name for label in labels] == ["x", "y"]


def _with_second_row(line: int, labels: list[Label], below: list[tuple[int, list[Label]]]) -> _Header:
    """A header, with the row under it if that is of units, or is WebPlotDigitizer's X and Y."""
    for last, second in below:
        if _only_units(second):
            units = [label.unit for label in second] + [None] * len(labels)
            return _Header(line, last, [a._replace(unit=b or a.unit) for a, b in zip(labels, units, strict=False)])
        if _is_xy(second):
            return _Header(line, last, labels)
    return _Header(line, line, labels)


class Reader:
    """The first two `wanted` quantities must be there. With `by_unit`, a unit alone can mark a column."""

    def __init__(
        self,
        path: str | PathLike[str],
        wanted: tuple[str, ...],
        columns: Columns | None,
        units: Any,
        decimal: str | None,
        by_unit: bool = False,
    ) -> None:
        self.columns, self.units, self.by_unit = dict(columns or {}), dict(units or {}), by_unit
        check_choices(wanted, self.columns, self.units)
        self.wanted = [name for name in wanted if self.columns.get(name, "") is not None]
        self.needed = wanted[:2]
        self.table = Table(path, decimal)
        self.preamble, self.first, self.width = self.table.preamble()
        self.header = self._header()
        self.unused: list[Label] = []

    def _header(self) -> _Header:
        """The last line before the numbers that names a needed column, a comment only if no other does."""
        rows = [
            (line, [Label.parse(cell) for cell in self.table.labels(text, self.width)], comment)
            for line, text, comment in self.preamble
        ]
        plain = [(line, labels) for line, labels, comment in rows if not comment]
        for candidates in (plain, [row[:2] for row in rows]):
            for k, (line, labels) in reversed(list(enumerate(candidates))):
                named = (matches(name, labels, self._name(name), self.by_unit) for name in self.needed)
                above = k and len(candidates[k - 1][1]) >= len(labels) and _only_units(labels)
                if len(labels) >= max(self.width - 1, 2) and any(named) and not above:
                    return _with_second_row(line, labels, [row for row in plain if row[0] > line][:1])
        # A damaged first row must not pass for a title, nor a header of unknown names for none.
        damaged = [
            line for line, text, comment in self.preamble if not comment and self.table.resembles_data(text, self.width)
        ]
        if plain and not damaged and len(plain[-1][1]) == self.width and not _is_xy(plain[-1][1]):
            return _Header(plain[-1][0], *plain[-1])
        return _Header(0, min([*damaged, self.first]) - 1, [Label("", "", None)] * self.width)

    def _name(self, quantity: str) -> str | None:
        given = self.columns.get(quantity)
        return given if isinstance(given, str) else None

    def locate(self, labels: list[Label], quantities: list[str]) -> dict[str, int]:
        """The place among `labels` of each quantity that is there."""
        places, known = {}, ", ".join(repr(label.text) for label in labels[:30])
        for name in quantities:
            found = matches(name, labels, self.columns.get(name), self.by_unit)
            if name not in self.columns and "command" in places:
                # Another mechanism's speed, or a motor's own voltage, is not what the name suggests.
                mine = labels[places["command"]].folder
                found = [k for k in found if name != "speed" or labels[k].folder == mine]
                found = [k for k in found if labels[k].name != "voltage" or not labels[k].folder]
            if len(found) == 1 and found[0] not in places.values():
                places[name] = found[0]
            elif found or name in self.needed or name in self.columns:
                among = f"among {known}" if self.header.line else f"of {len(labels)} that have no known header"
                raise self.table.error(
                    self.header.line or self.first,
                    f"cannot tell which column {among} is the {name}; "
                    f"give columns={{{name!r}: its name or number from 0}}",
                )
        self.unused = [label for k, label in enumerate(labels) if k not in places.values()]
        return places

    def unit(self, quantity: str, label: Label) -> str | None:
        known = QUANTITIES[quantity].units
        given = fold(self.units[quantity]) if quantity in self.units else None
        if given and label.unit in known and known[given] != known[label.unit]:
            raise self.table.error(self.header.line, f"{label.text!r} is not in {given}, as units= says")
        if not given and label.unit and label.unit not in known:
            cause = f"the unit of {label.text!r} is unknown; give units={{{quantity!r}: one of {', '.join(known)}}}"
            raise self.table.error(self.header.line, cause)
        return given or label.unit

    def wide(self) -> dict[str, Series]:
        """A column for each quantity."""
        labels = self.header.labels
        places = self.locate(labels, self.wanted)
        lines, cells = array("q"), {place: [] for place in places.values()}
        for line, row in self.table.rows(self.header.last, len(labels)):
            lines.append(line)
            for place, column in cells.items():
                column.append(row[place])
        values = self.table.numbers([(lines, column) for column in cells.values()])
        return {
            name: Series(lines, v, self.unit(name, labels[at]))
            for (name, at), v in zip(places.items(), values, strict=True)
        }

    def long(self) -> tuple[Series, dict[str, tuple[Any, Series]]]:
        """WPILib's form, with a row for each value: all the times, and each quantity with its rows among them."""
        when, what, value = ([label.name for label in self.header.labels].index(name) for name in LONG_FORM)
        lines, times, entries = array("q"), [], {}
        for line, row in self.table.rows(self.header.last, len(self.header.labels)):
            rows, cells = entries.get(row[what]) or entries.setdefault(row[what], (array("q"), []))
            rows.append(len(lines))
            cells.append(row[value])
            lines.append(line)
            times.append(row[when])
        labels, numbered = [Label.parse(name) for name in entries], np.array(lines)
        chosen = {name: labels[at] for name, at in self.locate(labels, self.wanted[1:]).items()}
        picks = [(np.array(entries[label.text][0]), entries[label.text][1]) for label in chosen.values()]
        stamps, *values = self.table.numbers(
            [(lines, times), *((numbered[rows].tolist(), cells) for rows, cells in picks)]
        )
        series = {
            name: (rows, Series(numbered[rows], column, self.unit(name, label)))
            for (name, label), (rows, _), column in zip(chosen.items(), picks, values, strict=True)
        }
        return Series(lines, stamps, self.unit("time", self.header.labels[when]) or "s"), series

    def scaled(self, quantity: str, series: Series, assumed: str | None) -> Array:
        """In SI. If no unit is given it is `assumed`, where the values leave no doubt."""
        known = QUANTITIES[quantity].units
        if not (unit := series.unit or assumed):
            cause = f"the unit of the {quantity} is not given; give units={{{quantity!r}: one of {', '.join(known)}}}"
            raise self.table.error(self.header.line or self.first, cause)
        return series.values * known[unit]

    def require(self, series: Series, good: Any, cause: str) -> None:
        if not good.all():
            at = int(np.argmin(good))
            raise self.table.error(int(series.lines[at]), f"{cause}, got {series.values[at]:g}")
