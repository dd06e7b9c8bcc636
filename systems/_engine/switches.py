"""Events: where in a step a switch is due, and what happens at that instant or at a sample.

A switch flips whenever its zero-crossing function g is positive. For a continuous switch the solver finds the first
such time on the step's interpolant, and cuts the step there. A sampled switch is looked at only when its block takes a
sample. See "Events" in docs/theory/solver.md.
"""

from ...blocks._framework.roots import find_root
from .buffers import CHATTER, DONE, EVENTS_FULL, STOPPED, Log, Plan, Slots, Step, Work
from .evaluate import Model, Values, evaluate
from .instant_states import settle_instant_states
from .program import ONE, ORIGIN, PERIOD, TAKEN
from .recording import read_watched, update_extremes
from .rosenbrock import move_to
from .routines import EVERYTHING

# A switch is located where g is between one and three times this. It is far above rounding errors, so that the switch
# does flip there, and far below any tolerance.
_PAST_ZERO = 1e-10
_LEAST_CURVATURE = 1e-9  # of g over a step; a smaller one may be rounding, and is not searched for a peak
_LEAST_FRACTION = 1e-12  # of a step; a switch nearer to the start than this is not located any better
_MAX_FLIPS = 4  # of one switch at one instant; a guess that leaves room for other switches to undo it twice
_NOWHERE = -1.0  # in the place of a fraction of a step


def _largest(values: Values, zero_crossings: Slots, flag_clocks: Slots) -> float:
    """The largest g of any continuous switch."""
    largest = -1e300
    for k in range(len(flag_clocks)):
        if flag_clocks[k] == ONE:
            largest = max(largest, values[zero_crossings[k]])
    return largest


def is_switch_due(values: Values, plan: Plan) -> bool:
    """Whether a continuous switch should flip."""
    return _largest(values, plan.watched, plan.flag_clocks) > 0.0


def _is_past_switch(values: Values, plan: Plan) -> bool:
    """Whether a continuous switch is further past its threshold than a located one can be."""
    return _largest(values, plan.watched, plan.flag_clocks) > 3.0 * _PAST_ZERO


def _peak(work: Work, k: int) -> float:
    """The fraction at which the parabola through the start, middle and end of the k-th g peaks, or _NOWHERE."""
    curvature, rise = work.first[k] - 2.0 * work.middle[k] + work.last[k], work.last[k] - work.first[k]
    return 0.5 - 0.25 * rise / curvature if 2.0 * curvature < -abs(rise) - _LEAST_CURVATURE else _NOWHERE


def may_hide_switch(plan: Plan, work: Work) -> bool:
    """Whether a continuous switch's g has a peak within the step."""
    hides = False
    for k in range(len(plan.flags)):
        hides |= plan.flag_clocks[k] == ONE and _peak(work, k) != _NOWHERE
    return hides


def _root_function(fraction: float, context: tuple[Model, Values, Step, Slots, Slots]) -> float:
    model, values, step, zero_crossings, flag_clocks = context
    move_to(model, values, step, fraction)
    return _largest(values, zero_crossings, flag_clocks) - 2.0 * _PAST_ZERO


def _scan(model: Model, values: Values, plan: Plan, work: Work, log: Log, extent: float) -> float:
    """Look for a switch in the step, up to the fraction `extent`. Return a fraction at which one is due, or _NOWHERE.

    This fills ``work.middle`` and ``work.last`` for that part of the step.
    """
    step, middle, last = work.step, work.middle, work.last
    move_to(model, values, step, 0.5 * extent)
    read_watched(values, plan, middle)
    due = 0.5 * extent if _is_past_switch(values, plan) else _NOWHERE
    move_to(model, values, step, extent)
    read_watched(values, plan, last)
    if due == _NOWHERE and is_switch_due(values, plan):
        due = extent
    # A g can rise through zero and fall back between the three points, so look at the peak of their parabola too.
    for k in range(len(plan.flags)):
        if plan.flag_clocks[k] == ONE and _peak(work, k) != _NOWHERE:
            peak = extent * _peak(work, k)
            move_to(model, values, step, peak)
            if _is_past_switch(values, plan):
                due = peak if due == _NOWHERE else min(due, peak)
            elif due == _NOWHERE:  # a near miss, at which a signal has its own peak
                read_watched(values, plan, work.scratch)
                update_extremes(log, work.scratch)
    return due


