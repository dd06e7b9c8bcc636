"""Narrows the spread of a fuse's datasheet to the parts that agree with trip times measured on the bench.

This is set-membership estimation. A real part is the model with a factor h on its hold current and a factor τ on its
time constant. At a steady current I it then trips after τ·t₀(I/h), where t₀ is the model's time to trip. A measurement
(I, t) has relative errors of at most δ in current and ε in time. The part agrees with it if::

    t·(1 − ε)/t₀(I·(1 − δ)/h)  ≤  τ  ≤  t·(1 + ε)/t₀(I·(1 + δ)/h)

Both limits on τ fall as h rises. So over a short interval of h, the lower limit at its top and the upper limit at its
bottom enclose every τ that agrees. The result is the smallest box around those enclosures, and leaves out no such part.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...blocks import PTCFuse
from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from .datasheet import Spread

Trip = tuple[float, float] | Sequence[float]  # (A, s)
Trips = Iterable[Trip] | Iterable[Iterable[Trip]]  # of one part, or of each of several

_INTERVALS = 400  # of h. Each is about 0.2 % wide, by which the result can be wider than it need be.
_MAX_FIGURE = 1e6  # A or s; a choice, far beyond any bench test


def narrow_by_trips(
    fuse: PTCFuse,
    datasheet: Spread,
    trips: Trips,
    *,
    ambient: float,
    time_error: float,
    current_error: float,
    current_margin: float,
) -> Spread:
    """The range that covers each measured part, less the margin in current. It is never wider than the datasheet's."""
    ambient = check.number("trip_ambient", ambient, above=check.ABSOLUTE_ZERO, high=fuse.trip_temperature - 1)
    time_error = check.number("time_error", time_error, low=0, high=0.9)
    current_error = check.number("current_error", current_error, low=0, high=0.5)
    parts = _check_trips(trips)
    spreads = []
    for number, measured in enumerate(parts):
        spread = _agreeing_parts(fuse, datasheet, measured, ambient, time_error, current_error)
        if spread is None:
            subject = f"the trips of part {number}" if len(parts) > 1 else "these trips"
            raise ValueError(
                f"no part within the datasheet explains {subject}, to {100 * time_error:g} % in time and "
                f"{100 * current_error:g} % in current: {_compare(fuse, datasheet, measured, ambient)}. Check that "
                "each is (A, s), from a start at trip_ambient. Give the trips of several parts as a list for each part"
            )
        spreads.append(spread)
    holds = [end for spread in spreads for end in spread.hold_current]
    time_constants = [end for spread in spreads for end in spread.time_constant]
    weakest = max(min(holds) * (1 - current_margin), datasheet.hold_current[0])
    return Spread((weakest, max(holds)), (min(time_constants), max(time_constants)))


def _agreeing_parts(
    fuse: PTCFuse, datasheet: Spread, measured: Array, ambient: float, time_error: float, current_error: float
) -> Spread | None:
    """The box around the factors that agree with all the trips of one part. None if there are none."""
    currents, times = measured.T
    edges = np.geomspace(*datasheet.hold_current, _INTERVALS + 1)
    bottom, top = edges[:-1], edges[1:]

    # These are [interval, trip]. A time is infinite where such a part would hold the current.
    longest = fuse.time_to_trip(currents * (1 - current_error) / top[:, None], ambient=ambient)
    shortest = fuse.time_to_trip(currents * (1 + current_error) / bottom[:, None], ambient=ambient)
    min_factor = np.maximum((times * (1 - time_error) / longest).max(axis=1), datasheet.time_constant[0])
    max_factor = np.minimum((times * (1 + time_error) / shortest).min(axis=1), datasheet.time_constant[1])

    agrees = min_factor <= max_factor
    if not agrees.any():
        return None
    return Spread(
        hold_current=(float(bottom[agrees].min()), float(top[agrees].max())),
        time_constant=(float(min_factor[agrees].min()), float(max_factor[agrees].max())),
    )


def _compare(fuse: PTCFuse, datasheet: Spread, measured: Array, ambient: float) -> str:
    """Each measured time, beside the range that the datasheet allows at its current."""
    phrases = []
    for current, time in measured:
        soonest, latest = (
            time_factor * fuse.time_to_trip(current / hold_factor, ambient=ambient)
            for hold_factor, time_factor in zip(*datasheet, strict=True)
        )
        if soonest == np.inf:
            allowed = "no part trips"
        elif latest == np.inf:
            allowed = f"parts take {soonest:.3g} s or more"
        else:
            allowed = f"parts take {soonest:.3g} to {latest:.3g} s"
        phrases.append(f"{time:g} s at {current:g} A, where {allowed}")
    return "; ".join(phrases)


def _check_trips(trips: Any) -> list[Array]:
    """For each part, an array with a row (current, time) for each of its trips."""
    form = f"trips must be a list of (A, s) pairs, or such a list for each of several parts, got {trips!r:.80}"
    try:
        items = [list(item) for item in trips]
    except TypeError:
        raise TypeError(form) from None
    of_several_parts = any(isinstance(member, Iterable) for item in items for member in item)
    parts = []
    for part in items if of_several_parts else [items]:
        try:
            table = check.numbers("each current and time in trips", part, above=0, high=_MAX_FIGURE)
        except TypeError:
            raise TypeError(form) from None
        if table.shape[1:] != (2,):
            raise ValueError(form)
        parts.append(table)
    return parts
