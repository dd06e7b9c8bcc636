"""Runs the solver to its end: compiled if that is in the cache or would pay, and otherwise as plain Python."""

import time
from typing import NamedTuple

import numpy as np

from . import compile, solver
from .buffers import PAUSED, Capacity, Log, Plan, make_buffers
from .cancellation import raise_if_cancelled
from .compiled_run import CompiledRun
from .evaluate import Model, Values
from .program import Program
from .python_call import Span

# When to compile, and when to speak up. These are guesses at a user's patience, and change no result.
_COMPILE_AFTER = 4.0  # s of plain Python in this process, spent or foreseen
_MAX_FORESEEN = 4.0  # times what has been spent; a run's first steps are often its slowest
_FORECAST_AFTER = 2.0  # s of a run, after which its pace is taken as known
_LONG_RUN = 600.0  # s; a run that will take longer is announced

_python_seconds = 0.0


def worth_compiling(spent: float = 0.0, foreseen: float = 0.0) -> bool:
    """Count some seconds that were spent in plain Python. Return whether compiling would now pay."""
    global _python_seconds
    _python_seconds += spent
    return _python_seconds + min(foreseen, _MAX_FORESEEN * _python_seconds) > _COMPILE_AFTER and compile.available()


class Outcome(NamedTuple):
    """What the solver left."""

    status: int
    values: Values
    ending: Values  # as `Log.ending`
    log: Log
    compiled: bool  # whether no stage ran as Python


class Job(NamedTuple):
    """A run of the solver, from `time` (s). It does not change `values`, so it can be run again."""

    program: Program
    values: Values
    span: Span
    sampling: bool
    plan: Plan
    time: float
    capacity: Capacity
    may_stop_early: bool
    most_steps: float  # after which it ends at the next pause, with the status PAUSED

    def run(self, compiled: bool | None) -> Outcome:
        """Run it compiled if possible (True), as Python (False), or whichever is likely to end sooner (None)."""
        raise_if_cancelled()
        fast = None if compiled is False else compile.solver(now=compiled or worth_compiling())
        outcome = self._run_compiled(fast) if fast else self._run_python(may_give_up=compiled is None)
        return outcome or self.run(compiled=True)

    def _run_python(self, may_give_up: bool) -> Outcome | None:
        """The outcome, or None if it has turned out better to compile and start again."""
        plan, work, log = make_buffers(self.plan, self.time, self.capacity, arrays=False)
        model, values, forecast = Model(self.program, self.span, self.sampling), list(self.values), _Forecast(self)
        while True:
            began, before = time.thread_time(), log.progress.time
            status = solver.integrate(model, values, plan, work, log)
            spent, now = time.thread_time() - began, log.progress.time
            foreseen = spent * (plan.settings.until - now) / max(now - before, 1e-12)
            give_up = may_give_up and worth_compiling(spent, foreseen)
            if status != PAUSED or log.progress.steps > self.most_steps:
                return Outcome(status, values, list(log.ending), log, False)
            if give_up:
                return None
            forecast.update(now)

    def _run_compiled(self, fast: compile.Solver) -> Outcome:
        plan, work, log = make_buffers(self.plan, self.time, self.capacity, arrays=True)
        run, forecast = CompiledRun(fast, self.program, self.values, self.span, self.sampling), _Forecast(self)
        while (status := run.call(fast.integrate, plan, work, log)) == PAUSED and log.progress.steps <= self.most_steps:
            forecast.update(log.progress.time)
        return Outcome(status, run.values, np.asarray(log.ending).tolist(), log, run.fully_compiled)


class _Forecast:
    """Announces, once, a run whose pace so far says that it will take long."""

    def __init__(self, job: Job) -> None:
        self._start, self._until = job.time, job.plan.settings.until
        self._began = time.thread_time()
        self._silent = job.may_stop_early

    def update(self, now: float) -> None:
        spent = time.thread_time() - self._began
        if self._silent or spent < _FORECAST_AFTER or now <= self._start:
            return
        remaining = spent * (self._until - now) / (now - self._start)
        if remaining > _LONG_RUN:
            self._silent = True
            compile.announce(
                f"this run has reached {now:.3g} s of {self._until:g} s, and at that pace needs "
                f"{remaining / 60:,.0f} more minutes; Ctrl-C stops it"
            )
