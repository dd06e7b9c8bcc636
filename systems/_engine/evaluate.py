"""Runs a program's stages in plain Python. `compile` has the same loop for numba."""

from collections.abc import Callable, Mapping, Sequence
from operator import itemgetter
from typing import Any

from ...blocks._framework.declaration import signature
from .program import UNSETTLED, Program, Stage
from .python_call import PythonCall, Span

Caller = Callable[[Sequence[Any], list[Any]], Sequence[float]]


def caller(stage: Stage, span: Span) -> Caller:
    """The stage's results, as a function of its arguments and of all the values."""
    function, first = stage.function, stage.results.start
    if isinstance(function, PythonCall):
        call = function.bind(span)
        return lambda arguments, values: call(arguments)
    _, types, results, hints = signature(function)
    split = len(types) - 1 if Sequence in types else None
    if split is None and not hints:
        if len(results) > 1:
            return lambda arguments, values: function(*arguments)
        return lambda arguments, values: (function(*arguments),)

    def general(arguments: Sequence[Any], values: list[Any]) -> Sequence[float]:
        given = arguments if split is None else (*arguments[:split], arguments[split:])
        result = function(*given, *[values[first + k] for k in hints])
        return result if len(results) > 1 else (result,)

    return general


def reader(slots: tuple[int, ...]) -> Callable[[list[Any]], tuple[Any, ...]]:
    return itemgetter(*slots) if len(slots) > 1 else lambda values: tuple(values[slot] for slot in slots)


class Interpreter:
    """A program, ready to run on one list of values. Each stage remembers its last arguments."""

    def __init__(self, program: Program, callers: Sequence[Caller]) -> None:
        self.stages = [
            (call, reader(stage.arguments), stage.results, stage.clock, [None])
            for stage, call in zip(program.stages, callers, strict=True)
        ]
        self.routines = [[self.stages[k] for k in routine] for routine in program.routines]
        self.repeats = len(self.stages) + 1 if program.cyclic else 0

    def probe(self, values: list[Any], forced: Mapping[int, float]) -> list[Any]:
        """All values as if every clock were due, with some slots cut from what computes them.

        In such a slot's place is what it would have been.
        """
        values, computed = list(values), {}
        for slot, value in forced.items():
            values[slot] = value
        for _ in range(self.repeats or 1):
            before = list(values)
            for call, read, results, _, _ in self.stages:
                for slot, value in zip(results, call(read(values), values), strict=True):
                    (computed if slot in forced else values)[slot] = value
            if not self.repeats or values == before:
                break
        for slot, value in computed.items():
            values[slot] = value
        return values


def evaluate(code: Any, values: Any, routine: int) -> None:
    """Run a routine's stages, skipping those whose arguments have not changed."""
    for _ in range(code.repeats or 1):
        changed = False
        for call, read, results, clock, last in code.routines[routine]:
            if values[clock] and (arguments := read(values)) != last[0]:
                last[0], changed = arguments, True
                values[results.start : results.stop] = call(arguments, values)
        if not (changed and code.repeats):
            return
    values[UNSETTLED] = 1.0