def find_first_switch(model: Model, values: Values, plan: Plan, work: Work, log: Log) -> tuple[float, bool]:
    """The fraction of the step that comes before any continuous switch, and whether a switch ends it.

    After each root, the part before it is scanned again, in case another switch comes earlier. ``work.middle`` and
    ``work.last`` are left with the watched values of the part that is returned.
    """
    context = (model, values, work.step, plan.watched, plan.flag_clocks)
    extent, found = 1.0, False
    while True:
        due = _scan(model, values, plan, work, log, extent)
        if due == _NOWHERE or (found and (due == extent or extent < _LEAST_FRACTION)):
            return extent, found
        at_start = _root_function(0.0, context)
        at_due = _root_function(due, context)
        extent = find_root(_root_function, context, 0.0, due, at_start, at_due, _PAST_ZERO)
        found = True


def flip_switches(model: Model, values: Values, plan: Plan, work: Work, log: Log, sampled: bool) -> int:
    """Evaluate everything, and flip the `sampled` switches that are due, or else the continuous ones. Return a status.

    They flip one at a time and upstream first, since one can take away another's cause.
    """
    progress, flips = log.progress, work.scratch
    for k in range(len(plan.flags)):
        flips[k] = 0.0
    evaluate(model, values, EVERYTHING)
    status, k = DONE, 0
    while k < len(plan.flags):
        clock = plan.flag_clocks[k]
        may_flip = clock == ONE
        if sampled:  # at most once in a sample, as in firmware
            may_flip = clock != ONE and values[clock] != 0.0 and flips[k] == 0.0
        if not (may_flip and values[plan.watched[k]] > 0.0):
            k += 1
            continue
        if progress.events == len(log.event_times):
            return EVENTS_FULL
        flag = 1.0 - values[plan.flags[k]]
        values[plan.flags[k]] = flag
        log.event_times[progress.events] = progress.time
        log.event_switches[progress.events] = k
        log.event_flags[progress.events] = flag
        progress.events += 1
        flips[k] += 1.0
        if flips[k] > _MAX_FLIPS:
            return CHATTER
        if (flag != 0.0 and plan.stops_run[k] != 0) or progress.events >= plan.settings.max_events:
            status = STOPPED
        if not sampled:
            settle_instant_states(model, values, plan, work.step)
        evaluate(model, values, EVERYTHING)
        k = 0
    return status


def next_sample_time(values: Values, clock: int) -> float:
    return values[clock + ORIGIN] + values[clock + PERIOD] * values[clock + TAKEN]


def take_samples(model: Model, values: Values, plan: Plan, work: Work, log: Log, now: float) -> tuple[int, bool]:
    """Run the sampled blocks that are due by `now`. Return a status, and whether there were any."""
    any_due = False
    for clock in plan.clocks:
        if next_sample_time(values, clock) <= now:
            values[clock] = 1.0
            values[clock + TAKEN] += 1.0
            any_due = True
    if not any_due:
        return DONE, False
    status = flip_switches(model, values, plan, work, log, any_due)
    for k in range(len(plan.sampled_states)):
        if values[plan.state_clocks[k]] != 0.0:
            values[plan.sampled_states[k]] = values[plan.next_values[k]]
    for clock in plan.clocks:
        values[clock] = 0.0
    if len(plan.sampled_states) > 0:
        evaluate(model, values, EVERYTHING)
    return status, True
