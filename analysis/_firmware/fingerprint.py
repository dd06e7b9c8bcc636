"""The number that ties a saved state to the header that saved it.

A header's checksum of a saved state starts from this fingerprint, so a state that another header saved is refused.
The fingerprint is a CRC-32 of the program in a canonical form, which keeps all that gives a state its meaning:

- every operation that the C performs, and the value of every constant;
- the order and the types of the state's members;
- the names that the user's own code refers to. Two equal drives that swap names leave the operations as they were,
  but each would then resume with the other's heat.

The form has no comments, and it numbers functions, variables and private members in place of naming them. To reword
or rename something in the Python therefore leaves saved states valid.
"""

import zlib
from collections.abc import Mapping, Sequence

from .intermediate import Expr, Function, Statement, is_member


def fingerprint(functions: Sequence[Function], members: Mapping[str, str], interface: Sequence[str | float]) -> int:
    """A 32-bit hash of a program.

    Parameters
    ----------
    functions
        All of the program's functions, with dead code removed.
    members
        The type of each member of the state, such as ``"s->temperature"``, in the order of the struct.
    interface
        The names and times that the user's code relies on.
    """
    forms = [_CanonicalForm(functions, list(members)).of_function(function) for function in functions]
    return zlib.crc32(ascii((list(interface), list(members.values()), forms)).encode())


class _CanonicalForm:
    """Writes one function as nested lists, with its variables numbered in the order of their first use."""

    def __init__(self, functions: Sequence[Function], members: list[str]) -> None:
        self.functions = functions
        self.numbers = {member: number for number, member in enumerate(members)}

    def number(self, variable: str) -> int:
        return self.numbers.setdefault(variable, len(self.numbers))

    def of_function(self, function: Function) -> list[object]:
        passed = [name for name in function.parameters if name in function.live_inputs and not is_member(name)]
        parameters = [self.number(name) for name in passed]
        return [parameters, [self.of_statement(statement) for statement in function.live_body]]

    def of_statement(self, statement: Statement) -> list[object]:
        return [
            statement.op,
            [self.number(target) for target in statement.targets],
            [self.of_expression(value) for value in statement.values],
            [self.of_statement(inner) for inner in statement.body],
            [self.of_statement(inner) for inner in statement.orelse],
        ]

    def of_expression(self, expression: Expr) -> list[object]:
        if expression.is_constant:
            return [expression.kind, float(expression.value)]
        if expression.op == "variable":
            return ["variable", expression.kind, self.number(expression.name)]
        callee = self.functions.index(expression.callee) if expression.callee else expression.name
        return [expression.op, expression.kind, callee, [self.of_expression(part) for part in expression.live_args]]
