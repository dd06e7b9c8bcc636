"""The hybrid solver: it restarts at input steps, samples and switches, and locates each switch.

The same code runs as plain Python and compiled, so it allocates nothing and returns a status.
"""

import math
from typing import Any

from ...blocks._framework.roots import find_root
from .buffers import (
    BREAK,
    EVENTS,
    GLIDE,
    GRID,
    LAST_ROW,
    MARK,
    NOW,
    PENALTY,
    ROWS,
    STEP,
    STEPS,
    WAIT,
    Log,
    Plan,
    Stepper,
    Work,
)
from .evaluate import evaluate
from .exponential_euler import foresee, glide, prepare
from .program import EVERYTHING, ONE, ORIGIN, PACE, PERIOD, TAKEN, TIME, UNSETTLED
from .rosenbrock import attempt, begin, interpolate, relax, softened
from .sliding_mode import find_sliders

DONE, STOPPED, ROWS_FULL, EVENTS_FULL, CHATTER, STUCK, NOT_FINITE, PAUSED = range(8)

_SAME_TIME = 1e-13  # relative: 3·0.1 and 0.3 are one instant
_JUST_BEFORE = 1e-9  # relative: where a row shows the near side of a jump
_PAST_ZERO = 1e-10  # how far past its threshold a located switch is
_PATIENCE = 500  # steps between pauses, in which Ctrl-C is heard
_REVIEW = 10 * _PATIENCE  # steps over which progress is judged
MOST_STEPS = 2e8  # that a run may be heading for


def _read(values: Any, watched: Any, into: Any) -> None:
    for k in range(len(watched)):
        into[k] = values[watched[k]]


def _move(code: Any, values: Any, stepper: Stepper, s: float) -> None:
    interpolate(values, stepper, s)
    evaluate(code, values, EVERYTHING)


def _extend(minimum: Any, maximum: Any, seen: Any) -> None:
    for k in range(len(seen)):
        if seen[k] < minimum[k]:
            minimum[k] = seen[k]
        if seen[k] > maximum[k]:
            maximum[k] = seen[k]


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


def _highest(values: Any, watched: Any, gates: Any) -> float:
    """The largest margin of a continuous switch."""
    highest = -1e300
    for k in range(len(gates)):
        if gates[k] == ONE:
            highest = max(highest, values[watched[k]])
    return highest


def _overshoot(s: float, context: tuple[Any, Any, Stepper, Any, Any]) -> float:
    code, values, stepper, watched, gates = context
    _move(code, values, stepper, s)
    return _highest(values, watched, gates) - 2.0 * _PAST_ZERO


def _survey(code: Any, values: Any, plan: Plan, work: Work, log: Log, reach: float) -> float:
    """Read the middle of the step's first `reach`, and its end. Return a share at which a switch is due, or −1."""
    stepper, _, first, middle, last, spare = work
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


def _record_within(code: Any, values: Any, plan: Plan, stepper: Stepper, log: Log, size: float, later: float) -> None:
    """Record the grid's points in a step of `size` that is taken until `later`."""
    cursor = log.cursor
    while cursor[GRID] < len(plan.grid) and plan.grid[int(cursor[GRID])] < later * (1.0 - _SAME_TIME):
        moment = plan.grid[int(cursor[GRID])]
        _move(code, values, stepper, (moment - cursor[NOW]) / size)
        _record(values, plan, log, moment)
        cursor[GRID] += 1


def _glide(code: Any, values: Any, plan: Plan, work: Work, log: Log, stop: float) -> bool:
    """Take the foreseen step to the next sample, unless it proves inaccurate or a continuous switch is due."""
    stepper, glider, first, _, last, _ = work
    cursor, size = log.cursor, stop - log.cursor[NOW]
    if not glide(code, values, plan, stepper, glider, size) or _highest(values, plan.watched, plan.gates) > 0.0:
        _move(code, values, stepper, 0.0)
        return False
    _read(values, plan.watched, last)
    _extend(log.minimum, log.maximum, last)
    for k in range(len(first)):
        log.integral[k] += 0.5 * size * (first[k] + last[k])
    _record_within(code, values, plan, stepper, log, size, stop)
    if stop >= cursor[LAST_ROW] + plan.spacing:
        _move(code, values, stepper, 1.0)
        _record(values, plan, log, stop * (1.0 - _JUST_BEFORE))
        cursor[LAST_ROW] = stop
    for i in range(len(plan.states)):
        values[plan.states[i]] = stepper.end[i]
    cursor[NOW], cursor[MARK], cursor[PENALTY] = stop, -math.inf, 0.9 * cursor[PENALTY]
    return True


def _flow(code: Any, values: Any, plan: Plan, work: Work, log: Log, stop: float, breaks: bool) -> int:
    """Integrate from an evaluated state to `stop`, where an input `breaks` or not, or to the first switch before it."""
    stepper, _, first, middle, last, _ = work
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
            h = min(h, plan.max_step) if values[PACE] else h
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
        _record_within(code, values, plan, stepper, log, size, later)
        _move(code, values, stepper, reach)
        if plan.spacing < math.inf and (switches or (final and breaks) or later >= cursor[LAST_ROW] + plan.spacing):
            _record(values, plan, log, later * (1.0 - _JUST_BEFORE) if jumps else later)
            cursor[LAST_ROW] = later
        time = later
        cursor[NOW], cursor[STEP] = time, h
        cursor[STEPS] += 1
        if final:  # a dense input is not a lack of progress
            cursor[MARK] = -math.inf
        if cursor[STEPS] % _REVIEW == 0:
            if (time - cursor[MARK]) * MOST_STEPS < (plan.until - time) * _REVIEW:
                return STUCK
            cursor[MARK] = time
        if cursor[STEPS] % _PATIENCE == 0 or values[UNSETTLED]:
            find_sliders(code, values, plan, work)
            return PAUSED
        if jumps:
            return DONE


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


