"""Many runs, gathered into labelled arrays."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...blocks._framework import checks as check
from ...systems import Drive, Scenario, Summary
from ...systems._describe import describe
from ...systems._machine import check_limiter
from ...systems._parameters import parameter, with_parameters
from ...systems._simulation import Simulation, System
from .parallel import cores, progress_bar, workers
from .parameters import limiter_settings, unit_of
from .steady_state import join_summaries, run_to_steady_state

Metrics = Mapping[str, Callable[[Summary], float]]
Build = Callable[[dict[str, Any]], tuple[System, Scenario]]

MOST_RUNS = 10_000_000
_METRICS = ("tripped", "trip_time", "peak_temperature", "margin", "torque", "switch_rate")
_MOST_PENDING = 1024  # batches handed to the executor at a time


@dataclass(frozen=True)
class Failure:
    """A run that could not be made or finished."""

    parameters: dict[str, Any]
    error: str


@dataclass(frozen=True, eq=False)
class Sweep:
    """The results of many runs. ``sweep["torque"]`` is an array with an element for each.

    The metrics are ``tripped``, ``trip_time`` (infinite if the fuses held), ``peak_temperature``,
    ``margin``, ``torque`` and ``switch_rate``, as in `Summary`, and any of your own. They are masked
    arrays: a run that failed is masked. A parameter's name gives its value in each run.
    """

    axes: dict[str, NDArray[Any]]  #: the values along each dimension, by name
    parameters: dict[str, NDArray[Any]] = field(repr=False)  #: by name, for each run
    metrics: dict[str, np.ma.MaskedArray] = field(repr=False)  #: by name, for each run
    failures: tuple[Failure, ...]
    units: dict[str, str] = field(default_factory=dict, repr=False)  #: of the parameters, where known
    description: str = field(default="", repr=False)  #: its parts and supply, for a caption

    def __getitem__(self, name: str) -> Any:
        known = self.parameters | self.metrics
        if name not in known:
            raise KeyError(check.unknown("metric or parameter", name, known))
        return known[name]

    def _ipython_key_completions_(self) -> list[str]:
        return [*self.parameters, *self.metrics]

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each run, whose metrics are missing if it failed. It needs pandas."""
        pandas = check.optional_module("pandas")
        frame = pandas.DataFrame({name: self[name].ravel() for name in (*self.parameters, *self.metrics)})
        frame["tripped"] = pandas.array(self["tripped"].ravel().tolist(), dtype="boolean")
        frame.attrs["units"] = dict(self.units)
        return frame

    @property
    def worst(self) -> dict[str, Any]:
        """The parameters and metrics of the finished run with the least margin."""
        if not self["margin"].count():
            raise ValueError(f"no run finished: {self.failures[0].error if self.failures else 'none was valid'}")
        at = int(self["margin"].argmin())
        return {name: array.item(at) for name, array in (self.parameters | self.metrics).items()}


def sweep(
    system: System,
    scenario: Scenario,
    parameters: Mapping[str, Iterable[Any]],
    *,
    metrics: Metrics | None = None,
    forever: bool = False,
    executor: Executor | None = None,
    progress: bool = True,
) -> Sweep:
    """Run every combination of some parameters.

    Parameters
    ----------
    parameters
        The values for each dotted path, such as ``"limiter.engage"``, ``"scenario.ambient"`` or
        ``"banks.*.limiter.safe_current"``. A monitor follows a changed part, unless you have called
        ``freeze_monitor()``.
    metrics
        More results to keep, as functions of a `Summary`, by name.
    forever
        Go on after the scenario, under its last inputs, until the fuses settle. Trips, temperatures and
        switching then count that time too; the torque and the signals' means do not.
    executor
        Where to run, such as a Dask client's ``get_executor()``. By default, on all cores.
    progress
        Whether to show a bar on long work.
    """
    return warn_of_failures(_grid(system, scenario, parameters, metrics, forever, executor, progress))


def threshold_map(
    drive: Drive,
    scenario: Scenario,
    *,
    engage: Iterable[float],
    release: Iterable[float],
    forever: bool = False,
    executor: Executor | None = None,
    progress: bool = True,
) -> Sweep:
    """`sweep` the limiter's two thresholds. Pairs in the wrong order are masked, and are not failures."""
    check.instance("drive", drive, Drive)
    if not (role := check_limiter(drive.limiter)):
        raise ValueError("threshold_map needs a drive with a limiter, got limiter=None")
    parameters = {f"limiter.{name}": values for name, values in zip(role.thresholds, (engage, release), strict=True)}
    result = _grid(drive, scenario, parameters, None, forever, executor, progress)
    # The limiter as it was given shows which way round the two belong.
    first, second = (limiter_settings(drive.limiter)[name] for name in role.thresholds)
    failures = tuple(f for f in result.failures if np.subtract(*f.parameters.values()) * (first - second) > 0)
    return warn_of_failures(replace(result, failures=failures))


