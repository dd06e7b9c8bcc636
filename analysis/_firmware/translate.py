"""An online partial evaluator, from Python functions to the intermediate representation of `intermediate.py`.

A block's equations are general: one bridge map serves every drive mode and every measure of current. Firmware needs
them for one drive, whose parameters are constants. Partial evaluation specialises a program for the inputs that are
known. It runs the Python symbolically, statement by statement, and emits only what depends on the unknown inputs:

- An operation on known values has a known result (`arithmetic.py`).
- An ``if`` whose test is known leaves only one branch. Otherwise both branches are evaluated, and afterwards a
  variable is known only if they agree on it.
- A ``for`` loop is kept, and all that it assigns counts as unknown. It must have a constant bound.
- A call whose arguments are all known is run in Python. Any other call is to a specialisation of the function, of
  which there is one for each structure of its arguments (`values.structure`). An argument that is the same constant
  at every call of a specialisation is built into it, and is no longer passed.

Whether an argument is the same at every call is known only when all calls have been seen. The translator therefore
starts by assuming that it is, notes each exception, and translates again until a pass finds no new exception. The
exceptions only accumulate, so this ends.

Equations are assumed to be pure functions of numbers. What cannot be translated raises a ValueError with the
equation's name and line; docs/firmware.md lists what can. The result computes what the Python does, apart from the
rounding of C's ``float``. Where Python would raise, as on a division by zero, C gives an infinity or a NaN.

`expressions.py` evaluates expressions and calls, and `builder.py` keeps track of the variables.
"""

import ast
import inspect
import itertools
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .arithmetic import Untranslatable, cast, literal, number, variable
from .builder import FunctionBuilder
from .constants import Constants
from .dead_code import remove_dead_code
from .expressions import ExpressionEvaluator, member_name, refuse
from .intermediate import Block, Expr, Function, Kind, Statement, always_jumps, expressions, reachable, statements
from .source import Source
from .values import Group, Value, leaves, stored_as, structure


class Specialisation(NamedTuple):
    """A function for some structure of its arguments, and the structure of what it returns (None if nothing)."""

    function: Function
    result: Value


@dataclass
class _Facts:
    """What the passes so far have learnt about one specialisation.

    The arguments are flattened into their scalars (a tuple gives one for each member), which are indexed from 0.
    """

    first_arguments: dict[int, Expr] = field(default_factory=dict)  # those of the first call
    varying: set[int] = field(default_factory=set)  # those that are not one constant at all calls
    floats: set[str] = field(default_factory=set)  # the variables that must be float in C, and not bool


class Translator:
    """Translates the functions of one header, and collects their constants."""

    def __init__(self) -> None:
        self.constants = Constants()
        self._sources: dict[Callable[..., Any], Source] = {}
        self._facts: defaultdict[Hashable, _Facts] = defaultdict(_Facts)
        self._this_pass: dict[Hashable, Specialisation | None] = {}  # None while it is being translated

    def translate_entries(self, sources: Sequence[Source], kinds: Mapping[str, Kind]) -> list[Function]:
        """Translate the functions that firmware calls, of whose arguments and state nothing is known.

        `kinds` gives the type of each member of the state, such as ``"s->coast"``, and of any argument that is
        not a float.
        """
        while True:
            facts_before = self._count_facts()
            self._this_pass = {}
            entries = []
            for source in sources:
                inputs: dict[str, Kind] = {argument.arg: "float" for argument in source.tree.args.args}
                inputs |= {name: kind for name, kind in kinds.items() if name in inputs or "->" in name}
                unknowns = {name: variable(name, kind) for name, kind in inputs.items()}
                evaluator = _StatementEvaluator(self, source, self._facts[source].floats)
                entries.append(evaluator.evaluate_function(unknowns).function)
            if self._count_facts() == facts_before:
                return entries

    def _count_facts(self) -> int:
        return sum(len(facts.varying) + len(facts.floats) for facts in self._facts.values())

    def specialise(
        self, function: Callable[..., Any], arguments: Mapping[str, Value], targets: Sequence[str] = ()
    ) -> Specialisation:
        """The specialisation that serves one call. `targets` are the variables to which the caller assigns it."""
        key = (function, *map(structure, arguments.values()))
        try:
            facts = self._facts[key]
        except TypeError:  # it cannot be hashed
            raise Untranslatable(f"{function.__name__} must be given numbers, lists and tuples") from None
        positions = itertools.count()

        def parameter(name: str, argument: Expr) -> Expr:
            """What the callee knows of one number among its arguments."""
            position = next(positions)
            first = facts.first_arguments.setdefault(position, argument)
            if not argument.is_constant or argument != first:
                facts.varying.add(position)
            if argument.kind != "bool" or first.kind != "bool":
                facts.floats.add(name)
            if position not in facts.varying:
                return argument
            return variable(name, "float" if name in facts.floats else "bool")

        parameters = {name: stored_as(value, name, parameter) for name, value in arguments.items()}
        if key not in self._this_pass:
            self._this_pass[key] = None
            if function not in self._sources:
                self._sources[function] = Source.of(function)
            result_names = [getattr(function, "results", ()), targets]
            evaluator = _StatementEvaluator(self, self._sources[function], facts.floats, result_names)
            self._this_pass[key] = evaluator.evaluate_function(parameters)
        specialisation = self._this_pass[key]
        if specialisation is None:
            raise Untranslatable("it calls itself, so its work has no bound")
        return specialisation


