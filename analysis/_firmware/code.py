"""The program between Python and C: its expressions, statements and functions, and the removal of what is dead."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

OPERATORS: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
# Each of these is a few thousand instructions on a processor with no floating-point unit.
COSTLY = {"exp", "expm1", "log", "log1p", "log10", "sqrt", "pow", "hypot"}
COSTLY |= {"sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"}


class Macro(NamedTuple):
    name: str
    value: float
    remark: str


@dataclass(frozen=True)
class Expr:
    """A number, or an array of them."""

    op: str  # "literal", "macro", "variable", "call", "[]", "{}", "?:", "cast", "negative", "!", or a binary operator
    args: tuple[Expr, ...] = ()
    name: Any = None  # a `Macro`, a variable's name, a `Function`, or the name of a mathematical function
    value: Any = None  # if it is known before the program runs
    kind: str = "float"  # or "int", "bool" or "array"

    @property
    def constant(self) -> bool:
        return self.op in ("literal", "macro")

    @property
    def operands(self) -> list[Expr]:
        """Its `args`, without those that a function does not use."""
        if isinstance(self.name, Function):
            return [arg for arg, name in zip(self.args, self.name.parameters, strict=True) if name in self.name.used]
        return list(self.args)

    def walk(self, unused: bool = False) -> Iterator[Expr]:
        yield self
        for operand in self.args if unused else self.operands:
            yield from operand.walk(unused)


@dataclass(eq=False)
class Note:
    """What stands round a line of source. Several statements may share one."""

    above: list[str] = field(default_factory=list)
    beside: str = ""
    gap: bool = False


@dataclass(frozen=True)
class Statement:
    op: str  # "=", "if", "for" (from, to, by), "return", "break" or "continue"
    targets: tuple[str, ...] = ()
    values: tuple[Expr, ...] = ()
    body: tuple[Statement, ...] = ()
    orelse: tuple[Statement, ...] = ()
    note: Note | None = None
    carried: frozenset[str] = frozenset()  # the variables that go from one turn of a loop to the next


@dataclass(eq=False)
class Function:
    """Its variables are single numbers or arrays: "x", a record's field "x.y", or what a pointer holds, "x->y"."""

    name: str
    doc: str
    parameters: list[str] = field(default_factory=list)
    results: list[str] = field(default_factory=list)
    kinds: dict[str, str] = field(default_factory=dict)  # of the variables and the results
    records: dict[str, Any] = field(default_factory=dict)  # the NamedTuple of each variable that is one
    body: tuple[Statement, ...] = ()
    live: tuple[Statement, ...] = ()  # the body without dead code
    used: set[str] = field(default_factory=set)  # what `live` reads before it writes
    wanted: set[str] = field(default_factory=set)  # the results that some caller reads


def statements(block: Iterable[Statement]) -> Iterator[Statement]:
    for statement in block:
        yield statement
        yield from statements((*statement.body, *statement.orelse))


def expressions(block: Iterable[Statement]) -> Iterator[Expr]:
    return (part for statement in statements(block) for value in statement.values for part in value.walk())


def reached(entries: Iterable[Function]) -> list[Function]:
    """The entries and all that they call, each after those that it calls."""
    found: dict[Function, None] = {}

    def visit(function: Function) -> None:
        for part in expressions(function.live):
            if isinstance(part.name, Function) and part.name not in found:
                visit(part.name)
        found[function] = None

    for entry in entries:
        visit(entry)
    return list(found)


def prune(entries: list[Function], public: set[str]) -> set[str]:
    """Fill in what is live, for the entries' results and some members of the state. Returns all live members."""
    members, before = set(public), None
    while True:
        functions = reached(entries)
        for function in reversed(functions):
            function.wanted |= set(function.results if function in entries else ())
            at_exit = members if function in entries else set()
            function.live, function.used = _Pruner(function, at_exit).block(function.body, at_exit, (set(), set()))
            members |= {name for name in function.used if "->" in name}
        now = len(members), [(len(f.used), len(f.wanted), f.live) for f in reached(entries)]
        if now == before:
            return members
        before = now


class _Pruner(NamedTuple):
    function: Function
    at_exit: set[str]

    def block(
        self, block: tuple[Statement, ...], live: set[str], loop: tuple[set[str], set[str]]
    ) -> tuple[tuple[Statement, ...], set[str]]:
        """Backwards, from what is `live` after the block; `loop` is what is live after a break and a continue."""
        kept = []
        for one in reversed(block):
            if one.op == "=":
                if live.isdisjoint(one.targets):
                    continue
                if len(one.targets) > 1:
                    callee = one.values[0].name
                    callee.wanted |= {out for out, to in zip(callee.results, one.targets, strict=True) if to in live}
                live = live - set(one.targets)
            elif one.op == "if":
                (body, first), (orelse, second) = self.block(one.body, live, loop), self.block(one.orelse, live, loop)
                if not (body or orelse):
                    continue
                one, live = replace(one, body=body, orelse=orelse), first | second
            elif one.op == "for":
                head = set(live)
                while not (found := self.block(one.body, head, (live, head)))[1] <= head:
                    head = head | found[1]
                if not found[0]:
                    continue
                live = head - set(one.targets)
                one = replace(one, body=found[0], carried=frozenset(found[1] & live))
            elif one.op == "return":
                pairs = zip(self.function.results, one.values, strict=True)
                pairs = [pair for pair in pairs if pair[0] in self.function.wanted]
                one = replace(one, targets=tuple(name for name, _ in pairs), values=tuple(value for _, value in pairs))
                live = self.at_exit
            else:
                live = loop[one.op == "continue"]
            parts = [part for value in one.values for part in value.walk()]
            for part in parts:
                if isinstance(part.name, Function) and len(part.name.results) == 1:
                    part.name.wanted |= set(part.name.results)
            live = live | {part.name for part in parts if part.op == "variable"}
            kept.append(one)
        return tuple(reversed(kept)), live


def most_calls(block: tuple[Statement, ...], given: dict[str, Any]) -> int:
    """A bound on the calls of `COSTLY` functions. `given` holds the parameters that are known at this call."""

    def value(expr: Expr) -> Any:
        return given.get(expr.name) if expr.op == "variable" else expr.value

    def cost(expr: Expr) -> int:
        costs = [cost(operand) for operand in expr.operands]
        if expr.op == "?:":
            return costs[0] + max(costs[1:])
        if isinstance(callee := expr.name, Function):
            changed = {name for one in statements(callee.live) for name in one.targets}
            known = {n: value(arg) for n, arg in zip(callee.parameters, expr.args, strict=True) if n not in changed}
            return sum(costs) + most_calls(callee.live, known)
        return sum(costs) + (expr.op == "call" and expr.name in COSTLY)

    def ends(stop: Expr) -> list[int]:
        if stop.op != "?:":
            return [stop.value]
        test = value(stop.args[0])
        return [end for k, arg in enumerate(stop.args[1:]) if test in (None, not k) for end in ends(arg)]

    most = 0
    for one in reversed(block):
        if one.op == "for":
            start, stop, by = one.values
            most += max(len(range(start.value, end, by.value)) for end in ends(stop)) * most_calls(one.body, given)
        else:
            ways = [(way, most_calls(way, given)) for way in (one.body, one.orelse)]
            most = max(own + most * (not way or way[-1].op != "return") for way, own in ways)
            most += sum(map(cost, one.values))
    return most