def _grid(system: System, scenario: Scenario, parameters: Mapping[str, Iterable[Any]], *options: Any) -> Sweep:
    check.instance("parameters", parameters, Mapping)
    axes = {}
    for path, values in parameters.items():
        if path in vars(scenario):
            raise ValueError(f"the path of a scenario's field is 'scenario.{path}', got {path!r}")
        parameter(*(({"scenario": scenario}, path) if path.startswith("scenario.") else (system, path)))
        if isinstance(values, Sized) and getattr(values, "shape", (1,)) and len(values) > MOST_RUNS:
            raise ValueError(f"a sweep may have at most {MOST_RUNS:,} runs, but {path!r} has {len(values):,} values")
        many = isinstance(values, Iterable) and not isinstance(values, str)
        items = list(islice(values, MOST_RUNS + 1)) if many else []
        if not items:
            raise ValueError(f"parameters[{path!r}] must be a list of values, got {values!r}")
        numeric = all(isinstance(item, int | float | np.number) for item in items)
        axes[path] = np.array(items) if numeric else np.fromiter(items, dtype=object)
    if not axes:
        raise ValueError("parameters must name at least one path, got none")
    result = run_all(system, partial(_changed, system, scenario), axes, product(axes), *options)
    units = {path: unit_of(system, path) for path in axes}
    return replace(result, units=units, description=describe(system, scenario, varied=axes))


def product(axes: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    if (count := math.prod(map(len, axes.values()))) > MOST_RUNS:
        raise ValueError(f"a sweep may have at most {MOST_RUNS:,} runs, got {count:,}")
    return dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))


def _changed(system: System, scenario: Scenario, values: dict[str, Any]) -> tuple[System, Scenario]:
    own = {path.removeprefix("scenario."): v for path, v in values.items() if path.startswith("scenario.")}
    others = {path: value for path, value in values.items() if not path.startswith("scenario.")}
    return with_parameters(system, others), with_parameters(scenario, own)


def _run_batch(build: Build, forever: bool, batch: Sequence[dict[str, Any]]) -> list[Summary | str]:
    results: list[Summary | str] = []
    for values in batch:
        try:
            system, scenario = build(values)
            simulation = Simulation(system, scenario)
            summary = simulation.advance(scenario.duration)
            results.append(join_summaries(summary, run_to_steady_state(simulation)) if forever else summary)
        except Exception as error:  # whatever it is, it must not cost the other runs
            results.append(_describe(error))
    return results


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _measure(summary: Summary, metrics: Metrics) -> list[float]:
    trip_time = math.inf if summary.trip_time is None else summary.trip_time
    peak = max(summary.peaks.values(), default=-math.inf)
    usual = [summary.tripped, trip_time, peak, summary.margin, summary.torque, summary.switch_rate]
    return usual + [check.number(f"metric {name!r}", metric(summary)) for name, metric in metrics.items()]


def run_all(
    system: System,
    build: Build,
    axes: dict[str, NDArray[Any]],
    parameters: dict[str, NDArray[Any]],
    metrics: Metrics | None,
    forever: bool,
    executor: Executor | None,
    progress: bool,
) -> Sweep:
    """Run what `build` makes of each element of `parameters`."""
    metrics = metrics or {}
    shape = tuple(map(len, axes.values()))
    count = math.prod(shape)
    table, failures = np.full((count, len(_METRICS) + len(metrics)), np.nan), {}
    size = min(max(count // (8 * cores()), 1), 64)
    starts = iter(range(0, count, size))
    pending: dict[Future[list[Summary | str]], range] = {}

    def values(index: int) -> dict[str, Any]:
        return {name: array.item(index) for name, array in parameters.items()}

    with workers(system, executor) as pool, progress_bar(progress, "simulating", "run", count) as bar:
        try:
            while True:
                for start in islice(starts, _MOST_PENDING - len(pending)):
                    batch = range(start, min(start + size, count))
                    pending[_submit(pool, _run_batch, build, forever, [values(k) for k in batch])] = batch
                if not pending:
                    break
                for future in wait(pending, return_when=FIRST_COMPLETED).done:
                    batch, lost = pending.pop(future), future.exception()
                    for k, result in zip(
                        batch, [_describe(lost)] * len(batch) if lost else future.result(), strict=True
                    ):
                        try:
                            if isinstance(result, str):
                                failures[k] = Failure(values(k), result)
                            else:
                                table[k] = _measure(result, metrics)
                        except Exception as error:  # in a user's metric
                            failures[k] = Failure(values(k), _describe(error))
                    bar.update(len(batch))
        finally:
            for future in pending:
                future.cancel()

    failed = np.isnan(table[:, 0]).reshape(shape)
    columns = {name: column.reshape(shape) for name, column in zip([*_METRICS, *metrics], table.T, strict=True)}
    columns["tripped"] = columns["tripped"] != 0  # so that under its mask, a failed run does not look safe
    masked = {name: np.ma.MaskedArray(column, failed.copy()) for name, column in columns.items()}
    return Sweep(axes, parameters, masked, tuple(failures[k] for k in sorted(failures)), description=describe(system))


def _submit(pool: Executor, *call: Any) -> Future[Any]:
    """Submit a call; if the pool has broken, the future holds that error."""
    try:
        return pool.submit(*call)
    except BrokenExecutor as error:
        future: Future[Any] = Future()
        future.set_exception(error)
        return future


def warn_of_failures(result: Sweep) -> Sweep:
    if result.failures:
        first = result.failures[0]
        message = (
            f"{len(result.failures)} runs failed and are masked; see .failures. At {first.parameters}: {first.error}"
        )
        warnings.warn(message, stacklevel=3)
    return result
