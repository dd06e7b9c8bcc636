"""Converts a log's values to SI, and checks that they are plausible.

A value that no small DC drive could give is an error. One that is possible, but looks like the code by which a sensor
says that it has no reading, gives a warning. The limits here are generous guesses, not measurements. They decide only
whether a log is refused or warned of, and never change a value.
"""

import re

import numpy as np

from ...blocks._framework.checks import Array
from .reader import ColumnData, TableReader

_TEMPERATURE_RANGE = (-273, 2000)  # °C
_POSSIBLE_RANGES = {
    "speed": (-3e4, 3e4),  # rad/s
    "current": (-1e5, 1e5),  # A
    "current_rms": (0, 1e5),  # A
    "supply_current": (-1e5, 1e5),  # A
    "link_voltage": (0, 1e4),  # V
    "command": (-1e4, 1e4),  # V, or a fraction of full scale, which is checked later
    "ambient": _TEMPERATURE_RANGE,
    "initial_temperature": _TEMPERATURE_RANGE,
    "initial_estimate": _TEMPERATURE_RANGE,
    "fuse_temperature": _TEMPERATURE_RANGE,
    "winding_temperature": _TEMPERATURE_RANGE,
}
_ANY_OTHER_RANGE = (-1e30, 1e30)
# A row of nines, or the end of a 16-bit range, with the decimal point anywhere that a scale would put it.
_ERROR_CODE = re.compile(r"9{3,}(\.9+)?|327\.?6\.?[78]|655\.?3\.?[456]")
_IF_ERROR_CODE = "; if it is a sensor's error value, empty its cell"


def values_in_si(reader: TableReader, column: ColumnData) -> Array:
    """A column's values in SI. Raises at an impossible value, and warns of a suspicious one."""
    quantity = column.quantity
    values = reader.to_si(column, _evident_unit(column))
    low, high = _POSSIBLE_RANGES.get(quantity, _ANY_OTHER_RANGE)
    rule = f"the {quantity} must be from {low:g} to {high:g} in SI"
    reader.require(column, (values >= low) & (values <= high), rule, _IF_ERROR_CODE)

    if quantity == "link_voltage" and values.min() < values.max() / 3 <= np.median(values):
        cause = f"the voltage falls to {values.min():g} V; is it the battery's, not a motor's?"
        reader.table.warn(column.lines[values.argmin()], cause)
    elif _peak_is_outlier(column, values):
        row = np.abs(values).argmax()
        cause = f"the {quantity} of {column.values[row]:.10g} is far from the others{_IF_ERROR_CODE}"
        reader.table.warn(column.lines[row], cause)
    return values


def _evident_unit(column: ColumnData) -> str | None:
    """The unit to assume if none is stated, or None if the size of the values leaves a doubt."""
    largest = np.abs(column.values).max()
    match column.quantity:
        case "command":
            if "volt" in column.label.name and largest < 100:
                return "v"
            return "fraction" if largest <= 1 else None
        case "link_voltage":
            return "v" if largest < 100 else None  # more may be mV
        case "current" | "current_rms" | "supply_current":
            may_count_rows = column.label.name == "i"
            return "a" if largest < 300 and not may_count_rows else None  # more may be mA
        case "ambient" | "fuse_temperature" | "winding_temperature":
            return "c" if np.median(column.values) < 200 else None  # more may be K
        case "initial_temperature" | "initial_estimate":
            return "c"
        case "speed" | "position" | "torque" | "load_torque":
            return None  # their units, such as rad/s and rpm, cannot be told apart by size
    return "1"  # a signal of the user's own is taken as it stands


def _peak_is_outlier(column: ColumnData, values: Array) -> bool:
    """Whether the value of the greatest magnitude looks like a sensor's error code. `values` are in SI."""
    magnitudes = np.abs(values)
    row = magnitudes.argmax()
    peak = magnitudes[row]
    if column.quantity == "link_voltage":
        return peak > 3 * np.median(values)
    if column.quantity == "ambient":
        return bool(peak > 125 and np.ptp(values) > 100)  # common sensors read up to 125 °C, or −127 on a fault
    if column.quantity not in ("speed", "current", "current_rms", "supply_current"):
        return False

    next_highest = magnitudes.max(where=magnitudes < 0.99 * peak, initial=0)
    has_lower_values = magnitudes.min() <= next_highest
    is_known_code = _ERROR_CODE.fullmatch(f"{abs(column.values[row]):.10g}") is not None
    if is_known_code and has_lower_values and peak > 2 * next_highest:
        return True
    is_rare = np.mean(magnitudes > next_highest) < 0.5
    return bool(is_rare and next_highest > 0 and peak > max(100, 10 * next_highest))