def is_rational(function: Callable[..., Any], arguments: Sequence[Value]) -> bool:
    """Whether a function only adds, subtracts, multiplies and divides, once it is specialised for these arguments."""
    by_name = dict(zip(inspect.signature(function).parameters, arguments, strict=True))
    specialised = Translator().specialise(function, by_name).function
    remove_dead_code([specialised], set())
    code = [statement for reached in reachable([specialised]) for statement in reached.live_body]
    branches = any(statement.op == "if" for statement in statements(code))
    return not branches and not any(x.op in ("?:", "library") for x in expressions(code))


class _StatementEvaluator:
    """Evaluates the body of one function, once.

    `result_names` are lists of names for the items of a returned tuple, best first. They only make the C readable.
    """

    def __init__(
        self, translator: Translator, source: Source, floats: set[str], result_names: Sequence[Sequence[str]] = ()
    ) -> None:
        self.source = source
        self.function = Function(source.tree.name.strip("_"), source.summary)
        self.builder = FunctionBuilder(self.function, source.all_names, floats)
        self.expressions = ExpressionEvaluator(translator, source, self.builder)
        self.result_names = result_names
        self.result: Value = None  # the variables of the results, once a return has been met
        self.counter_names: set[str] = set()  # Python's names for the counters of the enclosing loops

    def evaluate_function(self, parameters: Mapping[str, Value]) -> Specialisation:
        for name, value in parameters.items():
            self.builder.add_parameter(name, value)
        body = self._block(self.source.body)
        self.function.body = (*self.builder.statements, *body)
        if self.result is not None and not always_jumps(body):
            raise self.source.error(self.source.body[-1], "it may end without a result")
        return Specialisation(self.function, self.result)

    def _block(self, nodes: Sequence[ast.stmt], comments_above: Sequence[str] = ()) -> Block:
        with self.builder.new_block() as block:
            for node in nodes:
                if always_jumps(block):  # the rest cannot be reached
                    break
                self.builder.comments = self.source.comments_of(node)
                if node is nodes[0]:
                    self.builder.comments.above[:0] = comments_above
                try:
                    self._statement(node)
                except (Untranslatable, ArithmeticError) as error:
                    raise self.source.error(node, str(error)) from None
        return tuple(block)

    def _statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign():
                self._assignment(node.targets, node.value)
            case ast.AnnAssign(value=ast.expr() as value):
                self._assignment([node.target], value)
            case ast.AugAssign():
                self._assignment([node.target], ast.BinOp(node.target, node.op, node.value))
            case ast.Return():
                self._return(node)
            case ast.If():
                self._if(node)
            case ast.For():
                self._for(node)
            case ast.Break():
                self.builder.emit(Statement("break", comments=self.builder.comments))
            case ast.Continue():
                self.builder.emit(Statement("continue", comments=self.builder.comments))
            case ast.Pass() | ast.AnnAssign():
                pass
            case ast.While():
                raise Untranslatable("a while loop has no bound; use for and range, with break")
            case _:
                refuse(node)

    # Assignments

    def _assignment(self, targets: Sequence[ast.expr], expression: ast.expr) -> None:
        first = targets[0].elts if isinstance(targets[0], ast.Tuple) else [targets[0]]
        flat = not any(isinstance(target, ast.Tuple) for target in first)
        value = self.expressions.evaluate(expression, [self._target(target) for target in first] if flat else [])
        self.builder.assign([pair for target in targets for pair in self._unpack(target, value)])

    def _target(self, node: ast.expr) -> str:
        """The variable that the left side of an assignment names."""
        if isinstance(node, ast.Name):
            if node.id in self.counter_names:
                raise Untranslatable(f"{node.id} counts a loop, so it cannot be given another value within it")
            return node.id
        if isinstance(node, ast.Attribute) and member_name(node) in self.builder.environment:
            return member_name(node)
        raise Untranslatable("only a plain name can be given a value")

    def _unpack(self, target: ast.expr, value: Value) -> list[tuple[str, Value]]:
        if not isinstance(target, ast.Tuple):
            return [(self._target(target), value)]
        if not isinstance(value, Group) or len(value.items) != len(target.elts):
            raise Untranslatable(f"{len(target.elts)} values are needed here")
        return [pair for part, item in zip(target.elts, value.items, strict=True) for pair in self._unpack(part, item)]

    # Returns

    def _return(self, node: ast.Return) -> None:
        if isinstance(node.value, ast.IfExp) and isinstance(node.value.body, ast.Tuple):
            # One "if" round two returns, so that C does not repeat the test for each item.
            if_true = ast.copy_location(ast.Return(node.value.body), node)
            if_false = ast.copy_location(ast.Return(node.value.orelse), node)
            self._if(ast.If(node.value.test, [if_true], [if_false]))
            return
        value = self.expressions.evaluate(node.value) if node.value else Group(tuple, ())
        if self.result is None:
            self.result = self._declare_results(value)
        if structure(value) != structure(self.result):
            raise Untranslatable("its results differ in form")
        returned = zip(self.function.results, leaves(value), strict=True)
        values = tuple(cast(x, self.builder.kind_of(name, x)) for name, (_, x) in returned)
        self.builder.emit(Statement("return", values=values, comments=self.builder.comments))

    def _declare_results(self, value: Value) -> Value:
        """Make a variable for each number that the function returns."""
        if isinstance(value, Group) and value.container is tuple:
            return Group(tuple, tuple(map(self._declare_result, self._item_names(len(value.items)), value.items)))
        return self._declare_result("result", value)

    def _declare_result(self, stem: str, value: Value) -> Value:
        if not isinstance(value, Expr | Group) or any(x.kind == "array" for _, x in leaves(value)):
            raise Untranslatable("a result must be a number, or a tuple of them")
        name = self.builder.temporary(f"{stem}_out")
        result = stored_as(value, name, lambda leaf, x: variable(leaf, self.builder.kind_of(leaf, x)))
        self.function.results += [x.name for _, x in leaves(result)]
        self.builder.register_records(result)
        return result

    def _item_names(self, count: int) -> list[str]:
        """Names for the items of the returned tuple: the best of `result_names`, or else the variables returned."""
        candidates = list(self.result_names)
        for node in ast.walk(self.source.tree):
            if isinstance(node, ast.Return) and isinstance(node.value, ast.Tuple):
                candidates.append([item.id if isinstance(item, ast.Name) else "" for item in node.value.elts])
        fitting = [names for names in candidates if len(names) == count]
        return [next((names[k] for names in fitting if names[k].isidentifier()), "result") for k in range(count)]

    # Branches

    def _if(self, node: ast.If) -> None:
        builder, comments = self.builder, self.builder.comments
        test = self.expressions.condition(node.test)
        if test.value is not None:
            if test.value:  # the comments on the test explain the branch that remains
                remaining = self._block(node.body, [text for text in (*comments.above, comments.beside) if text])
            else:
                remaining = self._block(node.orelse)
            builder.statements += remaining
            return

        before = builder.environment
        branches, outcomes = [], []
        for nodes in (node.body, node.orelse):
            builder.environment = dict(before)
            branches.append(self._block(nodes))
            if not always_jumps(branches[-1]):
                outcomes.append(builder.environment)
        builder.environment = self._join(outcomes)

        body, orelse = branches
        if always_jumps(body):  # then C needs no "else"
            builder.emit(Statement("if", values=(test,), body=body, comments=comments))
            builder.statements += orelse
        else:
            builder.emit(Statement("if", values=(test,), body=body, orelse=orelse, comments=comments))

    def _join(self, environments: Sequence[Mapping[str, Value]]) -> dict[str, Value]:
        """What is known where several paths meet. None marks a variable that may not be read: some path lacks it."""
        joined = {}
        for name in dict.fromkeys(itertools.chain(*environments)):
            first, *others = values = [environment.get(name) for environment in environments]
            if any(value is None or structure(value) != structure(first) for value in values):
                joined[name] = None
            elif all(other == first for other in others):
                joined[name] = first
            else:
                joined[name] = self.builder.as_unknown(name, first)
        return joined

    # Loops

    def _for(self, node: ast.For) -> None:
        items, bounds = self._iteration(node)
        start, stop, step = bounds
        # The number of iterations must be bounded by constants alone, so it may not depend on an outer loop's counter.
        stops = self.builder.possible_values(stop, with_counters=False)
        if stops is None or any(x.kind != "int" or x.value is None for x in (start, step)) or step.value == 0:
            raise Untranslatable("a range must be of constant whole numbers")
        counts = {k for end in stops for k in range(start.value, end, step.value)}

        jumps = any(isinstance(part, ast.Break | ast.Continue) for part in ast.walk(node))
        if len(counts) > 1 or stop.value is None or jumps:
            self._emit_loop(node, items, bounds, counts)
            return
        for k in counts:  # one iteration or none, as over the lags of a simple fuse, needs no loop
            self.builder.assign(self._unpack(node.target, literal(k) if items is None else items.items[k]))
            body = self._block(node.body)
            self.builder.statements += body

    def _iteration(self, node: ast.For) -> tuple[Group | None, tuple[Expr, Expr, Expr]]:
        """The list that a loop runs over (None for a range), and the start, stop and step of its counter."""
        over = node.iter
        if not node.orelse and isinstance(over, ast.Call) and self.expressions.evaluate(over.func) is range:
            match [number(self.expressions.evaluate(argument)) for argument in over.args]:
                case [stop]:
                    return None, (literal(0), stop, literal(1))
                case [start, stop]:
                    return None, (start, stop, literal(1))
                case [start, stop, step]:
                    return None, (start, stop, step)
        elif not node.orelse and isinstance(items := self.expressions.evaluate(over), Group):
            return items, (literal(0), literal(len(items.items)), literal(1))
        raise Untranslatable("a loop must be over a range or a list, with no else")

    def _emit_loop(self, node: ast.For, items: Group | None, bounds: tuple[Expr, ...], counts: set[int]) -> None:
        """Emit a loop, whose counter takes values from `counts`."""
        builder, name = self.builder, self._target(node.target)
        counts_by_name = items is None and name != "_"
        # No Python name has a "#", so the integer counter cannot be confused with a variable of the equation.
        counter = f"{name}#" if counts_by_name else f"{builder.temporary('k')}#"
        array = None if items is None else builder.as_array(items)

        # The body is evaluated once for all iterations, so nothing is known of a variable that it assigns.
        assigned = {
            self._target(part)
            for part in ast.walk(node)
            if isinstance(part, ast.Name | ast.Attribute) and isinstance(part.ctx, ast.Store)
        }
        before = builder.environment | self._as_unknown(assigned)
        builder.environment = dict(before)

        builder.counters[counter] = counts
        with builder.new_block() as body:
            if array is not None:
                builder.assign([(name, Expr("[]", (array, variable(counter, "int"))))])
            elif counts_by_name:
                builder.environment[name] = variable(counter, "int")
                self.counter_names.add(name)
            else:
                builder.environment[name] = None
            body += self._block(node.body)
        self.counter_names.discard(name)
        del builder.counters[counter]

        for key, value in before.items():
            if value is not None and structure(builder.environment.get(key, value)) != structure(value):
                raise Untranslatable(f"{key} changes its form in the loop")
        builder.environment = before | self._as_unknown(assigned) | {name: None}
        builder.emit(Statement("for", (counter,), bounds, tuple(body), comments=builder.comments))

    def _as_unknown(self, names: set[str]) -> dict[str, Value]:
        known = self.builder.environment
        return {name: self.builder.as_unknown(name, value) for name, value in known.items() if name in names}
