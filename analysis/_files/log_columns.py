"""Chooses the columns of a log, and reads their numbers.

A log comes in one of two forms. In *table form* each signal has a column. In *list form*, which WPILib's tools export,
each row holds a time, the name of an entry and one value; the entries then take the place of columns.

For a replay, one quantity, the *main input*, drives the simulation. It is the command if the log has one. Otherwise it
is the current, which drives a fuse alone. A measurement needs no main input, and takes every quantity that it finds.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .labels import ColumnLabel, find_quantity, normalize
from .reader import ColumnData, TableReader
from .table import Cells, RowChunk

OPTIONAL_QUANTITIES = ("speed", "link_voltage", "ambient", "initial_temperature", "initial_estimate")

_QUANTITIES_OF_A_FUSE = ("ambient", "initial_temperature")  # those that apply when the current is the main input
_MAX_ENTRIES = 100_000  # different names in list form; chosen to be far more than a robot logs
_ENTRY_COLUMN_NAMES = ("name", "key", "entry", "field", "signal", "topic")
_DEVICE_VOLTAGES = ("voltage", "supply voltage", "input voltage", "vin")  # in a folder, these are of one device only
_DIRECTION = re.compile(r"(motor )?(dir(ection)?|reversed?)")
_RUN_TIME_LABEL = "time (s)"
_RUN_LABELS = (  # as `Run.to_csv` writes them
    *(_RUN_TIME_LABEL, "command", "speed (rad/s)", "link_voltage (V)"),
    *("ambient (degC)", "fuse_temperature (degC)"),
)


class LogColumns(NamedTuple):
    """The numbers of a log, as they stand in its table."""

    stamps: ColumnData  # the time of each row
    signals: dict[str, ColumnData]  # by quantity, with the main input first
    from_wpilib: bool  # such a log records a value only when it changes


class _ListForm(NamedTuple):
    """The indices of the two columns that a log in list form has beside its time."""

    names: int
    values: int


# Gives the index of each quantity's label, from the labels and the indices that are taken already.
ColumnChooser = Callable[[TableReader, list[ColumnLabel], list[int]], dict[str, int]]


def read_log_columns(reader: TableReader, choose_columns: ColumnChooser, sample_time: float | None) -> LogColumns:
    """Read the time and the chosen quantities. With a `sample_time`, the time is counted from the rows instead."""
    table = reader.table
    time_index = _find_time(reader) if sample_time is None else None
    list_form = _find_list_form(reader.labels)
    if list_form:
        labels = _entry_labels(reader, list_form)
        indices = choose_columns(reader, labels, [])
    else:
        labels = reader.labels
        indices = choose_columns(reader, labels, [] if time_index is None else [time_index])
    chosen = {quantity: labels[index] for quantity, index in indices.items()}

    if time_index is not None:
        time_label = reader.labels[time_index]
        chunks = _timed_chunks(reader, time_index, list(list_form or indices.values()))
    elif sample_time is not None and not list_form:
        time_label = ColumnLabel(unit="s")
        chunks = _evenly_spaced_chunks(reader, sample_time, list(indices.values()))
    else:
        raise reader.header_error("it has a row for each entry, so its rows are not evenly spaced samples")
    if list_form:
        chunks = (_list_to_table(chunk, list(chosen.values())) for chunk in chunks)
    signals = reader.read({"time": time_label, **chosen}, chunks)
    stamps = signals.pop("time")

    main_input = next(iter(signals.values()))
    if len(main_input.values) == 0:
        raise reader.header_error(f"{main_input.label.text!r} has no values")
    directions = [label.text for label in labels if _DIRECTION.fullmatch(label.name)]
    if directions and main_input.quantity == "command" and (main_input.values >= 0).all():
        table.warn(None, f"{directions[0]!r} is not read, so the command is never negative; give the command its sign")
    for quantity, column in list(signals.items()):
        if len(column.values) == 0:
            table.warn(None, f"{column.label.text!r} has no values, and is left out")
            del signals[quantity]

    folder = main_input.label.folder
    has_wpilib_header = stamps.label.name == "timestamp" and bool(table.one_value_per_row or folder)
    from_wpilib = list_form is not None or has_wpilib_header or folder.startswith(("nt:", "/"))
    return LogColumns(stamps, signals, from_wpilib)


def _find_time(reader: TableReader) -> int:
    """The index of the time's column. A time in a folder is a mechanism's own, so it is the last choice."""
    labels = reader.labels
    found = reader.find("time", labels, lambda label: not label.folder) or reader.find("time", labels)
    return reader.only_match("time", labels, _prefer_run_labels(labels, found))


def _timed_chunks(reader: TableReader, time_index: int, indices: list[int]) -> Iterator[RowChunk]:
    """Chunks of the time and the columns at `indices`. If the dates have a column, each is put before its time."""
    dates = [index for index, label in enumerate(reader.labels) if label.text.lower() == "date" and index != time_index]
    if not dates:
        yield from reader.table.chunks([time_index, *indices])
        return
    for lines, (days, times, *others) in reader.table.chunks([dates[0], time_index, *indices]):
        if isinstance(days, list) and isinstance(times, list):
            times = [f"{day} {time}" if time.count(":") > 1 else time for day, time in zip(days, times, strict=True)]
        yield RowChunk(lines, [times, *others])


def _evenly_spaced_chunks(reader: TableReader, sample_time: float, indices: list[int]) -> Iterator[RowChunk]:
    """Chunks of the columns at `indices`, after a column of times that are `sample_time` apart."""
    if "time" not in reader.columns and (ignored := reader.find("time", reader.labels)):
        label = reader.labels[ignored[0]].text
        reader.table.warn(
            None, f"{label!r} is not read, as sample_time= is given; confirm with columns={{'time': None}}"
        )
    rows_before = 0
    for lines, columns in reader.table.chunks(indices):
        yield RowChunk(lines, [sample_time * (rows_before + np.arange(len(lines))), *columns])
        rows_before += len(lines)


def _find_list_form(labels: list[ColumnLabel]) -> _ListForm | None:
    """The columns of names and of values, or None if the log is in table form."""
    names = [label.name for label in labels]
    entry_columns = [index for index, name in enumerate(names) if name in _ENTRY_COLUMN_NAMES]
    if len(entry_columns) != 1 or names.count("value") != 1 or find_quantity(labels, "command"):
        return None
    return _ListForm(entry_columns[0], names.index("value"))


def _entry_labels(reader: TableReader, list_form: _ListForm) -> list[ColumnLabel]:
    """A label for each different entry of a log in list form. This takes a pass through the whole table."""
    names: dict[str, None] = {}  # a set that keeps its order
    for chunk in reader.table.chunks([list_form.names]):
        names |= dict.fromkeys(chunk.columns[0])
        if len(names) > _MAX_ENTRIES:
            raise reader.header_error(f"the list has over {_MAX_ENTRIES:,} different names; export fewer fields")
    return [ColumnLabel.parse(str(name)) for name in names]


def _list_to_table(chunk: RowChunk, entries: list[ColumnLabel]) -> RowChunk:
    """From times, names and values to times and a column for each entry, which is empty in the other entries' rows."""
    times, names, values = chunk.columns
    columns: list[Cells]
    if isinstance(values, np.ndarray):
        columns = [np.where(np.array(names) == entry.text, values, np.nan) for entry in entries]
    else:
        pairs = list(zip(names, values, strict=True))
        columns = [[value if name == entry.text else "" for name, value in pairs] for entry in entries]
    return RowChunk(chunk.lines, [times, *columns])


