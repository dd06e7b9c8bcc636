"""Maps normalized decision variables to the settings of any kind of limiter, so that one search serves them all.

Each variable runs from 0 to 1:

``threshold``
    From a limiter that engages at once (0) to one that hardly ever does (1).
``hysteresis``
    From the narrowest band between its two thresholds (0) to the widest (1).
``auxiliary``
    From cautious (0) to bold (1). Only two kinds of limiter need it, and only against any operator. A current limiter's
    filter then runs from the fuse's slowest time constant down to the one that the user gave. A trip-time limiter lets
    the estimate come right up to the trip point whatever its thresholds, so ``threshold`` sets the strength of the
    fuse that its monitor assumes, and ``auxiliary`` sets the time to trip at which it engages.

The ranges come from the limiter's `roles.Limiter`.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ...blocks import Element, PTCFuse, roles
from ...systems._machine import check_limiter
from .._runs.parameters import limiter_settings

Setting = dict[str, Any]  # new values, by their paths from a drive or a bank

# These are choices. They shape the search, and have no part in the check that its answer is safe.
_TYPICAL_RISE = 58.0  # K from the ambient to a tuned threshold
_MAX_FOLDBACK_BAND = 0.35  # of that rise; the worst-case bound is loose if the estimate settles in a wider band
_ASSUMED_HOLD_FACTORS = (0.02, 2.0)  # the range of the hold current that a monitor may assume, over the nominal one
_MIN_RISE = 1.0  # K; the band of a threshold that is at or below the ambient is scaled by this


def log_interpolate(low: float, high: float, fraction: float) -> float:
    """The value that is a fraction of the way from `low` to `high` on a logarithmic scale."""
    return low * (high / low) ** fraction


@dataclass(frozen=True)
class DecisionVariables:
    """The settings that a search may try for one limiter."""

    limiter: Element  # as the user gave it
    fuse: PTCFuse  # the one that its monitor assumes
    ambient: float  # °C, that its monitor assumes
    any_driver: bool = False
    replaces_fuse: bool = False  # whether `fuse` is the tuner's choice, which each setting must give to the monitor

    @cached_property
    def _role(self) -> roles.Limiter:
        role = check_limiter(self.limiter)
        assert role is not None
        return role

    @property
    def has_auxiliary(self) -> bool:
        """Whether the variable ``auxiliary`` has any effect."""
        return self.any_driver and (self._role.watches == "time_to_trip" or bool(self._role.filter_time))

    def setting(self, threshold: float, hysteresis: float, safe_current: float, auxiliary: float = 0.0) -> Setting:
        """The parameters for some values of the variables. Only `safe_current` is not normalized: it is in A."""
        monitor = {"monitor.fuse": self.fuse} if self.replaces_fuse else {}
        if not self.has_auxiliary:
            return {"limiter": self._limiter(threshold, hysteresis, safe_current), **monitor}
        if filter_field := self._role.filter_time:
            given = getattr(self.limiter, filter_field)
            slowest_lag = self.fuse.time_constant * max(factor for _, factor in self.fuse.lags)
            filter_time = log_interpolate(max(given, slowest_lag), given, auxiliary)
            limiter: Any = self._limiter(threshold, hysteresis, safe_current)
            return {"limiter": replace(limiter, **{filter_field: filter_time}), **monitor}
        assumed_hold = self.fuse.hold_current * log_interpolate(*_ASSUMED_HOLD_FACTORS, threshold)
        return {
            "limiter": self._limiter(auxiliary, hysteresis, safe_current),
            "monitor.fuse": replace(self.fuse, hold_current=assumed_hold),
        }

    def most_cautious(self, safe_current: float = 0.0) -> Setting:
        """The setting that engages at once and releases last."""
        return self.setting(threshold=0.0, hysteresis=1.0, safe_current=safe_current)

    @property
    def given_hysteresis(self) -> float:
        """Roughly the ``hysteresis`` of the user's limiter. The search keeps it where the scenarios do not care."""
        role = self._role
        narrowest, widest = role.band
        lower, upper = sorted(limiter_settings(self.limiter)[name] for name in role.thresholds)
        if role.temperatures:
            band, widest = upper - lower, widest * _TYPICAL_RISE
        else:
            band = upper / max(lower, 1e-300)
        return min(math.log(max(band / narrowest, 1.0)) / math.log(widest / narrowest), 1.0)

    def _limiter(self, threshold: float, hysteresis: float, safe_current: float) -> Element:
        role = self._role
        if role.temperatures:
            engage, release = self._temperature_thresholds(threshold, hysteresis, safe_current)
        else:
            engage, release = self._ratio_thresholds(threshold, hysteresis)
        values = {role.thresholds[0]: engage, role.thresholds[1]: release, role.current: safe_current}
        limiter: Any = self.limiter
        return replace(limiter, **{name: min(value, role.most.get(name, math.inf)) for name, value in values.items()})

    def _temperature_thresholds(self, threshold: float, hysteresis: float, safe_current: float) -> tuple[float, float]:
        """The temperatures at which it limits fully and not at all, in °C. The band is their difference."""
        role = self._role
        earliest, latest = self._span
        engage = earliest + threshold * (latest - earliest)
        rise = max(engage - self.ambient, _MIN_RISE)
        narrowest, widest_fraction = role.band
        is_foldback = role.allows is not None and role.allows[0][0] < role.allows[1][0]
        settles_in_band = safe_current**2 * self.fuse._thermal_at(self.ambient).gain < rise
        if self.any_driver and is_foldback and settles_in_band:
            widest_fraction = _MAX_FOLDBACK_BAND
        return engage, engage - log_interpolate(narrowest, rise * widest_fraction, hysteresis)

    def _ratio_thresholds(self, threshold: float, hysteresis: float) -> tuple[float, float]:
        """The currents or times at which it engages and releases. The band is their ratio."""
        role = self._role
        earliest, latest = self._span
        engage = min(log_interpolate(earliest, latest, threshold), role.most.get(role.thresholds[0], math.inf))
        ratio = log_interpolate(*role.band, hysteresis)
        if latest > earliest:  # a current: it releases below where it engages
            return engage, engage / ratio
        return engage, engage * ratio  # a time to trip: it releases above

    @cached_property
    def _span(self) -> tuple[float, float]:
        """The first threshold of a limiter that engages at once, and of one that hardly ever does."""
        role, title = self._role, type(self.limiter).__name__
        if role.span is None:
            raise ValueError(f"a {title} cannot be tuned, since its roles.Limiter gives no span")
        if missing := {*role.thresholds, role.current} - vars(self.limiter).keys():
            raise ValueError(f"a {title} has no field {min(missing)!r}; name its own in roles.Limiter")
        span = role.span(self.fuse, self.ambient) if callable(role.span) else role.span
        if len(span) != 2 or span[0] == span[1] or not (role.temperatures or min(span) > 0):
            raise ValueError(f"the span of a {title} must be two different numbers > 0, got {span}")
        earliest, latest = span
        # Against any operator, the most cautious setting has to limit from the very start.
        if self.any_driver and role.watches == "estimated_temperature":
            return min(earliest, self.ambient - 1), latest
        if self.any_driver and role.filter_time:
            return earliest / 1000, latest
        return earliest, latest
