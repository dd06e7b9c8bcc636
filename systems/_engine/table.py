"""A program as a table of integers, and the loop that evaluates it. This is the form that compiles.

The package's equations are compiled once, into one function that picks an equation by its number. A table then says
which of them to run, on which slots. So neither a new parameter nor a new wiring compiles anything. Any other stage is
*external*: a user's equation, which is compiled by itself and called through its address, or a block that is called
back in Python.

A table has a header, and then the rows of each routine in turn, with one row for each stage. Compiled code also needs
more slots than the program has: two to talk to Python, and for each stage the memory of its last arguments.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...blocks._framework.declaration import signature
from .program import SLOPE, TAKEN, TIME, TIME_RATE, UNSETTLED, Program
from .routines import routines

# The header.
_PASSES = 0  # the most passes over a routine; over 1 only if the program is cyclic
_CALLBACK = 1  # the slot with the address of the Python callback
_COUNTDOWN = 2  # the slot with the number of evaluations until the callback is next polled
_ROUTINE_STARTS = 3  # from here: where each routine's rows start, and where the last ends

# A row.
_LENGTH = 0  # of the row
_CLOCK = 1  # the slot of the stage's clock
_COMPARED = 2  # how many slots, listed at the row's end, are compared with their last values; if none, it always runs
_MEMORY = 3  # the first slot of those last values. For an external stage, the slot before holds its address, or 0.
_EQUATION = 4  # the number of a precompiled equation, or _EXTERNAL
_STAGE = 5  # the stage's number in the program
_RESULTS = 6  # the first slot of its results
_SEQUENCE_START = 7  # the slots, from and up to, of a last argument that is a Sequence
_SEQUENCE_STOP = 8
_ARGUMENTS = 9  # from here: the slot of each argument

_EXTERNAL = 2**31
POLL = -1  # given to the callback in the place of a stage's number, so that Python can look for an interruption
SUCCESS, FAILURE = 0, 1  # what every function that is called by its address returns


class Precompiled(NamedTuple):
    """An equation that is compiled with the solver."""

    number: int
    costly: bool  # whether running it takes longer than comparing its arguments with the last ones


class Table(NamedTuple):
    """An encoded program."""

    words: NDArray[np.uint32]
    size: int  # the number of slots, with those that compiled code adds
    callback_slot: int
    countdown_slot: int
    memory: dict[int, int]  # by external stage, the first slot of its arguments; the one before is for its address


class CompiledModel(NamedTuple):
    """What the compiled solver takes in the place of an `evaluate.Model`."""

    run_routine: int  # the address of that function, compiled
    words: NDArray[np.uint32]


def _varying_slots(program: Program) -> set[int]:
    """The slots that can change during a run."""
    return {
        TIME,
        TIME_RATE,
        *(slot + offset for slot in program.inputs.values() for offset in (0, SLOPE)),
        *(state.slot for state in program.states.values()),
        *(flag.slot for flag in program.flags),
        *(clock + TAKEN for clock in program.clocks.values()),
        *(slot for stage in program.stages for slot in stage.results),
    }


def encode(program: Program, sampling: bool, equations: Sequence[Precompiled | None]) -> Table:
    """A program's table. `equations` has an entry for each stage, which is None if the stage is external."""
    callback_slot, countdown_slot, size = program.size, program.size + 1, program.size + 2
    varying, rows, external_memory = _varying_slots(program), [], {}
    for number, (stage, equation) in enumerate(zip(program.stages, equations, strict=True)):
        arguments, memory = stage.arguments, size + 1
        types = signature(stage.function).types if callable(stage.function) else ()
        sequence = arguments[len(types) - 1 :] if Sequence in types else ()
        sequence_start = sequence[0] if sequence else 0
        if equation is None or sequence != tuple(range(sequence_start, sequence_start + len(sequence))):
            compared = arguments  # which gathers them all in adjacent slots
            sequence_start = memory + len(arguments) - len(sequence)
        elif equation.costly or program.cyclic:
            compared = tuple(slot for slot in arguments if slot in varying) or arguments[:1]
        else:
            compared = ()
        if equation is None:
            external_memory[number] = memory
        size = memory + len(compared)

        row = [0] * _ARGUMENTS + [*arguments, *compared]
        row[_LENGTH], row[_CLOCK], row[_COMPARED], row[_MEMORY] = len(row), stage.clock, len(compared), memory
        row[_EQUATION] = _EXTERNAL if equation is None else equation.number
        row[_STAGE], row[_RESULTS] = number, stage.results.start
        row[_SEQUENCE_START], row[_SEQUENCE_STOP] = sequence_start, sequence_start + len(sequence)
        rows.append(row)

    bodies = [[word for number in routine for word in rows[number]] for routine in routines(program, sampling)]
    starts = np.cumsum([_ROUTINE_STARTS + len(bodies) + 1, *map(len, bodies)])
    passes = len(rows) + 1 if program.cyclic else 1
    words = np.concatenate([[passes, callback_slot, countdown_slot], starts, *bodies]).astype(np.uint32)
    return Table(words, size, callback_slot, countdown_slot, external_memory)


