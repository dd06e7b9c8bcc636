"""A datasheet's trip curve, and a log to replay."""

import re
import warnings
from array import array
from collections.abc import Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from ..blocks._bridge import FULL_COUNTS
from ..blocks._checks import Array
from ..systems import Scenario
from ..systems._scenario import LONGEST
from ._columns import QUANTITIES, Label, check_choices, fold, matches
from ._table import Table

Columns = Mapping[str, str | int | None]

_CURVE = ("current", "time")
_LOG = ("time", "command", "speed", "link_voltage", "ambient", "initial_temperature", "initial_estimate")
_LONG_FORM = ["timestamp", "name", "value"]


class _Header(NamedTuple):
    line: int  # 0 if there is none
    last: int  # the last line before the data
    labels: list[Label]


class _Series(NamedTuple):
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


class _Reader:
    def __init__(
        self,
        path: str | PathLike[str],
        wanted: tuple[str, ...],
        columns: Columns | None,
        units: Any,
        decimal: str | None,
    ) -> None:
        self.columns, self.units, self.by_unit = dict(columns or {}), dict(units or {}), wanted == _CURVE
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

    def wide(self) -> dict[str, _Series]:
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
            name: _Series(lines, v, self.unit(name, labels[at]))
            for (name, at), v in zip(places.items(), values, strict=True)
        }

    def long(self) -> tuple[_Series, dict[str, tuple[Any, _Series]]]:
        """WPILib's form, with a row for each value: all the times, and each quantity with its rows among them."""
        when, what, value = ([label.name for label in self.header.labels].index(name) for name in _LONG_FORM)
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
            name: (rows, _Series(numbered[rows], column, self.unit(name, label)))
            for (name, label), (rows, _), column in zip(chosen.items(), picks, values, strict=True)
        }
        return _Series(lines, stamps, self.unit("time", self.header.labels[when]) or "s"), series

    def scaled(self, quantity: str, series: _Series, assumed: str | None) -> Array:
        """In SI. If no unit is given it is `assumed`, where the values leave no doubt."""
        known = QUANTITIES[quantity].units
        if not (unit := series.unit or assumed):
            cause = f"the unit of the {quantity} is not given; give units={{{quantity!r}: one of {', '.join(known)}}}"
            raise self.table.error(self.header.line or self.first, cause)
        return series.values * known[unit]

    def require(self, series: _Series, good: Any, cause: str) -> None:
        if not good.all():
            at = int(np.argmin(good))
            raise self.table.error(int(series.lines[at]), f"{cause}, got {series.values[at]:g}")


def read_trip_curve(
    path: str | PathLike[str],
    *,
    columns: Columns | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
) -> tuple[Array, Array]:
    """Currents in A and times to trip in s, sorted by current. A point that is repeated counts once.

    With no header, the first of two columns is the current. With no units, they are A and s.

    Parameters
    ----------
    columns
        The name, or number from 0, of the ``"current"`` and ``"time"`` columns, where the file does not say.
    units
        Their units, such as ``{"current": "mA"}``, likewise.
    decimal
        ``"."`` or ``","``; needed only if numbers such as 1,700 could be read either way.

    Raises
    ------
    TableError
        If the file is ambiguous, damaged or over 512 MiB.
    """
    reader = _Reader(path, _CURVE, columns, units, decimal)
    by_place = not reader.header.line and not reader.columns and reader.width == 2
    if by_place:
        reader.columns.update(current=0, time=1)
    series = reader.wide()
    for name, words in (("current", r"ma|ka|milliamp\w*"), ("time", r"ms|us|μs|\w+seconds?|minutes?|hours?")):
        reader.require(series[name], series[name].values > 0, f"a {name} must be > 0")
        for line, text, _ in reader.preamble if not series[name].unit else ():
            if re.search(rf"(?<![a-z])({words})(?![a-z])", fold(text)):
                raise reader.table.error(line, f"this line may give the unit of the {name}; say it in units=")
    currents, times = reader.scaled("current", series["current"], "a"), reader.scaled("time", series["time"], "s")
    # The time to trip falls at least as fast as 1/I², so it always spans the wider range.
    if by_place and np.ptp(np.log(currents)) > np.ptp(np.log(times)):
        cause = "with no header the current must come first, but these look the other way round; give columns="
        raise reader.table.error(reader.first, cause)
    points = np.unique(np.column_stack([currents, times]), axis=0)
    return points[:, 0].copy(), points[:, 1].copy()


