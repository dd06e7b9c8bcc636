"""The spread of real fuses about the model of a typical one, from what the datasheet guarantees.

A real part is taken to be the model with one factor on its hold current and another on its time constant. The ranges of
the two factors are the narrowest that cover all of these:

- a weakest part, which only just holds the rated hold current;
- a strongest part, which only just trips at the rated trip current;
- a slowest part, which takes the rated maximum time at the test current even if it is also the strongest;
- the model's own errors at the points of the typical trip curve.

A datasheet gives no least time to trip, so only the last of those bounds how fast a part can be.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from ...blocks import PTCFuse
from ...blocks._framework import checks as check
from ...blocks._framework.checks import Array
from .trip_curve import current_errors, is_steep, time_errors

# The largest factor between a real part and its model. It is a choice: more than this suggests a wrong unit.
MAX_FACTOR = 10.0


@runtime_checkable
class FittedFuse(Protocol):
    """A fuse, and the points to which it was fitted. A `FuseFit` is one."""

    @property
    def fuse(self) -> PTCFuse: ...
    @property
    def currents(self) -> Array: ...
    @property
    def times(self) -> Array: ...


class Spread(NamedTuple):
    """(low, high) factors on a model's parameters."""

    hold_current: tuple[float, float]
    time_constant: tuple[float, float]


class _Ratings(NamedTuple):
    """As in `FuseDatasheet`, in A and s."""

    hold_current: float
    trip_current: float
    test_current: float
    max_time: float


def datasheet_spread(
    model: PTCFuse | FittedFuse, given_ratings: Mapping[str, float | None], current_margin: float
) -> Spread:
    """The factors that cover every part within the ratings. A rating that is None comes from the fuse's datasheet."""
    fuse, currents, times = _trip_curve(model)
    current_margin = check.number("current_margin", current_margin, low=0, high=0.9)
    rated = _check_ratings(fuse, given_ratings)
    ambient = fuse.reference_temperature
    typical = fuse.hold_current_at(ambient)

    # The factors that would take the model through each point of the curve, and the factor 1 of the model itself. A
    # point counts once: in current where the curve is steep, and in time elsewhere.
    in_time, in_current = time_errors(fuse, currents, times), current_errors(fuse, currents, times)
    steep = is_steep(in_time, in_current)
    current_factors = 1 / (1 + np.append(in_current[steep], 0.0))
    time_factors = 1 / (1 + np.append(in_time[~steep], 0.0))

    weakest = min(rated.hold_current / typical, 1.0) * current_factors.min() * (1 - current_margin)
    strongest = max(rated.trip_current / typical, current_factors.max())

    strongest_part = replace(fuse, hold_current=strongest * fuse.hold_current)
    predicted = strongest_part.time_to_trip([rated.test_current, *currents], ambient=ambient)
    if predicted[0] == np.inf:
        raise ValueError(f"test_current={rated.test_current:g} A would not trip this fuse, which holds {typical:.3g} A")
    to_reach_each_time = np.array([rated.max_time, *times]) / predicted
    slowest = max(*to_reach_each_time, min(time_factors.max(), MAX_FACTOR))
    fastest = time_factors.min()

    if not (weakest > (1 - current_margin) / MAX_FACTOR and max(strongest, slowest) <= MAX_FACTOR):
        raise ValueError(
            f"the ratings ({rated.hold_current:g} A, {rated.trip_current:g} A, {rated.max_time:g} s at "
            f"{rated.test_current:g} A) or the curve are over {MAX_FACTOR:g} times off this fuse, which holds "
            f"{typical:.3g} A and takes {fuse.time_to_trip(rated.test_current, ambient=ambient):.3g} s. "
            "Are they of this part, and in A and s?"
        )
    return Spread((weakest, strongest), (fastest, slowest))


def _trip_curve(model: PTCFuse | FittedFuse) -> tuple[PTCFuse, Array, Array]:
    """The fuse, and the currents and times of its typical curve. A fuse without a datasheet has no points."""
    if isinstance(model, PTCFuse):
        sheet = model.datasheet
        return model, np.array(sheet.currents if sheet else ()), np.array(sheet.times if sheet else ())
    if isinstance(model, FittedFuse):
        return model.fuse, model.currents, model.times
    raise TypeError(f"fuse must be a PTCFuse or FuseFit, got {model!r:.80}")


def _check_ratings(fuse: PTCFuse, given: Mapping[str, float | None]) -> _Ratings:
    found = {name: getattr(fuse.datasheet, name, None) if value is None else value for name, value in given.items()}
    if missing := [f"{name}=" for name, value in found.items() if value is None]:
        raise ValueError(f"this fuse carries no datasheet, so give its ratings: {', '.join(missing)}")
    hold = check.number("hold_current", found["hold_current"], above=0)
    trip = check.number("trip_current", found["trip_current"], above=hold)
    test = check.number("test_current", found["test_current"], above=trip)
    return _Ratings(hold, trip, test, check.number("max_time", found["max_time"], above=0))
