"""Finds the words that describe a constant, for the comment beside it in the C. They affect nothing else."""

import inspect
import re
import sys
from collections.abc import Mapping
from functools import lru_cache
from types import ModuleType
from typing import Any

from ... import blocks
from ...blocks._framework.units import field_unit
from .source import comment_words


def describe_field(owner: type, name: str) -> str:
    """The unit and the meaning of a field of a dataclass or a NamedTuple; "" if it states neither.

    The unit is the field's metadata. The meaning is the first sentence of its entry in the class's numpydoc
    docstring, or else the comment at the field.
    """
    texts = (_docstring_entry(base, name) or _comment_at(base, name) for base in owner.__mro__)
    meaning = next(filter(None, texts), "")
    unit = field_unit(owner, name)
    if not unit or re.search(rf"(^| in ){re.escape(unit)}(?!\w)", meaning):
        return meaning
    return f"{unit}; {meaning}" if meaning else unit


def describe_global(name: str, value: object, scope: Mapping[str, Any]) -> str:
    """The comment at the definition of a constant, in the module whose `scope` this is or in one of our blocks."""
    for module_name, module in list(sys.modules.items()):
        may_define_it = module_name == scope.get("__name__") or module_name.startswith(f"{blocks.__name__}.")
        if may_define_it and vars(module).get(name) is value and (text := _comment_at(module, name)):
            return text
    return ""


def _docstring_entry(owner: type, name: str) -> str:
    """The first sentence of the indented text under a line such as ``name : float`` or ``name, other``."""
    docstring = inspect.cleandoc(vars(owner).get("__doc__") or "")
    entry = re.search(rf"^(?:\w+, )*{re.escape(name)}(?:, \w+)*(?: :.*)?\n((?: +\S.*\n?)+)", docstring, re.MULTILINE)
    if not entry:
        return ""
    return " ".join(entry[1].split()).partition(". ")[0].removesuffix(".")


@lru_cache(maxsize=1024)  # only a matter of speed
def _comment_at(owner: type | ModuleType, name: str) -> str:
    """The comment beside the line that defines a name in a class or a module, or else the comment above that line."""
    try:
        text = inspect.getsource(owner)
    except (OSError, TypeError, SyntaxError):
        return ""
    indent = " +" if inspect.isclass(owner) else ""
    definition = re.search(rf"^((?: *#.*\n)*){indent}{re.escape(name)} *[:=][^#\n]*(#.*)?", text, re.MULTILINE)
    if not definition:
        return ""
    above, beside = definition.groups()
    return " ".join(comment_words(line.strip()) for line in (beside or above).splitlines())
