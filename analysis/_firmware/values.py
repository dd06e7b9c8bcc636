"""What the partial evaluator knows about a Python value. A `Value` is one of three things:

- an `Expr`, for a number, whether known or not;
- a `Group`, for a tuple, a NamedTuple or a list, whose length is always known and whose items are values again;
- any other Python object, such as a function or a module, which exists only during translation.

C has no tuples, so a group is taken apart into one variable for each item (scalar replacement of aggregates). Only a
list of numbers stays whole, as a constant array, so that a loop can index it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, TypeAlias

import numpy as np

from .arithmetic import Untranslatable, binary, cast, library_call, literal, number, power, variable
from .intermediate import Expr

Value: TypeAlias = Any


@dataclass(frozen=True)
class Group:
    """Several values."""

    container: Any  # tuple, list, or a NamedTuple class
    items: tuple[Value, ...]
    name: str = ""  # of the variable that holds it, if one does
    original: object = field(default=None, compare=False)  # the Python object, if the group is a constant

    @property
    def is_record(self) -> bool:
        """Whether it is a NamedTuple."""
        return hasattr(self.container, "_fields")

    @property
    def is_array(self) -> bool:
        return self.container is list and len(self.items) > 1

    @cached_property
    def is_static(self) -> bool:
        """Whether it is a record of constants, such as a block's parameters, which needs no variable in C."""
        return self.is_record and not self.name and all(isinstance(x, Expr) and x.is_constant for x in self.items)

    def item_names(self, name: str) -> list[str]:
        """The variables of the items, if the group is stored under `name`."""
        if self.is_record:
            return [f"{name}.{field}" for field in self.container._fields]
        if len(self.items) == 1:
            return [name]
        return [f"{name}#{k}" for k in range(len(self.items))]


def from_python(thing: object) -> Value:
    """A Python object as a value, with a literal for each number."""
    plain = thing.tolist() if isinstance(thing, np.ndarray | np.generic) else thing
    if isinstance(plain, int | float):
        return literal(plain)
    if not isinstance(plain, list | tuple):
        return plain
    items = tuple(map(from_python, plain))
    if hasattr(plain, "_fields"):
        return Group(type(plain), items, original=thing)
    return Group(list if all(isinstance(item, Expr) for item in items) else tuple, items, original=thing)


def to_python(value: Value) -> Any:
    """The reverse of `from_python`, or None if some part of the value is not known."""
    if isinstance(value, Expr):
        return value.value
    if not isinstance(value, Group):
        return value
    items = [to_python(item) for item in value.items]
    if any(item is None for item in items):
        return None
    if value.original is not None:  # twice an array is not twice a list
        return value.original
    return value.container(*items) if value.is_record else value.container(items)


def leaves(value: Value, name: str = "") -> Iterator[tuple[str, Expr]]:
    """The variables that it takes to store a value under `name`, each with its contents."""
    if isinstance(value, Expr):
        yield name, value
    elif isinstance(value, Group) and value.is_array:
        if value.name:
            yield name, variable(value.name, "array")
        else:
            yield name, Expr("{}", tuple(cast(item, "float") for item in value.items), kind="array")
    elif isinstance(value, Group) and not value.is_static:
        for item, item_name in zip(value.items, value.item_names(name), strict=True):
            if value.is_record and isinstance(item, Group) and not item.is_static:
                raise Untranslatable("a NamedTuple may hold only numbers, and NamedTuples of constants")
            yield from leaves(item, item_name)


def stored_as(value: Value, name: str, read: Callable[[str, Expr], Expr]) -> Value:
    """The value as later code sees it, once it is stored under `name`.

    ``read(variable, contents)`` gives the expression for each number: the variable, or the contents if they are to
    be propagated as a constant. An item of an array has no variable, so `read` gets the name "" for it.
    """
    if isinstance(value, Expr):
        return read(name, value)
    if not isinstance(value, Group) or value.is_static:
        return value
    if value.is_array:
        array = variable(name, "array")
        items = [
            item if read("", item).is_constant else Expr("[]", (array, literal(k)))
            for k, item in enumerate(value.items)
        ]
    else:
        items = [stored_as(item, own, read) for item, own in zip(value.items, value.item_names(name), strict=True)]
    return replace(value, items=tuple(items), name=name)


def structure(value: Value) -> Any:
    """A value without its numbers. Two values can share a variable or a parameter only if their structures agree."""
    if isinstance(value, Group) and not value.is_static:
        return value.container, tuple(map(structure, value.items))
    return None if isinstance(value, Expr) else value


def choose(test: Expr, if_true: Value, if_false: Value) -> Value:
    """``if_true if test else if_false``, item by item for groups."""
    if if_true == if_false:
        return if_true
    if isinstance(if_true, Group) and structure(if_true) == structure(if_false):
        pairs = zip(if_true.items, if_false.items, strict=True)
        return Group(if_true.container, tuple(choose(test, one, other) for one, other in pairs))
    if_true, if_false = number(if_true), number(if_false)
    kind = if_true.kind if if_true.kind == if_false.kind else "float"
    return Expr("?:", (test, cast(if_true, kind), cast(if_false, kind)), kind=kind)


def _items(value: Value) -> tuple[Value, ...]:
    if not isinstance(value, Group):
        raise Untranslatable("a list is needed here")
    return value.items


def _extreme(function: Callable[..., float], arguments: Sequence[Value]) -> Expr:
    """``min`` or ``max``, of one list or of several numbers."""
    candidates = _items(arguments[0]) if len(arguments) == 1 else arguments
    if not candidates:
        raise Untranslatable("the list is empty")
    return number(reduce(lambda a, b: library_call(function, [a, b]), candidates))


def _floor_divide(a: Value, b: Value) -> Expr:
    return library_call(math.floor, [binary("/", a, b)])


def _remainder(a: Value, b: Value) -> Expr:
    """Python's ``a % b``, which has the sign of b. C's ``fmod`` has the sign of a."""
    return binary("-", a, binary("*", b, _floor_divide(a, b)))


# The operators and functions of Python and numpy that C lacks, in terms of those that it has.
OPERATOR_EXPANSIONS = {"**": power, "//": _floor_divide, "%": _remainder}
FUNCTION_EXPANSIONS: dict[Callable[..., Any], Callable[..., Value]] = {
    float: lambda x: cast(x, "float"),
    bool: lambda x: cast(x, "bool"),
    len: lambda x: literal(len(_items(x))),
    sum: lambda x: reduce(lambda a, b: binary("+", a, b), _items(x), literal(0.0)),
    min: lambda *arguments: _extreme(min, arguments),
    max: lambda *arguments: _extreme(max, arguments),
    np.square: lambda x: power(x, literal(2)),
    np.sign: lambda x: binary("-", binary(">", x, literal(0)), binary("<", x, literal(0))),
    np.clip: lambda x, low, high: library_call(min, [library_call(max, [x, low]), high]),
    np.where: lambda test, if_true, if_false: choose(cast(test, "bool"), if_true, if_false),
}
