"""Inputs that are piecewise linear in time, and the sampling of a function of time into one.

The solver takes its inputs from tables, so that it never calls a user's function and can restart at every jump. A
function is turned into a table in three steps: sample it evenly, split each interval in which it is not straight, and
drop the points that a straight line between their neighbours would reproduce.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..blocks._framework import checks as check
from ..blocks._framework.checks import Array

# These three are chosen, and `Scenario` states them as its accuracy.
_ERROR = 1e-4  # as a fraction of the function's range. Half is allowed in sampling, and half in dropping points.
_FIRST_STEP = 1e-3  # s, between the even samples
_FIRST_INTERVALS = 1000, 100_000  # the fewest and the most

_MOST_POINTS = 3_000_000  # a limit on time and memory, past which the function is refused
# Where an interval is split: the golden section. It is irrational, so a periodic function cannot look straight there.
_SPLIT = 0.381966


class Curve(np.ndarray):
    """Rows of (time, value) that are joined by straight lines. A jump repeats its time."""


class SampledCurve(Curve):
    """A curve that was sampled from a function.

    It keeps the function, so that a longer scenario can sample it again. A pickle leaves the function out, so that a
    scenario made from a lambda can go to another process.
    """

    function: Callable[[float], Any] | None = None


def interpolate(rows: Array, times: Array, before: bool = False) -> Array:
    """The values at `times` on straight lines between rows of (time, value), and constant beyond the ends.

    At a jump it is the value after the jump or, with `before`, the value before it.
    """
    row_times, values = np.asarray(rows).T
    following = np.searchsorted(row_times, times, side="left" if before else "right")
    left = np.maximum(following - 1, 0)
    right = np.minimum(following, len(row_times) - 1)
    length = row_times[right] - row_times[left]
    fraction = np.divide(times - row_times[left], length, out=np.zeros(len(times)), where=left < right)
    return values[left] + fraction * (values[right] - values[left])


def sample_function(label: str, function: Callable[[float], Any], duration: float) -> SampledCurve:
    """The curve of a function of time from 0 to `duration`. `label` names the input in errors."""
    times, values, allowed_error = _sample_adaptively(label, function, duration)
    # The intervals across which the function jumps, each by the index of its first point.
    jumps = np.flatnonzero(_too_short(times) & (abs(np.diff(values)) > allowed_error))
    kept = _points_to_keep(times, values, jumps, allowed_error)
    # Both sides of a jump get one time, rounded so that a jump that was written as t ≥ 0.3 lies at 0.3 exactly.
    times[jumps] = times[jumps + 1] = [round(float(f"{time:.12g}"), 15) for time in times[jumps + 1]]
    rising_times = np.maximum.accumulate(times[kept])  # the rounding may have moved a time past its neighbour
    curve = np.column_stack([rising_times, values[kept]]).view(SampledCurve)
    curve.function = function
    return curve


def _sample_adaptively(label: str, function: Callable[[float], Any], duration: float) -> tuple[Array, Array, float]:
    """Times and values between which a function is straight or jumps, and the error that was allowed."""

    def evaluate(times: Array) -> Array:
        returned = [function(time) for time in times.tolist()]
        values = check.numbers(f"what {label} returns", returned)
        if values.size != len(times):
            raise ValueError(f"{label} must return one number for each time, got {returned[0]!r:.80}")
        return values.ravel()

    times = np.linspace(0.0, duration, int(np.clip(duration / _FIRST_STEP, *_FIRST_INTERVALS)) + 1)
    values = evaluate(times)
    allowed_error = _ERROR / 2 * np.ptp(values) + 1e-12 * abs(values).max()  # the second term covers rounding
    untested = np.arange(len(times) - 1)  # intervals, each by the index of its first point
    while len(untested := untested[~_too_short(times)[untested]]):
        if len(times) > _MOST_POINTS:
            raise ValueError(f"{label} is too rough to follow for {duration:g} s; give its samples as (t, u) arrays")
        new_times = times[untested] + _SPLIT * np.diff(times)[untested]
        new_values = evaluate(new_times)
        allowed_error = max(allowed_error, _ERROR / 2 * np.ptp(new_values))
        off_line = abs(new_values - values[untested] - _SPLIT * np.diff(values)[untested])
        bent = off_line > allowed_error / 2  # half, since the error elsewhere in the interval can be larger
        times = np.insert(times, untested[bent] + 1, new_times[bent])
        values = np.insert(values, untested[bent] + 1, new_values[bent])
        first_parts = untested[bent] + np.arange(bent.sum())  # each insertion moves the later indices up by one
        untested = np.column_stack([first_parts, first_parts + 1]).ravel()
    return times, values, allowed_error


def _too_short(times: Array) -> NDArray[np.bool_]:
    """Whether each interval is too short to split: about a hundred roundings of its time."""
    return np.diff(times) <= 2e-14 * np.maximum(times[1:], 1e-3)


def _points_to_keep(times: Array, values: Array, jumps: NDArray[np.intp], allowed_error: float) -> NDArray[np.intp]:
    """The indices of points whose straight lines reproduce all the others.

    It starts from the two ends and both sides of each jump, and halves every span that has too large an error.
    """
    kept = np.unique([0, len(times) - 1, *jumps, *(jumps + 1)])
    while True:
        errors = abs(np.interp(times, times[kept], values[kept]) - values)
        missed = np.flatnonzero(errors > allowed_error)
        if not len(missed):
            return kept
        span_ends = np.unique(np.searchsorted(kept, missed))
        kept = np.union1d(kept, (kept[span_ends - 1] + kept[span_ends]) // 2)
