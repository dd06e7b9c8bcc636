"""One run of compiled code on a program, and its way back into Python.

Compiled code calls Python for two reasons: to run a stage that is not compiled, and, many times a second, to let Python
see a Ctrl-C or a cancellation. An exception cannot pass through compiled code. So the callback keeps it and reports a
failure, the compiled code unwinds, and the exception is raised again from there.
"""

import ctypes
import threading
import time
from collections.abc import Callable, Generator
from contextlib import nullcontext
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from . import compile
from .cancellation import raise_if_cancelled
from .evaluate import Values, caller
from .program import Program
from .python_call import Span
from .table import FAILURE, POLL, SUCCESS, CompiledModel, encode

T = TypeVar("T")

_CALLBACK_TYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
_PYTHON_STAGES = threading.RLock()  # threads that take turns at the GIL for each stage are far slower than one

# A poll has to take the GIL, so it should be rare. These are a matter of speed, and of how soon Ctrl-C acts.
_POLL_INTERVAL = 0.1  # s
_SLOTS_BEFORE_FIRST_POLL = 3e6  # over the program's size, the evaluations in about a fifth of that interval
_EVALUATIONS_BEFORE_FIRST_POLL = 100  # if there is a user's equation, whose cost is not known
_MAX_GROWTH = 10.0  # of the number of evaluations from one poll to the next

_encode = lru_cache(maxsize=256)(encode)


class CompiledRun:
    """A program and a copy of its values, ready for one of the compiled functions.

    Attributes
    ----------
    fully_compiled : bool
        Whether no stage has to run as Python.
    """

    def __init__(self, solver: compile.Solver, program: Program, values: Values, span: Span, sampling: bool) -> None:
        table = _encode(program, sampling, solver.precompiled([stage.function for stage in program.stages]))
        self._model = CompiledModel(solver.run_routine.address, table.words)
        self._size = program.size
        self._constants = {slot: value for slot, value in enumerate(values) if isinstance(value, tuple)}
        numbers = list(values)
        for slot, members in self._constants.items():
            numbers[slot : slot + len(members)] = members
        self._array = np.full(table.size, np.nan)  # no argument equals a remembered NaN, so every stage runs once
        self._array[: program.size] = numbers

        external = {program.stages[number].function for number in table.memory}
        addresses = {function: compile.address(function) for function in external}
        self.fully_compiled = all(addresses.values())
        tasks = {}
        for number, memory in table.memory.items():
            self._array[memory - 1] = addresses[program.stages[number].function]
            tasks[number] = self._python_stage(program, number, memory, span)
        evaluations = _EVALUATIONS_BEFORE_FIRST_POLL if addresses else _SLOTS_BEFORE_FIRST_POLL / table.size
        tasks[POLL] = _poller(self._array, table.countdown_slot, evaluations)

        self._errors: list[BaseException] = []
        server = _serve(tasks, self._errors)
        if next(server) == FAILURE:
            raise self._errors.pop()
        self._callback = _CALLBACK_TYPE(server.send)
        self._array[table.callback_slot] = ctypes.c_void_p.from_buffer(self._callback).value

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """``function(model, values, *arguments)``. What Python raised in the meantime is raised from here."""
        with nullcontext() if self.fully_compiled else _PYTHON_STAGES:
            try:
                return function(self._model, self._array, *arguments)
            except compile.CallbackFailed:
                pass
        raise self._errors.pop()

    @property
    def values(self) -> Values:
        """The present values, in the form that Python takes."""
        values = self._array[: self._size].tolist()
        for slot, constants in self._constants.items():
            values[slot] = constants
        return values

    def _python_stage(self, program: Program, number: int, memory: int, span: Span) -> Callable[[], None]:
        """A function that runs a stage as Python, on the arguments that compiled code has gathered from `memory` on."""
        stage = program.stages[number]
        call = caller(stage, span)
        values: Any = self._array.data  # a memoryview, which is faster than an array for single floats
        gathered = values[memory : memory + len(stage.arguments)]
        constants = [(k, self._constants[slot]) for k, slot in enumerate(stage.arguments) if slot in self._constants]

        def run() -> None:
            arguments = gathered.tolist()
            for k, whole in constants:
                arguments[k] = whole
            for slot, value in enumerate(call(tuple(arguments), values), stage.results.start):
                values[slot] = value

        return run


def _poller(array: Any, countdown_slot: int, evaluations: float) -> Callable[[], None]:
    """A function that looks for a cancellation, and sets the countdown so as to be called again in _POLL_INTERVAL."""
    array[countdown_slot] = evaluations
    last_poll = time.perf_counter()

    def poll() -> None:
        nonlocal evaluations, last_poll
        raise_if_cancelled()
        now = time.perf_counter()
        evaluations *= _POLL_INTERVAL / max(now - last_poll, _POLL_INTERVAL / _MAX_GROWTH)
        array[countdown_slot] = evaluations = max(evaluations, 1.0)
        last_poll = now

    return poll


def _serve(tasks: dict[int, Callable[[], None]], errors: list[BaseException]) -> Generator[int, int, None]:
    """Run each task whose number is sent, and answer with SUCCESS. At an exception, keep it and answer with FAILURE.

    This is a generator because Python raises a pending KeyboardInterrupt as soon as it enters any code. A function
    would get it before its ``try``, and ctypes would drop it. A generator resumes inside its ``try``.
    """
    try:
        number = yield SUCCESS
        while True:
            tasks[number]()
            number = yield SUCCESS
    except GeneratorExit:
        raise
    except BaseException as error:
        errors.append(error)
        yield FAILURE
