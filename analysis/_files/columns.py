"""Finds quantities among a table's columns, by name or by unit."""

import math
import re
import unicodedata
from typing import NamedTuple

from ...blocks._bridge import FULL_COUNTS


def _scales(*groups: tuple[float, str]) -> dict[str, float]:
    return {name: scale for scale, names in groups for name in names.split()}


_SECONDS = _scales(
    (1, "s sec secs second seconds"),
    (1e-3, "ms msec millis millisecond milliseconds"),
    (1e-6, "us μs usec micros microseconds"),
    (1e-9, "ns"),
    (60, "min minutes"),
)
_CELSIUS = _scales((1, "°c degc c celsius"))
VOLTS = _scales((1, "v volt volts"), (1e-3, "mv millivolts"))


class Quantity(NamedTuple):
    names: str  # patterns of what its column may be called, without spaces; the first that is there wins
    offered: str  # the units that a message offers, SI first
    units: dict[str, float]


QUANTITIES = {
    "current": Quantity(
        "currentrms|rmscurrent|irms current faultcurrent (trip|test|fuse|motor|stator|output)current "
        "(current|i)(fault|trip|test|fuse|motor)? amps",
        "A, mA",
        _scales((1, "a amp amps ampere amperes arms"), (1e-3, "ma milliamp milliamps")),
    ),
    "time": Quantity(
        "time timestamp t elapsed(time)?|timeelapsed (time|t)(to)?trip|trip(ping)?(time|t) "
        "millis|micros|ms|us|secs?|(milli|micro)?seconds datetime|clock date",
        "s, ms, us, ns, min",
        _SECONDS,
    ),
    "command": Quantity(
        "command cmd duty(cycle)? pwm output throttle|(applied|motor|percent)(output|command) "
        "applied|(applied|motor|output)(voltage|volts)",
        "fraction, counts, %, V",
        _scales((1, "fraction 1 -"), (1 / FULL_COUNTS, "counts count"), (0.01, "% percent pct")) | VOLTS,
    ),
    "speed": Quantity(
        "speed velocity rpm vel|(shaft|angular)(speed|velocity)",
        "rad/s, rpm, rps, deg/s",
        _scales(
            (1, "rad/s rads/s radians/s"),
            (math.pi / 30, "rpm rev/min"),
            (2 * math.pi, "rps rev/s rot/s rotations/s"),
            (math.pi / 180, "deg/s °/s degrees/s"),
        ),
    ),
    "link_voltage": Quantity(
        "linkvoltage batteryvoltage battery batt voltage vbat vbatt (bus|batt?)voltage|vbus "
        "(supply|input)voltage|vin|vsupply",
        "V, mV",
        VOLTS,
    ),
    "ambient": Quantity("ambient ambienttemperature ambienttemp", "°C", _CELSIUS),
    "initial_temperature": Quantity("fusetemperature", "°C", _CELSIUS),
    "initial_estimate": Quantity("estimatedtemperature", "°C", _CELSIUS),
}
_UNITS = {unit for quantity in QUANTITIES.values() for unit in quantity.units} - {"1", "-"}
_BRACKETED = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]\s*")
_SUFFIXED = re.compile(r"(.*?)(?:[ _,]in)?[ _/,]+([^ _/,]+(?:/[a-z]+)?)")
_GLUED = re.compile(r"(time|current|speed|velocity|applied)([a-z][a-z/]+)")
_PER_SECOND = re.compile(r"(?:[ _]?per[ _]?|/)s(?:ec(?:ond)?)?$")
_AMOUNT = re.compile(r"(.* )?\W*\d[\d.,e+-]*")


def fold(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _bare(text: str) -> str:
    """Without a unit in brackets."""
    match = _BRACKETED.fullmatch(fold(text[:200]))
    return match[1].strip() if match else fold(text)


class Label(NamedTuple):
    """A column's header, taken apart."""

    text: str = ""
    name: str = ""
    unit: str | None = None
    folder: str = ""  # what a WPILib entry is under, such as "/arm/"

    @classmethod
    def parse(cls, text: str) -> "Label":
        name, unit, folder = fold(re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text[:200])), None, ""
        if (match := _BRACKETED.fullmatch(name)) and not re.fullmatch(r"\W*\d[\W\d]*", match[1]):
            name, unit = match[1], _PER_SECOND.sub("/s", match[2]).replace(" ", "").removeprefix("in") or None
        if name.startswith("/") or ":" in name.rstrip(" :"):  # WPILib's names are paths
            folder, name = re.split(r"(?<=[/:])(?=[^/:]*$)", name.rstrip(" :") or "/")
        name = _PER_SECOND.sub("/s", name.rstrip(" :"))
        if unit is None and name in _UNITS:
            unit = name
        elif unit is None and (match := _GLUED.fullmatch(name) or _SUFFIXED.fullmatch(name)) and match[2] in _UNITS:
            # "1.7 A" is a value, not a column of currents.
            name, unit = (name, None) if _AMOUNT.fullmatch(match[1]) else (match[1], match[2])
        above, slash, name = name.rpartition("/")
        return cls(text, " ".join(re.split(r"[ _-]+", name)).strip(), unit, folder + above + slash)


def matches(quantity: str, labels: list[Label], given: str | int | None = None, by_unit: bool = False) -> list[int]:
    """The columns that best fit a quantity: the one `given`, or those with its name, or with its unit."""
    if isinstance(given, int):
        return [given] if 0 <= given < len(labels) else []
    if given is not None:
        exact = [k for k, label in enumerate(labels) if label.text == given]
        exact = exact or [k for k, label in enumerate(labels) if fold(label.text) == fold(given)]
        loose = exact or [k for k, label in enumerate(labels) if _bare(label.text) == fold(given)]
        return loose or [k for k, label in enumerate(labels) if label.name == fold(given).replace("_", " ")]
    names, _, units = QUANTITIES[quantity]
    spelt = [re.sub(r"[ .]", "", label.name) for label in labels]
    ranked = [[k for k, own in enumerate(spelt) if re.fullmatch(name, own)] for name in names.split()]
    if not (best := next(filter(None, ranked), None)):
        return [k for k, label in enumerate(labels) if by_unit and label.unit in units]
    # Between two mechanisms, a better name settles nothing.
    mine = labels[best[0]].folder
    rivals = [k for found in ranked for k in found if k not in best and labels[k].folder != mine]
    return best + rivals if quantity in ("command", "current") else best
