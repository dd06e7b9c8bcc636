"""The hybrid solver: it restarts at input steps, samples and switches, and locates each switch.

The same code runs as plain Python and compiled, so it allocates nothing and returns a status.
"""

import math
from typing import Any, NamedTuple

from ...blocks._node import compilable
from ...blocks._root import find_root
from .evaluate import evaluate
from .program import EVERYTHING, ONE
from .rosenbrock import Stepper, attempt, begin, interpolate, relax, softened

DONE, STOPPED, ROWS_FULL, EVENTS_FULL, CHATTER, STUCK, NOT_FINITE, PAUSED = range(8)
NOW, STEP, MARK, ROWS, EVENTS, GRID, STEPS, BREAK = range(8)  # places in `Log.cursor`

_SAME_TIME = 1e-13  # relative: 3·0.1 and 0.3 are one instant
_JUST_BEFORE = 1e-9  # relative: where a row shows the near side of a jump
_PAST_ZERO = 1e-10  # how far past its threshold a located switch is
_PATIENCE = 5000  # steps between pauses, in which progress is checked and Ctrl-C is heard
MOST_STEPS = 2e8  # that a run may be heading for


class Plan(NamedTuple):
    """What to run."""

    until: float
    tolerance: float
    max_step: float
    most_events: int  # the run ends at the instant that it has as many
    breaks: Any  # the times at which inputs change
    levels: Any  # a row for each break, with a value for each of `driven`
    driven: Any
    clocks: Any
    instant: Any  # the states to relax at a jump
    flags: Any  # the slot of each switch
    gates: Any  # the slot of each switch's clock: ONE if it is continuous, ZERO if it is frozen
    stops: Any  # whether setting each switch ends the run
    watched: Any  # the slots of the switches' margins, then of the signals
    grid: Any  # times at which to record
    every_step: bool  # whether to record the solver's own steps too


class Work(NamedTuple):
    """Buffers: the watched values at the start, middle and end of a step, and at one more place."""

    stepper: Stepper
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


@compilable
def _read(values: Any, watched: Any, into: Any) -> None:
    for k in range(len(watched)):
        into[k] = values[watched[k]]


@compilable
def _move(code: Any, values: Any, stepper: Stepper, s: float) -> None:
    interpolate(values, stepper, s)
    evaluate(code, values, EVERYTHING)


@compilable
def _extend(minimum: Any, maximum: Any, seen: Any) -> None:
    for k in range(len(seen)):
        if seen[k] < minimum[k]:
            minimum[k] = seen[k]
        if seen[k] > maximum[k]:
            maximum[k] = seen[k]


@compilable
def _record(values: Any, plan: Plan, log: Log, time: float) -> None:
    """Add a row, unless it is no later than the last. Past the buffer's end, only count it."""
    skipped = len(plan.flags)
    width = 1 + len(plan.watched) - skipped
    at = int(log.cursor[ROWS]) * width
    if at + width <= len(log.rows):
        if at and time <= log.rows[at - width]:
            return
        log.rows[at] = time
        for k in range(1, width):
            log.rows[at + k] = values[plan.watched[skipped + k - 1]]
    log.cursor[ROWS] += 1


@compilable
def _highest(values: Any, watched: Any, gates: Any) -> float:
    """The largest margin of a continuous switch."""
    highest = -1e300
    for k in range(len(gates)):
        if gates[k] == ONE:
            highest = max(highest, values[watched[k]])
    return highest


@compilable
def _overshoot(s: float, context: tuple[Any, Any, Stepper, Any, Any]) -> float:
    code, values, stepper, watched, gates = context
    _move(code, values, stepper, s)
    return _highest(values, watched, gates) - 2.0 * _PAST_ZERO


