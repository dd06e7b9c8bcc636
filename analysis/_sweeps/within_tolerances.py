"""`corners` and `monte_carlo`: runs whose real parts differ from those that the monitors assume."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ...blocks._framework import checks as check
from ...systems import Drive, Robot, Scenario
from .._runs.box import Point, ToleranceBox, varied
from .._runs.tolerances import Tolerances, check_ambient_covers
from .batches import MAX_RUNS, Columns, Metrics, RunOptions, Values, run_all
from .results import MonteCarlo, Sweep, warn_of_failures


def corners(
    system: Drive | Robot,
    scenario: Scenario,
    tolerances: Tolerances,
    *,
    metrics: Metrics | None = None,
    forever: bool = False,
    executor: Executor | None = None,
    progress: bool = True,
    stability: bool = False,
) -> Sweep:
    """Simulate every combination of the ends of the tolerances. Like parts of a robot move together.

    Of more than six ranges it runs only a few corners for each range: a screening design, the corners that this shows
    to be extreme in each metric, and a descent to a corner where no single change lowers the margin.

    Parameters
    ----------
    system : Drive or Robot
    scenario : Scenario
    tolerances : Tolerances
    metrics, forever, executor, progress, stability
        As for `sweep`.

    Returns
    -------
    Sweep
        With an axis for each range or, of more than six, the one axis ``corner``. Its ``worst`` is the worst corner.
    """
    box = _expand(system, scenario, tolerances)
    run = partial(_run, system, scenario, box, RunOptions(metrics, forever, executor, progress, stability))
    if box.is_exhaustive():
        axes = {quantity.name: np.unique(ends) for quantity, ends in box.ranges.items()}
        shape = tuple(map(len, axes.values()))
        grid = {name: column.reshape(shape) for name, column in _as_columns(box.corners()).items()}
        return warn_of_failures(run(axes, grid))

    rounds: list[Sweep] = []

    def evaluate(points: list[Point]) -> ArrayLike:
        result = run({"corner": np.arange(len(points))}, _as_columns(points))
        rounds.append(result)
        columns = [result[name].filled(np.nan) for name in ("margin", "torque", *(metrics or ()))]
        if stability:  # a linear fit needs finite numbers, and a gain margin may be infinite
            columns.append(np.arctan(result["gain_margin"].filled(np.nan)))
            columns.append(np.minimum(result["phase_margin"].filled(np.nan), 180.0))
        return np.column_stack(columns)

    box.worst_corner(evaluate)
    return warn_of_failures(_concatenate(rounds))


def monte_carlo(
    system: Drive | Robot,
    scenario: Scenario,
    tolerances: Tolerances,
    *,
    draws: int = 1000,
    seed: int = 0,
    metrics: Metrics | None = None,
    forever: bool = False,
    executor: Executor | None = None,
    progress: bool = True,
    stability: bool = False,
) -> MonteCarlo:
    """Simulate random parts, drawn uniformly and independently within the tolerances.

    Parameters
    ----------
    system : Drive or Robot
        Each of a robot's like parts is drawn on its own.
    scenario : Scenario
    tolerances : Tolerances
    draws : int
        The number of runs.
    seed : int
        It alone decides the draws, on any executor.
    metrics, forever, executor, progress, stability
        As for `sweep`.

    Returns
    -------
    MonteCarlo
    """
    box = _expand(system, scenario, tolerances).independent()
    check.instance("draws", draws, int, np.integer)
    check.number("draws", draws, low=1, high=MAX_RUNS)
    parameters = {quantity.name: column for quantity, column in box.draw(draws, seed).items()}
    options = RunOptions(metrics, forever, executor, progress, stability)
    result = _run(system, scenario, box, options, {"draw": np.arange(draws)}, parameters)
    return warn_of_failures(MonteCarlo(**vars(result)))


def _expand(system: Drive | Robot, scenario: Scenario, tolerances: Tolerances) -> ToleranceBox:
    """Check the arguments, so that a wrong path or an impossible value is an error, and not many failed runs."""
    check.instance("system", system, Drive, Robot)
    check.instance("tolerances", tolerances, Tolerances)
    check_ambient_covers(tolerances, scenario)
    frozen = system.freeze_monitor()
    box = ToleranceBox.of(tolerances, frozen)
    if not box.ranges:
        raise ValueError("tolerances must give at least one range, got none")
    if tolerances.factors or tolerances.values:
        for end in (0, 1):
            varied(frozen, scenario, box.at((end,) * len(box.sides)))
    return box


def _run(
    system: Drive | Robot,
    scenario: Scenario,
    box: ToleranceBox,
    options: RunOptions,
    axes: Columns,
    parameters: Columns,
) -> Sweep:
    return run_all(system, partial(_real, system.freeze_monitor(), scenario, box), axes, parameters, options)


def _real(
    system: Drive | Robot, scenario: Scenario, box: ToleranceBox, values: Values
) -> tuple[Drive | Robot, Scenario]:
    return varied(system, scenario, {quantity: values[quantity.name] for quantity in box.ranges})


def _as_columns(points: list[Point]) -> Columns:
    return {quantity.name: np.array([point[quantity] for point in points]) for quantity in points[0]}


def _concatenate(rounds: list[Sweep]) -> Sweep:
    """Several lists of corners as one."""
    first = rounds[0]
    parameters = {name: np.concatenate([one[name] for one in rounds]) for name in first.parameters}
    metrics = {name: np.ma.concatenate([one[name] for one in rounds]) for name in first.metrics}
    failures = tuple(failure for one in rounds for failure in one.failures)
    axes = {"corner": np.arange(len(metrics["margin"]))}
    return replace(first, axes=axes, parameters=parameters, metrics=metrics, failures=failures)
