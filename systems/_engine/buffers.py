"""The solver's arguments: what to run, space to work in, and space for the results.

The solver allocates nothing, so that the same code runs as Python and compiled. Every buffer is therefore made here,
as a list for Python, which is faster on lists, or as an array for compiled code. All are flat: entry (i, j) of a
matrix with n columns is at i·n + j.

Throughout the solver, n is the number of continuous states. The *watched* values are each switch's zero-crossing
function, followed by each signal.
"""

import math
from collections.abc import MutableSequence, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

Floats = MutableSequence[float]
Integers = MutableSequence[int]
Slots = Sequence[int]

STAGES = 6  # of RODAS4

# The statuses that the solver returns. Where two apply, it returns the larger.
DONE = 0
STOPPED = 1  # at an event, as the plan asks
ROWS_FULL = 2
EVENTS_FULL = 3
CHATTER = 4  # a switch flips endlessly at one instant
STUCK = 5  # the steps have become too small
NOT_FINITE = 6
PAUSED = 7  # call it again to go on


class Settings(NamedTuple):
    """The numbers that govern a run."""

    until: float = 0.0  # s
    tolerance: float = 0.0  # the error allowed in a step, over 1 + |state|
    max_step: float = 0.0  # s; it applies only while the blocks' time moves
    max_events: int = 0  # the run ends at the instant at which it has this many
    row_spacing: float = 0.0  # s; the least time between the solver's own steps that it records, infinite for none


class Plan(NamedTuple):
    """What to run. The solver does not change it."""

    settings: Settings = Settings()
    # Inputs and output times
    breaks: Any = ()  # s; the times at which inputs change
    levels: Any = ()  # the matrix of the inputs' values, by break and by entry of `driven`
    grid: Any = ()  # s; the times at which to record
    driven: Slots = ()  # the slots that `levels` go into
    # Continuous states
    states: Slots = ()
    rates: Slots = ()
    spare_slots: Slots = ()  # a free slot for each
    instant: Sequence[int] = ()  # the numbers of those that only break an algebraic loop
    # Sampling
    clocks: Slots = ()
    sampled_states: Slots = ()
    next_values: Slots = ()  # for each sampled state, what it becomes
    state_clocks: Slots = ()  # for each sampled state, when it does so
    # Switches, upstream first
    flags: Slots = ()
    flag_clocks: Slots = ()  # for each, its clock; ONE if it is continuous, and ZERO if it is frozen
    stops_run: Sequence[int] = ()  # for each, whether setting it ends the run
    watched: Slots = ()


_PLAN_FLOATS = ("breaks", "levels", "grid")


class LU(NamedTuple):
    """A matrix of up to n rows and then, in its place, its LU factors. See `lu`."""

    matrix: Floats  # n·n
    pivots: Integers  # for each k, the row that was exchanged with row k
    lower: Integers  # n·n; row k lists the rows below k that have a nonzero in column k
    upper: Integers  # n·n; row k lists the columns after k that have a nonzero in row k
    lower_counts: Integers  # the lengths of those lists
    upper_counts: Integers


class Step(NamedTuple):
    """One step of the continuous states x.

    At the fraction s of the step, x = start + s·(end − start) + s·(1 − s)·(quadratic + s·cubic).
    """

    states: Slots
    own_rates: Slots  # as the blocks compute them
    rates: Integers  # the slots that are integrated: a state's own rate or, if it slides, a spare slot
    layer_widths: Floats  # for each state, 0 or its boundary layer's half width over 1 + |x|; see `sliding_mode`
    start: Floats
    slope: Floats  # dx/dt at the start
    end: Floats
    quadratic: Floats
    cubic: Floats
    stages: Floats  # STAGES·n
    jacobian: Floats  # n·n; entry (i, j) is ∂(rate i)/∂(state j)
    lu: LU


class Propagator(NamedTuple):
    """An exponential step of size h on a Jacobian J. See `exponential_euler`."""

    gain: Floats  # n·n; the integral of exp(J·t) from 0 to h
    growth: Floats  # n·n; exp(J·h) − I
    state: Floats  # n; the predicted state after h
    rate: Floats  # n; its rate if the equations are linear, and later the defect in that


