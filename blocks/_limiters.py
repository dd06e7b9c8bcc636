"""The limiters: each decides, from a monitor's estimates, how much current is allowed.

Three are relays with hysteresis, and differ only in what they watch. Each has a flag ``engaged``, and a zero-crossing
function that turns positive when the flag should flip. The foldback limiter is continuous, and its flag only reports.
"""

import math
from dataclasses import dataclass, field

from . import roles
from ._framework import checks as check
from ._framework import units
from ._framework.declaration import NO_LIMIT, Declaration, Switch, equation
from ._framework.element import Element, depends_only_on_fields
from ._framework.precision import ByPrecision
from ._fuse import PTCFuse

_OUTPUTS = {"limiting": "", "allowed_current": "A"}
_FOLD_GAP = 1e-6  # A of hysteresis in the foldback's flag, so that rounding makes no events
_LOCATED = ByPrecision(True, in_float=False)  # a solver seeks a margin's zero; firmware needs only its sign


@equation(*_OUTPUTS)
def _latched(safe_current: float, engaged: float) -> tuple[float, float]:
    """Whether the limiter is limiting, and the current that it allows."""
    return (1.0, safe_current) if engaged > 0.5 else (0.0, NO_LIMIT)


@equation("margin")
def _trip_time_margin(engage: float, release: float, engaged: float, time_to_trip: float) -> float:
    """Positive when the limiter should engage or, if it is engaged, release."""
    time = max(time_to_trip, 1e-12)
    ratio = time / release if engaged > 0.5 else engage / time  # since the prediction spans many decades
    return math.log(ratio) if _LOCATED.value else ratio - 1.0


@equation("margin")
def _temperature_margin(engage: float, release: float, engaged: float, estimated_temperature: float) -> float:
    """Positive when the limiter should engage or, if it is engaged, release."""
    return release - estimated_temperature if engaged > 0.5 else estimated_temperature - engage


@equation("d_filtered_current")
def _filter(filter_time: float, filtered_current: float, estimated_current: float) -> float:
    return (estimated_current - filtered_current) / filter_time


@equation("margin")
def _current_margin(engage: float, release: float, engaged: float, filtered_current: float) -> float:
    """Positive when the limiter should engage or, if it is engaged, release."""
    return release - filtered_current if engaged > 0.5 else filtered_current - engage


@equation("allowed_current", kink="the foldback band ends")
def _fold(start: float, end: float, max_current: float, safe_current: float, estimated_temperature: float) -> float:
    """The allowed current, which falls linearly between two temperatures."""
    fraction = min(max((estimated_temperature - start) / (end - start), 0.0), 1.0)
    return max_current + fraction * (safe_current - max_current)


@equation("limiting")
def _folding(allowed_current: float, demanded_current: float) -> float:
    return 1.0 if demanded_current > allowed_current else 0.0


@equation("margin")
def _fold_margin(engaged: float, allowed_current: float, demanded_current: float) -> float:
    excess = demanded_current - allowed_current
    return -excess - _FOLD_GAP if engaged > 0.5 else excess


# The spans within which `tune` searches for the first threshold: from engaging at once, to hardly ever. They are chosen
# to be generous, and bound only the search.


def _trip_time_span(fuse: PTCFuse, ambient: float) -> tuple[float, float]:
    time_constants = [fuse.time_constant * factor for _, factor in fuse.lags]
    initial_rate = sum(weight / time for (weight, _), time in zip(fuse.lags, time_constants, strict=True))  # 1/s
    return 5 * max(time_constants), 1e-4 / initial_rate


def _temperature_span(fuse: PTCFuse, ambient: float) -> tuple[float, float]:
    return ambient + 3, ambient + 3 + 2 * (fuse.trip_temperature - fuse.reference_temperature)


def _current_span(fuse: PTCFuse, ambient: float) -> tuple[float, float]:
    return 0.1 * fuse.hold_current, 15 * fuse.hold_current


def _relay_allows(engage: float, safe_current: float) -> tuple[tuple[float, float], tuple[float, float]]:
    """A relay's promise, as `roles.Limiter` takes it: a step at `engage` from no limit to the safe current."""
    return (engage, NO_LIMIT), (engage, safe_current)


def _check_order(limiter: object, low: str, high: str) -> None:
    a, b = getattr(limiter, low), getattr(limiter, high)
    if a >= b:
        raise ValueError(f"a {type(limiter).__name__} needs {low} < {high}, got {low}={a:g} and {high}={b:g}")


@dataclass(frozen=True)
class TripTimeLimiter(Element):
    """Allows only `safe_current` from when the predicted time to trip is under `engage` until it is
    over `release`.

    Input: ``time_to_trip`` (s). Outputs: ``limiting`` (0 or 1), ``allowed_current`` (A; 10⁶ if released).

    Parameters
    ----------
    engage : float
        The time to trip under which it engages, in s.
    release : float
        The time to trip over which it releases, in s. It is more than `engage`.
    safe_current : float
        The current that it allows while engaged, in A, in the monitor's measure.
    """

    engage: float = field(metadata={"unit": "s"})
    release: float = field(metadata={"unit": "s"})
    safe_current: float = field(metadata={"unit": "A"})

    def __post_init__(self) -> None:
        check.fields(self, "engage", "release", above=0, high=NO_LIMIT / 10)
        check.fields(self, "safe_current", low=0)
        _check_order(self, "engage", "release")

    @depends_only_on_fields
    def declare(self) -> Declaration:
        most = {"engage": NO_LIMIT / 20, "release": NO_LIMIT / 10}
        allows = _relay_allows(self.engage, self.safe_current)
        return Declaration(
            [_latched],
            inputs={"time_to_trip": "s"},
            outputs=_OUTPUTS,
            switch=Switch("engaged", _trip_time_margin),
            roles=[roles.Limiter("time_to_trip", _trip_time_span, band=(1.05, 100.0), most=most, allows=allows)],
            firmware=True,
        )