def read_log(
    path: str | PathLike[str],
    *,
    columns: Columns | None = None,
    units: Mapping[str, str] | None = None,
    decimal: str | None = None,
    **fields: Any,
) -> Scenario:
    """A log, or a run's CSV, as a scenario that starts at the first timestamp and ends at the last.

    The log needs ``"time"`` and ``"command"``. It may have ``"speed"`` (of the output shaft),
    ``"link_voltage"`` and ``"ambient"``; a run's CSV also gives ``"initial_temperature"`` and
    ``"initial_estimate"``. In WPILib's long form, the entries' names stand for columns.

    Parameters
    ----------
    columns
        The name, or number from 0, of each quantity's column, where the file does not say; None to leave one out.
    units
        Their units, such as ``{"time": "ms", "command": "counts", "speed": "rpm"}``, likewise.
    decimal
        As for `read_trip_curve`.
    fields
        Further `Scenario` fields, such as ``ambient=35``.

    Raises
    ------
    TableError
        If the file is ambiguous, damaged or over 512 MiB.
    """
    reader = _Reader(path, _LOG, {**dict.fromkeys(fields.keys() & set(_LOG[2:])), **(columns or {})}, units, decimal)
    if {label.name for label in reader.header.labels} >= set(_LONG_FORM):
        stamps, found = reader.long()
    else:
        wide = reader.wide()
        stamps, found = wide.pop("time"), {name: (slice(None), series) for name, series in wide.items()}

    instants = np.unique(stamps.values)
    if len(instants) < 2:
        raise reader.table.error(reader.first, "a log needs at least two different times")
    with np.errstate(over="ignore", invalid="ignore"):
        # No log is stamped in milliseconds less than half of one apart.
        assumed = "s" if np.median(np.diff(instants)) < 0.5 else None
        time = reader.scaled("time", stamps._replace(values=stamps.values - instants[0]), assumed)
    reader.require(stamps, time <= LONGEST, f"a time must be within {LONGEST:g} s of the first")

    inputs = {name: _steps(reader, name, time[rows], series) for name, (rows, series) in found.items()}
    inputs |= {name: steps[0, 1] for name, steps in inputs.items() if name.startswith("initial")}
    if "ambient" in inputs:
        inputs["ambient"][0, 0] = 0.0  # it was so before it was first logged
    for name, word in (("link_voltage", "bat"), ("ambient", "ambient")):
        near = [label.text for label in reader.unused if word in fold(label.text)]
        if near and name in reader.wanted and name not in inputs:
            warnings.warn(f"{path}: {near[0]!r} is not read; if it is the {name}, name it in columns=", stacklevel=2)
    if "speed" in reader.wanted and "speed" not in inputs and not fields.keys() & {"locked", "load_torque"}:
        warnings.warn(
            f"{path} has no column known as a speed, so the motor will run with no load; name the column, "
            "or give locked= or load_torque=, or columns={'speed': None}",
            stacklevel=2,
        )
    return Scenario(**{"duration": float(time.max()), **inputs, **fields})


def _steps(reader: _Reader, name: str, time: Array, series: _Series) -> Array:
    """One quantity of a log as (time, value) rows, in order."""
    largest = np.abs(series.values).max()
    plain = {
        "command": "fraction" if largest <= 1 else None,
        "speed": None,
        "link_voltage": "v" if largest < 100 else None,
    }
    values = reader.scaled(name, series, plain.get(name, "c"))
    if name == "command":
        within = (np.abs(values) <= 1 + 1e-12) | np.isclose(values, -128 / FULL_COUNTS)  # a signed byte's least
        reader.require(series, within, "a command must be within full scale")
        values = np.clip(values, -1, 1)
    elif name != "speed":
        low = 0 if name == "link_voltage" else -273
        reader.require(series, values >= low, f"the {name} must be >= {low}")
    if name == "link_voltage" and values.min() < values.max() / 3:
        message = f"{reader.table.path}: the voltage falls to {values.min():g} V; is it the battery's, not a motor's?"
        warnings.warn(message, stacklevel=4)
    reader.require(series, np.abs(values) < 1e9, f"the {name} must be under 1e9")
    if name == "command" and (back := np.flatnonzero(np.diff(time) < 0)).size:
        warnings.warn(
            f"{reader.table.path}, line {series.lines[back[0] + 1]}: time goes back; the rows are sorted",
            stacklevel=4,
        )
    order = np.argsort(time, kind="stable")
    time, values = time[order], values[order]
    repeated = np.diff(time) == 0
    if (clash := np.flatnonzero(repeated & (np.diff(values) != 0))).size:
        first, second = (int(series.lines[k]) for k in order[clash[0] : clash[0] + 2])
        raise reader.table.error(second, f"the time is that of line {first}, but the {name} differs")
    return np.column_stack([time, values])[np.append(True, ~repeated)]
