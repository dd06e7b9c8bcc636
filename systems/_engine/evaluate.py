"""Evaluates a program in plain Python. `table` does the same in a form that compiles."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from operator import itemgetter
from typing import Any

from ...blocks._framework.declaration import signature
from .cancellation import raise_if_cancelled
from .program import UNSETTLED, Program, Stage
from .python_call import PythonCall, Span
from .routines import EVERYTHING, routines

# The value in each slot. In Python, a NamedTuple of constants lies whole in the first of its slots.
Values = list[Any]
# A stage's results, from its arguments and all the values.
Caller = Callable[[Sequence[Any], Values], Sequence[float]]


def caller(stage: Stage, span: Span) -> Caller:
    """The function that computes a stage's results. What an equation raises says which equation it was."""
    if isinstance(stage.function, PythonCall):
        block = stage.function.bind(span)
        return lambda arguments, values: block(arguments)
    function, count = stage.function, len(stage.results)
    _, types, _, warm_starts = signature(function)
    sequence_start = len(types) - 1 if Sequence in types else None
    previous_slots = [stage.results[k] for k in warm_starts]

    def call(arguments: Sequence[Any], values: Values) -> Sequence[float]:
        if sequence_start is not None:
            arguments = (*arguments[:sequence_start], arguments[sequence_start:])
        if previous_slots:
            arguments = (*arguments, *[values[slot] for slot in previous_slots])
        try:
            result = function(*arguments)
            if count == 1:
                return (float(result),)
            if len(result) != count:
                raise ValueError(f"{count} results are needed, got {len(result)}")
            return tuple(map(float, result))
        except Exception as error:
            _name_equation(error, function, arguments)
            raise

    return call


def _name_equation(error: Exception, function: Callable[..., Any], arguments: Sequence[Any]) -> None:
    """Add an equation's name and its numerical arguments to an error, which keeps its type and its traceback."""
    named = zip(signature(function).arguments, arguments, strict=False)
    numbers = ", ".join(f"{name}={value:.6g}" for name, value in named if isinstance(value, float))
    place = f"in the equation {function.__name__}({numbers})"
    if len(error.args) == 1 and isinstance(error.args[0], str):
        error.args = (f"{error.args[0]}, {place}",)
    elif isinstance(error, ArithmeticError | LookupError | AssertionError):
        error.args = (*error.args, place)
    else:  # its arguments may have a meaning of their own
        error.add_note(place)


def reader(slots: Sequence[int]) -> Callable[[Any], tuple[Any, ...]]:
    """A function that takes all the values, and returns those in some slots."""
    if len(slots) > 1:
        return itemgetter(*slots)
    return lambda values: tuple([values[slot] for slot in slots])


@dataclass(slots=True)
class _BoundStage:
    """A stage that is ready to run, and the arguments with which it last ran."""

    call: Caller
    read: Callable[[Values], tuple[Any, ...]]
    results: slice
    clock: int
    last_arguments: tuple[Any, ...] | None = None


class Model:
    """A program that is ready to run on one list of values. Without `sampling`, every block runs continuously."""

    def __init__(self, program: Program, span: Span, sampling: bool = False) -> None:
        self._stages = [
            _BoundStage(caller(s, span), reader(s.arguments), slice(s.results.start, s.results.stop), s.clock)
            for s in program.stages
        ]
        self._routines = [[self._stages[k] for k in routine] for routine in routines(program, sampling)]
        self._program, self._cyclic = program, program.cyclic
        # If its loops are not real, each pass settles at least one more stage, and a last pass finds no change.
        self._passes = len(self._stages) + 1 if program.cyclic else 1

    def run(self, values: Values, routine: int) -> None:
        """Run a routine's stages, but skip those whose clock is not due or whose arguments have not changed."""
        raise_if_cancelled()
        for _ in range(self._passes):
            changed = False
            for stage in self._routines[routine]:
                if values[stage.clock] and (arguments := stage.read(values)) != stage.last_arguments:
                    stage.last_arguments, changed = arguments, True
                    values[stage.results] = stage.call(arguments, values)
            if not (changed and self._cyclic):
                return
        values[UNSETTLED] = 1.0

    def probe(self, values: Values, forced: Mapping[int, float]) -> Values:
        """A copy of the values, evaluated as if every clock were due, with some slots forced to other values.

        Readers of a forced slot see the forced value. If a stage computes that slot, the copy holds what it computed.
        That is how a feedback loop is opened.
        """
        raise_if_cancelled()
        values, computed = list(values), {}
        for slot, value in forced.items():
            values[slot] = value
        for _ in range(self._passes):
            before = list(values)
            for stage in self._stages:
                for slot, value in enumerate(stage.call(stage.read(values), values), stage.results.start):
                    if slot in forced:
                        computed[slot] = value
                    else:
                        values[slot] = value
            if not self._cyclic or values == before:
                break
        for slot, value in computed.items():
            values[slot] = value
        return values

    def perturbation(
        self, values: Values, wanted: Sequence[int], cut: Collection[int]
    ) -> Callable[[int, float], Values]:
        """A quick `probe` near values that it has already evaluated, for a Jacobian.

        The function that is returned forces one slot to a new value, while the `cut` slots keep theirs. It runs only
        the stages that the change reaches and that the `wanted` slots depend on, so only those slots are valid.
        """
        if self._cyclic:
            return lambda slot, value: self.probe(values, {**{one: values[one] for one in cut}, slot: value})
        stages, needed, readers = self._program.stages, set(wanted), defaultdict(list)
        for number in reversed(range(len(stages))):
            if not needed.isdisjoint(stages[number].results):
                needed.update(slot for slot in stages[number].arguments if slot not in cut)
                for slot in set(stages[number].arguments):
                    readers[slot].append(number)
        return lambda slot, value: self._propagate(list(values), readers, cut, slot, value)

    def _propagate(
        self, values: Values, readers: Mapping[int, list[int]], cut: Collection[int], slot: int, value: float
    ) -> Values:
        """Change one slot, and run its `readers` and theirs in order, as far as anything changes."""
        raise_if_cancelled()
        computed = {slot: values[slot]} if slot in cut else {}
        values[slot] = value
        pending, last = sorted(readers.get(slot, ())), -1  # a heap of stages' numbers
        while pending:
            if (number := heappop(pending)) == last:
                continue
            stage, last = self._stages[number], number
            for written, result in enumerate(stage.call(stage.read(values), values), stage.results.start):
                if written in cut:
                    computed[written] = result
                elif result != values[written]:
                    values[written] = result
                    for later in readers.get(written, ()):
                        heappush(pending, later)
        for written, result in computed.items():
            values[written] = result
        return values


def evaluate(model: Model, values: Values, routine: int) -> None:
    """Run one of the `routines`, which updates `values`. This is the solver's only way to the equations.

    In compiled code, `model` is a `table.CompiledModel`, and `compile` replaces this function to suit.
    """
    model.run(values, routine)


def evaluate_at_points(
    model: Model, values: Values, argument_slots: Any, arguments: Any, first_result: int, results: Any
) -> None:
    """Evaluate a program at many points. The axes of `arguments` and `results` are the slot and the point.

    The results are those in the slots from `first_result` on.
    """
    for point in range(results.shape[1]):
        for k in range(len(argument_slots)):
            values[argument_slots[k]] = float(arguments[k, point])
        evaluate(model, values, EVERYTHING)
        for k in range(results.shape[0]):
            results[k, point] = values[first_result + k]
