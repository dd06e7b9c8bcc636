"""The solver's main loop, for a hybrid system: continuous states, sampled blocks, switches and piecewise inputs.

The equations are smooth only between *instants*: breaks in the inputs, samples and switches. `integrate` therefore
alternates between two things.

1. At an instant, in no time: it applies the inputs, takes the samples that are due, and flips the switches.
2. It integrates to the next instant. From one sample to the next it first tries a single exponential Euler step.
   Otherwise it takes Rosenbrock steps with error control, and cuts a step short at the first switch.

It assumes that each equation is a function of its arguments alone, and it knows of a jump only if that is a break, a
sample or a switch. Any other jump is left to the error control. docs/theory/solver.md describes the methods.

The same code runs as Python and compiled, so it allocates nothing, and returns a status in the place of an exception.
`model` holds the equations, and `values` the present value in each slot. `buffers` defines `plan`, `work` and `log`.
Three slots matter here. TIME is the time that the blocks see. TIME_RATE is 1, or 0 after the scenario's end, when that
time stands still. UNSETTLED is set if a loop through a Python block has not converged, which ends the run.
"""

import math

from .buffers import DONE, NOT_FINITE, PAUSED, ROWS_FULL, STUCK, Log, Plan, Step, Work
from .evaluate import Model, Values
from .exponential_euler import CURVED, STRAIGHT, UNRESOLVED, correct, predict, prepare_propagators
from .instant_states import settle_instant_states
from .program import TIME, TIME_RATE, UNSETTLED
from .recording import (
    JUST_BEFORE,
    SAME_TIME,
    is_row_due,
    read_watched,
    record_instant,
    record_row,
    record_step,
    records_steps,
    row_width,
    update_extremes,
)
from .rosenbrock import FAILED, lost_stiffness, move_to, start_step, try_step
from .sliding_mode import find_sliding_states
from .switches import find_first_switch, flip_switches, is_switch_due, may_hide_switch, next_sample_time, take_samples

# Step-size control: docs/theory/solver.md, equation (5). These are customary values, and a matter of speed.
_SAFETY = 0.9
_MIN_FACTOR = 0.1
_MAX_FACTOR = 6.0
_STRETCH = 1.01  # a step may be this much longer, so as to reach an instant
_UNTRUSTED_ERROR = 25.0  # tolerances; given to a step whose estimate cannot be trusted, which shortens it to 0.4

_FIRST_MOVE = 0.05  # a guess: the most that a state's rate may move it in the first step after a jump, over 1 + |state|

# When a run pauses, and when it is given up. These are choices. A pause restarts the steps as an instant does, so it
# can move a result within the tolerance.
MOST_STEPS = 2e8  # that a run may be heading for
_STEPS_PER_PAUSE = 500  # at a pause the solver looks for sliding modes, and its caller sees how far it has come
_STEPS_PER_REVIEW = 10 * _STEPS_PER_PAUSE

# When to make a new propagator for the exponential step, which costs several Rosenbrock steps. A matter of speed.
_SAME_SIZE = 1e-6  # relative; sample intervals differ by rounding
_WAIT_GROWTH = 1.5  # each new propagator lengthens the wait for the next
_WAIT_DECAY = 0.9  # and each step that succeeds shortens it
_MAX_WAIT = 200.0  # samples
_STALE_AFTER = 50.0  # samples past the wait, after which a refused step is blamed on an old Jacobian


def integrate(model: Model, values: Values, plan: Plan, work: Work, log: Log) -> int:
    """Run from ``log.progress.time`` to ``plan.settings.until``, and return a status.

    `values` holds the whole state, so that a later run can go on from it. After PAUSED, call this again with the same
    arguments.
    """
    progress, until = log.progress, plan.settings.until
    exponential_steps, inputs_change = 0, True
    while True:
        time, events_before = progress.time, progress.events
        now = time * (1.0 + SAME_TIME)  # whatever is due by then belongs to this instant
        if now >= until:
            for slot in range(len(log.ending)):
                log.ending[slot] = values[slot]

        # The instant: inputs, then samples, then continuous switches.
        next_break = _apply_inputs(values, plan, log)
        if inputs_change:
            settle_instant_states(model, values, plan, work.step)
        status, sampled = take_samples(model, values, plan, work, log, now)
        stop = next_break
        for clock in plan.clocks:
            stop = min(stop, next_sample_time(values, clock))
        stops_at_break = stop >= next_break * (1.0 - SAME_TIME)
        path = UNRESOLVED
        if sampled and not stops_at_break:
            path = _predict_exponential_step(values, plan, work, log, stop - time)
        # A predicted step means that no continuous switch is due, and that the instant states are as good as settled.
        # Both still hold if the step later fails its check, so the Rosenbrock method can then start from here too.
        if path == UNRESOLVED:
            if sampled:
                settle_instant_states(model, values, plan, work.step)
            switching = flip_switches(model, values, plan, work, log, sampled=False)
            status = max(status, switching)  # the graver: a failure is above STOPPED, which is above DONE

        read_watched(values, plan, work.first)
        update_extremes(log, work.first)
        if not _all_finite(work) or values[UNSETTLED] != 0.0:
            return NOT_FINITE
        record_instant(values, plan, work, log, progress.events > events_before)
        if progress.rows * row_width(plan) > len(log.rows):
            return ROWS_FULL
        if status != DONE or now >= until:
            return status

        # The interval to the next instant.
        inputs_change = stops_at_break
        if path != UNRESOLVED and _take_exponential_step(model, values, plan, work, log, stop, path):
            exponential_steps += 1
            if exponential_steps == _STEPS_PER_REVIEW:
                return PAUSED
        else:
            status = _take_rosenbrock_steps(model, values, plan, work, log, stop, stops_at_break)
            if status != DONE:
                return status