def _prefer_run_labels(labels: list[ColumnLabel], found: list[int]) -> list[int]:
    """In a run's CSV, the package's own signal wins over a user's signal that has a similar name."""
    if not any(label.text == _RUN_TIME_LABEL for label in labels):
        return found
    return [index for index in found if labels[index].text in _RUN_LABELS] or found


def choose_for_replay(reader: TableReader, labels: list[ColumnLabel], taken: list[int]) -> dict[str, int]:
    """The index in `labels` of each quantity that is there, with the main input first."""
    named = {quantity for quantity, column in reader.columns.items() if column is not None}
    left_out = reader.columns.keys() - named

    main_input = _choose_main_input(reader, labels, named, left_out)
    found = _prefer_run_labels(labels, reader.find(main_input, labels))
    main_index = reader.only_match(main_input, labels, found, taken)
    indices = {main_input: main_index}

    applicable = OPTIONAL_QUANTITIES if main_input == "command" else _QUANTITIES_OF_A_FUSE
    wanted = [quantity for quantity in applicable if quantity not in left_out]
    for quantity in wanted:
        is_eligible = _eligibility_test(quantity, labels[main_index].folder)
        found = _prefer_run_labels(labels, reader.find(quantity, labels, is_eligible))
        if quantity not in named:  # a column called "voltage" may have been chosen as the command
            found = [index for index in found if index != main_index]
        if found or quantity in named:
            indices[quantity] = reader.only_match(quantity, labels, found, [*taken, *indices.values()])

    for quantity in sorted((named | reader.scale.keys() | reader.offset.keys()) - {"time", *indices}):
        if quantity == "current":
            reason = "it is read only with columns={'command': None}"
        elif quantity == "command" or quantity in wanted:
            reason = "name its column in columns="
        else:
            reason = "a log of current drives a fuse alone"
        raise reader.header_error(f"the {quantity} is not read, though columns=, scale= or offset= gives it; {reason}")
    _warn_of_similar_labels(reader, labels, indices, wanted)
    return indices


