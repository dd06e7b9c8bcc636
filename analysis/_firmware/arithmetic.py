"""Operations on expressions that may or may not be known yet: constant folding and algebraic simplification.

Each function builds the `Expr` of one operation. If the operands are known, it also works out the value, so that a
later test on it can be decided at translation. The simplifications, such as 0·x = 0, assume that x is finite.
Types follow Python: a truth value counts as 0 or 1, and a division is never an integer division.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .intermediate import COSTLY, Expr, Kind

ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_SMALL_INTEGER = 128  # derived: the product of two integers below this fits an AVR's 16-bit int

_SAME_NAME = COSTLY | {"fabs", "copysign", "floor", "ceil", "trunc", "fmod", "isfinite", "isnan"}
_NUMPY_NAMES = {"abs": "fabs", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "arctan2": "atan2", "power": "pow"}
_TWO_ARGUMENTS = {"min", "max", "pow", "hypot", "atan2", "copysign", "fmod"}

# The name in C of each Python function that C has too.
LIBRARY: dict[Callable[..., Any], str] = {getattr(math, name): name for name in _SAME_NAME}
LIBRARY |= {getattr(np, name): _NUMPY_NAMES.get(name, name) for name in (*_NUMPY_NAMES, *_SAME_NAME)}
LIBRARY |= {abs: "fabs", int: "trunc", min: "min", max: "max", np.minimum: "min", np.maximum: "max"}


class Untranslatable(Exception):
    """Why some Python has no form in C. The evaluator of statements adds the equation's name and line."""


def literal(value: float) -> Expr:
    if isinstance(value, bool):
        return Expr("literal", value=value, kind="bool")
    return Expr("literal", value=value, kind="int" if isinstance(value, int) else "float")


def variable(name: str, kind: Kind = "float", value: float | None = None) -> Expr:
    return Expr("variable", name=name, kind=kind, value=value)


def number(value: object) -> Expr:
    """The value, which must be a single number and not a tuple, a list or a function."""
    if not isinstance(value, Expr):
        raise Untranslatable("a number is needed here")
    return value


def cast(value: object, kind: Kind) -> Expr:
    x = number(value)
    if x.kind == kind or (x.kind == "bool" and kind == "int"):
        return x
    if kind == "bool":
        return binary("!=", x, literal(0))
    if x.value is None:
        return Expr("cast", (x,), kind=kind)
    known = float(x.value) if kind == "float" else int(x.value)
    return literal(known) if x.op == "literal" else Expr("cast", (x,), value=known, kind=kind)


def negative(value: object) -> Expr:
    x = number(value)
    if x.op == "literal":
        return literal(-x.value)
    known = None if x.value is None else -x.value
    return Expr("negative", (x,), value=known, kind="int" if x.kind == "bool" else x.kind)


def logical_not(value: object) -> Expr:
    x = cast(value, "bool")
    return Expr("!", (x,), kind="bool") if x.value is None else literal(not x.value)


def logical(op: str, a: Expr, b: Expr) -> Expr:
    """``a && b`` or ``a || b``, of two truth values."""
    decisive = op == "||"  # the value of one operand that settles the result
    for one, other in ((a, b), (b, a)):
        if one.value is not None:
            return literal(decisive) if bool(one.value) == decisive else other
    return Expr(op, (a, b), kind="bool")


def binary(op: str, left: object, right: object) -> Expr:
    """One of the four arithmetic operations, or a comparison."""
    a, b = number(left), number(right)
    return _comparison(op, a, b) if op in _COMPARISONS else _arithmetic(op, a, b)


def _common_kind(a: Expr, b: Expr) -> Kind:
    small = all(abs(x.value or 0) < _SMALL_INTEGER for x in (a, b))
    return "int" if small and "float" not in (a.kind, b.kind) else "float"


def _comparison(op: str, a: Expr, b: Expr) -> Expr:
    if a.value is not None and b.value is not None:
        return literal(_COMPARISONS[op](a.value, b.value))
    if a.kind == "bool" and b.value is not None and 0 < b.value < 1:  # as in `flag > 0.5`
        if op in (">", ">="):
            return a
        if op in ("<", "<="):
            return logical_not(a)
    kind = _common_kind(a, b)
    return Expr(op, (cast(a, kind), cast(b, kind)), kind="bool")


def _arithmetic(op: str, a: Expr, b: Expr) -> Expr:
    value = None
    if a.value is not None and b.value is not None:
        value = ARITHMETIC[op](a.value, b.value)
        if a.op == b.op == "literal" and op != "/":  # 1.0f / 3.0f reads better than its digits
            return literal(value)
    kind = "float" if op == "/" else _common_kind(a, b)
    a, b = cast(a, kind), cast(b, kind)
    return _by_identity(op, a, b, kind) or Expr(op, (a, b), value=value, kind=kind)


def _by_identity(op: str, a: Expr, b: Expr, kind: Kind) -> Expr | None:
    """The result where an operand of 0 or 1 makes the operation needless."""
    if op in ("+", "-"):
        if b.value == 0:
            return a
        if a.value == 0:
            return b if op == "+" else negative(b)
    elif kind == "float":
        if a.value == 0 or (op == "*" and b.value == 0):
            return literal(0.0)
        if b.value == 1:
            return a
        if op == "*" and a.value == 1:
            return b
    return None


def power(base: object, exponent: object) -> Expr:
    """``base ** exponent``. A square or a cube is multiplied out, unless that would repeat a call."""
    degree = number(exponent).value
    if degree in (2, 3) and not any(part.op in ("call", "library") for part in number(base).parts()):
        x = cast(base, "float")
        square = binary("*", x, x)
        return square if degree == 2 else binary("*", square, x)
    if degree == 0.5:
        return library_call(math.sqrt, [base])
    return library_call(math.pow, [base, exponent])


def library_call(function: Callable[..., Any], arguments: Sequence[object]) -> Expr:
    """A call of one of `LIBRARY`."""
    name = LIBRARY[function]
    if len(arguments) != (2 if name in _TWO_ARGUMENTS else 1):
        raise Untranslatable(f"C's {name} does not take {len(arguments)} arguments")
    operands = [number(argument) for argument in arguments]
    if any(x.value is None for x in operands):
        kind = "bool" if name in ("isfinite", "isnan") else "float"
        return Expr("library", tuple(cast(x, "float") for x in operands), name, kind=kind)
    result = run_now(function, [x.value for x in operands])
    if name in ("min", "max"):  # the operand that wins keeps its name
        return next((x for x in operands if x.value == result), literal(math.nan))
    return literal(result.item() if isinstance(result, np.generic) else result)


def run_now(function: Callable[..., Any], arguments: Sequence[object]) -> Any:
    """Call a Python function at translation, since all its arguments are known."""
    try:
        return function(*arguments)
    except Exception as error:
        raise Untranslatable(f"{function.__name__} raises {error!r}") from error
