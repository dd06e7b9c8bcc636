"""Takes a column's label apart into a name and a unit, and finds the columns that hold a quantity."""

import re
import unicodedata
from typing import NamedTuple

from .quantities import QUANTITIES, quantity_named

_MAX_LABEL_LENGTH = 200  # characters that are examined, which bounds the time that the patterns below take

# The units that are recognized without brackets. "1" and "-" would turn "motor 1" into a name and a unit.
_KNOWN_UNITS = {unit for quantity in QUANTITIES.values() for unit in quantity.units} - {"1", "-"}
_KNOWN_UNITS |= {"count/s", "counts/s", "tick/s", "ticks/s"}  # an encoder's, for which the error then asks for a scale

# Each of these three has a group for the name and a group for the unit.
_UNIT_IN_BRACKETS = re.compile(r"(.*?)[(\[]([^()\[\]]*)[)\]]\s*")  # "current (mA)"
_UNIT_AS_SUFFIX = re.compile(r"(.*?)(?:[ _,]in)?(?:[ _/,]+|-(?=[a-z]+/))([^ _/,-]+(?:/[a-z]+)?)")  # "current_mA"
_UNIT_ATTACHED = re.compile(r"(time|current|speed|velocity|applied)([a-z][a-z/]+)")  # "TIMEMS"

_WORD_BOUNDARY_IN_CAMEL_CASE = re.compile(r"(?<=[a-z]{3})(?=[A-Z])")  # after three letters, so that "mA" stays whole
_PER_SECOND = re.compile(r"(?:[ _]?per[ _]?|/)s(?:ec(?:ond)?)?$")
# A name cannot hold a slash in most languages, so "speed_rad_s" and "speed_rad_per_min" spell it in other ways.
_ANGULAR_RATE = re.compile(
    r"(?<![a-z])(rad|deg|rev|rot|rads|radians|degrees|rotations|counts?|ticks?)[ _-](?:per[ _-])?(s|min)(?:ec)?$"
)
_ONLY_A_NUMBER = re.compile(r"\W*\d[\W\d]*")
_ENDS_IN_NUMBER = re.compile(r"(.* )?\W*\d[\d.,e+-]*")


def normalize(text: str) -> str:
    """A text in lower case, with single spaces, and with one spelling of characters such as µ."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


class ColumnLabel(NamedTuple):
    """A column's label, taken apart. All fields but `text` are in lower case.

    >>> ColumnLabel.parse("NT:/Arm/MotorCurrent (mA)")
    ColumnLabel(text='NT:/Arm/MotorCurrent (mA)', name='motor current', unit='ma', folder='nt:/arm/')
    """

    text: str = ""  # as in the file
    name: str = ""  # its words, separated by single spaces
    unit: str | None = None
    folder: str = ""  # the start of a WPILib entry's path, which tells the mechanism that the entry belongs to

    @classmethod
    def parse(cls, text: str) -> "ColumnLabel":
        name = normalize(_WORD_BOUNDARY_IN_CAMEL_CASE.sub(" ", text[:_MAX_LABEL_LENGTH]))
        name, unit = _split_bracketed_unit(name)

        folder = ""
        if name.startswith("/") or ":" in name.rstrip(" :"):  # a path: split it after the last slash or colon
            folder, name = re.split(r"(?<=[/:])(?=[^/:]*$)", name.rstrip(" :") or "/")

        name = _with_slash(name.rstrip(" :"))
        if unit is None:
            name, unit = _split_unbracketed_unit(name)
        parent, slash, name = name.rpartition("/")  # any slash that was not part of a unit marks a folder
        words = re.split(r"[ _-]+", name)
        return cls(text, " ".join(words).strip(), unit, folder + parent + slash)


def _with_slash(text: str) -> str:
    """A text whose last words, if they are a unit of speed, are spelt as in "rad/s"."""
    return _PER_SECOND.sub("/s", _ANGULAR_RATE.sub(r"\1/\2", text))


def _split_bracketed_unit(label: str) -> tuple[str, str | None]:
    """The name and the unit. Whatever stands in brackets counts as a unit, known or not."""
    match = _UNIT_IN_BRACKETS.fullmatch(label)
    if not match or _ONLY_A_NUMBER.fullmatch(match[1]):  # "1.7 (A)" is a value, not a column of currents
        return label, None
    unit = _with_slash(match[2]).replace(" ", "").removeprefix("in")
    return match[1], unit or None


def _split_unbracketed_unit(label: str) -> tuple[str, str | None]:
    """The name and the unit. Without brackets, only a known unit counts."""
    if label in _KNOWN_UNITS:  # such as "rpm", which is both
        return label, label
    match = _UNIT_ATTACHED.fullmatch(label) or _UNIT_AS_SUFFIX.fullmatch(label)
    if not match or match[2] not in _KNOWN_UNITS or _ENDS_IN_NUMBER.fullmatch(match[1]):  # "1.7 A" is a value
        return label, None
    return match[1], match[2]


def find_given_column(labels: list[ColumnLabel], given: str | int) -> list[int]:
    """The indices of the columns that a user's name or number stands for. The closest kind of match wins."""
    if isinstance(given, int):
        return [given] if 0 <= given < len(labels) else []
    wanted = normalize(given)
    tests = (
        lambda label: label.text == given,
        lambda label: normalize(label.text) == wanted,
        lambda label: _without_brackets(label.text) == wanted,
        lambda label: label.name == wanted.replace("_", " "),
    )
    for matches in tests:
        if found := [index for index, label in enumerate(labels) if matches(label)]:
            return found
    return []


def _without_brackets(text: str) -> str:
    match = _UNIT_IN_BRACKETS.fullmatch(normalize(text[:_MAX_LABEL_LENGTH]))
    return match[1].strip() if match else normalize(text)


def find_quantity(labels: list[ColumnLabel], quantity: str, by_unit: bool = False) -> list[int]:
    """The indices of the columns whose names fit a quantity best. More than one means that the choice is in doubt.

    With `by_unit`, if no name fits, they are the columns that have one of the quantity's units.
    """
    patterns, units, _ = quantity_named(quantity)
    names = [re.sub(r"[ .]", "", label.name) for label in labels]
    by_pattern = [[index for index, name in enumerate(names) if re.fullmatch(pattern, name)] for pattern in patterns]
    best = next(filter(None, by_pattern), None)
    if not best:
        return [index for index, label in enumerate(labels) if by_unit and label.unit in units]
    if quantity not in ("command", "current"):
        return best
    # A robot's log holds several mechanisms. That one has a better name does not make it the one that the user wants.
    folder = labels[best[0]].folder
    others = [index for found in by_pattern for index in found if index not in best and labels[index].folder != folder]
    return best + others
