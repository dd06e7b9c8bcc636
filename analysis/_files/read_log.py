"""A log, as a scenario to replay."""

import re
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ...blocks._bridge import FULL_COUNTS
from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from ...systems import Scenario
from .columns import VOLTS
from .log_columns import OPTIONAL, read_columns
from .log_time import timed
from .reader import Columns, Reader, Series, Source

_POSSIBLE = {"speed": (-3e4, 3e4), "current": (-1e5, 1e5), "link_voltage": (0, 1e4), "command": (-1e4, 1e4)}  # in SI
_TEMPERATURES = (-273, 2000)
_ERROR_CODE = re.compile(r"9{3,}(\.9+)?|327\.?6\.?[78]|655\.?3\.?[456]")
_QUIET = 0.05  # s; a longer wait than this between changes is no robot's loop time
_EDGE = 1e-3  # s, in which a value that was held moves to the next


def read_log(
    path: Source,
    *,
    columns: Columns | None = None,
    units: Mapping[str, str] | None = None,
    scale: Mapping[str, float] | None = None,
    decimal: str | None = None,
    recording: int | str | None = None,
    changes_only: bool | None = None,
    **fields: Any,
) -> Scenario:
    """A log, or a run's CSV, as a scenario that starts at the first timestamp and ends at the last.

    The log needs ``"time"`` and ``"command"``. It may have ``"speed"`` (of the output shaft),
    ``"link_voltage"`` and ``"ambient"``; a run's CSV also gives ``"initial_temperature"`` and
    ``"initial_estimate"``. A command in volts is divided by the link's voltage. A log with a ``"current"``
    and no command is for a fuse alone: ``simulate(fuse.block(), scenario)``.

    Parameters
    ----------
    path
        A text file, a DataFrame, or a dict of arrays. In WPILib's list form, the entries stand for columns.
    columns
        The name, or number from 0, of each quantity's column, where the file does not say; None to leave one out.
    units
        Their units, such as ``{"time": "ms", "command": "counts", "speed": "rpm"}``, likewise.
    scale
        In place of a unit, the whole factor from the file's numbers to SI, such as ``{"command": 1 / 255}``.
    decimal
        As for `read_trip_curve`.
    recording
        Where the clock starts again: which recording to take, from 0, or ``"all"`` for each in turn with no pause.
    changes_only
        Whether a speed or voltage is logged only when it changes, and so holds until just before the next.
        By default that is so of WPILib's logs.
    fields
        Further `Scenario` fields, such as ``ambient=35``.

    Raises
    ------
    TableError
        If the table is ambiguous, damaged or too large.
    """
    check.instance("columns", columns, Mapping, optional=True)
    check.instance("changes_only", changes_only, bool, optional=True)
    if not (recording is None or type(recording) is int or recording == "all"):
        raise ValueError(f"recording must be a number from 0, or 'all', got {recording!r}")
    columns = {**dict.fromkeys(fields.keys() & set(OPTIONAL)), **(columns or {})}
    reader = Reader(path, ("time", "command", "current"), OPTIONAL, columns, units, scale, decimal)
    logged = _logged(reader, recording, changes_only, fields.get("link_voltage"))

    if "current" in logged:
        logged["inputs"] = {"current_rms": np.abs(logged.pop("current")), **fields.pop("inputs", {})}
    elif not {"speed", "locked", "load_torque"} & {*logged, *fields, *columns}:
        reader.table.warn(
            None,
            "it has no column known as a speed, so the motor will run with no load; name the column, "
            "or give locked= or load_torque=, or columns={'speed': None}",
        )
    for message in dict.fromkeys(reader.table.warnings):
        warnings.warn(message, stacklevel=2)
    return Scenario(**logged | fields)


def _logged(reader: Reader, recording: int | str | None, changes_only: bool | None, supply: Any) -> dict[str, Any]:
    """The duration, and each quantity as a scenario takes it."""
    log = read_columns(reader)
    duration, found = timed(reader, log, recording)
    logged: dict[str, Any] = {"duration": duration}
    for name, (time, series) in reversed(found.items()):  # the command may need the voltage
        if name.startswith("initial"):
            logged[name] = _in_si(reader, series.take(slice(1)))[0]
            continue
        table = np.column_stack([time, _in_si(reader, series)])
        if name == "command" and _in_volts(reader, series):
            table = _over_supply(reader, series, table, logged.get("link_voltage", supply))
        elif name == "command":
            table[:, 1] = _within_full_scale(reader, series, table[:, 1])
        elif name == "ambient":
            table[0, 0] = 0.0  # it was so before it was first logged
        elif name != "current" and (log.from_wpilib if changes_only is None else changes_only):
            table = _held(table)
        elif name == "speed" and changes_only is None and "initial_temperature" not in found:  # a run is no log
            _warn_of_ramp(reader, series, table, sparse=len(series.lines) < len(log.stamps.lines))
        logged[name] = table
    return logged