class Work(NamedTuple):
    """Space to work in."""

    step: Step
    whole: Propagator  # over the interval between two samples
    half: Propagator  # over half of it
    first: Floats  # the watched values at the start of a step
    middle: Floats
    last: Floats
    scratch: Floats  # as long as those


@dataclass(slots=True)
class Progress:
    """How far a run has come. Compiled code gets a numpy record with these fields."""

    time: float = 0.0  # s
    step_size: float = 0.0  # s; the next one to try
    steps: int = 0  # the Rosenbrock steps that were accepted
    review_time: float = 0.0  # s; when progress was last reviewed, or −∞ to excuse the next review
    next_break: int = 0  # an index into `Plan.breaks`
    next_grid: int = 0  # an index into `Plan.grid`
    rows: int = 0  # the number recorded, including any that did not fit
    last_row_time: float = -math.inf  # s; the end of the last step that was recorded
    events: int = 0
    prepared_size: float = 0.0  # s; the step for which the propagator was made, or 0 if it is out of date
    samples_to_wait: float = 0.0  # before a new propagator may be made
    last_wait: float = 0.0  # samples


_PROGRESS_RECORD = np.dtype((np.record, [(field.name, field.type) for field in fields(Progress)]))


class Log(NamedTuple):
    """What a run leaves."""

    progress: Progress
    rows: Any  # the matrix of recorded points: each row has the time and then each signal
    grid_integrals: Any  # empty, or the matrix of each signal's integral so far, by grid point and signal
    event_times: Any  # s
    event_switches: Any  # the number of the switch that flipped
    event_flags: Any  # its new value
    integral: Floats  # of each watched value over time
    minimum: Floats
    maximum: Floats
    ending: Floats  # every slot's value on reaching the end, before any sample or switch at that instant


class Capacity(NamedTuple):
    """The sizes of a log."""

    slots: int = 0
    row_values: int = 0
    events: int = 0
    grid_integrals: int = 0


def make_buffers(plan: Plan, time: float, capacity: Capacity, arrays: bool) -> tuple[Plan, Work, Log]:
    """The solver's arguments for a run that starts at `time` (s), as arrays or else as lists."""

    def floats(values: Any) -> Any:
        array = np.ascontiguousarray(values, dtype=float)
        return array if arrays else array.tolist()

    def integers(values: Any) -> Any:
        return np.array(values, dtype=np.uint32) if arrays else list(values)

    def zeros(size: int) -> Any:
        return np.zeros(size) if arrays else [0.0] * size

    def indices(size: int) -> Any:
        return np.zeros(size, np.uint32) if arrays else [0] * size

    converted = {
        name: floats(values) if name in _PLAN_FLOATS else integers(values)
        for name, values in plan._asdict().items()
        if name != "settings"
    }
    plan = Plan(plan.settings, **converted)
    n, watched = len(plan.states), len(plan.watched)
    step = Step(
        states=plan.states,
        own_rates=plan.rates,
        rates=integers(plan.rates),
        layer_widths=zeros(n),
        start=zeros(n),
        slope=zeros(n),
        end=zeros(n),
        quadratic=zeros(n),
        cubic=zeros(n),
        stages=zeros(STAGES * n),
        jacobian=zeros(n * n),
        lu=LU(zeros(n * n), indices(n), indices(n * n), indices(n * n), indices(n), indices(n)),
    )
    whole, half = (Propagator(zeros(n * n), zeros(n * n), zeros(n), zeros(n)) for _ in range(2))
    work = Work(step, whole, half, zeros(watched), zeros(watched), zeros(watched), zeros(watched))
    progress: Any = Progress(time=time, step_size=plan.settings.until - time, review_time=time)
    if arrays:
        record = tuple(getattr(progress, name) for name in Progress.__slots__)
        progress = np.array([record], _PROGRESS_RECORD)[0]
    log = Log(
        progress,
        rows=np.empty(capacity.row_values),
        grid_integrals=np.empty(capacity.grid_integrals),
        event_times=np.empty(capacity.events),
        event_switches=np.empty(capacity.events, np.int64),
        event_flags=np.empty(capacity.events),
        integral=zeros(watched),
        minimum=floats([math.inf] * watched),
        maximum=floats([-math.inf] * watched),
        ending=zeros(capacity.slots),
    )
    return plan, work, log
