"""What the solver keeps of a run: rows of signals, and the integral and extremes of every watched value.

Integrals and extremes come from the start, middle and end of each step, so they do not depend on the output grid.
"""

import math

from .buffers import Floats, Log, Plan, Work
from .evaluate import Model, Values
from .rosenbrock import move_to

SAME_TIME = 1e-13  # relative; some hundred rounding errors, so that 3·0.1 and 0.3 are one instant
JUST_BEFORE = 1e-9  # relative; how long before a jump the row that shows its near side is dated


def read_watched(values: Values, plan: Plan, into: Floats) -> None:
    for k in range(len(plan.watched)):
        into[k] = values[plan.watched[k]]


def update_extremes(log: Log, watched: Floats) -> None:
    minimum, maximum = log.minimum, log.maximum
    for k in range(len(watched)):
        value = watched[k]
        if value < minimum[k]:
            minimum[k] = value
        if value > maximum[k]:
            maximum[k] = value


def row_width(plan: Plan) -> int:
    """The number of values in a row: the time, and each signal."""
    return 1 + len(plan.watched) - len(plan.flags)


def record_row(values: Values, plan: Plan, log: Log, time: float) -> None:
    """Add a row, unless it is no later than the last. If the buffer is full, only count it."""
    width, first_signal = row_width(plan), len(plan.flags)
    at = log.progress.rows * width
    if at + width <= len(log.rows):
        if at > 0 and time <= log.rows[at - width]:
            return
        log.rows[at] = time
        for k in range(width - 1):
            log.rows[at + 1 + k] = values[plan.watched[first_signal + k]]
    log.progress.rows += 1


def _record_grid_point(values: Values, plan: Plan, work: Work, log: Log, length: float, fraction: float) -> None:
    """Record the next grid point. It lies at a fraction of a step of `length` seconds that is not yet in the log."""
    point, signals, first_signal = log.progress.next_grid, row_width(plan) - 1, len(plan.flags)
    record_row(values, plan, log, plan.grid[point])
    if len(log.grid_integrals) > 0:
        # Simpson's rule in part: the weights integrate the parabola through the three points, up to the fraction.
        weight_middle = fraction * fraction * (2.0 - 4.0 * fraction / 3.0)
        weight_last = fraction * fraction * (2.0 * fraction / 3.0 - 0.5)
        weight_first = fraction - weight_middle - weight_last
        for k in range(first_signal, first_signal + signals):
            area = weight_first * work.first[k] + weight_middle * work.middle[k] + weight_last * work.last[k]
            log.grid_integrals[point * signals + k - first_signal] = log.integral[k] + length * area
    log.progress.next_grid += 1


def record_instant(values: Values, plan: Plan, work: Work, log: Log, eventful: bool) -> None:
    """Record the present, after its samples and switches: at any grid point, and as the far side of a jump."""
    progress, grid, time = log.progress, plan.grid, log.progress.time
    while progress.next_grid < len(grid) and grid[progress.next_grid] <= time * (1.0 + SAME_TIME):
        _record_grid_point(values, plan, work, log, 0.0, 0.0)
    on_grid = progress.next_grid > 0 and grid[progress.next_grid - 1] >= time * (1.0 - SAME_TIME)
    wanted = eventful or progress.last_row_time == time or progress.rows == 0
    if records_steps(plan) and wanted and not on_grid:
        record_row(values, plan, log, time)


def record_step(
    model: Model, values: Values, plan: Plan, work: Work, log: Log, size: float, length: float, end_time: float
) -> None:
    """Record the grid points within a step, and add the step to the integrals by Simpson's rule.

    The step was computed for `size` seconds. Its first `length` seconds are accepted, which end at `end_time`, and
    `work` has the watched values at their start, middle and end. This may leave `values` at any point of the step.
    """
    progress, grid = log.progress, plan.grid
    while progress.next_grid < len(grid) and grid[progress.next_grid] < end_time * (1.0 - SAME_TIME):
        elapsed = grid[progress.next_grid] - progress.time
        move_to(model, values, work.step, elapsed / size)
        _record_grid_point(values, plan, work, log, length, elapsed / length)
    integral, first, middle, last = log.integral, work.first, work.middle, work.last
    sixth = length / 6.0
    for k in range(len(integral)):
        integral[k] += sixth * (first[k] + 4.0 * middle[k] + last[k])


def records_steps(plan: Plan) -> bool:
    """Whether the solver's own steps are recorded, as well as the grid."""
    return plan.settings.row_spacing < math.inf


def is_row_due(plan: Plan, log: Log, time: float) -> bool:
    """Whether a step that ends at `time` is far enough from the last that was recorded."""
    return records_steps(plan) and time >= log.progress.last_row_time + plan.settings.row_spacing
