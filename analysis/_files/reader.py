"""Finds the columns of the wanted quantities in a table, reads their numbers, and converts those to SI.

The factor to SI is the first of these that exists: the user's ``scale``, the user's ``units``, the unit in the
column's label, and a unit that the caller assumes. No unit is assumed if a title or a comment hints at another.
The user's ``offset`` is added last.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from .cells import EMPTY, ClockTimeParser, NumberParser
from .frame import MemoryTable
from .labels import ColumnLabel, find_given_column, find_quantity, normalize
from .quantities import QUANTITIES, quantity_named
from .table import DataTable, RowChunk, TableError, TableKind
from .text import TextTable

TableSource = str | PathLike[str] | Mapping[str, Any] | Any  # the last stands for a DataFrame, as pandas is optional
ColumnChoices = Mapping[str, str | int | None]  # by quantity: its column's name or index, or None to leave it out

MAX_VALUES = 70_000_000  # these and the scenario made of them fit in 3 GB, as measured by benchmarks/big_inputs.py

_MAX_LISTED_LABELS = 30  # in an error message
_MAX_NOTE_LENGTH = 500  # characters that are examined, which bounds the time that the patterns below take

# What a title or a comment might say if a column with no unit is not in A or in s.
_HINTS_OF_OTHER_UNITS = {
    "current": re.compile(
        r"""
        (?<![a-z]) (ma|ka|milliamp\w*|per\ ?cent\w*|pct|multiples?|per\ unit|p\.u|normali[sz]ed) (?![a-z])
        | ^[^±]*\w[^±\w]*%                                   # a percentage that is not a tolerance
        | %\ ?(of|rated|i_?[hnr])\b                          # "% of rating"
        | (\bx|×|\btimes(\ the)?)\ ?(rat(ed|ing)|hold|nominal)  # "times the hold current"
        | (\bx|×|\bi\ ?/)\ ?i_?(h|hold|n|nom|r|rated)\b      # "I/Ih"
        """,
        re.VERBOSE,
    ),
    "time": re.compile(r"(?<![a-z])(ms|msecs?|us|μs|\w+seconds?|minutes?|hours?)(?![a-z])|(\bin |[(\[_/])(min|h)\b"),
}


class ColumnData(NamedTuple):
    """The numbers in one quantity's column, as they stand in the table. Empty cells are left out."""

    quantity: str
    label: ColumnLabel
    lines: NDArray[np.int32]  # the line number of each value
    values: Array

    def take(self, rows: slice | NDArray[Any]) -> "ColumnData":
        """The part that a slice, a mask or an array of indices selects."""
        return self._replace(lines=self.lines[rows], values=self.values[rows])