def run_routine(table: Any, values: Any, routine: int) -> int:
    """Do as `evaluate.Model.run` does, on pointers to a table and the values. It fails if the callback does."""
    callback = values[table[_CALLBACK]]
    values[table[_COUNTDOWN]] -= 1.0
    if values[table[_COUNTDOWN]] < 0.0 and call_address(callback, (np.int64(POLL),)) != SUCCESS:
        return FAILURE
    for _ in range(table[_PASSES]):
        row: Any = np.int64(table[_ROUTINE_STARTS + routine])
        end = np.int64(table[_ROUTINE_STARTS + routine + 1])
        any_changed = False
        while row < end:
            next_row = row + table[row + _LENGTH]
            if values[table[row + _CLOCK]] != 0.0:
                count, memory = table[row + _COMPARED], table[row + _MEMORY]
                changed = False
                for k in range(count):
                    value = values[table[next_row - count + k]]
                    changed |= value != values[memory + k]
                    values[memory + k] = value
                any_changed |= changed
                if (changed or count == 0) and not call_precompiled(table, values, row):
                    # A user's equation that fails compiled runs again as Python, and so fails as it would there.
                    address = values[memory - 1]
                    in_python = address == 0.0 or call_address(address, (table, values, row)) != SUCCESS
                    if in_python and call_address(callback, (np.int64(table[row + _STAGE]),)) != SUCCESS:
                        return FAILURE
            row = next_row
        if table[_PASSES] == 1 or not any_changed:
            return SUCCESS
    values[UNSETTLED] = 1.0
    return SUCCESS


def call_address(address: float, arguments: tuple[Any, ...]) -> int:
    """Call the C function at an address. Only compiled code can, and `compile` gives it the body."""
    raise NotImplementedError


def call_precompiled(table: Any, values: Any, row: int) -> bool:
    """Run a row's equation, or return False if it is external. `compile` gives it the body from `write_dispatcher`."""
    raise NotImplementedError


def write_dispatcher(equations: Sequence[Callable[..., Any]], names: Mapping[str, Any]) -> Callable[..., bool]:
    """The body of `call_precompiled`, with a branch for each equation. `names` must give ``carray``."""
    scope, lines = dict(names), [f"number = table[row + {_EQUATION}]"]
    for number, function in enumerate(equations):
        scope[f"equation_{number}"] = function
        lines += [
            f"if number == {number}:",
            f"    {_write_results(function)} = equation_{number}({_write_arguments(function, scope)})",
            "    return True",
        ]
    return _define([*lines, "return False"], scope)


def write_guarded_call(function: Callable[..., Any], names: Mapping[str, Any]) -> Callable[..., int]:
    """A function that runs a user's equation for a row, and fails if that raises or gives a result that is not finite.

    `names` must give ``carray``, and the compiled function as ``equation``.
    """
    scope = {**names, "isfinite": np.isfinite}
    results = [f"result_{k}" for k in range(len(signature(function).results))]
    lines = [
        "try:",
        f"    {', '.join(results)} = equation({_write_arguments(function, scope)})",
        f"    if {' and '.join(f'isfinite({result})' for result in results)}:",
        f"        {_write_results(function)} = {', '.join(results)}",
        f"        return {SUCCESS}",
        "except Exception:",
        "    pass",
        f"return {FAILURE}",
    ]
    return _define(lines, scope)


def _write_results(function: Callable[..., Any]) -> str:
    return ", ".join(f"values[results + {k}]" for k in range(len(signature(function).results)))


def _write_arguments(function: Callable[..., Any], scope: dict[str, Any]) -> str:
    """The source text that reads an equation's arguments for a row. The classes that it names are put in `scope`."""
    _, types, _, warm_starts = signature(function)
    arguments = []
    for k, kind in enumerate(types):
        slot = f"table[row + {_ARGUMENTS + k}]"
        if kind is float:
            arguments.append(f"values[{slot}]")
        elif kind is Sequence:
            arguments.append(f"carray(values, table[row + {_SEQUENCE_STOP}])[table[row + {_SEQUENCE_START}] :]")
        else:  # a NamedTuple of constants, in adjacent slots
            name = f"constants_{len(scope)}"
            scope[name] = kind
            members = ", ".join(f"values[{slot} + {j}]" for j in range(len(kind._fields)))
            arguments.append(f"{name}({members})")
    return ", ".join(arguments + [f"values[results + {k}]" for k in warm_starts])


def _define(body: list[str], scope: dict[str, Any]) -> Callable[..., Any]:
    lines = [f"results = table[row + {_RESULTS}]", *body]
    exec("def call(table, values, row):\n" + "".join(f"    {line}\n" for line in lines), scope)
    return scope["call"]
