"""Makes a scenario's inputs of a log's samples.

An input is an array of (time, value) rows. A scenario joins the rows of a speed or a voltage by straight lines. It
holds any other input from each row to the next, and takes it as zero before the first.
"""

from numbers import Real
from typing import Any

import numpy as np

from ...blocks._bridge import FULL_COUNTS
from ...blocks._framework.checks import Array
from ...systems._scenario import MEASURED
from .log_columns import LogColumns
from .log_time import TimedColumn, TimedLog
from .log_values import values_in_si
from .quantities import VOLTS
from .reader import ColumnData, TableReader

# For logs that record only changes. A gap of over _LONGEST_LOOP_TIME means that the value held still, since a robot's
# loop is faster (WPILib's takes 20 ms). The value then moves to the next in _TRANSITION_TIME, chosen to be brief.
_LONGEST_LOOP_TIME = 0.05  # s
_TRANSITION_TIME = 1e-3  # s

_MAX_COMMAND_OVER_SUPPLY = 1.1  # a guess at how far the errors of the two voltages can go; more gives a warning


def scenario_fields(
    reader: TableReader, log: LogColumns, timed: TimedLog, changes_only: bool | None, given_voltage: Any
) -> dict[str, Any]:
    """The duration, and each quantity of `timed` as a scenario takes it, in SI.

    `changes_only` is as in `read_log`. `given_voltage` is the ``link_voltage=`` that the user gave, or None.
    """
    holds_between_samples = log.from_wpilib if changes_only is None else changes_only
    is_exported_run = "initial_temperature" in timed.signals  # its gaps are the solver's steps, and are no fault
    fields: dict[str, Any] = {"duration": timed.duration}
    for quantity, samples in reversed(timed.signals.items()):  # the command comes last, as it may need the voltage
        time, column = samples
        if quantity in ("initial_temperature", "initial_estimate"):
            fields[quantity] = values_in_si(reader, column.take(slice(1)))[0]
            continue
        if time[0] > 0 and quantity not in ("ambient", *MEASURED):
            cause = f"the {quantity} has no value before this, and is taken as zero for the first {time[0]:g} s"
            reader.table.warn(column.lines[0], cause)
        if quantity == "command":
            fields[quantity] = _command(reader, samples, fields.get("link_voltage", given_voltage))
            continue

        rows = np.column_stack([time, values_in_si(reader, column)])
        if quantity == "ambient":
            rows[0, 0] = 0.0  # the air had this temperature before it was first logged
        elif quantity in MEASURED and holds_between_samples:
            rows = _hold_until_each_change(rows)
        elif quantity == "speed" and changes_only is None and not is_exported_run:
            _warn_of_long_ramp(reader, column, rows, has_empty_cells=len(column.lines) < len(log.stamps.lines))
        fields[quantity] = rows
    return fields


def _command(reader: TableReader, samples: TimedColumn, supply: Any) -> Array:
    """The command's rows, from −1 to 1. `supply` is the link's voltage as a number or as rows, or None."""
    time, column = samples
    values = values_in_si(reader, column)
    if _is_in_volts(reader, column):
        return _divide_by_supply(reader, column, time, values, supply)
    is_lowest_byte = np.abs(values + 128 / FULL_COUNTS) < 1e-6  # a signed byte goes one count further down than up
    is_within = (np.abs(values) <= 1 + 1e-12) | is_lowest_byte
    reader.require(column, is_within, "a command must be within full scale", "; scale= and offset= set what that is")
    return np.column_stack([time, np.clip(values, -1, 1)])


def _is_in_volts(reader: TableReader, command: ColumnData) -> bool:
    if unit := reader.stated_unit(command):
        return unit in VOLTS
    return "volt" in command.label.name and "command" not in reader.scale


def _divide_by_supply(reader: TableReader, column: ColumnData, time: Array, volts: Array, supply: Any) -> Array:
    """A command in volts as a fraction of the supply's voltage, with a row at each sample of either."""
    if isinstance(supply, Real):
        supply = np.array([[0.0, supply]])
    if not isinstance(supply, np.ndarray):
        raise reader.header_error(
            f"{column.label.text!r} is in volts, but there is no battery voltage to divide it by; name its column, "
            "or give link_voltage=12, or scale={'command': 1 / 12}, with your voltage"
        )
    supply_time, supply_volts = supply.T
    all_times = np.union1d(time, supply_time[supply_time > time[0]])
    latest = np.searchsorted(time, all_times, side="right") - 1  # the command's sample that holds at each time
    command = volts[latest] / np.maximum(np.interp(all_times, supply_time, supply_volts), 1e-9)
    is_over = np.abs(command) > _MAX_COMMAND_OVER_SUPPLY
    if is_over.any():
        row = int(latest[is_over.argmax()])
        cause = f"a command of {volts[row]:g} V is over the battery's; such count as full scale"
        reader.table.warn(column.lines[row], cause)
    return np.column_stack([all_times, np.clip(command, -1, 1)])


def _hold_until_each_change(rows: Array) -> Array:
    """Repeat the old value just before each change that follows a gap. A straight line would turn a jam into a ramp."""
    time, values = rows.T
    after_gap = np.flatnonzero((np.diff(time) > _LONGEST_LOOP_TIME) & (np.diff(values) != 0)) + 1
    repeats = np.column_stack([time[after_gap] - _TRANSITION_TIME, values[after_gap - 1]])
    return np.insert(rows, after_gap, repeats, axis=0)


def _warn_of_long_ramp(reader: TableReader, column: ColumnData, rows: Array, has_empty_cells: bool) -> None:
    """Warn if the speed changes by over a tenth of its peak across a gap of over 1 s and over ten usual intervals."""
    time, speed = rows.T
    gaps = np.diff(time)
    if len(gaps) > 1:
        usual_interval = np.percentile(gaps, 25, method="lower")
    elif has_empty_cells:  # a single gap is unusual if other signals were logged within it
        usual_interval = 0.0
    else:
        return
    is_long_ramp = (gaps > max(1, 10 * usual_interval)) & (np.abs(np.diff(speed)) > np.abs(speed).max() / 10)
    if is_long_ramp.any():
        first = int(is_long_ramp.argmax())
        reader.table.warn(
            column.lines[first + 1],
            f"the speed has had no sample for {gaps[first]:g} s, and is joined by a straight "
            "line; give changes_only=True if it held, or False if not",
        )
