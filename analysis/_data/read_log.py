"""A log, as a scenario to replay."""

import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from ...blocks._bridge import FULL_COUNTS
from ...blocks._checks import Array
from ...systems import Scenario
from ...systems._scenario import LONGEST
from .columns import fold
from .reader import LONG_FORM, Columns, Reader, Series

_LOG = ("time", "command", "speed", "link_voltage", "ambient", "initial_temperature", "initial_estimate")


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
    reader = Reader(path, _LOG, {**dict.fromkeys(fields.keys() & set(_LOG[2:])), **(columns or {})}, units, decimal)
    if {label.name for label in reader.header.labels} >= set(LONG_FORM):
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


def _steps(reader: Reader, name: str, time: Array, series: Series) -> Array:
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