def choose_for_measurement(
    wanted: list[str], reader: TableReader, labels: list[ColumnLabel], taken: list[int]
) -> dict[str, int]:
    """The index in `labels` of each `wanted` quantity that is there, in that order."""
    # The columns that the user names come first, so that one named as the supply's current is not also the motor's.
    indices: dict[str, int] = {}
    for quantity in wanted:
        if quantity in reader.columns:
            found = reader.find(quantity, labels)
            indices[quantity] = reader.only_match(quantity, labels, found, [*taken, *indices.values()])
    for quantity in wanted:
        if quantity in indices:
            continue
        in_use = {*taken, *indices.values()}
        free = [ColumnLabel() if index in in_use else label for index, label in enumerate(labels)]
        is_eligible = _eligibility_test(quantity, labels[indices["command"]].folder) if "command" in indices else None
        if found := _prefer_run_labels(labels, reader.find(quantity, free, is_eligible)):
            indices[quantity] = reader.only_match(quantity, labels, found)

    for quantity in sorted((reader.scale.keys() | reader.offset.keys()) - {"time", *indices}):
        raise reader.header_error(f"the {quantity} is not read, though scale= or offset= gives it; name its column")
    if not indices:
        raise reader.header_error("it has no column with a known name; give columns=, such as {'speed': 1}")
    _warn_of_similar_labels(reader, labels, indices, wanted)
    unread = [label for index, label in enumerate(labels) if index not in (*taken, *indices.values())]
    for word in ("speed", "current"):
        similar = [label.text for label in unread if word in label.name]
        if similar and word in wanted and not any(word in quantity for quantity in indices):
            reader.table.warn(None, f"{similar[0]!r} is not read; if it is a measured {word}, name it in columns=")
    return {quantity: indices[quantity] for quantity in wanted if quantity in indices}


def _warn_of_similar_labels(
    reader: TableReader, labels: list[ColumnLabel], indices: dict[str, int], wanted: list[str]
) -> None:
    """Warn of a column that is not read, though its label suggests the battery's voltage or the ambient."""
    unread = [label.text for index, label in enumerate(labels) if index not in indices.values()]
    for quantity, word in (("link_voltage", "bat"), ("ambient", "ambient")):
        similar = [text for text in unread if word in normalize(text)]
        if similar and quantity in wanted and quantity not in indices:
            reader.table.warn(None, f"{similar[0]!r} is not read; if it is the {quantity}, name it in columns=")


def _choose_main_input(reader: TableReader, labels: list[ColumnLabel], named: set[str], left_out: set[str]) -> str:
    if named >= {"command", "current"}:
        raise ValueError("a command drives a motor and a current drives a fuse alone, so name only one in columns=")
    if "command" in named:
        return "command"
    if "current" in named or "command" in left_out:
        return "current"
    has_only_current = reader.find("current", labels) and not reader.find("command", labels)
    return "current" if has_only_current else "command"


def _eligibility_test(quantity: str, main_folder: str) -> Callable[[ColumnLabel], bool] | None:
    """A test that rules out another mechanism's signal, given the folder of the main input."""

    def is_of_this_mechanism(label: ColumnLabel) -> bool:
        return label.folder == main_folder

    def is_supply_voltage(label: ColumnLabel) -> bool:
        if not label.folder or label.name not in _DEVICE_VOLTAGES:
            return True
        return is_of_this_mechanism(label) and label.name != "voltage"  # a mechanism's "voltage" is its motor's

    if quantity == "link_voltage":
        return is_supply_voltage
    return None if quantity in ("ambient", "initial_temperature", "initial_estimate") else is_of_this_mechanism
