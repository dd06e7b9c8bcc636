"""An input whose points are joined by straight lines, and how a function of time is made into one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..blocks._framework import checks as check
from ..blocks._framework.checks import Array

_ERROR = 1e-4  # of a function's range
_FIRST_STEP = 1e-3  # s
_FIRST_POINTS = 1000, 100_000  # the fewest and the most
_MOST_POINTS = 3_000_000
_PROBE = 0.381966  # an irrational share of each interval, so that no period hides between the points


class Curve(np.ndarray):
    """(time, value) rows. A jump repeats its time."""


class Traced(Curve):
    """A function's curve. It pickles without the function, so that a lambda can go to another process."""

    function: Callable[[float], Any] | None = None


def joined(table: Any, times: Array, before: bool = False) -> Array:
    """The values on straight lines between the rows, and level beyond: from each of `times` on, or just `before`."""
    at, values = np.asarray(table).T
    after = np.searchsorted(at, times, side="left" if before else "right")
    left, right = np.maximum(after - 1, 0), np.minimum(after, len(at) - 1)
    share = np.divide(times - at[left], at[right] - at[left], out=np.zeros(len(times)), where=left < right)
    return values[left] + share * (values[right] - values[left])


def traced(label: str, function: Callable[[float], Any], duration: float) -> Traced:
    """Sample a function, more finely where it bends or jumps, and keep the points that matter."""

    def values_at(times: Array) -> Array:
        values = [function(time) for time in times.tolist()]
        if (found := check.numbers(f"what {label} returns", values)).size != len(times):
            raise ValueError(f"{label} must return one number for each time, got {values[0]!r:.80}")
        return found.ravel()

    times = np.linspace(0.0, duration, int(np.clip(duration / _FIRST_STEP, *_FIRST_POINTS)) + 1)
    values = values_at(times)
    allowed, open_ = _ERROR / 2 * np.ptp(values) + 1e-12 * abs(values).max(), np.arange(len(times) - 1)
    while len(open_ := open_[np.diff(times)[open_] > 2e-14 * np.maximum(times[open_ + 1], 1e-3)]):
        if len(times) > _MOST_POINTS:
            raise ValueError(f"{label} is too rough to follow for {duration:g} s; give its samples as (t, u) arrays")
        probes = times[open_] + _PROBE * np.diff(times)[open_]
        found = values_at(probes)
        allowed = max(allowed, _ERROR / 2 * np.ptp(found))
        bent = abs(found - values[open_] - _PROBE * np.diff(values)[open_]) > allowed / 2
        times, values = np.insert(times, open_[bent] + 1, probes[bent]), np.insert(values, open_[bent] + 1, found[bent])
        open_ = ((open_[bent] + np.arange(bent.sum()))[:, None] + [0, 1]).ravel()

    jumps = np.flatnonzero(np.diff(times) <= 2e-14 * np.maximum(times[1:], 1e-3))
    jumps = jumps[abs(np.diff(values)[jumps]) > allowed]
    kept = np.unique([0, len(times) - 1, *jumps, *(jumps + 1)])
    while len(off := np.flatnonzero(abs(np.interp(times, times[kept], values[kept]) - values) > allowed)):
        ends = np.unique(np.searchsorted(kept, off))
        kept = np.union1d(kept, (kept[ends - 1] + kept[ends]) // 2)
    times[jumps] = times[jumps + 1] = [round(float(f"{time:.12g}"), 15) for time in times[jumps + 1]]
    curve = np.column_stack([np.maximum.accumulate(times[kept]), values[kept]]).view(Traced)
    curve.function = function
    return curve
