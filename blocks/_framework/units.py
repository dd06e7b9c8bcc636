"""The units of parameters. A dataclass field states its own, as ``field(metadata={"unit": "Ω"})``.

A value that is plainly in another unit gets a warning, and not an error, since it could be meant.
"""

import warnings
from dataclasses import fields, is_dataclass

# These are chosen to lie beyond any real value in the right unit, and short of the usual values in the wrong one.
HOTTEST_AIR = 230.0  # °C; −40 °C is 233 K
HOTTEST_THRESHOLD = 290.0  # °C, of a fuse or a limiter; 20 °C is 293 K
HIGHEST_SUPPLY = 1000.0  # V
HIGHEST_DIODE_DROP = 20.0  # V

_USUAL_MISTAKES = {"°C": "kelvin", "V": "millivolts"}


def field_unit(owner: object, name: str) -> str:
    """The unit of a field of a dataclass, or of an instance of one. It is "" if there is no such field or unit."""
    if not is_dataclass(owner):
        return ""
    return next((field.metadata.get("unit", "") for field in fields(owner) if field.name == name), "")


def warn_of_wrong_unit(owner: object, name: str, highest: float, value: float | None = None) -> None:
    """Warn, from a ``__post_init__``, if a field in °C or V is over `highest`.

    For a field that holds several values, give the largest as `value`.
    """
    value = getattr(owner, name) if value is None else value
    if value is not None and value > highest:
        unit = field_unit(owner, name)
        warnings.warn(
            f"{type(owner).__name__}.{name} is in {unit}, and {value:g} {unit} is implausible; "
            f"was it given in {_USUAL_MISTAKES[unit]}?",
            stacklevel=4,
        )
