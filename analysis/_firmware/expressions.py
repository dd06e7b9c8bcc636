"""Partial evaluation of Python expressions, calls included. `translate.py` explains the method."""

from __future__ import annotations

import ast
import inspect
import itertools
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, Any, NoReturn

from . import arithmetic
from .arithmetic import LIBRARY, Untranslatable, binary, cast, literal, logical, number, variable
from .builder import FunctionBuilder
from .intermediate import Expr, Function
from .source import Source
from .values import (
    FUNCTION_EXPANSIONS,
    OPERATOR_EXPANSIONS,
    Group,
    Value,
    choose,
    from_python,
    leaves,
    stored_as,
    to_python,
)

if TYPE_CHECKING:
    from .translate import Translator

_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.FloorDiv: "//", ast.Mod: "%"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_LIBRARY_PACKAGES = {"numpy", "scipy", *sys.stdlib_module_names}  # whose Python source is not for translation


def refuse(node: ast.AST) -> NoReturn:
    """Raise the error for syntax that has no translation."""
    raise Untranslatable(f"it has no form for {ast.unparse(node).splitlines()[0]!r:.60}")


def member_name(node: ast.Attribute) -> str:
    """The variable that ``s.x`` stands for, if ``s`` is the firmware's state."""
    return f"{ast.unparse(node.value)}->{node.attr}"


