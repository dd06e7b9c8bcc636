"""`simulate`."""

import math
from dataclasses import replace

import numpy as np

from ..blocks._framework import checks as check
from ._engine.process import MOST_VALUES, TOLERANCE, Snapshot
from ._engine.solver import MOST_STEPS
from ._run import Run
from ._scenario import Scenario
from ._simulation import Simulation, System


def simulate(
    system: System,
    scenario: Scenario,
    *,
    output_step: float | None = None,
    tolerance: float = TOLERANCE,
    max_step: float | None = None,
    start: Run | None = None,
    compiled: bool | None = None,
) -> Run:
    """Run a `Drive`, a `Robot`, or any python-control system through a scenario.

    Events and the summary are found by the solver, whatever the output grid.

    Parameters
    ----------
    output_step
        Seconds between recorded points. By default the run has 1001 even points, the solver's own
        steps, and both sides of every jump; of over 20,000 samples it keeps about that many.
    tolerance
        The error allowed in a step, as a share of 1 + the size of each state.
    max_step
        The longest step in seconds. By default there is no limit or, if a block depends on time, a
        thousandth of the duration. Set it if your block does so more finely than that.
    start
        A run to go on from, with its states, latches and sample phase; the system may have changed. The new
        run's time goes on from its end, while the scenario's own times count from there.
    compiled
        True compiles the solver now if numba has not cached it, and False runs it as plain Python. By default
        it is compiled once there has been work enough to pay for that.

    Raises
    ------
    SimulationError
        If the solver cannot finish.
    """
    tolerance = check.number("tolerance", tolerance, low=1e-12, high=1e-3)
    check.instance("start", start, Run, optional=True)
    check.instance("compiled", compiled, bool, optional=True)
    if start and start._ending is None:
        raise ValueError("start was stored by a version that did not keep a run's last state; simulate it again")
    simulation = Simulation(system, scenario, tolerance, Snapshot(**start._ending) if start and start._ending else None)
    simulation.compiled, began, duration = compiled, simulation.time, scenario.duration
    if max_step is not None:
        simulation.max_step = check.number("max_step", max_step, low=duration / MOST_STEPS)
    if output_step is None:
        grid = np.linspace(0.0, duration, 1001)
    else:
        finest = duration * (1 + len(simulation.units)) / MOST_VALUES
        if check.number("output_step", output_step, above=0) < finest:
            raise ValueError(
                f"output_step must be >= {finest:.3g} for a run of {duration:g} s to fit in memory, got {output_step}"
            )
        grid = np.append(output_step * np.arange(math.ceil(duration / output_step * (1 - 1e-12))), duration)
    run = simulation.record(began + duration, began + grid, every_step=output_step is None)
    if start and (told := {event for event in start.events if event.time == began}):
        run = replace(run, summary=replace(run.summary, events=tuple(e for e in run.events if e not in told)))
    return run
