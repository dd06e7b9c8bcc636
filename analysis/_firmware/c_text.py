"""Prints the intermediate representation as text that is both C99 and C++.

A function with one live result returns it, and one with several writes them through pointers. A NamedTuple becomes a
struct of the fields that are used. Each variable is declared in the smallest block that holds all its uses.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from . import c_format
from .c_format import INDENT, WIDTH, comment, numeral, wrap
from .c_names import Namespace
from .descriptions import describe_field
from .intermediate import (
    Block,
    Comments,
    Expr,
    Function,
    Macro,
    Statement,
    expressions,
    is_member,
    reachable,
    statements,
)
from .source import first_paragraph

# C's operator precedence: a higher level binds more tightly.
_CHOICE, _OR, _AND, _EQUALITY, _ORDER, _SUM, _PRODUCT, _UNARY, _PRIMARY = range(1, 10)
_PRECEDENCE = {"?:": _CHOICE, "||": _OR, "&&": _AND, "==": _EQUALITY, "!=": _EQUALITY}
_PRECEDENCE |= dict.fromkeys(("<", "<=", ">", ">="), _ORDER) | {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}

_TYPES = {"float": "float", "int": "int", "bool": "int", "array": "const float"}

# The library functions that the header defines for itself; each @ is the header's name. Some C libraries, such as
# AVR's, have no expm1f and log1pf, and fminf is slow where there is no floating-point unit. Up to 0.2, the terms that
# the series of expm1 leaves out are under 2e-8 of its sum, which is less than the rounding of a float.
_OWN_LIBRARY = {
    "min": "static inline float @_min(float a, float b) { return b < a ? b : a; }",
    "max": "static inline float @_max(float a, float b) { return b > a ? b : a; }",
    "expm1": """/* exp(x) - 1, also where that would cancel. */
static inline float @_expm1(float x)
{
    if (fabsf(x) > 0.2f) return expf(x) - 1.0f;
    return x * (1.0f + x * (0.5f + x * (1.0f / 6.0f + x * (1.0f / 24.0f + x * (1.0f / 120.0f + x * (1.0f / 720.0f))))));
}""",
    "log1p": """/* log(1 + x). The last factor undoes the rounding of the sum. */
