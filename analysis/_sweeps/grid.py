"""`sweep` and `threshold_map`: a run for every combination of some parameters."""

from collections.abc import Iterable, Mapping, Sized
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...blocks._framework import checks as check
from ...systems import Drive, Scenario
from ...systems._describe import describe
from ...systems._machine import check_limiter
from ...systems._parameters import unit_of
from ...systems._simulation import System
from .._runs.parallel import Sendable
from .._runs.parameters import check_path, limiter_settings, with_values
from .batches import MAX_RUNS, Metrics, RunOptions, Values, full_grid, run_all
from .results import Failure, Sweep, warn_of_failures


def sweep(
    system: System,
    scenario: Scenario,
    parameters: Mapping[str, Iterable[Any]],
    *,
    metrics: Metrics | None = None,
    forever: bool = False,
    executor: Executor | None = None,
    progress: bool = True,
    stability: bool = False,
) -> Sweep:
    """Simulate every combination of some parameters.

    Parameters
    ----------
    system : Drive, Robot or control.InputOutputSystem
    scenario : Scenario
    parameters : dict
        The values for each dotted path, such as ``"limiter.engage"``, ``"scenario.ambient"`` or
        ``"banks.*.limiter.safe_current"``. A monitor follows a changed part, unless you have called
        ``freeze_monitor()``.
    metrics : dict, optional
        More results to keep, as functions of a `Summary`, by name.
    forever : bool
        Whether to go on after the scenario, under its last inputs, until the fuses settle. Trips, temperatures and
        switching then count that time too. The torque and the signals' means do not.
    executor : concurrent.futures.Executor, optional
        Where to run, such as a Dask client's ``get_executor()``. By default the runs use all cores.
    progress : bool
        Whether to show a progress bar on long work.
    stability : bool
        Whether to assess the loop too, in the steady state of the scenario's last inputs. `Sweep` lists the metrics
        that this adds.

    Returns
    -------
    Sweep
        With an axis for each path. A run that fails is masked, and a warning says so.

    Examples
    --------
    >>> from ptcdrive.blocks import DCLink, parts
    >>> drive = Drive(parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("HR30-090"), DCLink(7.2))
    >>> stall = Scenario(10.0, command=1.0, locked=True)
    >>> sweep(drive, stall, {"scenario.ambient": [25, 40]})["trip_time"].round(2).tolist()
    [4.61, 3.67]
    """
    return warn_of_failures(
        _sweep(system, scenario, parameters, RunOptions(metrics, forever, executor, progress, stability))
    )


def threshold_map(
    drive: Drive,
    scenario: Scenario,
    *,
    engage: Iterable[float],
    release: Iterable[float],
    forever: bool = False,
    executor: Executor | None = None,
    progress: bool = True,
    stability: bool = False,
) -> Sweep:
    """`sweep` the two thresholds of a drive's limiter.

    Parameters
    ----------
    drive : Drive
    scenario : Scenario
    engage, release : iterable of float
        The values of the threshold at which the limiter limits fully, and of that at which it does not limit.
    forever, executor, progress, stability
        As for `sweep`.

    Returns
    -------
    Sweep
        Pairs in the wrong order are masked, and do not count as failures.
    """
    check.instance("drive", drive, Drive)
    role = check_limiter(drive.limiter)
    if not role:
        raise ValueError("threshold_map needs a drive with a limiter, got limiter=None")
    parameters = {f"limiter.{name}": values for name, values in zip(role.thresholds, (engage, release), strict=True)}
    result = _sweep(drive, scenario, parameters, RunOptions(None, forever, executor, progress, stability))
    given_engage, given_release = (limiter_settings(drive.limiter)[name] for name in role.thresholds)

    def is_in_order(failure: Failure) -> bool:
        """The limiter as it was given shows which way round the two belong."""
        one_engage, one_release = failure.parameters.values()
        return (one_engage - one_release) * (given_engage - given_release) > 0

    return warn_of_failures(replace(result, failures=tuple(filter(is_in_order, result.failures))))


def _sweep(system: System, scenario: Scenario, parameters: Mapping[str, Iterable[Any]], options: RunOptions) -> Sweep:
    check.instance("scenario", scenario, Scenario)
    check.instance("parameters", parameters, Mapping)
    if not parameters:
        raise ValueError("parameters must name at least one path, got none")
    for path in parameters:
        check_path(system, scenario, path)
    axes = {path: _axis(path, values) for path, values in parameters.items()}
    result = run_all(
        system, partial(_build, Sendable(system=system, scenario=scenario)), axes, full_grid(axes), options
    )
    units = {path: unit_of(system, path) for path in axes}
    return replace(result, units=units, description=describe(system, scenario, varied=axes))


def _build(nominal: Sendable, values: Values) -> tuple[System, Scenario]:
    return with_values(nominal["system"], nominal["scenario"], values)


def _axis(path: str, values: Iterable[Any]) -> NDArray[Any]:
    """A parameter's values, as an array of numbers or else of objects."""
    is_scalar_array = getattr(values, "shape", None) == ()
    is_list = isinstance(values, Iterable) and not isinstance(values, str) and not is_scalar_array
    if is_list and isinstance(values, Sized) and len(values) > MAX_RUNS:
        raise ValueError(f"a sweep may have at most {MAX_RUNS:,} runs, but {path!r} has {len(values):,} values")
    items = list(islice(values, MAX_RUNS + 1)) if is_list else []  # an iterator may never end
    if not items:
        raise ValueError(f"parameters[{path!r}] must be a list of values, got {values!r}")
    if all(isinstance(item, int | float | np.number) for item in items):
        return np.array(items)
    return np.fromiter(items, dtype=object)