def _in_volts(reader: Reader, command: Series) -> bool:
    unit = reader.unit(command)
    return unit in VOLTS if unit else "volt" in command.label.name and "command" not in reader.scale


def _in_si(reader: Reader, series: Series) -> Array:
    name, largest = series.quantity, np.abs(series.values).max()
    plain = {
        "command": "v" if "volt" in series.label.name and largest < 100 else "fraction" if largest <= 1 else None,
        "speed": None,
        "link_voltage": "v" if largest < 100 else None,
        "current": "a" if largest < 300 and series.label.name != "i" else None,  # i may count the rows
        "ambient": "c" if np.median(series.values) < 200 else None,  # else it is in kelvin
    }
    values = reader.scaled(series, plain.get(name, "c"))
    low, high = _POSSIBLE.get(name, _TEMPERATURES)
    hint = "; if it is a sensor's error value, empty its cell"
    reader.require(
        series, (values >= low) & (values <= high), f"the {name} must be from {low:g} to {high:g} in SI", hint
    )
    if name == "link_voltage" and values.min() < values.max() / 3 <= np.median(values):
        cause = f"the voltage falls to {values.min():g} V; is it the battery's, not a motor's?"
        reader.table.warn(series.lines[values.argmin()], cause)
    elif (at := _outlier(series, values)) is not None:
        reader.table.warn(series.lines[at], f"the {name} of {series.values[at]:.10g} is far from the others{hint}")
    return values


def _outlier(series: Series, values: Array) -> int | None:
    """Where a value is possible, but looks like a sensor's way to say that it has none."""
    sizes = np.abs(values)
    at = int(sizes.argmax())
    if series.quantity == "link_voltage":
        return at if values[at] > 3 * np.median(values) else None
    if series.quantity == "ambient":
        return at if sizes[at] > 125 and np.ptp(values) > 100 else None
    rest = sizes.max(where=sizes < 0.99 * sizes[at], initial=0)
    coded = _ERROR_CODE.fullmatch(f"{abs(series.values[at]):.10g}") and sizes.min() <= rest
    spike = rest > 0 and sizes[at] > 100 and np.mean(sizes > rest) < 0.5
    odd = (coded and sizes[at] > 2 * rest) or (spike and sizes[at] > 10 * rest)
    return at if odd and series.quantity in ("speed", "current") else None


def _within_full_scale(reader: Reader, series: Series, command: Array) -> Array:
    within = (np.abs(command) <= 1 + 1e-12) | (np.abs(command + 128 / FULL_COUNTS) < 1e-6)  # a signed byte's least
    reader.require(series, within, "a command must be within full scale", "; scale= sets what that is")
    return np.clip(command, -1, 1)


def _over_supply(reader: Reader, series: Series, volts: Array, supply: Any) -> Array:
    """A command in volts as a share of the supply, at each sample of either."""
    if isinstance(supply, Real):
        supply = np.array([[0.0, supply]])
    if not isinstance(supply, np.ndarray):
        raise reader.error(
            f"{series.label.text!r} is in volts, but there is no battery voltage to divide it by; name its column, "
            "or give link_voltage=12, or scale={'command': 1 / 12}, with your voltage"
        )
    time = np.union1d(volts[:, 0], supply[supply[:, 0] > volts[0, 0], 0])
    at = np.searchsorted(volts[:, 0], time, side="right") - 1
    command = volts[at, 1] / np.maximum(np.interp(time, *supply.T), 1e-9)
    if (over := np.abs(command) > 1.1).any():
        cause = f"a command of {volts[at[over.argmax()], 1]:g} V is over the battery's; such count as full scale"
        reader.table.warn(series.lines[at[over.argmax()]], cause)
    return np.column_stack([time, np.clip(command, -1, 1)])


def _held(table: Array) -> Array:
    """With a point before each change that follows a wait, so that straight lines join a jam into no ramp."""
    steps = np.diff(table, axis=0)
    late = np.flatnonzero((steps[:, 0] > _QUIET) & (steps[:, 1] != 0)) + 1
    return np.insert(table, late, np.column_stack([table[late, 0] - _EDGE, table[late - 1, 1]]), axis=0)


def _warn_of_ramp(reader: Reader, series: Series, table: Array, sparse: bool) -> None:
    waits, changes = np.diff(table, axis=0).T
    usual = np.percentile(waits, 25, method="lower") if len(waits) > 1 else 0 if sparse else np.inf
    if (late := (waits > max(1, 10 * usual)) & (np.abs(changes) > np.abs(table[:, 1]).max() / 10)).any():
        reader.table.warn(
            series.lines[late.argmax() + 1],
            f"the speed has had no sample for {waits[late.argmax()]:g} s, and is joined by a straight "
            "line; give changes_only=True if it held, or False if not",
        )