class ExpressionEvaluator:
    """Turns the expressions of one function into values, given what its builder knows at the present statement."""

    def __init__(self, translator: Translator, source: Source, builder: FunctionBuilder) -> None:
        self.translator = translator
        self.source = source
        self.builder = builder

    def evaluate(self, node: ast.expr, targets: Sequence[str] = ()) -> Value:
        """The value of an expression. `targets` are the variables to which the statement assigns it, if any."""
        match node:
            case ast.Constant(value=int() | float() as constant):
                return literal(constant)
            case ast.Name():
                return self._name(node.id)
            case ast.Attribute():
                return self._attribute(node)
            case ast.Tuple():
                return Group(tuple, tuple(map(self.evaluate, node.elts)))
            case ast.List():
                return Group(list, tuple(map(self.evaluate, node.elts)))
            case ast.Subscript():
                return self._subscript(node)
            case ast.UnaryOp(op=ast.Not()):
                return arithmetic.logical_not(self.condition(node.operand))
            case ast.UnaryOp(op=ast.USub()):
                return arithmetic.negative(self.evaluate(node.operand))
            case ast.UnaryOp(op=ast.UAdd()):
                return number(self.evaluate(node.operand))
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return self._binary(node)
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                return self._comparison(node)
            case ast.BoolOp():
                return self._and_or(node, self._truth_value)
            case ast.IfExp():
                return self._conditional(node)
            case ast.Call():
                return self._call(node, targets)
        refuse(node)

    def condition(self, node: ast.expr) -> Expr:
        """An expression of which only the truth matters, as after ``if``."""
        if isinstance(node, ast.BoolOp):
            return self._and_or(node, self.condition)
        return cast(self.evaluate(node), "bool")

    def _name(self, name: str) -> Value:
        if name in self.source.local_names:
            value = self.builder.environment.get(name)
        else:
            value = self.source.scope.get(name)
            if value is not None and not isinstance(value, Expr | Group):
                value = self.translator.constants.of_module(name, value, self.source.scope)
        if value is None:
            raise Untranslatable(f"{name} may have no value here, or one of another form")
        return value

    def _attribute(self, node: ast.Attribute) -> Value:
        if member_name(node) in self.builder.environment:
            return self.builder.environment[member_name(node)]
        owner = self.evaluate(node.value)
        if isinstance(owner, Group) and owner.is_record and node.attr in owner.container._fields:
            return owner.items[owner.container._fields.index(node.attr)]
        if isinstance(owner, Expr | Group) or not hasattr(owner, node.attr):
            refuse(node)
        return self.translator.constants.add(node.attr, getattr(owner, node.attr))

    def _subscript(self, node: ast.Subscript) -> Value:
        """An item of a group. C checks no bounds, so an index is accepted only if it is proved to lie within them."""
        group, index = self.evaluate(node.value), number(self.evaluate(node.slice))
        if not isinstance(group, Group):
            refuse(node)
        size = len(group.items)
        indices = self.builder.possible_values(index, with_counters=True)
        if indices is None:
            raise Untranslatable(
                f"the index may lie outside 0 to {size - 1}, which C would not notice; make it of constants and loops' "
                "counters, as in a for loop that searches the table"
            )
        lowest = 0 if index.value is None else -size  # only a known index can count from the end
        if not all(lowest <= k < size for k in indices):
            raise Untranslatable(f"the index may lie outside 0 to {size - 1}")
        if index.value is None:
            return Expr("[]", (self.builder.as_array(group), index))
        return group.items[index.value]

    def _binary(self, node: ast.BinOp) -> Expr:
        op, a, b = _OPERATORS[type(node.op)], self.evaluate(node.left), self.evaluate(node.right)
        return OPERATOR_EXPANSIONS[op](a, b) if op in OPERATOR_EXPANSIONS else binary(op, a, b)

    def _comparison(self, node: ast.Compare) -> Expr:
        """A chain such as ``a < b <= c``."""
        pairs = itertools.pairwise(map(self.evaluate, [node.left, *node.comparators]))
        tests = [binary(_COMPARISONS[type(op)], a, b) for op, (a, b) in zip(node.ops, pairs, strict=True)]
        return reduce(lambda a, b: logical("&&", a, b), tests)

    def _truth_value(self, node: ast.expr) -> Expr:
        x = number(self.evaluate(node))
        if x.kind != "bool":  # Python's `2.0 or 3.0` is 2.0, and C's is 1
            raise Untranslatable("'and' and 'or' must join comparisons; for numbers, use if and else")
        return x

    def _and_or(self, node: ast.BoolOp, evaluate_operand: Callable[[ast.expr], Expr]) -> Expr:
        op, decisive = ("||", True) if isinstance(node.op, ast.Or) else ("&&", False)
        result = literal(not decisive)
        for operand in node.values:
            if result.value == decisive:  # Python would not evaluate the rest
                break
            result = logical(op, result, evaluate_operand(operand))
        return result

    def _conditional(self, node: ast.IfExp) -> Value:
        test = self.condition(node.test)
        if test.value is not None:
            return self.evaluate(node.body if test.value else node.orelse)
        return choose(test, self.evaluate(node.body), self.evaluate(node.orelse))

    def _call(self, node: ast.Call, targets: Sequence[str]) -> Value:
        function = self.evaluate(node.func)
        positional = [self.evaluate(argument) for argument in node.args]
        keywords = {str(keyword.arg): self.evaluate(keyword.value) for keyword in node.keywords}
        if inspect.isclass(function) and hasattr(function, "_fields"):
            return Group(function, tuple(_bind(function, positional, keywords).values()))
        if inspect.isfunction(function):
            return self._call_python(function, _bind(function, positional, keywords), targets)
        if keywords or not positional or not callable(function):
            refuse(node)
        if function in FUNCTION_EXPANSIONS:
            expansion = FUNCTION_EXPANSIONS[function]
            try:
                inspect.signature(expansion).bind(*positional)
            except TypeError:
                refuse(node)
            return expansion(*positional)
        if function in LIBRARY:
            return arithmetic.library_call(function, positional)
        raise Untranslatable(f"C has no {ast.unparse(node.func)}")

    def _call_python(self, function: Callable[..., Any], arguments: dict[str, Value], targets: Sequence[str]) -> Value:
        """A call of a function that is written in Python. It is run now, inlined, or specialised and called."""
        if str(function.__module__).partition(".")[0] in _LIBRARY_PACKAGES:
            raise Untranslatable(f"C has no {function.__name__}")
        known = [to_python(value) for value in arguments.values()]
        if known and all(value is not None for value in known):
            summary = (function.__doc__ or "").partition("\n")[0]
            return self.translator.constants.add(function.__name__, arithmetic.run_now(function, known), summary)

        arguments = {name: self.builder.in_variable(value, name) for name, value in arguments.items()}
        callee, result = self.translator.specialise(function, arguments, targets)
        if result is None:
            raise Untranslatable(f"{callee.name} has no result")
        available: dict[str, Expr] = {}
        for name, value in arguments.items():
            available.update(leaves(self._with_whole_records(value), name))
        passed = tuple(cast(available[name], callee.kinds[name]) for name in callee.parameters)

        if (inlined := _inline_if_trivial(callee, passed)) is not None:
            return _with_leaves(result, iter(inlined))
        if isinstance(result, Expr):
            return Expr("call", passed, callee=callee, kind=result.kind)
        return self._emit_call(callee, passed, result, targets)

    def _with_whole_records(self, value: Value) -> Value:
        """C passes a record as one struct, so even its known fields must be read from the variable."""
        if not isinstance(value, Group) or value.is_static or value.is_array:
            return value
        if value.is_record:
            return self.builder.as_unknown(value.name, value)
        return replace(value, items=tuple(map(self._with_whole_records, value.items)))

    def _emit_call(self, callee: Function, passed: tuple[Expr, ...], result: Group, targets: Sequence[str]) -> Group:
        """Emit a call that has several results, which C returns through pointers, and give their variables."""
        kinds = self.builder.function.kinds

        def receive(value: Value, name: str) -> Value:
            return stored_as(value, name, lambda leaf, x: variable(leaf, kinds.setdefault(leaf, x.kind)))

        # The results can go straight into the statement's targets if those are distinct and all is of one type.
        direct = (
            len(set(targets)) == len(targets)
            and all(x.kind == "float" for _, x in leaves(result))
            and all(kinds.get(name, "float") == "float" for name in targets)
        )
        if direct and len(targets) == len(result.items) > 1:
            received = Group(tuple, tuple(map(receive, result.items, targets)))
        elif direct and len(targets) == 1:
            received = receive(result, targets[0])
        else:
            received = receive(result, self.builder.temporary(f"{callee.name}_result"))
        self.builder.register_records(received)
        self.builder.emit_assignment([x.name for _, x in leaves(received)], Expr("call", passed, callee=callee))
        return received


