"""Every kind of limiter as the same three knobs, so that one search serves them all."""

import math
from dataclasses import dataclass, replace

from ...blocks import CurrentLimiter, FoldbackLimiter, PTCFuse, TemperatureLimiter, TripTimeLimiter
from ...blocks._limiters import Limiter
from ...blocks._node import NO_LIMIT

# The range of a band: as the ratio of its thresholds, or its least width in kelvin.
_TIME_RATIOS, _CURRENT_RATIOS = (1.05, 100.0), (1.02, 20.0)
_LEAST_HYSTERESIS, _LEAST_FOLD = 0.5, 2.0


def _between(low: float, high: float, share: float) -> float:
    return low * (high / low) ** share


@dataclass(frozen=True)
class Knobs:
    """A limiter, and its monitor's fuse and ambient, which set the ranges of its thresholds."""

    limiter: Limiter
    fuse: PTCFuse
    ambient: float

    def setting(self, lateness: float, width: float, safe_current: float) -> Limiter:
        """The limiter that engages at once (`lateness` 0) to hardly ever (1), with a narrow (0) to wide (1) band."""
        limiter, fuse = self.limiter, self.fuse
        if isinstance(limiter, TripTimeLimiter):
            engage = min(_between(5 * fuse.time_constant, 1e-4 * fuse.time_constant, lateness), NO_LIMIT / 20)
            release = min(engage * _between(*_TIME_RATIOS, width), NO_LIMIT / 10)
            return TripTimeLimiter(engage, release, safe_current)
        if isinstance(limiter, CurrentLimiter):
            engage = _between(0.1 * fuse.hold_current, 15 * fuse.hold_current, lateness)
            return replace(
                limiter, engage=engage, release=engage / _between(*_CURRENT_RATIOS, width), safe_current=safe_current
            )
        rise = 3 + lateness * 2 * (fuse.trip_temperature - fuse.reference_temperature)
        top = self.ambient + rise
        if isinstance(limiter, TemperatureLimiter):
            return TemperatureLimiter(top, top - _between(_LEAST_HYSTERESIS, 0.95 * rise, width), safe_current)
        safe_current = min(safe_current, 0.99 * limiter.max_current)
        return replace(limiter, start=top - _between(_LEAST_FOLD, rise, width), end=top, safe_current=safe_current)

    @property
    def given_width(self) -> float:
        """About the `width` of the limiter as it was given, which is kept where the scenarios do not care."""
        limiter = self.limiter
        if isinstance(limiter, TripTimeLimiter):
            band, low, high = limiter.release / limiter.engage, *_TIME_RATIOS
        elif isinstance(limiter, CurrentLimiter):
            band, low, high = limiter.engage / limiter._node().constants["release"], *_CURRENT_RATIOS
        elif isinstance(limiter, FoldbackLimiter):
            band, low, high = limiter.end - limiter.start, _LEAST_FOLD, 60
        else:
            band, low, high = limiter.engage - limiter.release, _LEAST_HYSTERESIS, 55
        return min(max(math.log(band / low) / math.log(high / low), 0.0), 1.0)
