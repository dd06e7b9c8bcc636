"""The function that the partial evaluator is writing, and what it knows of that function's variables.

Every Python assignment is emitted, whether or not its value is known. Later statements use a constant directly, and
`dead_code.py` then removes the assignments that nothing reads.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from .arithmetic import ARITHMETIC, Untranslatable, cast, variable
from .intermediate import Comments, Expr, Function, Kind, Statement, is_member
from .values import Group, Value, leaves, stored_as


class FunctionBuilder:
    """Collects the statements of one function.

    Parameters
    ----------
    function
        The function, still empty.
    names
        The names that its Python source uses, which a temporary variable must avoid.
    floats
        The variables that must be floats although their first value is a truth value. This set is added to, and the
        translator keeps it for its next pass.

    Attributes
    ----------
    environment
        What is known of each Python variable at the present statement. None marks one that may not be read, because
        some path leaves it without a value or with a value of another structure.
    counters
        The values that the counter of each enclosing loop can take.
    comments
        Those of the Python statement that is being evaluated.
    """

    def __init__(self, function: Function, names: Iterable[str], floats: set[str]) -> None:
        self.function = function
        self.environment: dict[str, Value | None] = {}
        self.counters: dict[str, set[int]] = {}
        self.statements: list[Statement] = []
        self.comments = Comments()
        self._names = set(names)
        self._floats = floats

    def emit(self, statement: Statement) -> None:
        self.statements.append(statement)

    def emit_assignment(self, targets: Iterable[str], value: Expr) -> None:
        self.emit(Statement("=", tuple(targets), (value,), comments=self.comments))

    @contextmanager
    def new_block(self) -> Iterator[list[Statement]]:
        """Within this context, statements are emitted into the list that it gives."""
        outer = self.statements, self.comments
        self.statements = []
        yield self.statements
        self.statements, self.comments = outer

    def temporary(self, stem: str) -> str:
        """A name for a new variable."""
        candidates = itertools.chain([stem], (f"{stem}_{k}" for k in itertools.count(2)))
        name = next(name for name in candidates if name not in self._names)
        self._names.add(name)
        return name

    def kind_of(self, name: str, contents: Expr) -> Kind:
        """The type of a variable that is given these contents: a float, unless it only ever holds truth values."""
        needs_float = contents.kind in ("float", "int") or name in self._floats
        kind = self.function.kinds.setdefault(name, "float" if needs_float else contents.kind)
        if kind == "bool" and needs_float and not is_member(name):
            self._floats.add(name)  # too late for this pass; the next declares it as a float from the start
        return kind

    def add_parameter(self, name: str, value: Value) -> None:
        """Take an argument. Its constant parts are assigned in the body, and only the rest is passed."""
        for leaf, contents in leaves(value, name):
            if contents.is_constant:
                self._store(leaf, contents)
            else:
                self.function.parameters.append(leaf)
                self.function.kinds[leaf] = contents.kind
        self._remember(name, value)

    def assign(self, assignments: Sequence[tuple[str, Value]]) -> None:
        """Assign several variables at once, as Python does in ``a, b = b, a + b``."""
        stores = [leaf for name, value in assignments for leaf in leaves(value, name)]
        overwritten: set[str] = set()
        for k, (name, contents) in enumerate(stores):
            if any(part.op == "variable" and part.name in overwritten for part in contents.parts()):
                # It reads a variable that an earlier store will change, so evaluate it before any of them.
                temporary = self.temporary(f"new_{name}".replace(".", "_").replace("->", "_"))
                self._store(temporary, contents)
                stores[k] = name, variable(temporary, self.function.kinds[temporary])
            if not stores[k][1].is_variable(name):
                overwritten.add(name)
        for name, contents in stores:
            self._store(name, contents)
        for name, value in assignments:
            self._remember(name, value)

    def _store(self, name: str, contents: Expr) -> None:
        if contents.is_variable(name):
            return
        if contents.kind == "array" and (name in self.function.kinds or contents.op != "{}"):
            raise Untranslatable("a list may be given a value only once, and only one name")
        self.emit_assignment([name], cast(contents, self.kind_of(name, contents)))

    def _remember(self, name: str, value: Value) -> None:
        def read(leaf: str, contents: Expr) -> Expr:
            if contents.is_constant or not leaf:
                return contents
            return variable(leaf, self.function.kinds[leaf], contents.value)

        self.environment[name] = stored_as(value, name, read)
        self.register_records(self.environment[name])

    def register_records(self, value: Value) -> None:
        """Note the class of each NamedTuple in a stored value, from which C's structs are made."""
        if isinstance(value, Group) and not value.is_static:
            if value.is_record:
                self.function.records[value.name] = value.container
            for item in value.items:
                self.register_records(item)

    def as_unknown(self, name: str, value: Value) -> Value:
        """The variable `name`, with the structure of `value` but with nothing known of its numbers."""
        return stored_as(value, name, lambda leaf, _: variable(leaf, self.function.kinds.get(leaf, "float")))

    def in_variable(self, value: Value, stem: str) -> Value:
        """The value, with any array or record in it stored in a variable, since C passes only those by name."""
        if not isinstance(value, Group) or value.name or value.is_static:
            return value
        if value.is_array or value.is_record:
            name = self.temporary(stem)
            self.assign([(name, value)])
            return self.environment[name]
        return Group(value.container, tuple(self.in_variable(item, stem) for item in value.items))

    def as_array(self, group: Group) -> Expr:
        """An array variable that holds a group's items."""
        array = group if group.is_array else Group(list, group.items)
        if not array.is_array:
            raise Untranslatable("a list of under two items can only be read at a constant index")
        return variable(self.in_variable(array, "table").name, "array")

    def possible_values(self, x: Expr, with_counters: bool) -> set[int] | None:
        """A set that holds every value that an integer expression can take, or None if there is no such finite set.

        The expression may consist of constants and choices between them, and if `with_counters` is true also of the
        counters of loops and of sums, differences and products. This range analysis is what keeps every index of
        the C within its array.
        """
        if x.value is not None and x.kind == "int":
            return {x.value}
        if x.op == "variable":
            return self.counters.get(x.name) if with_counters else None
        if x.op != "?:" and not (with_counters and x.op in ("+", "-", "*")):
            return None
        first, second = (self.possible_values(operand, with_counters) for operand in x.args[-2:])
        if first is None or second is None:
            return None
        if x.op == "?:":
            return first | second
        return {ARITHMETIC[x.op](a, b) for a in first for b in second}
