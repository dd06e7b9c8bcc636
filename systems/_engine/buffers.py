"""What the solver is given to work on. It allocates nothing, so that the same code runs compiled."""

from typing import Any, NamedTuple

import numpy as np

NOW, STEP, MARK, ROWS, EVENTS, GRID, STEPS, BREAK, LAST_ROW = range(9)  # places in `Log.cursor`
# Also there: the step that the glider is prepared for, how many samples to wait before preparing it again,
# and how long that wait was.
GLIDE, WAIT, PENALTY = range(9, 12)


class Plan(NamedTuple):
    """What to run."""

    until: float = 0.0
    tolerance: float = 0.0
    max_step: float = 0.0  # while time moves
    most_events: int = 0  # the run ends at the instant that it has as many
    spacing: float = 0.0  # the least time between the solver's own steps that it records; infinite for none
    spare: int = 0  # the first of as many free slots as there are states
    breaks: Any = ()  # the times at which inputs change
    levels: Any = ()  # a row for each break, with a value for each of `driven`
    grid: Any = ()  # times at which to record
    driven: Any = ()
    states: Any = ()
    rates: Any = ()
    instant: Any = ()  # the numbers of the states to relax at a jump
    clocks: Any = ()
    updates: Any = ()  # for each sampled state: its slot, that of its next value, and its clock
    flags: Any = ()  # the slot of each switch
    gates: Any = ()  # the slot of each switch's clock: ONE if it is continuous, ZERO if it is frozen
    stops: Any = ()  # whether setting each switch ends the run
    watched: Any = ()  # the slots of the switches' margins, then of the signals


class Stepper(NamedTuple):
    """The slots of n states and of their rates, and the buffers of a step."""

    states: Any
    rates: Any  # of a sliding state, a spare slot
    own_rates: Any
    pivots: Any
    start: Any
    slope: Any
    end: Any
    bow: Any
    skew: Any
    layers: Any  # for each state, 0 or the width over which it slides
    stages: Any  # 6·n
    jacobian: Any  # n·n
    factors: Any  # n·n


class Glider(NamedTuple):
    """The buffers of a step between samples."""

    gain: Any  # n·n
    growth: Any  # n·n
    defect: Any


class Work(NamedTuple):
    """The watched values at the start, middle and end of a step, and at one more place."""

    stepper: Stepper
    glider: Glider
    first: Any
    middle: Any
    last: Any
    spare: Any


class Log(NamedTuple):
    """What the run leaves."""

    cursor: Any
    rows: Any  # time, then each signal
    events: Any  # time, switch, whether it was set
    integral: Any  # of each watched value
    minimum: Any
    maximum: Any
    ending: Any  # the values on reaching the end, before anything happens at that instant


def buffers(plan: Plan, time: float, size: int, row_values: int, events: int, arrays: bool) -> tuple[Plan, Work, Log]:
    """For a run from `time`, on `size` values. Compiled code needs `arrays`; Python is faster on lists."""

    def floats(values: Any) -> Any:
        array = np.array(values, dtype=float)
        return array if arrays else array.tolist()

    def zeros(*sizes: int) -> list[Any]:
        return [np.zeros(size) if arrays else [0.0] * size for size in sizes]

    def slots(values: Any) -> Any:
        return np.array(values, dtype=np.uint32) if arrays else list(values)

    plan = Plan(*plan[:6], *map(floats, plan[6:9]), *map(slots, plan[9:]))
    n, m = len(plan.states), len(plan.watched)
    stepper = Stepper(
        plan.states, slots(plan.rates), plan.rates, slots([0] * n), *zeros(n, n, n, n, n, n, 6 * n, n * n, n * n)
    )
    cursor = floats([time, plan.until - time, time, 0, 0, 0, 0, 0, -np.inf, 0, 0, 0])
    extremes = (floats([start] * m) for start in (0.0, np.inf, -np.inf))
    log = Log(cursor, np.empty(row_values), np.empty(3 * events), *extremes, *zeros(size))
    return plan, Work(stepper, Glider(*zeros(n * n, n * n, n)), *zeros(m, m, m, m)), log


def example_buffers() -> tuple[Plan, Work, Log]:
    """Empty ones, of the types that compiled code takes."""
    return buffers(Plan(), 0.0, 0, 0, 0, arrays=True)
