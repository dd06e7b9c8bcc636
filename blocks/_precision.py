"""Constants that depend on the precision of the arithmetic."""

from typing import Any, NamedTuple


class ByPrecision(NamedTuple):
    """A tolerance or a count of steps. An equation reads `value`, and the C made from it gets `in_float` instead."""

    value: Any
    in_float: Any
