"""The intermediate representation: a program that is no longer Python and not yet C.

`translate.py` produces it, `dead_code.py` prunes it and `c_text.py` prints it. A program is a set of `Function`
objects. It has no recursion, and every loop has a constant bound, so the work of each function is bounded.

Each variable is one number or one constant array. Its name shows where it came from:

==========  ====================================================
``x``       a Python variable
``x.y``     the field ``y`` of a NamedTuple, which C holds in a struct
``x#0``     the first item of a tuple
``k#``      a loop's counter
``s->x``    a member of the firmware's state
==========  ====================================================

No Python name contains these marks, so a user's variable cannot collide with one that the translator makes.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

Kind = Literal["float", "int", "bool", "array"]

# The functions of <math.h> that take a few thousand instructions on a processor with no floating-point unit.
COSTLY = {"exp", "expm1", "log", "log1p", "log10", "sqrt", "pow", "hypot"}
COSTLY |= {"sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"}


@dataclass(frozen=True)
class Macro:
    """A named constant, which becomes a ``#define``."""

    name: str
    value: float
    kind: Kind  # 2 equals 2.0 in Python, but C divides them differently
    description: str = field(default="", compare=False)


@dataclass(frozen=True)
class Expr:
    """An expression whose result is a number, or an array of numbers.

    Attributes
    ----------
    op
        The operation, which says what the other attributes hold:

        - ``"literal"``, ``"macro"`` and ``"variable"`` have no arguments;
        - ``"call"`` calls `callee`, and ``"library"`` calls the mathematical function `name`;
        - ``"{}"`` is an array of its arguments, and ``"[]"`` reads (array, index);
        - ``"?:"`` chooses by (test, value if true, value if false);
        - ``"cast"``, ``"negative"`` and ``"!"`` have one argument, and C's binary operators have two.
    value
        The result, if it is known at translation; otherwise None. A known expression still keeps its form, so that
        the C reads ``WINDING + COLD`` and not ``1.5f``.
    kind
        The type of the result.
    """

    op: str
    args: tuple[Expr, ...] = ()
    name: str = ""
    value: Any = None
    kind: Kind = "float"
    macro: Macro | None = None
    callee: Function | None = None

    @property
    def is_constant(self) -> bool:
        """Whether it is a literal or a macro, and so means the same in every function."""
        return self.op in ("literal", "macro")

    def is_variable(self, name: str) -> bool:
        return self.op == "variable" and self.name == name

    @property
    def live_args(self) -> list[Expr]:
        """The arguments, without those that a callee never reads. Valid once dead code has been removed."""
        if self.callee is None:
            return list(self.args)
        passed = zip(self.callee.parameters, self.args, strict=True)
        return [argument for parameter, argument in passed if parameter in self.callee.live_inputs]

    def parts(self) -> Iterator[Expr]:
        """This expression and all those within it."""
        yield self
        for argument in self.args:
            yield from argument.parts()

    def live_parts(self) -> Iterator[Expr]:
        """Those of `parts` that the C will evaluate."""
        yield self
        for argument in self.live_args:
            yield from argument.live_parts()


@dataclass(eq=False)
class Comments:
    """The comments of one Python statement. All the statements made from it share this, so C gets it only once."""

    above: list[str] = field(default_factory=list)
    beside: str = ""
    blank_line_before: bool = False


@dataclass(frozen=True)
class Statement:
    """One statement.

    ==========================  ==================================  ===========================================
    `op`                        `targets`                           `values`
    ==========================  ==================================  ===========================================
    ``"="``                     a variable, or one for each         the value, or the call
                                result of a call
    ``"if"``                    none                                the test, for `body` and `orelse`
    ``"for"``                   the counter                         start, stop and step, as in ``range``
    ``"return"``                the live results, after pruning     one for each result
    ``"break"``, ``"continue"`` none                                none
    ==========================  ==================================  ===========================================
    """

    op: Literal["=", "if", "for", "return", "break", "continue"]
    targets: tuple[str, ...] = ()
    values: tuple[Expr, ...] = ()
    body: Block = ()
    orelse: Block = ()
    comments: Comments | None = None
    carried: frozenset[str] = frozenset()  # of a loop: the variables that pass from one iteration to the next


Block = tuple[Statement, ...]


@dataclass(eq=False)
class Function:
    """A function. `dead_code.remove_dead_code` fills in the attributes whose names begin with ``live``."""

    name: str
    doc: str
    parameters: list[str] = field(default_factory=list)
    results: list[str] = field(default_factory=list)
    kinds: dict[str, Kind] = field(default_factory=dict)  # of the variables and the results
    records: dict[str, Any] = field(default_factory=dict)  # the NamedTuple class of each variable that holds one
    body: Block = ()
    live_body: Block = ()  # the body without dead code
    live_inputs: set[str] = field(default_factory=set)  # the variables that it reads before it writes them
    live_results: set[str] = field(default_factory=set)  # the results that some caller reads


def is_member(variable: str) -> bool:
    """Whether a variable is a member of the firmware's state."""
    return "->" in variable


def statements(block: Iterable[Statement]) -> Iterator[Statement]:
    """Every statement of a block, at any depth."""
    for statement in block:
        yield statement
        yield from statements((*statement.body, *statement.orelse))


def expressions(block: Iterable[Statement]) -> Iterator[Expr]:
    """Every expression that a pruned block evaluates, at any depth."""
    for statement in statements(block):
        for value in statement.values:
            yield from value.live_parts()


def always_jumps(block: Block | list[Statement]) -> bool:
    """Whether every path through a block ends in a return, a break or a continue."""
    if not block:
        return False
    last = block[-1]
    return last.op in ("return", "break", "continue") or (always_jumps(last.body) and always_jumps(last.orelse))


def reachable(entries: Iterable[Function]) -> list[Function]:
    """The entries and all the functions that their live code calls, with each callee before its callers."""
    found: list[Function] = []

    def visit(function: Function) -> None:
        for expression in expressions(function.live_body):
            if expression.callee and expression.callee not in found:
                visit(expression.callee)
        found.append(function)

    for entry in entries:
        visit(entry)
    return found
