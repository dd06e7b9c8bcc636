"""Runs the solver to its end on one set of buffers: in plain Python, or compiled where that is at hand or would pay."""

import ctypes
import math
import threading
import time
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np

from . import compile, solver
from .buffers import NOW, Log, Plan, buffers
from .cancellation import raise_if_cancelled
from .evaluate import Caller, Interpreter, caller
from .program import Program, Stage
from .python_call import Span

_CALLBACK = ctypes.CFUNCTYPE(None)
_PYTHON = threading.RLock()


class Outcome(NamedTuple):
    status: int
    values: list[Any]
    ending: list[Any]  # as `Log.ending`
    log: Log
    compiled: bool  # whether no stage ran as Python


class Job(NamedTuple):
    """A run of the solver. In `values`, a NamedTuple of constants sits whole in its first slot."""

    program: Program
    values: list[Any]
    span: Span
    plan: Plan
    time: float
    row_values: int
    events: int

    def run(self, compiled: bool | None) -> Outcome:
        raise_if_cancelled()
        if compiled is False or not compile.solver(now=bool(compiled)):
            outcome = self._interpreted(may_give_up=compiled is None)
            if outcome:
                return outcome
        return self._compiled()

    def _buffers(self, arrays: bool) -> Any:
        return buffers(self.plan, self.time, self.program.size, self.row_values, self.events, arrays)

    def _interpreted(self, may_give_up: bool) -> Outcome | None:
        values, (plan, work, log) = list(self.values), self._buffers(False)
        code = Interpreter(self.program, [caller(stage, self.span) for stage in self.program.stages])
        while True:
            raise_if_cancelled()
            began, before = time.thread_time(), log.cursor[NOW]
            status = solver.integrate(code, values, plan, work, log)
            spent, now = time.thread_time() - began, log.cursor[NOW]
            pays = may_give_up and compile.worth_it(spent, spent * (plan.until - now) / max(now - before, 1e-12))
            if status != solver.PAUSED:
                return Outcome(status, values, log.ending, log, False)
            if pays:
                return None

    def _compiled(self) -> Outcome:
        program, (plan, work, log), integrate = self.program, self._buffers(True), compile.solver(now=True)
        assert integrate
        foreign = compile.foreign_stages(program)
        table, places, size = compile.encode(program, foreign)
        flat = list(self.values)
        groups = {slot: value for slot, value in enumerate(flat) if isinstance(value, tuple)}
        for slot, group in groups.items():
            flat[slot : slot + len(group)] = group
        array = np.full(size, np.nan)  # no remembered argument equals NaN, so every stage runs once
        array[: program.size] = flat
        callbacks, errors = [], []
        for k in foreign:
            stage = program.stages[k]
            address = compile.address(stage.function)
            if address is None:
                callbacks.append(_callback(stage, caller(stage, self.span), array, places[k], groups, errors))
                address = ctypes.cast(callbacks[-1], ctypes.c_void_p).value
            array[places[k] - 1] = address
        # Threads that take turns at the GIL for each call are far slower than one.
        with _PYTHON if callbacks else nullcontext():
            while (status := integrate(table, array, plan, work, log)) == solver.PAUSED and not errors:
                raise_if_cancelled()
        if errors:
            raise errors[0]
        values, ending = array[: program.size].tolist(), log.ending.tolist()
        for slot, group in groups.items():
            values[slot] = group
        return Outcome(status, values, ending, log, not callbacks)


def _callback(
    stage: Stage, call: Caller, array: Any, first: int, groups: dict[int, Any], errors: list[BaseException]
) -> Any:
    """A C function that runs a stage in Python. What it raises goes into `errors`, and its NaNs stop the solver."""
    view = memoryview(array)
    remembered, results = view[first : first + len(stage.arguments)], stage.results
    whole = [(k, groups[slot]) for k, slot in enumerate(stage.arguments) if slot in groups]
    failed: Sequence[float] = [math.nan] * len(results)

    def run() -> None:
        try:
            arguments: list[Any] = remembered.tolist()
            for k, group in whole:
                arguments[k] = group
            for slot, value in zip(results, failed if errors else call(arguments, array), strict=True):
                view[slot] = value  # pyright: ignore[reportArgumentType, reportCallIssue]
        except BaseException as error:
            errors.append(error)
            array[results.start] = math.nan

    return _CALLBACK(run)
