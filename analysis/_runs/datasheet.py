"""The spread of real parts about a fuse's model, from what its datasheet guarantees."""

from dataclasses import replace

import numpy as np

from ...blocks import PTCFuse
from ...blocks._framework import checks as check
from .._identification.fit_fuse import FuseFit

_MOST = 10.0  # the largest factor that Tolerances takes


def spread(
    model: PTCFuse | FuseFit,
    hold: float | None,
    trip: float | None,
    test: float | None,
    max_time: float | None,
    current_margin: float,
) -> tuple[tuple[float, float], tuple[float, float]]:
    """Ranges of factors on the hold current and on the time constant; see `Tolerances.from_datasheet`."""
    check.instance("fuse", model, PTCFuse, FuseFit)
    current_margin = check.number("current_margin", current_margin, low=0, high=0.9)
    fit = model if isinstance(model, FuseFit) else _against_own_curve(model)
    fuse, ambient = fit.fuse, fit.fuse.reference_temperature
    hold, trip, test, max_time = _ratings(
        fuse, hold_current=hold, trip_current=trip, test_current=test, max_time=max_time
    )

    # Each point's error counts once: in current where the curve is steep, and in time elsewhere.
    in_current = 1 / (1 + np.append(fit.current_errors[fit._steep], 0.0))
    in_time = 1 / (1 + np.append(fit.errors[~fit._steep], 0.0))
    typical = fuse.hold_current_at(ambient)
    weakest = min(hold / typical, 1.0) * in_current.min() * (1 - current_margin)
    strongest = max(trip / typical, in_current.max())
    strong = replace(fuse, hold_current=strongest * fuse.hold_current)
    predicted = strong.time_to_trip([test, *fit.currents], ambient=ambient)
    if predicted[0] == np.inf:
        raise ValueError(f"test_current={test:g} A would not trip this fuse, which holds {typical:.3g} A")
    slowest = max(*np.array([max_time, *fit.times]) / predicted, min(in_time.max(), _MOST))
    if not (weakest > (1 - current_margin) / _MOST and max(strongest, slowest) <= _MOST):
        raise ValueError(
            f"the ratings ({hold:g} A, {trip:g} A, {max_time:g} s at {test:g} A) or the curve are over "
            f"{_MOST:g} times off this fuse, which holds {typical:.3g} A and takes "
            f"{fuse.time_to_trip(test, ambient=ambient):.3g} s. Are they of this part, and in A and s?"
        )
    return (weakest, strongest), (in_time.min(), slowest)


def _against_own_curve(fuse: PTCFuse) -> FuseFit:
    """How a fuse meets the curve on its datasheet. With none, it has no points and no error."""
    sheet = fuse.datasheet
    currents, times = np.array((sheet.currents, sheet.times) if sheet else ((), ()))
    return FuseFit(fuse, currents, times, fuse.time_to_trip(currents, ambient=fuse.reference_temperature) / times - 1)


def _ratings(fuse: PTCFuse, **given: float | None) -> tuple[float, float, float, float]:
    """Each rating as given, or else from the fuse's datasheet."""
    found = {name: getattr(fuse.datasheet, name, None) if value is None else value for name, value in given.items()}
    if missing := [f"{name}=" for name, value in found.items() if value is None]:
        raise ValueError(f"this fuse carries no datasheet, so give its ratings: {', '.join(missing)}")
    hold = check.number("hold_current", found["hold_current"], above=0)
    trip = check.number("trip_current", found["trip_current"], above=hold)
    test = check.number("test_current", found["test_current"], above=trip)
    return hold, trip, test, check.number("max_time", found["max_time"], above=0)
