"""Runs a program's stages in plain Python. `_compile` has the same loop for numba."""

from collections.abc import Callable, Mapping
from operator import itemgetter
from typing import Any

from ...blocks._node import EQUATIONS
from .program import Program, Stage


def _caller(stage: Stage) -> Callable[..., Any]:
    """The stage's function, taking one value for each slot that it reads."""
    function, signature = stage.function, EQUATIONS.get(stage.function)
    if signature is None or not signature.variadic:
        return function
    split = len(signature.arguments) - 1
    return lambda *values: function(*values[:split], values[split:])


def _reader(slots: tuple[int, ...]) -> Callable[[list[Any]], tuple[Any, ...]]:
    first = slots[0]
    return itemgetter(*slots) if len(slots) > 1 else lambda values: (values[first],)


class Interpreter:
    """A program, ready to run on one list of values. Each stage remembers its last arguments."""

    def __init__(self, program: Program) -> None:
        stages = [
            (_caller(s), _reader(s.arguments), s.results.start, s.results.stop, s.clock, [None]) for s in program.stages
        ]
        self.routines = [[stages[k] for k in routine] for routine in program.routines]
        self.repeats = len(stages) + 1 if program.cyclic else 0


def evaluate(code: Any, values: Any, routine: int) -> None:
    """Run a routine's stages, skipping those whose arguments have not changed."""
    for _ in range(code.repeats or 1):
        changed = False
        for function, read, start, stop, clock, last in code.routines[routine]:
            if values[clock] and (arguments := read(values)) != last[0]:
                last[0], changed = arguments, True
                if stop - start == 1:
                    values[start] = function(*arguments)
                else:
                    values[start:stop] = function(*arguments)
        if not (changed and code.repeats):
            return
    if all(value == value for value in values):  # NaN never settles, and the solver reports it
        raise ValueError("the diagram has an algebraic loop through one of its Python blocks")


def probe(program: Program, values: list[Any], forced: Mapping[int, float]) -> tuple[list[Any], dict[int, float]]:
    """All values as if every clock were due, with some slots forced; and what those would have been."""
    values, computed = list(values), {}
    for slot, value in forced.items():
        values[slot] = value
    for _ in range(len(program.stages) + 1):
        before = list(values)
        for stage in program.stages:
            result = _caller(stage)(*[values[slot] for slot in stage.arguments])
            for slot, value in zip(stage.results, result if len(stage.results) > 1 else [result], strict=True):
                (computed if slot in forced else values)[slot] = value
        if not program.cyclic or values == before:
            break
    return values, computed
