"""The named constants of one header. A number that has a name in the Python becomes a macro of that name."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...blocks._framework.precision import ByPrecision
from .descriptions import describe_field, describe_global
from .intermediate import Expr, Macro
from .values import Group, Value, from_python

METHODS = ""  # the section for the constants of a method, which belong to no part of the machine


class Constants:
    """Collects the macros. Constants that agree in name, type and value share one.

    Attributes
    ----------
    sections
        For each macro, the sections of the header that have it, such as the names of blocks or of drives.
    """

    def __init__(self) -> None:
        self.sections: dict[Macro, list[str]] = {}

    def add(self, name: str, thing: object, description: str = "", section: str = METHODS) -> Value:
        """The value of a constant, with a macro for a number and for each number of a NamedTuple."""
        if isinstance(thing, ByPrecision):  # an equation reads its `value`, which in C is that for single precision
            in_float = self.add(name, thing.in_float, description, section)
            return Group(ByPrecision, (in_float, in_float))
        value = from_python(thing)
        if isinstance(thing, tuple) and value.is_record:
            fields = zip(value.container._fields, thing, strict=True)
            items = (self.add(key, item, describe_field(type(thing), key), section) for key, item in fields)
            return replace(value, items=tuple(items))
        if not isinstance(value, Expr) or value.kind == "bool" or not math.isfinite(value.value):
            return value
        macro = Macro(name.strip("_").upper(), value.value, value.kind, description)
        sections = self.sections.setdefault(macro, [])
        if section not in sections:
            sections.append(section)
        return replace(value, op="macro", macro=macro)

    def of_module(self, name: str, thing: object, scope: Mapping[str, Any]) -> Value:
        """The value of a global name that an equation reads."""
        described = isinstance(thing, int | float | ByPrecision)
        return self.add(name, thing, describe_global(name, thing, scope) if described else "")