static inline float @_log1p(float x)
{
    float sum = 1.0f + x;
    return sum == 1.0f ? x : logf(sum) * (x / (sum - 1.0f));
}""",
}


class _Define(NamedTuple):
    """A macro as it is printed."""

    identifier: str
    description: str
    section: str


class _Struct(NamedTuple):
    """The C type of a NamedTuple."""

    identifier: str
    fields: dict[str, str]  # the identifier of each field that is used


class ProgramWriter:
    """Gives every function, macro and type of a program its identifier, and prints them.

    Parameters
    ----------
    prefix
        The header's name, which begins each of those identifiers.
    entries
        The functions that take the state, with dead code removed.
    sections
        For each macro, the parts of the machine that have it. It is printed in the section of the first.
    always_defined
        The macros to print even if no function uses them.
    reserved
        The identifiers that the rest of the header defines.
    """

    def __init__(
        self,
        prefix: str,
        entries: Sequence[Function],
        sections: Mapping[Macro, Sequence[str]],
        always_defined: Collection[Macro],
        reserved: Iterable[str],
    ) -> None:
        self.prefix = prefix
        self.entries = entries
        self.functions = reachable(entries)
        self.globals = Namespace([*reserved, *(f"{prefix}_{name}" for name in _OWN_LIBRARY)])

        # The entries go first, since the rest of the header calls them by their own names.
        helpers = [function for function in self.functions if function not in entries]
        self.names = {function: self.globals.add(f"{prefix}_{function.name}") for function in (*entries, *helpers)}

        evaluated = [x for function in self.functions for x in expressions(function.live_body)]
        self._library = {x.name for x in evaluated if x.op == "library"}
        used = {*always_defined, *(x.macro for x in evaluated)}
        self.macros = self._name_macros({macro: parts for macro, parts in sections.items() if macro in used})
        self.structs = self._name_structs()

    def _name_macros(self, sections: Mapping[Macro, Sequence[str]]) -> dict[Macro, _Define]:
        """Where constants of one name have different values, each is named after its part too."""
        namesakes = Counter(macro.name for macro in sections)
        defines = {}
        for macro, parts in sections.items():
            name, description = macro.name, macro.description
            named_parts = [part for part in parts if part]
            if namesakes[macro.name] > 1 and named_parts:
                first, *others = named_parts
                name = f"{first}_{name}"
                if others:
                    description = f"{description}; also for {', '.join(others)}".removeprefix("; ")
            spelt = c_format.spell_symbols(f"{self.prefix}_{name}")
            defines[macro] = _Define(self.globals.add(spelt.upper()), description, parts[0])
        return defines

    def _name_structs(self) -> dict[Any, _Struct]:
        """A record of which only one field is used needs no struct: that field is a plain variable."""
        used: dict[Any, set[str]] = {}
        for function in self.functions:
            for name in _variables(function.live_body):
                holder, _, field = name.partition(".")
                if field:
                    used.setdefault(function.records[holder], set()).add(field)
        structs = {}
        for record, fields in used.items():
            if len(fields) > 1:
                name = self.globals.add(f"{self.prefix}_{record.__name__.strip('_').lower()}")
                members = Namespace(self.globals.taken)
                structs[record] = _Struct(name, {f: members.add(f) for f in record._fields if f in fields})
        return structs

    def defines(self, section: str) -> list[str]:
        """The lines that define the macros of one section."""
        macros = {macro: define for macro, define in self.macros.items() if define.section == section}
        width = max((len(define.identifier) for define in macros.values()), default=0)
        rows = []
        for macro, define in macros.items():
            value = numeral(macro.value, macro.name.lower())
            value = f"({value})" if macro.value < 0 else value
            rows.append((f"#define {define.identifier:<{width}} {value}", define.description))
        return c_format.table(rows)

    def definitions(self) -> list[str]:
        """The text of each type and each function, in an order that needs no prototypes."""
        paragraphs = []
        for record, (name, fields) in self.structs.items():
            members = [(f"float {own}", describe_field(record, field)) for field, own in fields.items()]
            summary = comment(first_paragraph(record.__doc__ or ""))
            paragraphs.append("\n".join([*summary, c_format.struct(name, members)]))
        paragraphs += [text.replace("@", self.prefix) for name, text in _OWN_LIBRARY.items() if name in self._library]
        helpers = [function for function in self.functions if function not in self.entries]
        return paragraphs + [_FunctionWriter(self, function).text() for function in (*helpers, *self.entries)]

    def struct_of(self, function: Function, variable: str) -> _Struct | None:
        """The type of the struct of which a variable is a field, if it is one."""
        holder, _, field = variable.partition(".")
        return self.structs.get(function.records.get(holder)) if field else None

    def holder(self, function: Function, variable: str) -> str:
        """What C declares for a variable: its struct, or else the variable itself."""
        return variable.partition(".")[0] if self.struct_of(function, variable) else variable


def _live_targets(statement: Statement) -> list[str]:
    """A statement's targets, without those for results that the callee no longer computes."""
    if statement.op == "=" and len(statement.targets) > 1 and (callee := statement.values[0].callee):
        pairs = zip(statement.targets, callee.results, strict=True)
        return [target for target, result in pairs if result in callee.live_results]
    return list(statement.targets)


def _own_variables(statement: Statement) -> list[str]:
    """The variables that a statement needs in its own block, apart from those within its branches or its body."""
    read = [x.name for value in statement.values for x in value.live_parts() if x.op == "variable"]
    return [*read, *_live_targets(statement), *sorted(statement.carried)]


def _variables(block: Iterable[Statement]) -> list[str]:
    """The variables that a block reads or writes at any depth, in order."""
    return list(dict.fromkeys(name for statement in statements(block) for name in _own_variables(statement)))