def _bind(function: Callable[..., Any], positional: list[Value], keywords: dict[str, Value]) -> dict[str, Value]:
    """The value of each parameter of a call, defaults included."""
    try:
        # It is a decorator's wrapper that runs, so its parameters count, and not those of what it wraps.
        bound = inspect.signature(function, follow_wrapped=False).bind(*positional, **keywords)
    except TypeError as error:
        raise Untranslatable(str(error)) from None
    bound.apply_defaults()
    return {name: from_python(value) for name, value in bound.arguments.items()}


def _inline_if_trivial(callee: Function, arguments: tuple[Expr, ...]) -> list[Expr] | None:
    """The results of a call in the caller's own terms, or None unless specialisation has left the callee trivial.

    A trivial function only returns constants and its arguments, or only passes them on to another function.
    """
    in_caller: dict[str, Expr | None] = dict(zip(callee.parameters, arguments, strict=True))

    def substitute(x: Expr) -> Expr | None:
        if x.op == "variable":
            return in_caller.get(x.name)
        return None if any(part.op in ("variable", "call") for part in x.parts()) else x

    def substitute_all(expressions: Sequence[Expr]) -> list[Expr] | None:
        substituted = [x for x in map(substitute, expressions) if x is not None]
        return substituted if len(substituted) == len(expressions) else None

    for statement in callee.body:
        if statement.op == "=":
            in_caller |= dict.fromkeys(statement.targets, substitute(statement.values[0]))
        elif statement.op != "return":
            return None
        elif len(statement.values) == 1 and statement.values[0].op == "call":
            inner_call = statement.values[0]
            passed_on = substitute_all(inner_call.args)
            if passed_on is None or callee.doc:  # a docstring is worth a function of its own in the C
                return None
            return [replace(inner_call, args=tuple(passed_on))]
        else:
            return substitute_all(statement.values)
    return None


def _with_leaves(value: Value, numbers: Iterator[Expr]) -> Value:
    """A value of the same structure, whose numbers are taken in turn from `numbers`."""
    if isinstance(value, Expr):
        return next(numbers)
    if value.is_static:
        return value
    return Group(value.container, tuple(_with_leaves(item, numbers) for item in value.items))