@compilable
def _survey(code: Any, values: Any, plan: Plan, work: Work, log: Log, reach: float) -> float:
    """Read the middle of the step's first `reach`, and its end. Return a share at which a switch is due, or −1."""
    stepper, first, middle, last, spare = work
    _move(code, values, stepper, 0.5 * reach)
    _read(values, plan.watched, middle)
    due = 0.5 * reach if _highest(values, plan.watched, plan.gates) > 3.0 * _PAST_ZERO else -1.0
    _move(code, values, stepper, reach)
    _read(values, plan.watched, last)
    if due < 0.0 and _highest(values, plan.watched, plan.gates) > 0.0:
        due = reach
    for k in range(len(plan.gates)):
        # A margin can rise and fall between those points: look at the summit of their parabola.
        bend, tilt = first[k] - 2.0 * middle[k] + last[k], last[k] - first[k]
        if plan.gates[k] == ONE and 2.0 * bend < -abs(tilt) - 1e-9:
            summit = reach * (0.5 - 0.25 * tilt / bend)
            _move(code, values, stepper, summit)
            if _highest(values, plan.watched, plan.gates) > 3.0 * _PAST_ZERO:
                due = summit if due < 0.0 else min(due, summit)
            elif due < 0.0:
                _read(values, plan.watched, spare)
                _extend(log.minimum, log.maximum, spare)
    return due


@compilable
def _cut_at_switch(code: Any, values: Any, plan: Plan, work: Work, log: Log) -> tuple[float, bool]:
    """How much of the step comes before any switch, and whether one ends it."""
    context = (code, values, work.stepper, plan.watched, plan.gates)
    reach, switches = 1.0, False
    while True:
        due = _survey(code, values, plan, work, log, reach)
        if due < 0.0 or (switches and (due == reach or reach < 1e-12)):
            return reach, switches
        low, high = _overshoot(0.0, context), _overshoot(due, context)
        reach, switches = find_root(_overshoot, context, 0.0, due, low, high, _PAST_ZERO), True


@compilable
def _flow(code: Any, values: Any, plan: Plan, work: Work, log: Log, stop: float) -> int:
    """Integrate from an evaluated state to `stop`, or to the first switch before it."""
    stepper, first, middle, last, _ = work
    cursor, integral = log.cursor, log.integral
    time, h = cursor[NOW], cursor[STEP]
    for i in range(len(stepper.states)):
        # A stiff method can stride over the transient that follows a jump, and misplace its area.
        rate = abs(values[stepper.rates[i]]) / (1.0 + abs(values[stepper.states[i]]))
        if rate * h > 0.05:
            h = 0.05 / rate
    while True:
        begin(code, values, stepper)
        growth = 6.0
        while True:
            h = min(h, plan.max_step)
            final = time + 1.01 * h >= stop
            size = stop - time if final else h
            error = attempt(code, values, stepper, size) / plan.tolerance
            if error <= 1.0 and softened(code, values, stepper, size, plan.instant):
                error = 25.0  # which shortens the step to 0.4
            factor = min(max(0.9 / math.sqrt(math.sqrt(error + 1e-30)), 0.1), growth)
            if error <= 1.0:
                h = max(h, size * factor) if final else size * factor
                break
            h, growth = size * factor, 1.0
            if h < 1e-16 * (1e-3 + time):
                return NOT_FINITE if error > 1e290 else STUCK

        reach, switches = _cut_at_switch(code, values, plan, work, log)
        later = stop if final and reach == 1.0 else time + reach * size
        jumps = switches or final
        _extend(log.minimum, log.maximum, middle)
        _extend(log.minimum, log.maximum, last)
        for k in range(len(first)):
            integral[k] += reach * size * (first[k] + 4.0 * middle[k] + last[k]) / 6.0
            first[k] = last[k]
        while cursor[GRID] < len(plan.grid) and plan.grid[int(cursor[GRID])] < later * (1.0 - _SAME_TIME):
            moment = plan.grid[int(cursor[GRID])]
            _move(code, values, stepper, (moment - time) / size)
            _record(values, plan, log, moment)
            cursor[GRID] += 1
        _move(code, values, stepper, reach)
        if plan.every_step:
            _record(values, plan, log, later * (1.0 - _JUST_BEFORE) if jumps else later)
        time = later
        cursor[NOW], cursor[STEP] = time, h
        cursor[STEPS] += 1
        if final:  # a dense input is not a lack of progress
            cursor[MARK] = -math.inf
        if cursor[STEPS] % _PATIENCE == 0:
            stuck = (time - cursor[MARK]) * MOST_STEPS < (plan.until - time) * _PATIENCE
            cursor[MARK] = time
            return STUCK if stuck else PAUSED
        if jumps:
            return DONE