@dataclass(frozen=True)
class TemperatureLimiter(Element):
    """Allows only `safe_current` from when the estimated temperature is over `engage` until it is
    under `release`.

    Input: ``estimated_temperature`` (°C).
    Outputs: ``limiting`` (0 or 1), ``allowed_current`` (A; 10⁶ if released).

    Parameters
    ----------
    engage : float
        The estimated temperature over which it engages, in °C.
    release : float
        The estimated temperature under which it releases, in °C. It is less than `engage`.
    safe_current : float
        The current that it allows while engaged, in A, in the monitor's measure.
    """

    engage: float = field(metadata={"unit": "°C"})
    release: float = field(metadata={"unit": "°C"})
    safe_current: float = field(metadata={"unit": "A"})

    def __post_init__(self) -> None:
        check.fields(self, "engage", "release", above=check.ABSOLUTE_ZERO)
        check.fields(self, "safe_current", low=0)
        _check_order(self, "release", "engage")
        units.warn_of_wrong_unit(self, "engage", units.HOTTEST_THRESHOLD)

    @depends_only_on_fields
    def declare(self) -> Declaration:
        allows = _relay_allows(self.engage, self.safe_current)
        role = roles.Limiter(
            "estimated_temperature", _temperature_span, band=(0.5, 0.95), temperatures=True, allows=allows
        )
        return Declaration(
            [_latched],
            inputs={"estimated_temperature": "°C"},
            outputs=_OUTPUTS,
            switch=Switch("engaged", _temperature_margin),
            roles=[role],
            firmware=True,
        )


@dataclass(frozen=True)
class CurrentLimiter(Element):
    """Allows only `safe_current` from when the filtered current is over `engage` until it is under
    `release`::

        filter_time·d(filtered)/dt = estimated_current − filtered

    Input: ``estimated_current`` (A).
    Outputs: ``limiting`` (0 or 1), ``allowed_current`` (A; 10⁶ if released).

    Parameters
    ----------
    engage : float
        The filtered current over which it engages, in A.
    release : float, optional
        The filtered current under which it releases, in A. It is less than `engage`, and by default 0.9 of it.
    safe_current : float, optional
        The current that it allows while engaged, in A. By default it is `engage`. Below `release`, the limiter cycles.
    filter_time : float
        The time constant of the current's filter, in s.
    """

    engage: float = field(metadata={"unit": "A"})
    release: float | None = field(default=None, metadata={"unit": "A"})
    safe_current: float | None = field(default=None, metadata={"unit": "A"})
    filter_time: float = field(default=0.1, metadata={"unit": "s"})

    def __post_init__(self) -> None:
        check.fields(self, "engage", "filter_time", above=0)
        if self.release is not None:
            check.fields(self, "release", above=0)
            _check_order(self, "release", "engage")
        if self.safe_current is not None:
            check.fields(self, "safe_current", low=0)

    @depends_only_on_fields
    def declare(self) -> Declaration:
        safe_current = self.engage if self.safe_current is None else self.safe_current
        allows = _relay_allows(self.engage, safe_current)
        return Declaration(
            [_latched, _filter],
            inputs={"estimated_current": "A"},
            outputs=_OUTPUTS,
            states={"filtered_current": "A"},
            constants={"release": self.release or 0.9 * self.engage, "safe_current": safe_current},
            switch=Switch("engaged", _current_margin),
            roles=[roles.Limiter("estimated_current", _current_span, allows=allows, filter_time="filter_time")],
            firmware=True,
        )


@dataclass(frozen=True)
class FoldbackLimiter(Element):
    """Lowers the allowed current smoothly as the estimated temperature T̂ rises, with no latch::

        allowed = max_current + (safe_current − max_current)·clip((T̂ − start)/(end − start), 0, 1)

    It counts as engaged while the demanded current is over the allowed one.

    Inputs: ``estimated_temperature`` (°C), ``demanded_current`` (A).
    Outputs: ``limiting`` (0 or 1), ``allowed_current`` (A).

    Parameters
    ----------
    start : float
        The estimated temperature at which the allowed current begins to fall, in °C.
    end : float
        The estimated temperature at which the allowed current stops falling, in °C. It is more than `start`.
    max_current : float
        The current that it allows up to `start`, in A.
    safe_current : float
        The current that it allows from `end` on, in A.
    """

    start: float = field(metadata={"unit": "°C"})
    end: float = field(metadata={"unit": "°C"})
    max_current: float = field(metadata={"unit": "A"})
    safe_current: float = field(default=0.0, metadata={"unit": "A"})

    def __post_init__(self) -> None:
        check.fields(self, "start", "end", above=check.ABSOLUTE_ZERO)
        check.fields(self, "max_current", "safe_current", low=0)
        _check_order(self, "start", "end")
        _check_order(self, "safe_current", "max_current")
        units.warn_of_wrong_unit(self, "start", units.HOTTEST_THRESHOLD)

    @depends_only_on_fields
    def declare(self) -> Declaration:
        role = roles.Limiter(
            "estimated_temperature",
            _temperature_span,
            thresholds=("end", "start"),
            band=(2.0, 1.0),
            temperatures=True,
            most={"safe_current": 0.99 * self.max_current},
            allows=((self.start, self.max_current), (self.end, self.safe_current)),
        )
        return Declaration(
            [_fold, _folding],
            inputs={"estimated_temperature": "°C", "demanded_current": "A"},
            outputs=_OUTPUTS,
            switch=Switch("engaged", _fold_margin),
            roles=[role],
            firmware=True,
        )
