"""Every kind of limiter as the same few knobs, so that one search serves them all."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ...blocks import PTCFuse, roles
from .._runs.parameters import limiter_settings

Setting = dict[str, Any]  # new values, by their paths from a drive or a bank

_USUAL_RISE = 58.0  # K from the ambient to a tuned threshold
_WIDEST_FOLD = 0.35  # of that rise; where the estimate settles within a wider band, the bound is loose
_ASSUMED = (0.02, 2.0)  # factors on the hold current that a monitor assumes


def _between(low: float, high: float, share: float) -> float:
    return low * (high / low) ** share


@dataclass(frozen=True)
class Knobs:
    """A limiter, and its monitor's fuse and ambient, which set the ranges of its thresholds.

    Against any driver, two kinds need a fourth knob, the `reach`, from cautious (0) to bold (1). A trip-time limiter
    lets the estimate come right up to the trip point, so its lateness is the strength of the fuse that its monitor
    assumes, and its threshold is the reach. A current limiter's reach shortens its filter, down to the given one.
    """

    limiter: Any
    fuse: PTCFuse
    ambient: float
    any_driver: bool = False

    @cached_property
    def _role(self) -> roles.Limiter:
        return self.limiter._node().role(roles.Limiter)

    @cached_property
    def _span(self) -> tuple[float, float]:
        role, title = self._role, type(self.limiter).__name__
        if role.span is None:
            raise ValueError(f"a {title} cannot be tuned, since its roles.Limiter gives no span")
        if missing := {*role.thresholds, role.current} - vars(self.limiter).keys():
            raise ValueError(f"a {title} has no field {min(missing)!r}; name its own in roles.Limiter")
        span = role.span(self.fuse, self.ambient) if callable(role.span) else role.span
        if len(span) != 2 or span[0] == span[1] or not (role.temperatures or min(span) > 0):
            raise ValueError(f"the span of a {title} must be two different numbers > 0, got {span}")
        if self.any_driver and role.watches == "estimated_temperature":
            return min(span[0], self.ambient - 1), span[1]  # which limits from the start
        return (span[0] / 100, span[1]) if self.any_driver and role.filter_time else span

    @property
    def reaches(self) -> bool:
        return self.any_driver and (self._role.watches == "time_to_trip" or bool(self._role.filter_time))

    def setting(self, lateness: float, width: float, safe_current: float, reach: float = 0.0) -> Setting:
        if not self.reaches:
            return {"limiter": self._limiter(lateness, width, safe_current)}
        if name := self._role.filter_time:
            given, slowest = getattr(self.limiter, name), self.fuse.time_constant * max(f for _, f in self.fuse.lags)
            filtered = {name: _between(max(given, slowest), given, reach)}
            return {"limiter": replace(self._limiter(lateness, width, safe_current), **filtered)}
        fuse = replace(self.fuse, hold_current=self.fuse.hold_current * _between(*_ASSUMED, lateness))
        return {"limiter": self._limiter(reach, width, safe_current), "monitor.fuse": fuse}

    def _limiter(self, lateness: float, width: float, safe_current: float) -> Any:
        """The limiter that engages at once (`lateness` 0) to hardly ever (1), with a narrow (0) to wide (1) band."""
        role, (earliest, latest) = self._role, self._span
        if role.temperatures:
            first = earliest + lateness * (latest - earliest)
            rise = max(first - self.ambient, 1.0)
            folds = self.any_driver and role.allows and role.allows[0][0] < role.allows[1][0]
            within = safe_current**2 * self.fuse._thermal_at(self.ambient).gain < rise
            second = first - _between(role.band[0], rise * (_WIDEST_FOLD if folds and within else role.band[1]), width)
        else:
            first = min(_between(earliest, latest, lateness), role.most.get(role.thresholds[0], math.inf))
            second = first / _between(*role.band, width) ** math.copysign(1, latest - earliest)
        values = dict(zip((*role.thresholds, role.current), (first, second, safe_current), strict=True))
        return replace(self.limiter, **{name: min(v, role.most.get(name, math.inf)) for name, v in values.items()})

    @property
    def given_width(self) -> float:
        """About the `width` of the limiter as it was given, which is kept where the scenarios do not care."""
        role, (low, high) = self._role, self._role.band
        least, most = sorted(limiter_settings(self.limiter)[name] for name in role.thresholds)
        band, high = (most - least, high * _USUAL_RISE) if role.temperatures else (most / max(least, 1e-300), high)
        return min(math.log(max(band / low, 1.0)) / math.log(high / low), 1.0)
