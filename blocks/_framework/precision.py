"""Constants that differ between Python, in double precision, and firmware, in single."""

from typing import Any, NamedTuple


class ByPrecision(NamedTuple):
    """A tolerance or a count of steps. An equation reads `value`, and the C made from it gets `in_float` instead."""

    value: Any
    in_float: Any
