"""Simulates a table of parameter values in batches, and gathers the metrics into a `Sweep`.

Only plain results come back from a worker, and the user's metrics are evaluated here. They can therefore be
lambdas, even where the workers are other processes. A run that fails is recorded, and does not cost any other run.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...blocks._framework import checks as check
from ...systems import Scenario, Summary
from ...systems._describe import describe
from ...systems._simulation import Simulation, System
from .._runs.parallel import Sendable, Workers, cores, progress_bar
from .._runs.steady_state import join_summaries, run_to_steady_state
from .._stability.assessment import Assessment, assess_stability
from .results import Failure, Sweep
from .stability_metrics import STABILITY_METRICS, StabilityTable

Metrics = Mapping[str, Callable[[Summary], float]]
Values = dict[str, Any]  # of one run's parameters, by name
Build = Callable[[Values], tuple[System, Scenario]]
Columns = dict[str, NDArray[Any]]

MAX_RUNS = 10_000_000  # the table of their metrics takes half a gigabyte

# These only affect speed.
_BATCHES_PER_CORE = 8  # so that all cores finish at about the same time
_MAX_BATCH = 64  # runs
_MAX_PENDING = 1024  # batches that the executor holds at one time
_BATCH_TIME = 0.25  # s after which a worker hands back the rest of its batch, so that any executor is soon free again

_STANDARD_METRICS: Metrics = {
    "tripped": lambda summary: summary.tripped,
    "trip_time": lambda summary: math.inf if summary.trip_time is None else summary.trip_time,
    "peak_temperature": lambda summary: max(summary.peaks.values(), default=-math.inf),
    "margin": lambda summary: summary.margin,
    "torque": lambda summary: summary.torque,
    "switch_rate": lambda summary: summary.switch_rate,
}


class RunOptions(NamedTuple):
    """The arguments that `sweep`, `corners` and `monte_carlo` share."""

    metrics: Metrics | None
    forever: bool
    executor: Executor | None
    progress: bool
    stability: bool


class _Outcome(NamedTuple):
    """What a worker returns for a run that has finished."""

    summary: Summary
    assessment: Assessment | None


def run_all(system: System, build: Build, axes: Columns, parameters: Columns, options: RunOptions) -> Sweep:
    """Simulate what `build` makes of each run's parameters.

    Each array in `parameters` has a dimension for each of `axes`, and an element for each run.
    """
    user_metrics = options.metrics or {}
    check.instance("stability", options.stability, bool, np.bool_)
    if options.stability and (taken := user_metrics.keys() & STABILITY_METRICS):
        raise ValueError(f"stability=True adds a metric called {min(taken)!r}; give yours another name")
    names = [*_STANDARD_METRICS, *user_metrics]
    shape = tuple(map(len, axes.values()))
    count = math.prod(shape)
    table = np.full((count, len(names)), np.nan)  # [run, metric]
    errors: dict[int, str] = {}  # by run
    stability = StabilityTable(count) if options.stability else None

    def values_of(run: int) -> Values:
        return {name: array.item(run) for name, array in parameters.items()}

    task = partial(_run_batch, build, options.forever, options.stability)
    bar = progress_bar(options.progress, "simulating", total=count, unit="run")
    with bar, Workers(system, options.executor) as workers:
        for run, outcome in _outcomes(workers, task, count, values_of):
            if isinstance(outcome, str):
                errors[run] = outcome
            else:
                try:
                    table[run] = _measure(outcome.summary, user_metrics)
                except Exception as error:  # in a user's metric
                    errors[run] = _error_text(error)
                if stability and outcome.assessment:
                    stability.record(run, outcome.assessment)
            bar.update()

    failed = np.isnan(table[:, 0]).reshape(shape)
    columns = {name: column.reshape(shape) for name, column in zip(names, table.T, strict=True)}
    columns["tripped"] = columns["tripped"] != 0  # so that a failed run does not look safe, even under its mask
    metrics = {name: np.ma.MaskedArray(column, failed.copy()) for name, column in columns.items()}
    if stability:
        metrics |= stability.metrics(failed)
    failures = tuple(Failure(values_of(run), errors[run]) for run in sorted(errors))
    return Sweep(axes, parameters, metrics, failures, description=describe(system))


def _outcomes(
    workers: Workers,
    task: Callable[[list[Sendable]], list[_Outcome | str]],
    count: int,
    values_of: Callable[[int], Values],
) -> Iterator[tuple[int, _Outcome | str]]:
    """Each run's number, with its outcome or the text of its error, in the order in which they finish."""
    size = min(max(count // (_BATCHES_PER_CORE * cores()), 1), _MAX_BATCH)
    waiting = (range(start, min(start + size, count)) for start in range(0, count, size))
    pending: dict[Future[list[_Outcome | str]], range] = {}

    def submit(batch: range) -> None:
        try:
            future = workers.submit(task, [Sendable(values_of(run)) for run in batch])
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        pending[future] = batch

    while True:
        for batch in islice(waiting, _MAX_PENDING - len(pending)):
            submit(batch)
        if not pending:
            return
        for future in workers.wait_for_any(pending):
            batch = pending.pop(future)
            try:
                outcomes = future.result()
            except Exception as error:  # such as when a worker has died; a KeyboardInterrupt in one is passed on
                outcomes = [_error_text(error)] * len(batch)
            if rest := batch[len(outcomes) :]:
                submit(rest)
            yield from zip(batch, outcomes, strict=False)


def _run_batch(build: Build, forever: bool, stability: bool, batch: Sequence[Values]) -> list[_Outcome | str]:
    """A worker's task: the outcomes of as many of the first runs of a batch as there is time for."""
    outcomes: list[_Outcome | str] = []
    deadline = time.monotonic() + _BATCH_TIME
    for values in batch:
        if outcomes and time.monotonic() > deadline:
            break
        try:
            system, scenario = build(values)
            simulation = Simulation(system, scenario)
            summary = simulation.advance(scenario.duration)
            if forever:
                summary = join_summaries(summary, run_to_steady_state(simulation))
            outcomes.append(_Outcome(summary, assess_stability(system, scenario) if stability else None))
        except Exception as error:
            outcomes.append(_error_text(error))
    return outcomes


def _measure(summary: Summary, user_metrics: Metrics) -> list[float]:
    standard = [metric(summary) for metric in _STANDARD_METRICS.values()]
    return standard + [check.number(f"metric {name!r}", metric(summary)) for name, metric in user_metrics.items()]


def _error_text(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def full_grid(axes: Columns) -> Columns:
    """Every combination of the values along some axes: for each axis, its value in each run."""
    count = math.prod(map(len, axes.values()))
    if count > MAX_RUNS:
        raise ValueError(f"a sweep may have at most {MAX_RUNS:,} runs, got {count:,}")
    return dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
