"""Picks a log's quantities: from the columns of a table, or from the entries of a list with a row for each value."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .columns import Label, fold, matches
from .reader import Reader, Series
from .table import Block, Cells

OPTIONAL = ("speed", "link_voltage", "ambient", "initial_temperature", "initial_estimate")

_MOST_ENTRIES = 100_000
_OF_A_FUSE = ("ambient", "initial_temperature")
_OWN_VOLTAGES = ("voltage", "supply voltage", "input voltage", "vin")  # of one device, not of the whole robot
# In a run's CSV these win over any signal of the user's with a like name.
_RUN = ("time (s)", "command", "speed (rad/s)", "link_voltage (V)", "ambient (degC)", "fuse_temperature (degC)")


class Log(NamedTuple):
    stamps: Series
    series: dict[str, Series]  # the command or else the current comes first
    from_wpilib: bool


def read_columns(reader: Reader) -> Log:
    table, header = reader.table, reader.labels
    found = reader.find("time", header, lambda label: not label.folder) or reader.find("time", header)
    when = reader.the_one("time", header, _of_a_run(header, found))
    dates = [k for k, label in enumerate(header) if label.text.lower() == "date" and k != when][:1]
    listed = _list_form(reader)
    labels = _entries(reader, listed[0]) if listed else header
    places = _locate(reader, labels, [] if listed else [when])
    chosen = {quantity: labels[place] for quantity, place in places.items()}

    def blocks() -> Iterator[Block]:
        for lines, (times, *cells) in table.blocks([when, *(listed or places.values()), *dates]):
            if dates and isinstance(days := cells.pop(), list) and isinstance(times, list):
                times = [
                    f"{day} {time}" if time.count(":") > 1 else time for day, time in zip(days, times, strict=True)
                ]
            yield lines, [times, *(_spread(cells[0], cells[1], chosen) if listed else cells)]

    series = reader.read({"time": header[when], **chosen}, blocks())
    stamps, driver = series.pop("time"), next(iter(series.values()))
    if not len(driver.values):
        raise reader.error(f"{driver.label.text!r} has no values")
    turns = [label for label in labels if re.fullmatch(r"(motor )?(dir(ection)?|reversed?)", label.name)]
    if turns and driver.quantity == "command" and (driver.values >= 0).all():
        table.warn(None, f"{turns[0].text!r} is not read, so the command is never negative; give the command its sign")
    for name in [name for name, one in series.items() if not len(one.values)]:
        table.warn(None, f"{series.pop(name).label.text!r} has no values, and is left out")
    exported = stamps.label.name == "timestamp" and bool(table.one_value_a_row or driver.label.folder)
    return Log(stamps, series, bool(listed) or exported or driver.label.folder.startswith(("nt:", "/")))


def _list_form(reader: Reader) -> list[int]:
    """The places of the entries' names and of their values, if the table is a list."""
    names = [label.name for label in reader.labels]
    keys = [k for k, name in enumerate(names) if name in ("name", "key", "entry", "field", "signal", "topic")]
    if len(keys) != 1 or names.count("value") != 1 or matches("command", reader.labels):
        return []
    return [keys[0], names.index("value")]


def _entries(reader: Reader, place: int) -> list[Label]:
    names: dict[str, None] = {}
    for _, (cells,) in reader.table.blocks([place]):
        names |= dict.fromkeys(cells)
        if len(names) > _MOST_ENTRIES:
            raise reader.error(f"the list has over {_MOST_ENTRIES:,} different names; export fewer fields")
    return [Label.parse(str(name)) for name in names]


def _spread(names: Cells, values: Cells, chosen: dict[str, Label]) -> list[Cells]:
    """A list's values as a column for each chosen entry."""
    if isinstance(values, np.ndarray):
        return [np.where(np.array(names) == label.text, values, np.nan) for label in chosen.values()]
    pairs = list(zip(names, values, strict=True))
    return [[value if name == label.text else "" for name, value in pairs] for label in chosen.values()]


def _of_a_run(labels: list[Label], found: list[int]) -> list[int]:
    own = [k for k in found if labels[k].text in _RUN and any(label.text == _RUN[0] for label in labels)]
    return own or found


def _locate(reader: Reader, labels: list[Label], taken: list[int]) -> dict[str, int]:
    """The place of each quantity that is there. The current counts only if there is no command."""
    named = {name for name, column in reader.columns.items() if column is not None}
    if named >= {"command", "current"}:
        raise ValueError("a command drives a motor and a current drives a fuse alone, so name only one in columns=")
    commands, currents = reader.find("command", labels), reader.find("current", labels)
    alone = "current" in named or (currents and not commands and "command" not in named)
    driver, found = (
        ("current", currents) if alone or "command" in reader.columns.keys() - named else ("command", commands)
    )
    places = {driver: reader.the_one(driver, labels, _of_a_run(labels, found), taken)}
    folder = labels[places[driver]].folder
    # Another mechanism's speed, or a motor's own voltage, is not what its name suggests.
    fits = {
        "speed": lambda label: label.folder == folder,
        "link_voltage": lambda label: (
            not label.folder or label.name not in _OWN_VOLTAGES or (label.folder == folder and label.name != "voltage")
        ),
    }
    wanted = [
        name for name in (OPTIONAL if driver == "command" else _OF_A_FUSE) if reader.columns.get(name, "") is not None
    ]
    for name in wanted:
        found = _of_a_run(labels, reader.find(name, labels, fits.get(name)))
        found = [k for k in found if name in named or k != places[driver]]
        if found or name in named:
            places[name] = reader.the_one(name, labels, found, [*taken, *places.values()])
    for name in sorted((named | reader.scale.keys()) - {"time", *places}):
        why = {"current": "it is read only with columns={'command': None}"}.get(name, "name its column in columns=")
        why = why if name in (*wanted, "current", "command") else "a log of current drives a fuse alone"
        raise reader.error(f"the {name} is not read, though columns= or scale= gives it; {why}")
    for name, word in (("link_voltage", "bat"), ("ambient", "ambient")):
        near = [label.text for k, label in enumerate(labels) if word in fold(label.text) and k not in places.values()]
        if near and name in wanted and name not in places:
            reader.table.warn(None, f"{near[0]!r} is not read; if it is the {name}, name it in columns=")
    return places
