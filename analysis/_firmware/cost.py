"""An upper bound on the calls of costly library functions, such as ``expf``, that one step of firmware makes.

The bound follows the costliest path: the dearer side of each branch, and every iteration of each loop.
"""

from collections.abc import Mapping

from .intermediate import COSTLY, Block, Expr, statements

Known = Mapping[str, float | None]  # a function's parameters at one call; None where the value is not known


def max_costly_calls(block: Block, known: Known) -> int:
    """The bound for a block from which dead code has been removed."""
    from_here = 0  # the bound from the present statement to the end of the block
    for statement in reversed(block):
        if statement.op == "for":
            start, stop, step = statement.values
            iterations = max(len(range(start.value, end, step.value)) for end in _possible_stops(stop, known))
            from_here += iterations * max_costly_calls(statement.body, known)
        else:
            paths = []
            for branch in (statement.body, statement.orelse):  # both are empty unless it is an "if"
                returns = bool(branch) and branch[-1].op == "return"
                paths.append(max_costly_calls(branch, known) + (0 if returns else from_here))
            from_here = max(paths) + sum(_expression_cost(value, known) for value in statement.values)
    return from_here


def _expression_cost(expression: Expr, known: Known) -> int:
    costs = [_expression_cost(argument, known) for argument in expression.live_args]
    if expression.op == "?:":
        test, if_true, if_false = costs
        return test + max(if_true, if_false)
    if callee := expression.callee:
        reassigned = {name for statement in statements(callee.live_body) for name in statement.targets}
        passed = zip(callee.parameters, expression.args, strict=True)
        known_there = {name: _value(argument, known) for name, argument in passed if name not in reassigned}
        return sum(costs) + max_costly_calls(callee.live_body, known_there)
    if expression.op == "library" and expression.name in COSTLY:
        return sum(costs) + 1
    return sum(costs)


def _value(expression: Expr, known: Known) -> float | None:
    return known.get(expression.name) if expression.op == "variable" else expression.value


def _possible_stops(stop: Expr, known: Known) -> list[int]:
    """The values of a loop's end, which is a constant or a choice between constants."""
    if stop.op != "?:":
        return [stop.value]
    test, if_true, if_false = stop.args
    outcome = _value(test, known)
    if outcome is None:
        return _possible_stops(if_true, known) + _possible_stops(if_false, known)
    return _possible_stops(if_true if outcome else if_false, known)