class _FunctionWriter:
    """Prints one function."""

    def __init__(self, program: ProgramWriter, function: Function) -> None:
        self.program = program
        self.function = function
        self.is_entry = function in program.entries
        results = [name for name in function.results if name in function.live_results]
        self.returns_value = len(results) == 1 and not program.struct_of(function, results[0])
        self.results = self._holders(results)
        self._scope = Namespace([*program.globals.taken, *(["s"] if self.is_entry else [])])
        self._identifiers: dict[str, str] = {}
        self._printed_comments: set[Comments] = set()

    def text(self) -> str:
        function = self.function
        inputs = self._holders(name for name in function.parameters if self.is_entry or name in function.live_inputs)
        parameters = [f"{self.program.prefix}_state *s"] if self.is_entry else []
        parameters += map(self._declaration, inputs.values())
        if self.returns_value:
            (result,) = self.results.values()
            return_type = self._type(result)
        else:
            return_type = "void"
            parameters += [f"{self._type(name)} *{self._identifier(name)}" for name in self.results.values()]
        head = f"static inline {return_type} {self.program.names[function]}({', '.join(parameters) or 'void'})"
        counters = [statement.targets[0] for statement in statements(function.live_body) if statement.op == "for"]
        body = self._block(function.live_body, {*inputs, *self.results, *counters}, INDENT, ends_function=True)
        return "\n".join([*comment(function.doc), *wrap(head, ""), "{", *body, "}"])

    # Variables

    def _holders(self, variables: Iterable[str]) -> dict[str, str]:
        """What C declares for some variables, each with one of the variables that it holds."""
        return {self.program.holder(self.function, name): name for name in variables if not is_member(name)}

    def _identifier(self, variable: str) -> str:
        """The identifier of a variable's holder, which hides no other name of the header."""
        holder = self.program.holder(self.function, variable)
        if holder not in self._identifiers:
            self._identifiers[holder] = self._scope.add(holder.removesuffix("#"))
        return self._identifiers[holder]

    def _type(self, variable: str) -> str:
        struct = self.program.struct_of(self.function, variable)
        return struct.identifier if struct else _TYPES[self.function.kinds.get(variable, "float")]

    def _declaration(self, variable: str) -> str:
        brackets = "[]" if self.function.kinds.get(variable) == "array" else ""
        return f"{self._type(variable)} {self._identifier(variable)}{brackets}"

    def _variable(self, variable: str) -> str:
        if is_member(variable):
            return variable
        name = self._identifier(variable)
        by_pointer = variable in self.function.results
        if struct := self.program.struct_of(self.function, variable):
            field = struct.fields[variable.partition(".")[2]]
            return f"{name}->{field}" if by_pointer else f"{name}.{field}"
        return f"*{name}" if by_pointer else name

    # Statements

    def _block(
        self, block: Block, declared: set[str], indent: str, ends_function: bool = False, after_else: bool = False
    ) -> list[str]:
        """The lines of a block. `declared` holds what the enclosing blocks have declared."""
        lines: list[str] = []
        declared = set(declared)
        uses = [self._holders(_variables([statement])) for statement in block]
        for k, statement in enumerate(block):
            # A variable that only this statement's inner blocks use is left for them to declare.
            needed_here = set(self._holders(_own_variables(statement))).union(*uses[k + 1 :])
            new = {holder: name for holder, name in uses[k].items() if holder in needed_here - declared}
            declared.update(new)

            comments = self._comments_once(statement)
            if comments.blank_line_before and lines:
                lines.append("")
            lines += comment(" ".join(comments.above), indent)

            initialised = self._sole_target(statement)
            declares = initialised is not None and new.pop(initialised, None) is not None
            lines += self._declarations(new.values(), indent)
            is_last = ends_function and k == len(block) - 1
            if statement.op == "if":
                code = self._if(statement, declared, indent, is_last, after_else)
            elif statement.op == "for":
                code = self._for(statement, declared, indent)
            else:
                code = [
                    line for text in self._simple(statement, declares, is_last) for line in wrap(f"{text};", indent)
                ]
            if code:
                lines += [*c_format.with_comment(code[0], comments.beside), *code[1:]]
        return lines

    def _comments_once(self, statement: Statement) -> Comments:
        if statement.comments is None or statement.comments in self._printed_comments:
            return Comments()
        self._printed_comments.add(statement.comments)
        return statement.comments

    def _declarations(self, variables: Iterable[str], indent: str) -> list[str]:
        by_type: dict[str, list[str]] = {}
        for variable in variables:
            by_type.setdefault(self._type(variable), []).append(self._identifier(variable))
        return [line for kind, names in by_type.items() for line in wrap(f"{kind} {', '.join(names)};", indent)]

    def _if(self, statement: Statement, declared: set[str], indent: str, is_last: bool, after_else: bool) -> list[str]:
        (test,), body, orelse = statement.values, statement.body, statement.orelse
        if not body:
            test, body, orelse = Expr("!", (test,)), orelse, ()
        head, inner = f"if ({self._expression(test)})", indent + INDENT
        else_if = len(orelse) == 1 and orelse[0].op == "if"
        if_true = self._block(body, declared, inner, is_last)
        if_false = self._block(orelse, declared, inner, is_last, else_if)
        if len(if_true) == 1 and not orelse and not after_else:
            one_line = f"{indent}{head} {if_true[0].strip()}"
            if len(one_line) <= WIDTH:
                return [one_line]
        lines = [*wrap(f"{head} {{", indent), *if_true]
        if else_if and if_false[0].startswith(f"{inner}if "):
            return [*lines, f"{indent}}} else {if_false[0].strip()}", *(x.removeprefix(INDENT) for x in if_false[1:])]
        if if_false:
            lines += [f"{indent}}} else {{", *if_false]
        return [*lines, f"{indent}}}"]

    def _for(self, statement: Statement, declared: set[str], indent: str) -> list[str]:
        counter, (start, stop, step) = self._identifier(statement.targets[0]), statement.values
        test = f"{counter} {'<' if step.value > 0 else '>'} {self._expression(stop, _SUM)}"
        advance = f"{counter}++" if step.value == 1 else f"{counter} += {self._expression(step)}"
        head = f"for (int {counter} = {self._expression(start)}; {test}; {advance}) {{"
        return [*wrap(head, indent), *self._block(statement.body, declared, indent + INDENT), f"{indent}}}"]

    def _simple(self, statement: Statement, declares: bool, is_last: bool) -> list[str]:
        """The C statements, without semicolons, for one that has no inner block."""
        if statement.op == "=":
            return [self._assignment(statement, declares)]
        if statement.op != "return":
            return [statement.op]
        if self.returns_value:
            return [f"return {self._expression(statement.values[0])}"]
        results = zip(statement.targets, statement.values, strict=True)
        stores = [f"{self._variable(name)} = {self._expression(value)}" for name, value in results]
        return stores if is_last else [*stores, "return"]

    def _sole_target(self, statement: Statement) -> str | None:
        """The variable x, if the statement is printed as ``x = ...`` and x is not a field of a struct."""
        targets = _live_targets(statement)
        if statement.op == "=" and len(targets) == 1 and not self.program.struct_of(self.function, targets[0]):
            return targets[0]
        return None

    def _assignment(self, statement: Statement, declares: bool) -> str:
        targets, (value,) = _live_targets(statement), statement.values
        if len(statement.targets) > 1 and self._sole_target(statement) is None:
            places = [
                self._identifier(target) if self.program.struct_of(self.function, target) else self._variable(target)
                for target in targets
            ]
            return self._call(value, [f"&{place}" for place in dict.fromkeys(places)])
        (target,) = targets
        if declares:
            return f"{self._declaration(target)} = {self._expression(value)}"
        if value.op in ("+", "-", "*", "/") and value.args[0].is_variable(target):
            return f"{self._variable(target)} {value.op}= {self._expression(value.args[1])}"
        return f"{self._variable(target)} = {self._expression(value)}"

    # Expressions

    def _call(self, call: Expr, pointers: Sequence[str] = ()) -> str:
        callee = call.callee
        assert callee
        arguments = {}  # by the callee's holder, so that the fields of a struct make one argument
        for parameter, argument in zip(callee.parameters, call.args, strict=True):
            if parameter in callee.live_inputs:
                whole_struct = self.program.struct_of(callee, parameter)
                text = self._identifier(argument.name) if whole_struct else self._expression(argument)
                arguments[self.program.holder(callee, parameter)] = text
        return f"{self.program.names[callee]}({', '.join([*arguments.values(), *pointers])})"

    def _expression(self, x: Expr, context: int = 0) -> str:
        """An expression, in brackets if its precedence is below `context`."""
        if x.macro:
            return self.program.macros[x.macro].identifier
        match x.op:
            case "literal":
                text = numeral(x.value)
                return f"({text})" if text.startswith("-") and context >= _UNARY else text
            case "variable":
                return self._variable(x.name)
            case "call":
                return self._call(x)
            case "library":
                return f"{self._library_name(x)}({', '.join(map(self._expression, x.args))})"
            case "{}":
                return f"{{{', '.join(map(self._expression, x.args))}}}"
            case "[]":
                array, index = map(self._expression, x.args)
                return f"{array}[{index}]"
        text = self._operation(x)
        return f"({text})" if _PRECEDENCE.get(x.op, _UNARY) < context else text

    def _library_name(self, call: Expr) -> str:
        if call.name in _OWN_LIBRARY:
            return f"{self.program.prefix}_{call.name}"
        return call.name if call.kind == "bool" else f"{call.name}f"  # isfinite and isnan take any type

    def _operation(self, x: Expr) -> str:
        if x.op == "?:":
            test, if_true, if_false = x.args
            return f"{self._expression(test, _OR)} ? {self._expression(if_true, _OR)} : {self._expression(if_false)}"
        if len(x.args) == 1:
            (operand,) = x.args
            symbol = {"cast": f"({x.kind})", "negative": "-", "!": "!"}[x.op]
            return symbol + self._expression(operand, _PRIMARY if operand.op == x.op else _UNARY)  # never "--x"

        # Beyond what C needs, compilers ask for brackets round && within ||, and round a comparison or a negation
        # within a comparison.
        left, right = x.args
        level = _PRECEDENCE[x.op]
        if level in (_OR, _AND):
            left_context = _EQUALITY if (x.op, left.op) == ("||", "&&") else level
            right_context = _EQUALITY
        elif level in (_EQUALITY, _ORDER):
            left_context = _PRIMARY if left.op == "!" else _SUM
            right_context = _SUM
        else:
            left_context, right_context = level, level + 1  # a + (b + c) rounds differently from a + b + c
        return f"{self._expression(left, left_context)} {x.op} {self._expression(right, right_context)}"
