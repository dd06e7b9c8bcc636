"""From Python functions to the functions of `code`, specialised for their constants.

Each function is followed statement by statement with what is known of its variables. A test that is known leaves only
one branch, and an argument that is the same constant in every call is no longer passed.
"""

import ast
import builtins
import inspect
import itertools
import math
import sys
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

from ...blocks._framework.precision import ByPrecision
from . import values as v
from .code import OPERATORS, Expr, Function, Macro, Note, Statement, expressions, prune, reached, statements
from .source import Source, remark
from .values import Group, Untranslatable

_SYMBOLS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Lt: "<", ast.LtE: "<="}
_SYMBOLS |= {ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_ENDS = ("return", "break", "continue")


class Unit:
    """The functions of one header."""

    def __init__(self) -> None:
        self.origins: dict[Macro, dict[str, None]] = {}  # whose constant each is
        self.sources: dict[Any, Source] = {}
        self.made: dict[Any, tuple[Function, Any] | None] = {}
        # Learnt as calls are met, by specialisation; translation starts again until nothing more is learnt.
        self.varying: set[tuple[Any, int]] = set()
        self.floats: set[tuple[Any, str]] = set()
        self.first_seen: dict[tuple[Any, int], Expr] = {}

    def constant(
        self, thing: Any, home: Any, key: str, origin: str = "", told: Mapping[str, tuple[str, str]] = {}
    ) -> Any:
        """A constant as a value. `told` gives a name and a remark in the place of those in the source."""

        def macro(value: float, home: Any, key: str) -> Macro:
            name, text = told.get(key) or (key.strip("_").upper(), remark(home, key))
            known = next((m for m in self.origins if (m.name, m.value) == (name, value)), Macro(name, value, text))
            self.origins.setdefault(known, {})[origin] = None
            return known

        if isinstance(thing, ByPrecision):
            return Group(ByPrecision, (v.lift(thing.in_float, macro, home, key),) * 2)
        return v.lift(thing, macro, home, key)

    def entries(self, sources: list[Source], members: dict[str, str]) -> list[Function]:
        """Translate functions that have `members`, such as "s->x" of some kind, and numbers as parameters."""
        while True:
            learnt, self.made, made = len(self.varying) + len(self.floats), {}, []
            for source in sources:
                walker = _Walker(self, source, source)
                names = [argument.arg for argument in source.tree.args.args]
                walker.run(
                    {name: v.variable(name, kind) for name, kind in (dict.fromkeys(names, "float") | members).items()}
                )
                made.append(walker.function)
            if learnt == len(self.varying) + len(self.floats):
                return made

    def source(self, function: Any) -> Source:
        return self.sources.get(function) or self.sources.setdefault(function, Source.of(function))

    def specialised(self, function: Any, given: dict[str, Any], hints: list[str]) -> tuple[Function, Any]:
        """The function for such arguments, and its result."""
        key, count = (function, *map(v.shape, given.values())), itertools.count()

        def parameter(name: str, x: Expr) -> Expr:
            place = key, next(count)
            first = self.first_seen.setdefault(place, x)
            if not x.constant or x != first:
                self.varying.add(place)
            if not x.kind == first.kind == "bool":
                self.floats.add((key, name))
            return v.variable(name, "float" if (key, name) in self.floats else "bool") if place in self.varying else x

        seen = {name: v.mapped(value, name, parameter) for name, value in given.items()}
        if key not in self.made:
            self.made[key] = None
            walker = _Walker(self, self.source(function), key, getattr(function, "results", ()), hints)
            walker.run(seen)
            self.made[key] = walker.function, walker.result
        if (made := self.made[key]) is None:
            raise Untranslatable("it calls itself, so its work has no bound")
        return made


def branches(function: Any, arguments: list[Any]) -> bool:
    """Whether a function does more than add, subtract, multiply and divide, once its constants are known."""
    given = dict(zip(inspect.signature(function).parameters, arguments, strict=True))
    prune([made := Unit().specialised(function, given, [])[0]], set())
    block = [one for part in reached([made]) for one in part.live]
    tests = (x.op == "?:" or (x.op == "call" and isinstance(x.name, str)) for x in expressions(block))
    return any(tests) or any(one.op == "if" for one in statements(block))


class _Walker:
    """Translates one function."""

    def __init__(self, unit: Unit, source: Source, key: Any, named: Any = (), hints: Any = ()) -> None:
        self.unit, self.source, self.key = unit, source, key
        self.function = Function(source.tree.name.strip("_"), ast.get_docstring(source.tree) or "")
        self.taken = {getattr(node, "id", getattr(node, "arg", "")) for node in ast.walk(source.tree)}
        self.named, self.hints = named, hints
        self.env: dict[str, Any] = {}  # what is known of each variable; None if it may not be read
        self.counters: dict[str, set[int]] = {}  # the values that each loop's counter may have
        self.out: list[Statement] = []
        self.note: Note | None = None
        self.result: Any = None

    def run(self, given: dict[str, Any]) -> None:
        for name, value in given.items():
            for own, x in v.leaves(value, name):
                if x.constant:
                    self.keep(own, x)
                else:
                    self.function.parameters.append(own)
                    self.function.kinds[own] = x.kind
            self.remember(name, value)
        body = self.source.tree.body[bool(self.function.doc) :]
        self.function.body = (*self.out, *self.block(body))
        if self.result is not None and not _leaves_block(self.function.body):
            raise self.source.error(body[-1], "it may end without a result")

    def fresh(self, name: str) -> str:
        self.taken.add(name := next(n for k in itertools.count(1) if (n := name + f"_{k}" * (k > 1)) not in self.taken))
        return name

    def emit(self, op: str, targets: Any = (), values: Any = (), body: Any = (), orelse: Any = ()) -> None:
        self.out.append(Statement(op, tuple(targets), tuple(values), body, orelse, self.note))

    # Variables

    def kind_for(self, name: str, x: Expr) -> str:
        """A variable is a float, unless it only ever holds truth values."""
        kinds = self.function.kinds
        wide = x.kind not in ("bool", "array") or (self.key, name) in self.unit.floats
        if kinds.setdefault(name, "float" if wide else x.kind) == "bool" and wide and "->" not in name:
            self.unit.floats.add((self.key, name))
        return kinds[name]

    def keep(self, name: str, x: Expr) -> None:
        if (x.op, x.name) == ("variable", name):
            return
        if name in self.counters or (x.kind == "array" and (name in self.function.kinds or x.op != "{}")):
            raise Untranslatable("a list or a loop's counter may be given a value only once")
        self.emit("=", [name], [v.cast(x, self.kind_for(name, x))])

    def remember(self, name: str, value: Any) -> None:
        kinds = self.function.kinds
        self.env[name] = v.mapped(
            value, name, lambda n, x: x if x.constant or not n else v.variable(n, kinds[n], x.value)
        )
        self.note_records(self.env[name])

    def note_records(self, value: Any) -> None:
        if isinstance(value, Group) and not value.fixed:
            self.function.records |= {value.name: value.kind} if value.record else {}
            for item in value.items:
                self.note_records(item)

    def unknown(self, name: str, value: Any) -> Any:
        """A variable, with nothing known of what it holds."""
        return v.mapped(value, name, lambda own, _: v.variable(own, self.function.kinds.get(own, "float")))

    def assign(self, pairs: list[tuple[str, Any]]) -> None:
        """All at once, as Python does."""
        parts = [leaf for name, value in pairs for leaf in v.leaves(value, name)]
        for k, (name, x) in enumerate(parts):
            changed = {own for own, y in parts[:k] if (y.op, y.name) != ("variable", own)}
            if any(part.op == "variable" and part.name in changed for part in x.walk(unused=True)):
                self.keep(spare := self.fresh(f"new_{name}".replace(".", "_").replace("->", "_")), x)
                parts[k] = name, v.variable(spare, self.function.kinds[spare])
        for name, x in parts:
            self.keep(name, x)
        for name, value in pairs:
            self.remember(name, value)

    def held(self, value: Any, name: str) -> Any:
        """An array or a record that C can pass: in a variable."""
        if isinstance(value, Group) and not value.name and not value.fixed:
            if not (value.array or value.record):
                return Group(value.kind, tuple(self.held(item, name) for item in value.items))
            self.assign([(name := self.fresh(name), value)])
            return self.env[name]
        return value

    def target(self, node: Any) -> str:
        name = f"{ast.unparse(node.value)}->{node.attr}" if isinstance(node, ast.Attribute) else getattr(node, "id", "")
        if not (isinstance(node, ast.Name) or name in self.env):
            raise Untranslatable("only a plain name can be given a value")
        return name

    def unpack(self, node: Any, value: Any) -> list[tuple[str, Any]]:
        if not isinstance(node, ast.Tuple):
            return [(self.target(node), value)]
        if not isinstance(value, Group) or len(value.items) != len(node.elts):
            raise Untranslatable(f"{len(node.elts)} values are needed here")
        return [pair for part, item in zip(node.elts, value.items, strict=True) for pair in self.unpack(part, item)]

    # Statements

    def block(self, nodes: list[ast.stmt], above: Any = ()) -> tuple[Statement, ...]:
        outer, self.out = (self.out, self.note), []
        for node in nodes:
            if _leaves_block(self.out):
                break
            self.note = self.source.note(node)
            self.note.above[:0], above = above, ()
            try:
                getattr(self, f"do_{type(node).__name__}", self.refuse)(node)
            except (Untranslatable, ArithmeticError) as error:
                raise self.source.error(node, str(error)) from None
        made, (self.out, self.note) = self.out, outer
        return tuple(made)

    def refuse(self, node: Any, *_: Any) -> Any:
        if isinstance(node, ast.While):
            raise Untranslatable("a while loop has no bound; use for and range, with break")
        raise Untranslatable(f"it has no form for {ast.unparse(node).splitlines()[0]!r:.60}")

    def do_Pass(self, node: ast.Pass) -> None:
        pass

    def do_Break(self, node: ast.Break | ast.Continue) -> None:
        self.emit(ast.unparse(node))

    do_Continue = do_Break

    def do_Assign(self, node: Any) -> None:
        targets = getattr(node, "targets", None) or [node.target]
        names = [self.target(part) for part in getattr(targets[0], "elts", targets[:1]) if not hasattr(part, "elts")]
        value = self.on_Call(node.value, names) if isinstance(node.value, ast.Call) else self.value(node.value)
        self.assign([pair for target in targets for pair in self.unpack(target, value)])

    do_AnnAssign = do_Assign

    def do_AugAssign(self, node: ast.AugAssign) -> None:
        self.assign([(self.target(node.target), self.on_BinOp(ast.BinOp(node.target, node.op, node.value)))])

    def do_Return(self, node: Any) -> None:
        if isinstance(node.value, ast.IfExp) and isinstance(node.value.body, ast.Tuple):
            ways: Any = ([ast.copy_location(ast.Return(way), node)] for way in (node.value.body, node.value.orelse))
            return self.do_If(ast.If(node.value.test, *ways))
        value = self.value(node.value) if node.value else Group(tuple, ())
        if self.result is None:
            self.result = self.name_result(value)
        if v.shape(value) != v.shape(self.result):
            raise Untranslatable("its results differ in form")
        parts = zip(self.function.results, v.leaves(value), strict=True)
        self.emit("return", (), [v.cast(x, self.kind_for(name, x)) for name, (_, x) in parts])

    def name_result(self, value: Any) -> Any:
        def out(name: str, item: Any) -> Any:
            if any(x.kind == "array" for _, x in v.leaves(item)) or not isinstance(item, Expr | Group):
                raise Untranslatable("a result must be a number, or a tuple of them")
            result = v.mapped(item, self.fresh(f"{name}_out"), lambda own, x: v.variable(own, self.kind_for(own, x)))
            self.function.results += [x.name for _, x in v.leaves(result)]
            self.note_records(result)
            return result

        if not (isinstance(value, Group) and value.kind is tuple):
            return out("result", value)
        returned = [
            getattr(node.value, "elts", []) for node in ast.walk(self.source.tree) if isinstance(node, ast.Return)
        ]
        options = [self.named, self.hints, *([getattr(part, "id", "") for part in parts] for parts in returned)]
        names = [
            next((row[k] for row in options if len(row) == len(value.items) and row[k].isidentifier()), "result")
            for k in range(len(value.items))
        ]
        return Group(tuple, tuple(map(out, names, value.items)))

    def do_If(self, node: ast.If) -> None:
        test, note = self.test(node.test), self.note or Note()
        if test.value is not None:
            said = [text for text in (*note.above, note.beside) if text and test.value]
            self.out += self.block(node.body if test.value else node.orelse, said)
            return
        before, ways, ends = self.env, [], []
        for way in (node.body, node.orelse):
            self.env = dict(before)
            ways.append(self.block(way))
            ends += [] if _leaves_block(ways[-1]) else [self.env]
        self.env = {}
        for name in {name: None for end in ends for name in end}:
            value, *others = (end.get(name) for end in ends)
            if any(v.shape(other) != v.shape(value) or None in (value, other) for other in others):
                value = None
            self.env[name] = value if all(other == value for other in others) else self.unknown(name, value)
        flat = _leaves_block(ways[0])  # so the else is needless
        self.emit("if", (), [test], body=ways[0], orelse=() if flat else ways[1])
        self.out += ways[1] * flat

    def do_For(self, node: Any) -> None:
        counting = isinstance(node.iter, ast.Call) and self.value(node.iter.func) is range
        items = None if counting else self.value(node.iter)
        if node.orelse or not (counting or isinstance(items, Group)):
            raise Untranslatable("a loop must be over a range or a list, with no else")
        bounds = [self.value(bound) for bound in node.iter.args] if items is None else [v.literal(len(items.items))]
        start, stop, by = [*[v.literal(0)] * (len(bounds) == 1), *bounds, v.literal(1)][:3]
        if any(v.number(x).kind != "int" for x in (start, stop, by)) or None in (start.value, by.value):
            raise Untranslatable("a range must be of constant whole numbers")
        turns = {k for end in self.possible(stop, counted=False) for k in range(start.value, end, by.value)}
        inner = [part for line in node.body for part in ast.walk(line)]
        if (
            len(turns) < 2
            and stop.value is not None
            and not any(isinstance(n, ast.Break | ast.Continue) for n in inner)
        ):
            for k in turns:
                self.assign(self.unpack(node.target, items.items[k] if items else v.literal(k)))
                self.out += self.block(node.body)
            return
        name = self.target(node.target)
        counter = self.fresh("k") if items or name == "_" or name in self.function.kinds else name
        items = items and self.as_array(items)
        stored = {
            name,
            *(
                self.target(part)
                for part in inner
                if isinstance(getattr(part, "ctx", 0), ast.Store) and not hasattr(part, "elts")
            ),
        }
        self.env = {key: self.unknown(key, value) if key in stored else value for key, value in self.env.items()}
        before, outer, self.out = dict(self.env), self.out, []
        self.counters[counter] = turns
        if items:
            self.assign([(name, Expr("[]", (items, v.variable(counter, "int"))))])
        else:
            self.env[name] = v.variable(counter, "int")
        body, self.out = (*self.out, *self.block(node.body)), outer
        if any(value and v.shape(self.env[key]) != v.shape(value) for key, value in before.items()):
            raise Untranslatable("a variable changes its form in the loop")
        self.env = before | {key: self.unknown(key, value) for key, value in self.env.items() if key in stored}
        self.env[name] = None
        del self.counters[counter]
        self.emit("for", [counter], [start, stop, by], body=body)

    def possible(self, x: Expr, counted: bool = True) -> set[int]:
        """Every value that an index, or the end of a loop, can have."""
        if x.value is not None and x.kind == "int":
            return {x.value}
        if x.op == "?:":
            return self.possible(x.args[1], counted) | self.possible(x.args[2], counted)
        if counted and x.op == "variable" and x.name in self.counters:
            return self.counters[x.name]
        if counted and x.op in ("+", "-", "*"):
            return {OPERATORS[x.op](*pair) for pair in itertools.product(*map(self.possible, x.args))}
        raise Untranslatable("a loop's end must be constant, and an index made of constants and loops' counters")

    def as_array(self, group: Group) -> Expr:
        named = group if group.array else Group(list, group.items)
        if not named.array:
            raise Untranslatable("a list of under two items can only be read at a constant place")
        return v.variable(self.held(named, "table").name, "array")

    # Expressions

    def value(self, node: Any) -> Any:
        return getattr(self, f"on_{type(node).__name__}", self.refuse)(node)

    def test(self, node: Any) -> Expr:
        if isinstance(node, ast.BoolOp):
            return self.on_BoolOp(node, as_test=True)
        return v.cast(self.value(node), "bool")

    def on_Constant(self, node: ast.Constant) -> Any:
        return v.literal(node.value) if isinstance(node.value, int | float) else self.refuse(node)

    def on_Name(self, node: ast.Name) -> Any:
        scope = vars(builtins) | self.source.scope
        if (thing := self.env.get(node.id, scope.get(node.id))) is None:
            raise Untranslatable(f"{node.id} may have no value here, or one of another form")
        if node.id in self.env or isinstance(thing, Expr | Group):
            return thing
        # A constant's comment is in the module that defines it, which need not be the one that uses it.
        own = scope.get("__name__", "")
        modules = (m for name, m in list(sys.modules.items()) if name == own or name.startswith("ptcdrive.blocks."))
        homes = (m for m in modules if vars(m).get(node.id) is thing and remark(m, node.id))
        home = next(homes, None) if isinstance(thing, int | float | ByPrecision) else None
        return self.unit.constant(thing, home, node.id)

    def on_Attribute(self, node: ast.Attribute) -> Any:
        if (member := f"{ast.unparse(node.value)}->{node.attr}") in self.env:
            return self.env[member]
        owner = self.value(node.value)
        if isinstance(owner, Group) and node.attr in getattr(owner.kind, "_fields", ()):
            return owner.items[owner.kind._fields.index(node.attr)]
        if isinstance(owner, Expr | Group) or not hasattr(owner, node.attr):
            self.refuse(node)
        return self.unit.constant(getattr(owner, node.attr), None, node.attr)

    def on_Tuple(self, node: ast.Tuple | ast.List) -> Group:
        return Group(tuple if isinstance(node, ast.Tuple) else list, tuple(map(self.value, node.elts)))

    on_List = on_Tuple

    def on_Subscript(self, node: ast.Subscript) -> Any:
        group, index = self.value(node.value), v.number(self.value(node.slice))
        if not isinstance(group, Group):
            self.refuse(node)
        size, places = len(group.items), self.possible(index)
        if not all(-size * (index.value is not None) <= place < size for place in places):
            raise Untranslatable(f"the index may lie outside 0 to {size - 1}")
        return Expr("[]", (self.as_array(group), index)) if index.value is None else group.items[index.value]

    def on_UnaryOp(self, node: ast.UnaryOp) -> Any:
        if isinstance(node.op, ast.Not):
            return v.opposite(self.test(node.operand))
        sign = {ast.USub: v.negative, ast.UAdd: v.number}.get(type(node.op))
        return sign(self.value(node.operand)) if sign else self.refuse(node)

    def on_BinOp(self, node: ast.BinOp) -> Any:
        a, b = self.value(node.left), self.value(node.right)
        if isinstance(node.op, ast.Pow):
            return v.power(a, b)
        if isinstance(node.op, ast.FloorDiv | ast.Mod):
            whole = v.library(math.floor, [v.binary("/", a, b)])
            return whole if isinstance(node.op, ast.FloorDiv) else v.binary("-", a, v.binary("*", b, whole))
        return v.binary(_SYMBOLS[type(node.op)], a, b) if type(node.op) in _SYMBOLS else self.refuse(node)

    def on_Compare(self, node: ast.Compare) -> Expr:
        if not all(type(op) in _SYMBOLS for op in node.ops):
            self.refuse(node)
        pairs = itertools.pairwise(map(self.value, [node.left, *node.comparators]))
        tests = (v.binary(_SYMBOLS[type(op)], *pair) for op, pair in zip(node.ops, pairs, strict=True))
        return reduce(lambda a, b: v.logical("&&", a, b), tests)

    def on_BoolOp(self, node: ast.BoolOp, as_test: bool = False) -> Expr:
        both = isinstance(node.op, ast.And)
        result = v.literal(both)
        for part in node.values:
            if result.value == (not both):
                break
            if (x := self.test(part) if as_test else v.number(self.value(part))).kind != "bool":
                raise Untranslatable("and and or must join comparisons; for numbers, use if and else")
            result = v.logical("&&" if both else "||", result, x)
        return result

    def on_IfExp(self, node: ast.IfExp) -> Any:
        if (test := self.test(node.test)).value is not None:
            return self.value(node.body if test.value else node.orelse)
        return v.choice(test, self.value(node.body), self.value(node.orelse))

    def on_Call(self, node: ast.Call, targets: list[str] = []) -> Any:  # noqa: B006
        function, given = self.value(node.func), list(map(self.value, node.args))
        keywords = {str(keyword.arg): self.value(keyword.value) for keyword in node.keywords}
        if inspect.isfunction(function) or (inspect.isclass(function) and hasattr(function, "_fields")):
            try:
                bound = inspect.signature(function).bind(*given, **keywords)
            except TypeError as error:
                raise Untranslatable(str(error)) from None
            bound.apply_defaults()
            arguments = {name: v.lift(value) for name, value in bound.arguments.items()}
            return (
                Group(function, tuple(arguments.values()))
                if inspect.isclass(function)
                else self.call(function, arguments, targets)
            )
        if keywords or not given or not callable(function):
            self.refuse(node)
        if function in v.LIBRARY:
            return v.library(function, given)
        if function in v.IDIOMS and len(inspect.signature(idiom := v.IDIOMS[function]).parameters) == len(given):
            return idiom(*given)
        raise Untranslatable(f"C has no {ast.unparse(node.func)}")

    def call(self, function: Any, given: dict[str, Any], targets: list[str]) -> Any:
        if inspect.isfunction(function):
            if function.__module__.partition(".")[0] in ("numpy", "scipy", *sys.stdlib_module_names):
                raise Untranslatable(f"C has no {function.__name__}")
            if given and all(v.lower(value) is not None for value in given.values()):
                result, name = function(*map(v.lower, given.values())), function.__name__
                told = {name: (name.strip("_").upper(), (function.__doc__ or "").partition("\n")[0])}
                return self.unit.constant(result, None, name, "", told)
        given = {name: self.held(value, name) for name, value in given.items()}
        callee, result = self.unit.specialised(function, given, targets)
        if result is None:
            raise Untranslatable(f"{callee.name} has no result")
        passed = {}
        for name, value in given.items():
            passed |= v.leaves(self.in_place(value), name)
        arguments = tuple(v.cast(passed[name], callee.kinds[name]) for name in callee.parameters)
        if (plain := _passed_through(callee, arguments)) is not None:
            return _rebuilt(result, iter(plain))
        if isinstance(result, Expr):
            return Expr("call", arguments, callee, kind=result.kind)
        # Several results go straight into the variables that are waiting for them, where those are of their kind.
        fits = all(x.kind == "float" for _, x in v.leaves(result)) and len(set(targets)) == len(targets)
        fits = fits and all(self.function.kinds.get(name, "float") == "float" for name in targets)
        split = fits and len(targets) == len(result.items) > 1
        names = targets if split or (fits and len(targets) == 1) else [self.fresh(f"{callee.name}_result")]
        places = [
            v.mapped(item, name, lambda own, x: v.variable(own, self.function.kinds.setdefault(own, x.kind)))
            for item, name in zip(result.items if split else [result], names, strict=True)
        ]
        result = Group(tuple, tuple(places)) if split else places[0]
        self.note_records(result)
        self.emit("=", [x.name for _, x in v.leaves(result)], [Expr("call", arguments, callee)])
        return result

    def in_place(self, value: Any) -> Any:
        """A record is passed whole, so even its known fields are read from it."""
        if isinstance(value, Group) and not value.fixed and not value.array:
            return (
                self.unknown(value.name, value)
                if value.record
                else replace(value, items=tuple(map(self.in_place, value.items)))
            )
        return value


def _leaves_block(block: Any) -> bool:
    last = block[-1] if block else None
    return bool(last) and (last.op in _ENDS or (_leaves_block(last.body) and _leaves_block(last.orelse)))


def _passed_through(callee: Function, arguments: tuple[Expr, ...]) -> list[Expr] | None:
    """The results of a function that has been left with nothing to do but hand on constants and arguments."""
    known: dict[str, Expr | None] = dict(zip(callee.parameters, arguments, strict=True))

    def plain(x: Expr) -> Expr | None:
        if not any(part.op == "variable" or isinstance(part.name, Function) for part in x.walk(unused=True)):
            return x
        return known.get(x.name) if x.op == "variable" else None

    for one in callee.body:
        found = [plain(x) for x in one.values]
        if one.op == "return" and len(found) == 1 and isinstance((x := one.values[0]).name, Function):
            passed = [part for part in map(plain, x.args) if part]
            return [replace(x, args=tuple(passed))] if len(passed) == len(x.args) and not callee.doc else None
        if one.op != "=":
            return [x for x in found if x] if one.op == "return" and all(found) else None
        known |= dict.fromkeys(one.targets, found[0])
    return None


def _rebuilt(result: Any, parts: Any) -> Any:
    if isinstance(result, Expr):
        return next(parts)
    return result if result.fixed else Group(result.kind, tuple(_rebuilt(item, parts) for item in result.items))
