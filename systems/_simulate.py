"""`simulate`: checks its options, chooses the times to record, and runs a `Simulation` once."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..blocks._framework import checks as check
from ..blocks._framework.checks import Array
from ._engine.process import MOST_VALUES, TOLERANCE, Snapshot
from ._engine.solver import MOST_STEPS
from ._run import Run
from ._scenario import Scenario
from ._simulation import Simulation, System

_DEFAULT_POINTS = 1001  # enough for a plot. The summary and the events do not depend on it.
_ROUNDING = 1e-12  # relative. Two times that are this close count as one, as 3·0.1 and 0.3 do.


def simulate(
    system: System,
    scenario: Scenario,
    *,
    output_step: float | None = None,
    tolerance: float = TOLERANCE,
    max_step: float | None = None,
    start: Run | None = None,
    compiled: bool | None = None,
    times: ArrayLike | None = None,
    window: ArrayLike | None = None,
) -> Run:
    """Run a drive, a robot or any python-control system through a scenario.

    The solver locates the events and gathers the summary itself, so neither depends on which times are recorded.

    Parameters
    ----------
    system : Drive, Robot or python-control system
        What to simulate.
    scenario : Scenario
        Its inputs and initial conditions.
    output_step : float, optional
        The time between recorded points, in s. By default the run has 1001 even points, the solver's own steps, and
        both sides of every jump. Of more than 20,000 firmware samples it keeps about that many.
    tolerance : float, optional
        The error allowed in one step, as a fraction of 1 + the size of each state.
    max_step : float, optional
        The longest step in s. By default there is no limit or, if a block depends on the time, it is a thousandth of
        the duration. Set it if your block changes more quickly than that.
    start : Run, optional
        A run to go on from, with its states, latches and sample phase. The system may have changed since. The new
        run's time goes on from the end of that one, while the scenario's times and `times` count from there.
    compiled : bool, optional
        True compiles the solver now, unless numba has cached it, and False runs it as plain Python. By default it is
        compiled once there has been enough work to pay for that.
    times : array_like, optional
        The times to record, in place of `output_step`. They are in s, in rising order, from 0 to the duration. A
        signal that jumps at one of them is recorded after the jump.
    window : float or array_like, optional
        With `times` or `output_step`, record each signal's mean over this many seconds before each time, as an encoder
        or a meter reports it. An array gives a length for each time. A window is cut off at the start of the run, and
        one with no length gives the value at that instant.

    Returns
    -------
    Run
        The signals, the events and a summary.

    Raises
    ------
    SimulationError
        If the solver cannot finish.
    TypeError, ValueError
        If an option is out of range, or the scenario does not fit the system's inputs.

    Examples
    --------
    >>> from ptcdrive.blocks import DCLink, parts
    >>> from ptcdrive.systems import Drive
    >>> drive = Drive(parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("HR30-090"), DCLink(7.2))
    >>> run = simulate(drive, Scenario(6.0, command=1.0, locked=True), times=[0.0, 2.0, 4.0])
    >>> round(run.trip_time, 2), run["fuse_temperature"].round()
    (4.61, array([25., 58., 90.]))
    """
    tolerance = check.number("tolerance", tolerance, low=1e-12, high=1e-3)
    check.instance("start", start, Run, optional=True)
    check.instance("compiled", compiled, bool, optional=True)
    if times is not None and output_step is not None:
        raise ValueError("give times or an output_step, not both")
    if window is not None and times is None and output_step is None:
        raise ValueError("a window needs the times at which it ends; give times or an output_step too")

    simulation = Simulation(system, scenario, tolerance, _last_state(start) if start else None)
    simulation.compiled = compiled
    began, duration = simulation.time, scenario.duration
    if max_step is not None:
        simulation.max_step = check.number("max_step", max_step, low=duration / MOST_STEPS)

    if times is not None:
        grid = _checked_times(times, duration, began)
    elif output_step is not None:
        grid = _even_times(output_step, duration, len(simulation.units))
    else:
        grid = np.linspace(0.0, duration, _DEFAULT_POINTS)
    if window is None:
        run = simulation.record(began + duration, began + grid, every_step=times is None and output_step is None)
    else:
        run = simulation.record_means(began + duration, began + _window_starts(grid, window), began + grid)
    return _without_repeated_events(run, start, began) if start else run


def _last_state(run: Run) -> Snapshot:
    if run._ending is None:
        raise ValueError("start was stored by a version that did not keep a run's last state; simulate it again")
    return Snapshot(**run._ending)


def _even_times(output_step: float, duration: float, signal_count: int) -> Array:
    """The multiples of `output_step` that are under the duration, and then the duration."""
    finest = duration * (1 + signal_count) / MOST_VALUES
    if check.number("output_step", output_step, above=0) < finest:
        raise ValueError(
            f"output_step must be >= {finest:.3g} for a run of {duration:g} s to fit in memory, got {output_step}"
        )
    count = math.ceil(duration / output_step * (1 - _ROUNDING))
    return np.append(output_step * np.arange(count), duration)


def _checked_times(times: ArrayLike, duration: float, began: float) -> Array:
    grid = np.atleast_1d(check.numbers("times", times, low=0))
    if grid.ndim > 1 or not grid.size:
        raise ValueError(f"times must be a list of at least one time, got an array of shape {grid.shape}")
    if grid.max() > duration * (1 + _ROUNDING):
        origin = ", counted from the end of start=" if began else ""
        raise ValueError(f"times must be within the scenario's {duration:g} s{origin}, got {grid.max():.15g}")
    grid = np.minimum(grid, duration)
    out_of_order = np.flatnonzero(np.diff(began + grid) <= 0)
    if out_of_order.size:
        first = out_of_order[0]
        raise ValueError(f"times must rise, got {grid[first + 1]:g} after {grid[first]:g}")
    return grid


def _window_starts(ends: Array, window: ArrayLike) -> Array:
    lengths = check.numbers("window", window, low=0)
    if lengths.ndim and lengths.shape != ends.shape:
        raise ValueError(f"window must be one length, or one for each of the {len(ends)} times, got {lengths.size}")
    return np.maximum(ends - lengths, 0.0)


def _without_repeated_events(run: Run, start: Run, began: float) -> Run:
    """Drop the events that `start` reported at its last instant, which the run that goes on from it meets again."""
    reported = {event for event in start.events if event.time == began}
    if not reported:
        return run
    events = tuple(event for event in run.events if event not in reported)
    return replace(run, summary=replace(run.summary, events=events))
