"""How far a fuse's model is from the points of a trip curve, in time and in current.

A point is a steady current, and the time that it took to trip the fuse from its reference temperature. Every error is
relative, and is positive where the model trips too late.
"""

import numpy as np
from numpy.typing import NDArray

from ...blocks import PTCFuse
from ...blocks._framework.checks import Array

# The slope of log time against log current past which a point's error in current says more than its error in time. It
# is a choice. Far above the hold current the slope is 2, and towards the hold current it grows without limit.
STEEP = 8.0

_MAX_OVERLOAD = 1e6  # times the hold current; only the bracket of a search
_BISECTIONS = 32  # they narrow that bracket to 3e-9 of the current


def time_errors(fuse: PTCFuse, currents: Array, times: Array) -> Array:
    """The model's time to trip at each current, over the measured time, less 1."""
    return fuse.time_to_trip(currents, ambient=fuse.reference_temperature) / times - 1


def current_errors(fuse: PTCFuse, currents: Array, times: Array) -> Array:
    """The current that trips the model in each time, over the measured current, less 1."""
    return tripping_currents(fuse, times, fuse.reference_temperature) / currents - 1


def tripping_currents(fuse: PTCFuse, times: Array, ambient: float) -> Array:
    """The steady current, in A, that trips a fuse in each time from a start at `ambient`. By bisection in its log."""
    low = np.full_like(times, np.log(fuse.hold_current_at(ambient)))
    high = low + np.log(_MAX_OVERLOAD)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        too_small = fuse.time_to_trip(np.exp(middle), ambient=ambient) > times
        low, high = np.where(too_small, middle, low), np.where(too_small, high, middle)
    return np.exp(low)


def is_steep(in_time: Array, in_current: Array) -> NDArray[np.bool_]:
    """From their two errors: which points lie near the top of the curve, and so are to be judged by their current."""
    return abs(np.log1p(in_time)) > STEEP * abs(np.log1p(in_current))
