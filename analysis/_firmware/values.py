"""Arithmetic on values that may or may not be known yet. What is known is worked out; constants keep their names."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from .code import COSTLY, OPERATORS, Expr, Macro

_NUMPY = {"abs": "fabs", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2", "power": "pow"}
_PLAIN = COSTLY | {"fabs", "copysign", "floor", "ceil", "trunc", "fmod", "isfinite", "isnan"}
# The functions that C has, by what Python calls them.
LIBRARY: dict[Any, str] = {getattr(math, name): name for name in _PLAIN}
LIBRARY |= {getattr(np, name): _NUMPY.get(name, name) for name in (*_NUMPY, *_PLAIN)}
LIBRARY |= {abs: "fabs", int: "trunc", min: "min", max: "max", np.minimum: "min", np.maximum: "max"}


class Untranslatable(Exception):
    """Says why, and is given its place by whoever knows the line."""


@dataclass(frozen=True)
class Group:
    """Several values: a tuple, a NamedTuple, or a list, which is an array in C."""

    kind: Any
    items: tuple[Any, ...]
    name: str = ""  # of the variable that holds it

    @property
    def record(self) -> bool:
        return hasattr(self.kind, "_fields")

    @property
    def array(self) -> bool:
        return self.kind is list and len(self.items) > 1

    @cached_property
    def fixed(self) -> bool:
        """A record of constants leaves no variable behind."""
        return self.record and not self.name and all(isinstance(item, Expr) and item.constant for item in self.items)

    def names(self, name: str) -> list[str]:
        """Those of the items, in a variable of this name."""
        if self.record:
            return [f"{name}.{field}" for field in self.kind._fields]
        return [f"{name}_{k}" for k in range(len(self.items))] if len(self.items) > 1 else [name] * len(self.items)


def literal(value: Any) -> Expr:
    return Expr("literal", value=value, kind={bool: "bool", int: "int"}.get(type(value), "float"))


def variable(name: str, kind: str = "float", value: Any = None) -> Expr:
    return Expr("variable", name=name, kind=kind, value=value)


def lift(thing: Any, name: Callable[[float, Any, str], Macro] | None = None, home: Any = None, key: str = "") -> Any:
    """A Python object as a value. `name` makes a macro of a number, given where it is written down and as what."""
    thing = thing.tolist() if isinstance(thing, np.ndarray | np.generic) else thing
    if isinstance(thing, int | float):
        named = name and key and math.isfinite(thing) and not isinstance(thing, bool)
        return replace(literal(thing), op="macro", name=name(thing, home, key)) if name and named else literal(thing)
    if hasattr(thing, "_fields") and isinstance(thing, tuple):
        fields = zip(thing, getattr(thing, "_fields", ()), strict=True)
        return Group(type(thing), tuple(lift(item, name, type(thing), field) for item, field in fields))
    if isinstance(thing, list | tuple):
        items = tuple(map(lift, thing))
        return Group(list if all(isinstance(item, Expr) for item in items) else tuple, items)
    return thing


def lower(value: Any) -> Any:
    """The reverse of `lift`, or None if some of the value is not known."""
    if not isinstance(value, Group):
        return value.value if isinstance(value, Expr) else value
    items = list(map(lower, value.items))
    return None if any(item is None for item in items) else value.kind(*items) if value.record else value.kind(items)


def leaves(value: Any, name: str = "") -> Iterator[tuple[str, Expr]]:
    """The numbers and arrays that need a variable each, if the value is kept under this name."""
    if isinstance(value, Expr):
        yield name, value
    elif isinstance(value, Group) and value.array:
        whole = Expr("{}", tuple(cast(item, "float") for item in value.items), kind="array")
        yield name, variable(value.name, "array") if value.name else whole
    elif isinstance(value, Group) and not value.fixed:
        for item, own in zip(value.items, value.names(name), strict=True):
            if value.record and isinstance(item, Group) and not item.fixed:
                raise Untranslatable("a NamedTuple may hold only numbers, and NamedTuples of constants")
            yield from leaves(item, own)


def mapped(value: Any, name: str, change: Callable[[str, Expr], Expr]) -> Any:
    """The value as a variable of this name holds it, with each number changed. An item of an array has no name."""
    if isinstance(value, Expr):
        return change(name, value)
    if not isinstance(value, Group) or value.fixed:
        return value
    if value.array:
        places = (Expr("[]", (variable(name, "array"), literal(k))) for k in range(len(value.items)))
        found = zip(value.items, places, strict=True)
        return Group(list, tuple(item if change("", item).constant else place for item, place in found), name)
    items = zip(value.items, value.names(name), strict=True)
    return Group(value.kind, tuple(mapped(item, own, change) for item, own in items), name)


def shape(value: Any) -> Any:
    """What two values must share to share a variable, or a parameter."""
    if isinstance(value, Group) and not value.fixed:
        return value.kind, tuple(map(shape, value.items))
    return None if isinstance(value, Expr) else value


def number(value: Any) -> Expr:
    if not isinstance(value, Expr):
        raise Untranslatable("a number is needed here")
    return value


def cast(value: Any, kind: str) -> Expr:
    x = number(value)
    if x.kind == kind or (x.kind, kind) == ("bool", "int"):
        return x
    if kind == "bool":
        return binary("!=", x, literal(0))
    known = None if x.value is None else float(x.value) if kind == "float" else int(x.value)
    return literal(known) if x.op == "literal" else Expr("cast", (x,), value=known, kind=kind)


def negative(value: Any) -> Expr:
    x = number(value)
    if x.op == "literal":
        return literal(-x.value)
    return Expr("negative", (x,), value=None if x.value is None else -x.value, kind=x.kind.replace("bool", "int"))


def opposite(value: Any) -> Expr:
    x = cast(value, "bool")
    return Expr("!", (x,), kind="bool") if x.value is None else literal(not x.value)


def binary(op: str, left: Any, right: Any) -> Expr:
    a, b = number(left), number(right)
    comparing, known = op not in "+-*/", a.value is not None and b.value is not None
    value = OPERATORS[op](a.value, b.value) if known else None
    if known and (comparing or (a.op == b.op == "literal" and op != "/")):
        return literal(value)
    if comparing and a.kind == "bool" and b.value is not None and 0 < b.value < 1 and op[0] in "<>":
        return a if op[0] == ">" else opposite(a)  # as in `flag > 0.5`
    whole = "float" not in (a.kind, b.kind) and op != "/" and all(abs(x.value or 0) < 128 for x in (a, b))
    kind = "int" if whole else "float"
    a, b = cast(a, kind), cast(b, kind)
    if op in "*/" and not whole and (a.value == 0 or (op == "*" and b.value == 0)):
        return literal(0.0)
    if (op in "+-" and b.value == 0) or (op in "*/" and b.value == 1 and not whole):
        return a
    if (op, a.value) in (("+", 0), ("-", 0)) or (op == "*" and a.value == 1 and not whole):
        return negative(b) if op == "-" else b
    return Expr(op, (a, b), value=value, kind="bool" if comparing else kind)


def logical(op: str, a: Expr, b: Expr) -> Expr:
    """``&&`` or ``||``, of truth values."""
    for one, other in ((a, b), (b, a)):
        if one.value is not None:
            return other if bool(one.value) == (op == "&&") else literal(bool(one.value))
    return Expr(op, (a, b), kind="bool")


def choice(test: Expr, first: Any, second: Any) -> Any:
    if first == second:
        return first
    if isinstance(first, Group) and shape(first) == shape(second):
        return Group(first.kind, tuple(choice(test, *pair) for pair in zip(first.items, second.items, strict=True)))
    kind = first.kind if number(first).kind == number(second).kind else "float"
    return Expr("?:", (test, cast(first, kind), cast(second, kind)), kind=kind)


def power(base: Any, exponent: Any) -> Expr:
    if number(exponent).value in (2, 3) and not any(part.op == "call" for part in number(base).walk(unused=True)):
        square = binary("*", x := cast(base, "float"), x)
        return square if exponent.value == 2 else binary("*", square, x)
    return library(math.sqrt, [base]) if exponent.value == 0.5 else library(math.pow, [base, exponent])


def library(function: Any, arguments: list[Any]) -> Expr:
    """A call of one of `LIBRARY`."""
    name = LIBRARY[function]
    if name in ("min", "max") and len(arguments) != 2:
        first, *rest = arguments[0].items if isinstance(arguments[0], Group) else arguments
        for other in rest:
            first = library(function, [first, other])
        return first
    if len(arguments) != 1 + (name in ("min", "max", "pow", "hypot", "atan2", "copysign", "fmod")):
        raise Untranslatable(f"C's {name} does not take {len(arguments)} arguments")
    if all(number(x).value is not None for x in arguments):
        result = lift(function(*(x.value for x in arguments)))
        return next((x for x in arguments if x.value == result.value and name in ("min", "max")), result)
    kind = "bool" if name.startswith("is") else "float"
    return Expr("call", tuple(cast(x, "float") for x in arguments), name, kind=kind)


def _items(value: Any) -> tuple[Any, ...]:
    if not isinstance(value, Group):
        raise Untranslatable("a list is needed here")
    return value.items


# Python's and numpy's functions that C can write out.
IDIOMS: dict[Any, Callable[..., Any]] = {
    float: lambda x: cast(x, "float"),
    bool: lambda x: cast(x, "bool"),
    len: lambda x: literal(len(_items(x))),
    sum: lambda x: reduce(lambda a, b: binary("+", a, b), _items(x), literal(0.0)),
    np.square: lambda x: power(x, literal(2)),
    np.sign: lambda x: binary("-", binary(">", x, literal(0)), binary("<", x, literal(0))),
    np.clip: lambda x, low, high: library(min, [library(max, [x, low]), high]),
    np.where: lambda test, first, second: choice(cast(test, "bool"), first, second),
}