class TableReader:
    """A table, together with what the user says about it.

    Parameters
    ----------
    source
        A file's path, a DataFrame or a dict of arrays.
    kind
        What the table holds.
    key_quantities
        The quantities by whose names the header is recognized.
    optional_quantities
        Further ones that the user may name.
    columns, units, scale, decimal, offset
        The user's arguments, as `read_log` describes them.
    """

    def __init__(
        self,
        source: TableSource,
        kind: TableKind,
        key_quantities: tuple[str, ...],
        optional_quantities: tuple[str, ...],
        columns: ColumnChoices | None,
        units: Mapping[str, str] | None,
        scale: Mapping[str, float] | None,
        decimal: str | None,
        offset: Mapping[str, float] | None = None,
    ) -> None:
        for argument, by_quantity in (("columns", columns), ("units", units), ("scale", scale), ("offset", offset)):
            check.instance(argument, by_quantity, Mapping, optional=True)
            for quantity in by_quantity or ():
                check.choice(f"quantity in {argument}", quantity, key_quantities + optional_quantities)
        self._key_quantities = key_quantities
        self._kind, self._is_log = kind, kind.is_log
        self._decimal = decimal
        self.columns = dict(columns or {})
        self.units = {quantity: normalize(str(unit)) for quantity, unit in (units or {}).items()}
        self.scale = {
            quantity: check.number(f"scale[{quantity!r}]", factor) for quantity, factor in (scale or {}).items()
        }
        self.offset = {quantity: check.number(f"offset[{quantity!r}]", x) for quantity, x in (offset or {}).items()}
        self._check_arguments()
        self.table = self._open(source)
        self.labels = self.table.header.labels

    def _check_arguments(self) -> None:
        if self._decimal is not None:
            check.choice("decimal", self._decimal, (".", ","))
        for quantity, column in self.columns.items():
            may_be_left_out = self._kind is TableKind.UNTIMED_LOG or (self._is_log and quantity != "time")
            check.instance(f"columns[{quantity!r}]", column, str, int, optional=may_be_left_out)
        if "time" in self.offset:
            raise ValueError("the time counts from the first row, so it takes no offset")
        describes_time = self.columns.get("time") is not None or "time" in self.units or "time" in self.scale
        if self._kind is TableKind.UNTIMED_LOG and describes_time:
            raise ValueError("the rows are taken as evenly spaced, so give no column, unit or scale for the time")
        for quantity, unit in self.units.items():
            check.choice(f"unit of {quantity}", unit, quantity_named(quantity).units)
        for quantity, factor in self.scale.items():
            if quantity in self.units:
                raise ValueError(f"scale is the whole factor to SI, so give the {quantity} a unit or a scale, not both")
            if factor == 0 or (factor < 0 and quantity == "time"):
                raise ValueError(f"scale[{quantity!r}] must not be {factor:g}")

    def _open(self, source: TableSource) -> DataTable:
        if isinstance(source, str | PathLike):
            return TextTable(source, self._count_named, self._kind, self._decimal)
        if hasattr(source, "items"):
            return MemoryTable(source)
        raise TypeError(f"path must be a str, a PathLike, a DataFrame or a dict of arrays, got {source!r:.80}")

    def _count_named(self, labels: list[ColumnLabel]) -> int:
        """How many of the key quantities have a column among `labels`."""
        count = 0
        for quantity in self._key_quantities:
            given = self.columns.get(quantity)
            if isinstance(given, str):
                count += bool(find_given_column(labels, given))
            else:  # a column's number would fit any line, so it tells nothing
                count += bool(find_quantity(labels, quantity, by_unit=not self._is_log))
        return count

    def header_error(self, cause: str) -> TableError:
        return self.table.error(self.table.header.line, cause)

    def find(
        self, quantity: str, labels: list[ColumnLabel], is_eligible: Callable[[ColumnLabel], bool] | None = None
    ) -> list[int]:
        """The indices of the labels that the user gave for a quantity, or else of the eligible ones that fit it."""
        if quantity in self.columns:
            given = self.columns[quantity]
            return [] if given is None else find_given_column(labels, given)
        if is_eligible:
            labels = [label if is_eligible(label) else ColumnLabel() for label in labels]
        # A curve has one current and one time, so their units tell them apart. A log may have several of each.
        return find_quantity(labels, quantity, by_unit=not self._is_log)

    def only_match(self, quantity: str, labels: list[ColumnLabel], found: list[int], taken: Iterable[int] = ()) -> int:
        """The one index in `found`. Raises if there are none or several, or if another quantity has `taken` it."""
        if len(found) == 1 and found[0] not in taken:
            return found[0]
        choices = [labels[index] for index in found] if len(found) > 1 else labels
        listed = ", ".join(f"{label.text!r:.80}" for label in choices[:_MAX_LISTED_LABELS])
        if len(choices) > _MAX_LISTED_LABELS:
            listed += ", …"
        among = f"among {listed}" if any(label.text for label in labels) else f"of {len(labels)} with no known header"
        remedy = f"give columns={{{quantity!r}: its name or number from 0}}"
        if quantity == "time" and self._is_log and not found:
            remedy += ", or sample_time= if it has none"
        raise self.header_error(f"cannot tell which column {among} is the {quantity}; {remedy}")

    def read(self, labels: dict[str, ColumnLabel], chunks: Iterable[RowChunk]) -> dict[str, ColumnData]:
        """The numbers of each quantity in `labels`, whose columns the chunks hold in that order.

        A curve must have every cell of a row filled. A log needs only its first column, the time, which may also hold
        clock times. Those are returned as seconds since the first.
        """
        table = self.table
        numbers = NumberParser(table.error, self._decimal, table.delimiter)
        clock = ClockTimeParser(table.error)
        line_parts: dict[str, list[NDArray[np.int32]]] = {quantity: [] for quantity in labels}
        value_parts: dict[str, list[Array]] = {quantity: [] for quantity in labels}
        count = 0
        for lines, (first_cells, *other_cells) in chunks:
            if not lines:
                continue
            starts_log = self._is_log and count == 0
            has_clock_times = clock.format is not None or (starts_log and _starts_with_clock_time(first_cells))
            first_parser = clock if has_clock_times else numbers
            columns = [first_parser.read(lines, first_cells), *(numbers.read(lines, cells) for cells in other_cells)]

            line_numbers = np.array(lines, dtype=np.int32)
            filled = ~np.isnan(columns)  # axes: column, row
            self._check_rows_are_complete(line_numbers, filled)
            for quantity, values, is_filled in zip(labels, columns, filled, strict=True):
                is_full = is_filled.all()  # then no copy is needed, and all columns share the line numbers
                line_parts[quantity].append(line_numbers if is_full else line_numbers[is_filled])
                value_parts[quantity].append(values if is_full else values[is_filled])
            count += int(filled.sum())
            self._check_size(count)

        table.close()
        if count == 0:
            raise table.error(None, "it has no row with numbers")
        numbers.check_decimal_marks()
        data = {}
        for quantity, label in labels.items():  # `pop` frees each column's parts before the next is joined
            lines, values = np.concatenate(line_parts.pop(quantity)), np.concatenate(value_parts.pop(quantity))
            data[quantity] = ColumnData(quantity, label, lines, values)
        if clock.format:
            data["time"] = self._elapsed_seconds(data["time"], clock)
        return data

    def _check_rows_are_complete(self, lines: NDArray[np.int32], filled: NDArray[np.bool_]) -> None:
        is_complete = filled[0] if self._is_log else filled.all(axis=0)
        lacks_value = filled.any(axis=0) & ~is_complete
        if lacks_value.any():
            raise self.table.error(lines[lacks_value.argmax()], "a value is missing")

    def _check_size(self, count: int) -> None:
        """Refuse a table as soon as the `count` of values so far shows that it will have too many."""
        fraction = self.table.fraction_read
        if count > MAX_VALUES * max(fraction, 0.01):  # under 1 % of the table is too little to judge by
            raise self.table.error(
                None,
                f"it has about {count / fraction / 1e6:.0f} million values to read, over the limit of "
                f"{MAX_VALUES / 1e6:g} million; split it, keep fewer rows, or leave a quantity out in columns=",
            )

    def _elapsed_seconds(self, times: ColumnData, clock: ClockTimeParser) -> ColumnData:
        label_says_minutes = re.search(r"(?<![:\w])m\w*:s", normalize(times.label.text))  # such as "mm:ss"
        if clock.is_ambiguous and not label_says_minutes and "time" not in self.scale:
            remedy = "give scale={'time': 1} if these are minutes and seconds, or 60 if hours and minutes"
            raise self.table.error(times.lines[0], f"the times have two parts; {remedy}")
        return times._replace(label=times.label._replace(unit="s"), values=clock.elapsed(times.lines, times.values))

    def stated_unit(self, column: ColumnData) -> str | None:
        """The unit that the user or the label gives. It is None if neither does, or if the user gives a scale."""
        quantity, label = column.quantity, column.label
        factors, given = quantity_named(quantity).units, self.units.get(quantity)
        if given and label.unit in factors and factors[given] != factors[label.unit]:
            raise self.header_error(f"{label.text!r} is not in {given}, as units= says")
        if quantity in self.scale:
            return None
        if not given and label.unit and label.unit not in factors:
            raise self.header_error(f"the unit of {label.text!r} is unknown; {_how_to_give_unit(quantity)}")
        return given or label.unit

    def to_si(self, column: ColumnData, assumed_unit: str | None) -> Array:
        """A column's values in SI. `assumed_unit` applies if none is stated; if that is None too, this raises."""
        quantity, unit = column.quantity, self.stated_unit(column)
        if quantity in self.scale:
            factor = self.scale[quantity]
        elif unit:
            factor = quantity_named(quantity).units[unit]
        else:
            self._check_for_hints_of_unit(column)
            if not assumed_unit:
                raise self.header_error(f"the unit of the {quantity} is not given; {_how_to_give_unit(quantity)}")
            factor = quantity_named(quantity).units[assumed_unit]
        with np.errstate(over="ignore"):  # the caller refuses an infinite value, and names its line
            values = column.values * factor
        if quantity in self.offset:
            values += self.offset[quantity]
        return values

    def _check_for_hints_of_unit(self, column: ColumnData) -> None:
        """Raise if the label, a title or a comment hints at a unit other than SI."""
        quantity, header_line = column.quantity, self.table.header.line
        if quantity not in _HINTS_OF_OTHER_UNITS:
            return
        notes: dict[int | None, str] = dict(self.table.notes.items())
        if column.label.name:  # the other labels of the header say nothing about this column
            notes[header_line] = column.label.text
        for line, note in notes.items():
            text = normalize(note[:_MAX_NOTE_LENGTH])
            # A log's notes speak of much else, such as a period of 20 ms. They count only if they are about units.
            is_about_units = re.search(rf"\bunits?\b|{quantity}s?(\W+(\w+ )?in\b| ?[(\[])", text)
            counts = is_about_units or not self._is_log or line == header_line
            if counts and _HINTS_OF_OTHER_UNITS[quantity].search(text):
                cause = f"this line may give the unit of the {quantity}; {_how_to_give_unit(quantity)}"
                raise self.table.error(line, cause)

    def require(self, column: ColumnData, is_valid: NDArray[np.bool_], rule: str, hint: str = "") -> None:
        """Raise at the first value that is not valid, quoting the `rule` that it breaks."""
        if not is_valid.all():
            row = int(np.argmin(is_valid))
            raise self.table.error(column.lines[row], f"{rule}, got {column.values[row]:.10g}{hint}")


def _starts_with_clock_time(cells: list[str] | Array) -> bool:
    return isinstance(cells, list) and ":" in next((cell for cell in cells if cell not in EMPTY), "")


def _how_to_give_unit(quantity: str) -> str:
    units = quantity_named(quantity).offered_units
    si_unit = "±1" if quantity == "command" else units.partition(",")[0]
    if quantity not in QUANTITIES:
        return f"give scale={{{quantity!r}: its factor to the unit that your model has}}"
    remedy = f"give units={{{quantity!r}: one of {units}}}, or scale={{{quantity!r}: its factor to {si_unit}}}"
    if quantity == "command":
        remedy += ". Servo pulses of 1000 to 2000 µs for −1 to 1 need a scale of 0.002 and offset={'command': -3}"
    return remedy
