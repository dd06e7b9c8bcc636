"""The physical quantities that a table can hold: the names of their columns, and their units."""

import math
import re
from typing import NamedTuple

from ...blocks._bridge import FULL_COUNTS


class PhysicalQuantity(NamedTuple):
    """How a quantity is recognized, and converted to SI."""

    # Regular expressions for its column's name, in lower case and without spaces. An earlier one wins over a later.
    name_patterns: tuple[str, ...]
    units: dict[str, float]  # the factor to SI, by each spelling of a unit in lower case
    offered_units: str  # those that an error message suggests, SI first


def _units(*groups: tuple[float, str]) -> dict[str, float]:
    """From pairs of a factor to SI and the spellings of its unit, separated by spaces."""
    return {spelling: factor for factor, spellings in groups for spelling in spellings.split()}


VOLTS = _units((1, "v volt volts"), (1e-3, "mv millivolts"))
_AMPERES = _units((1, "a amp amps ampere amperes arms"), (1e-3, "ma milliamp milliamps"))
_CELSIUS = _units((1, "°c degc c celsius"))
_SECONDS = _units(
    (1, "s sec secs second seconds"),
    (1e-3, "ms msec millis millisecond milliseconds"),
    (1e-6, "us μs usec micros microseconds"),
    (1e-9, "ns"),
    (60, "min minutes"),
)
_RADIANS_PER_SECOND = _units(
    (1, "rad/s rads/s radians/s radps rads"),
    (math.pi / 30, "rpm rev/min"),
    (2 * math.pi, "rps rev/s rot/s rotations/s"),
    (math.pi / 180, "deg/s °/s degrees/s dps"),
)
_RADIANS = _units(
    (1, "rad rads radians"), (math.pi / 180, "deg degrees °"), (2 * math.pi, "rev revs rot rotations turns")
)
_NEWTON_METRES = _units((1, "nm n·m n*m n.m"), (1e-3, "mnm mn·m"))
_FULL_SCALE = _units((1, "fraction 1 -"), (1 / FULL_COUNTS, "counts count"), (0.01, "% percent pct"))

QUANTITIES = {
    "current": PhysicalQuantity(
        (
            "currentrms|rmscurrent|irms",
            "current",
            "faultcurrent",
            "(trip|test|fuse|motor|stator|output)current",
            "(current|i)(fault|trip|test|fuse|motor)?",
            "amps",
        ),
        _AMPERES,
        "A, mA",
    ),
    "time": PhysicalQuantity(
        (
            "time",
            "timestamp",
            "t",
            "elapsed(time)?|timeelapsed",
            "(time|t)(to)?trip|trip(ping)?(time|t)",
            "millis|micros|ms|us|secs?|(milli|micro)?seconds",
            "datetime|clock",
            "date",
        ),
        _SECONDS,
        "s, ms, us, ns, min",
    ),
    "command": PhysicalQuantity(
        (
            "command",
            "cmd",
            "duty(cycle)?",
            "pwm",
            "output",
            "throttle|(applied|motor|percent)(output|command)",
            "applied|(applied|motor|output)(voltage|volts)",
        ),
        _FULL_SCALE | VOLTS,  # a command in volts is later divided by the supply's voltage
        "fraction, counts, %, V",
    ),
    "speed": PhysicalQuantity(
        ("speed", "velocity", "rpm", "vel|(shaft|angular)(speed|velocity)"),
        _RADIANS_PER_SECOND,
        "rad/s, rpm, rps, deg/s",
    ),
    "link_voltage": PhysicalQuantity(
        (
            "linkvoltage",
            "batteryvoltage",
            "battery",
            "batt",
            "voltage",
            "vbat",
            "vbatt",
            "(bus|batt?)voltage|vbus",
            "(supply|input)voltage|vin|vsupply",
        ),
        VOLTS,
        "V, mV",
    ),
    "ambient": PhysicalQuantity(("ambient", "ambienttemperature", "ambienttemp"), _CELSIUS, "°C"),
    # Only the first value of these two is used, as the scenario's field of the same name.
    "initial_temperature": PhysicalQuantity(("fusetemperature",), _CELSIUS, "°C"),
    "initial_estimate": PhysicalQuantity(("estimatedtemperature",), _CELSIUS, "°C"),
    # The rest are read only for a measurement.
    "position": PhysicalQuantity(
        ("position", "angle", "pos|(shaft|angular)(position|angle)"), _RADIANS, "rad, deg, rev"
    ),
    "current_rms": PhysicalQuantity(("currentrms|rmscurrent|irms",), _AMPERES, "A, mA"),
    "supply_current": PhysicalQuantity(
        ("supplycurrent", "(battery|batt?|bus|input)current|i(supply|batt?|bus)"), _AMPERES, "A, mA"
    ),
    "torque": PhysicalQuantity(("torque", "motortorque"), _NEWTON_METRES, "Nm, mNm"),
    "load_torque": PhysicalQuantity(("loadtorque",), _NEWTON_METRES, "Nm, mNm"),
    "locked": PhysicalQuantity(("locked",), _units((1, "1")), "1"),
    "fuse_temperature": PhysicalQuantity(("(fuse|ptc)temp(erature)?",), _CELSIUS, "°C"),
    "winding_temperature": PhysicalQuantity(("(winding|motor)temp(erature)?",), _CELSIUS, "°C"),
}

_ANY_UNIT = VOLTS | _AMPERES | _CELSIUS | _SECONDS | _RADIANS | _RADIANS_PER_SECOND | _NEWTON_METRES | {"1": 1.0}


def quantity_named(name: str) -> PhysicalQuantity:
    """One of `QUANTITIES`, or else a signal of the user's own, whose column has its name and any known unit."""
    pattern = re.escape(re.sub(r"[ ._-]", "", name.casefold()))
    return QUANTITIES.get(name) or PhysicalQuantity((pattern,), _ANY_UNIT, "SI units such as V, mA, rpm")