def _next_sample(values: Any, clock: int) -> float:
    return values[clock + ORIGIN] + values[clock + PERIOD] * values[clock + TAKEN]


def _sample(code: Any, values: Any, plan: Plan, work: Work, log: Log, now: float) -> tuple[int, bool]:
    """Take the samples that are due. The status, and whether there were any."""
    status, sampling = DONE, False
    for clock in plan.clocks:
        if _next_sample(values, clock) <= now:
            values[clock], sampling = 1.0, True
            values[clock + TAKEN] += 1.0
    if sampling:
        status = _switch(code, values, plan, work, log, sampling)
        for k in range(0, len(plan.updates), 3):
            if values[plan.updates[k + 2]]:
                values[plan.updates[k]] = values[plan.updates[k + 1]]
        for clock in plan.clocks:
            values[clock] = 0.0
        if len(plan.updates):
            evaluate(code, values, EVERYTHING)
    return status, sampling


def _may_glide(values: Any, plan: Plan, work: Work, log: Log, size: float) -> bool:
    """Whether to try a glide, just after a sample. Preparing one is costly, so each makes the next wait longer."""
    cursor, stepper = log.cursor, work.stepper
    cursor[WAIT] -= 1.0
    if not cursor[STEPS] or (values[PACE] and size > plan.max_step):  # the first step gives the Jacobian
        return False
    for layer in stepper.layers:
        if layer:
            return False
    if abs(size - cursor[GLIDE]) > 1e-6 * size:
        if cursor[WAIT] > 0.0:
            return False
        prepare(stepper, work.glider, size)
        cursor[GLIDE] = size
        cursor[WAIT] = cursor[PENALTY] = min(1.5 * cursor[PENALTY] + 1.0, 200.0)
    if _highest(values, plan.watched, plan.gates) <= 0.0 and foresee(values, plan, stepper, work.glider):
        return True
    if cursor[WAIT] < -50.0:  # it may be the Jacobian that foresees too much
        cursor[GLIDE] = 0.0
    return False


def integrate(code: Any, values: Any, plan: Plan, work: Work, log: Log) -> int:
    """Run from ``log.cursor[NOW]`` to ``plan.until``. `values` holds all the state, so a run can go on.

    After PAUSED, call it again with the same arguments.
    """
    cursor, row, width, glides = log.cursor, int(log.cursor[BREAK]), len(plan.driven), 0
    glided = False
    while True:
        time, events = cursor[NOW], cursor[EVENTS]
        now = time * (1.0 + _SAME_TIME)
        if now >= plan.until:
            for k in range(len(log.ending)):
                log.ending[k] = values[k]
        if values[PACE]:
            values[TIME] = time
        while row < len(plan.breaks) and plan.breaks[row] <= now:
            if plan.breaks[row] >= time * (1.0 - _SAME_TIME):  # else an earlier call has passed it
                for k in range(width):
                    values[plan.driven[k]] = plan.levels[row * width + k]
            row += 1
        cursor[BREAK] = row
        stop = next_break = min(plan.breaks[row], plan.until) if row < len(plan.breaks) else plan.until

        # All that takes no time: first the samples that are due, then the continuous switches.
        if not glided:
            relax(code, values, work.stepper, plan.instant)
        status, sampled = _sample(code, values, plan, work, log, now)
        for clock in plan.clocks:
            stop = min(stop, _next_sample(values, clock))
        breaks = stop >= next_break * (1.0 - _SAME_TIME)
        gliding = sampled and not breaks and _may_glide(values, plan, work, log, stop - time)
        if not gliding:
            if sampled:
                relax(code, values, work.stepper, plan.instant)
            status = max(status, _switch(code, values, plan, work, log, False))

        _read(values, plan.watched, work.first)
        _extend(log.minimum, log.maximum, work.first)
        total = 0.0
        for value in work.first:
            total += value
        if not math.isfinite(total) or values[UNSETTLED]:
            return NOT_FINITE
        while cursor[GRID] < len(plan.grid) and plan.grid[int(cursor[GRID])] <= now:
            _record(values, plan, log, plan.grid[int(cursor[GRID])])
            cursor[GRID] += 1
        on_grid = cursor[GRID] > 0 and plan.grid[int(cursor[GRID]) - 1] >= time * (1.0 - _SAME_TIME)
        notable = cursor[LAST_ROW] == time or cursor[EVENTS] > events or not cursor[ROWS]
        if plan.spacing < math.inf and notable and not on_grid:
            _record(values, plan, log, time)
        if cursor[ROWS] * (1 + len(plan.watched) - len(plan.flags)) > len(log.rows):
            return ROWS_FULL
        if status != DONE or now >= plan.until:
            return status

        glided = gliding and _glide(code, values, plan, work, log, stop)
        if glided:
            glides += 1
            if glides == _REVIEW:
                return PAUSED
            continue
        if gliding:
            cursor[GLIDE] = 0.0  # so that it takes a new Jacobian
        status = _flow(code, values, plan, work, log, stop, breaks)
        if status != DONE:
            return status