def _apply_inputs(values: Values, plan: Plan, log: Log) -> float:
    """Set the time and any inputs that change now. Return the time of the next break, or of the run's end."""
    progress, breaks, time, width = log.progress, plan.breaks, log.progress.time, len(plan.driven)
    if values[TIME_RATE] != 0.0:
        values[TIME] = time
    while progress.next_break < len(breaks) and breaks[progress.next_break] <= time * (1.0 + SAME_TIME):
        if breaks[progress.next_break] >= time * (1.0 - SAME_TIME):  # or else an earlier run has applied it
            for k in range(width):
                values[plan.driven[k]] = plan.levels[progress.next_break * width + k]
        progress.next_break += 1
    if progress.next_break < len(breaks):
        return min(breaks[progress.next_break], plan.settings.until)
    return plan.settings.until


def _all_finite(work: Work) -> bool:
    total = 0.0
    for value in work.first:
        total += value
    return math.isfinite(total)


def _predict_exponential_step(values: Values, plan: Plan, work: Work, log: Log, size: float) -> int:
    """Just after a sample, predict an exponential step of `size` seconds. Return its path, or UNRESOLVED for none."""
    progress = log.progress
    progress.samples_to_wait -= 1.0
    if progress.steps == 0:  # there is no Jacobian yet
        return UNRESOLVED
    if values[TIME_RATE] != 0.0 and size > plan.settings.max_step:
        return UNRESOLVED
    for width in work.step.layer_widths:  # nonzero for a state in a sliding mode, which only Rosenbrock steps follow
        if width != 0.0:
            return UNRESOLVED
    if abs(size - progress.prepared_size) > _SAME_SIZE * size:
        if progress.samples_to_wait > 0.0:
            return UNRESOLVED
        prepare_propagators(work, size)
        progress.prepared_size = size
        progress.last_wait = min(_WAIT_GROWTH * progress.last_wait + 1.0, _MAX_WAIT)
        progress.samples_to_wait = progress.last_wait
    path = UNRESOLVED if is_switch_due(values, plan) else predict(values, plan, work, size)
    if path == UNRESOLVED and progress.samples_to_wait < -_STALE_AFTER:
        progress.prepared_size = 0.0
    return path


def _check_exponential_step(model: Model, values: Values, plan: Plan, work: Work, size: float, path: int) -> bool:
    """Whether the predicted step is accurate and passes no switch. This fills ``work.middle`` and ``work.last``."""
    if path == CURVED:
        if not correct(model, values, plan, work.step, work.half, 0.5 * size) or is_switch_due(values, plan):
            return False
        read_watched(values, plan, work.middle)
    if not correct(model, values, plan, work.step, work.whole, size) or is_switch_due(values, plan):
        return False
    read_watched(values, plan, work.last)
    if path == STRAIGHT:
        for k in range(len(work.middle)):
            work.middle[k] = 0.5 * (work.first[k] + work.last[k])
    return path == STRAIGHT or not may_hide_switch(plan, work)