@compilable
def _switch(code: Any, values: Any, plan: Plan, work: Work, log: Log, sampling: bool) -> int:
    """Flip the sampled switches that are due, or else the continuous ones.

    They go one at a time and upstream first, since one can undo another's cause.
    """
    flips, status, k = work.spare, DONE, 0
    for j in range(len(plan.flags)):
        flips[j] = 0.0
    evaluate(code, values, EVERYTHING)
    while k < len(plan.flags):
        gate = plan.gates[k]
        free = gate != ONE and values[gate] != 0.0 and flips[k] == 0.0 if sampling else gate == ONE  # once a sample
        if not (free and values[plan.watched[k]] > 0.0):
            k += 1
            continue
        at = 3 * int(log.cursor[EVENTS])
        if at == len(log.events):
            return EVENTS_FULL
        values[plan.flags[k]] = state = 1.0 - values[plan.flags[k]]
        log.events[at], log.events[at + 1], log.events[at + 2] = log.cursor[NOW], float(k), state
        log.cursor[EVENTS] += 1
        flips[k] += 1.0
        if flips[k] > 4.0:
            return CHATTER
        if (state and plan.stops[k]) or log.cursor[EVENTS] >= plan.most_events:
            status = STOPPED
        if not sampling:
            relax(code, values, work.stepper, plan.instant)
        evaluate(code, values, EVERYTHING)
        k = 0
    return status


@compilable
def _jump(code: Any, values: Any, plan: Plan, work: Work, log: Log, now: float) -> int:
    """All that takes no time: first the samples that are due, then the continuous switches."""
    relax(code, values, work.stepper, plan.instant)
    status, sampling = DONE, False
    for clock in plan.clocks:
        if values[clock + 1] * values[clock + 2] <= now:
            values[clock], sampling = 1.0, True
            values[clock + 2] += 1.0
    if sampling:
        status = _switch(code, values, plan, work, log, sampling)
        for clock in plan.clocks:
            values[clock] = 0.0
        relax(code, values, work.stepper, plan.instant)
    return max(status, _switch(code, values, plan, work, log, False))


@compilable
def integrate(code: Any, values: Any, plan: Plan, work: Work, log: Log) -> int:
    """Run from ``log.cursor[NOW]`` to ``plan.until``. `values` holds all the state, so a run can go on.

    After PAUSED, call it again with the same arguments.
    """
    cursor, row, width = log.cursor, int(log.cursor[BREAK]), len(plan.driven)
    while True:
        time = cursor[NOW]
        now = time * (1.0 + _SAME_TIME)
        while row < len(plan.breaks) and plan.breaks[row] <= now:
            if plan.breaks[row] >= time * (1.0 - _SAME_TIME):  # else an earlier call has passed it
                for k in range(width):
                    values[plan.driven[k]] = plan.levels[row * width + k]
            row += 1
        cursor[BREAK] = row
        stop = min(plan.breaks[row], plan.until) if row < len(plan.breaks) else plan.until
        status = _jump(code, values, plan, work, log, now)
        for clock in plan.clocks:
            stop = min(stop, values[clock + 1] * values[clock + 2])

        _read(values, plan.watched, work.first)
        _extend(log.minimum, log.maximum, work.first)
        for value in work.first:
            if not math.isfinite(value):
                return NOT_FINITE
        while cursor[GRID] < len(plan.grid) and plan.grid[int(cursor[GRID])] <= now:
            _record(values, plan, log, plan.grid[int(cursor[GRID])])
            cursor[GRID] += 1
        if plan.every_step and not (cursor[GRID] and plan.grid[int(cursor[GRID]) - 1] >= time * (1.0 - _SAME_TIME)):
            _record(values, plan, log, time)
        if cursor[ROWS] * (1 + len(plan.watched) - len(plan.flags)) > len(log.rows):
            return ROWS_FULL
        if status != DONE or now >= plan.until:
            return status
        status = _flow(code, values, plan, work, log, stop)
        if status != DONE:
            return status
