"""Finds quantities among a table's columns, by name or by unit, and puts them in SI."""

import math
import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

from ...blocks import _checks as check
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


class Quantity(NamedTuple):
    names: tuple[str, ...]  # what its column may be called; the first that is there wins
    units: dict[str, float]


QUANTITIES = {
    "current": Quantity(
        ("current", "fault current", "trip current", "i"),
        _scales((1, "a amp amps ampere amperes"), (1e-3, "ma milliamp milliamps")),
    ),
    "time": Quantity(("time", "timestamp", "t", "elapsed", "time to trip", "trip time"), _SECONDS),
    "command": Quantity(
        ("command", "cmd", "duty", "pwm", "output"),
        _scales((1, "fraction 1 -"), (1 / FULL_COUNTS, "counts count"), (0.01, "% percent pct")),
    ),
    "speed": Quantity(
        ("speed", "velocity", "rpm"),
        _scales(
            (1, "rad/s"),
            (math.pi / 30, "rpm rev/min"),
            (2 * math.pi, "rps rev/s"),
            (math.pi / 180, "deg/s °/s"),
        ),
    ),
    "link_voltage": Quantity(
        ("link voltage", "battery voltage", "battery", "batt", "voltage", "vbat", "vbatt"),
        _scales((1, "v volt volts"), (1e-3, "mv millivolts")),
    ),
    "ambient": Quantity(("ambient", "ambient temperature", "ambient temp"), _CELSIUS),
    "initial_temperature": Quantity(("fuse temperature",), _CELSIUS),
    "initial_estimate": Quantity(("estimated temperature",), _CELSIUS),
}
_UNITS = {unit for quantity in QUANTITIES.values() for unit in quantity.units} - {"1", "-"}
_BRACKETED = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]\s*")
_SUFFIXED = re.compile(r"(.*?)(?:[ _,]in)?[ _/,]+([^ _/,]+(?:/[a-z]+)?)")


def fold(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _bare(text: str) -> str:
    """Without a unit in brackets."""
    match = _BRACKETED.fullmatch(fold(text[:200]))
    return match[1].strip() if match else fold(text)


class Label(NamedTuple):
    """A column's header, taken apart."""

    text: str
    name: str
    unit: str | None

    @property
    def folder(self) -> str:
        """What a WPILib entry's name is under, such as "/arm"."""
        bare = _bare(self.text)
        return bare.rpartition("/")[0] if bare.startswith("/") or ":" in bare else ""

    @classmethod
    def parse(cls, text: str) -> "Label":
        name, unit = fold(re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text[:200])), None
        if match := _BRACKETED.fullmatch(name):
            name, unit = match[1], match[2].replace(" ", "").removeprefix("in") or None
        if name.startswith("/") or ":" in name:  # WPILib's names are paths
            name = re.split(r"[/:]", name.rstrip(" :"))[-1]
        if unit is None and name in _UNITS:
            unit = name
        elif unit is None and (match := _SUFFIXED.fullmatch(name)) and match[2] in _UNITS:
            name, unit = match[1], match[2]
        return cls(text, " ".join(re.split(r"[ _-]+", name.rpartition("/")[2])).strip(), unit)


def check_choices(wanted: tuple[str, ...], columns: Mapping[str, object], units: Mapping[str, str]) -> None:
    for quantity, column in columns.items():
        check.choice("quantity in columns", quantity, wanted)
        check.instance(f"columns[{quantity!r}]", column, str, int, optional=quantity not in wanted[:2])
    for quantity, unit in units.items():
        check.choice("quantity in units", quantity, wanted)
        check.choice(f"unit of {quantity}", fold(str(unit)), QUANTITIES[quantity].units)


def matches(quantity: str, labels: list[Label], given: str | int | None, by_unit: bool) -> list[int]:
    """The columns that best fit a quantity: the one `given`, or those with its name, or with its unit."""
    if isinstance(given, int):
        return [given] if 0 <= given < len(labels) else []
    if given is not None:
        exact = [k for k, label in enumerate(labels) if fold(label.text) == fold(given)]
        loose = exact or [k for k, label in enumerate(labels) if _bare(label.text) == fold(given)]
        return loose or [k for k, label in enumerate(labels) if label.name == fold(given).replace("_", " ")]
    names, units = QUANTITIES[quantity]
    spelt = [re.sub(r"[ .]", "", label.name) for label in labels]
    for name in names:
        if found := [k for k, own in enumerate(spelt) if own == name.replace(" ", "")]:
            return found
    return [k for k, label in enumerate(labels) if by_unit and label.unit in units]