def _take_exponential_step(
    model: Model, values: Values, plan: Plan, work: Work, log: Log, stop: float, path: int
) -> bool:
    """Take the predicted step to `stop`. If it fails its check, go back and return False."""
    progress, step = log.progress, work.step
    size = stop - progress.time
    if not _check_exponential_step(model, values, plan, work, size, path):
        move_to(model, values, step, 0.0)
        progress.prepared_size = 0.0
        return False
    for i in range(len(plan.states)):
        step.end[i] = work.whole.state[i]
    if path == CURVED:
        update_extremes(log, work.middle)
    update_extremes(log, work.last)
    record_step(model, values, plan, work, log, size, size, stop)
    if is_row_due(plan, log, stop):
        move_to(model, values, step, 1.0)
        record_row(values, plan, log, stop * (1.0 - JUST_BEFORE))
        progress.last_row_time = stop
    for i in range(len(plan.states)):
        values[plan.states[i]] = step.end[i]
    progress.time = stop
    progress.review_time = -math.inf
    progress.last_wait *= _WAIT_DECAY
    return True


def _take_rosenbrock_steps(
    model: Model, values: Values, plan: Plan, work: Work, log: Log, stop: float, stops_at_break: bool
) -> int:
    """Integrate from evaluated values to `stop`, or to the first switch before it. Return a status."""
    progress, step = log.progress, work.step
    progress.step_size = _first_step_size(values, step, progress.step_size)
    while True:
        status, size, reaches_stop = _find_accurate_step(model, values, plan, step, log, stop)
        if status != DONE:
            return status
        fraction, switches = find_first_switch(model, values, plan, work, log)
        end_time = stop if reaches_stop and fraction == 1.0 else progress.time + fraction * size
        ends_at_instant = switches or reaches_stop

        update_extremes(log, work.middle)
        update_extremes(log, work.last)
        record_step(model, values, plan, work, log, size, fraction * size, end_time)
        move_to(model, values, step, fraction)
        jumps = switches or (reaches_stop and stops_at_break)  # both sides of these are always shown
        if (jumps and records_steps(plan)) or is_row_due(plan, log, end_time):
            record_row(values, plan, log, end_time * (1.0 - JUST_BEFORE) if ends_at_instant else end_time)
            progress.last_row_time = end_time
        for k in range(len(work.first)):
            work.first[k] = work.last[k]
        progress.time = end_time
        progress.steps += 1

        if reaches_stop:  # steps that are short because the inputs are dense are no sign of trouble
            progress.review_time = -math.inf
        if progress.steps % _STEPS_PER_REVIEW == 0:
            # Give up if, at the pace since the last review, the rest of the run would take over MOST_STEPS.
            if (end_time - progress.review_time) * MOST_STEPS < (plan.settings.until - end_time) * _STEPS_PER_REVIEW:
                return STUCK
            progress.review_time = end_time
        if progress.steps % _STEPS_PER_PAUSE == 0 or values[UNSETTLED] != 0.0:
            find_sliding_states(model, values, plan, work)
            return PAUSED
        if ends_at_instant:
            return DONE


def _first_step_size(values: Values, step: Step, size: float) -> float:
    """Shorten the first step after an instant, so that no state's present rate would move it far.

    A stiff method can stride over the transient that follows a jump. Its end would be right, but not the integrals.
    """
    for i in range(len(step.states)):
        relative_rate = abs(values[step.rates[i]]) / (1.0 + abs(values[step.states[i]]))
        if relative_rate * size > _FIRST_MOVE:
            size = _FIRST_MOVE / relative_rate
    return size


def _find_accurate_step(
    model: Model, values: Values, plan: Plan, step: Step, log: Log, stop: float
) -> tuple[int, float, bool]:
    """Try Rosenbrock steps from the present state until one meets the tolerance, and choose the next step's size.

    Return a status, the size of the step that is now in `step`, and whether it reaches `stop`.
    """
    progress, time = log.progress, log.progress.time
    start_step(model, values, step)
    h, rejected = progress.step_size, False
    while True:
        if values[TIME_RATE] != 0.0:
            h = min(h, plan.settings.max_step)
        reaches_stop = time + _STRETCH * h >= stop
        size = stop - time if reaches_stop else h
        error = try_step(model, values, step, size) / plan.settings.tolerance
        if error <= 1.0 and lost_stiffness(model, values, plan, step, size):
            error = _UNTRUSTED_ERROR
        factor = _SAFETY / math.sqrt(math.sqrt(error + 1e-30))  # the estimate grows as the fourth power of the size
        if error > 1.0 and rejected:  # or it does not, as when the step is far longer than a transient
            factor = _SAFETY / error
        factor = min(max(factor, _MIN_FACTOR), 1.0 if rejected else _MAX_FACTOR)
        if error <= 1.0:
            # A step that was shortened to end at `stop` is no reason for a short one next.
            progress.step_size = max(h, size * factor) if reaches_stop else size * factor
            return DONE, size, reaches_stop
        h, rejected = size * factor, True
        if h < 1e-16 * (1e-3 + time):  # the time could no longer advance
            return NOT_FINITE if error >= FAILED else STUCK, size, False
