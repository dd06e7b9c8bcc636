"""The limiters: each decides, from a monitor's estimates, how much current is allowed."""

import math
from dataclasses import dataclass, field

from . import roles
from ._framework import checks as check
from ._framework.declaration import NO_LIMIT, Declaration, Switch, equation
from ._framework.element import Element
from ._framework.precision import ByPrecision
from ._fuse import PTCFuse

_OUTPUTS = {"limiting": "", "allowed_current": "A"}
_FOLD_GAP = 1e-6  # A, so that rounding makes no events
_LOCATED = ByPrecision(True, in_float=False)  # a solver seeks a margin's zero; firmware needs only its sign


@equation(*_OUTPUTS)
def _latched(safe_current: float, engaged: float) -> tuple[float, float]:
    return (1.0, safe_current) if engaged > 0.5 else (0.0, NO_LIMIT)


@equation("margin")
def _trip_time_margin(engage: float, release: float, engaged: float, time_to_trip: float) -> float:
    time = max(time_to_trip, 1e-12)
    ratio = time / release if engaged > 0.5 else engage / time  # since the prediction spans many decades
    return math.log(ratio) if _LOCATED.value else ratio - 1.0


@equation("margin")
def _temperature_margin(engage: float, release: float, engaged: float, estimated_temperature: float) -> float:
    return release - estimated_temperature if engaged > 0.5 else estimated_temperature - engage


@equation("d_filtered_current")
def _filter(filter_time: float, filtered_current: float, estimated_current: float) -> float:
    return (estimated_current - filtered_current) / filter_time


@equation("margin")
def _current_margin(engage: float, release: float, engaged: float, filtered_current: float) -> float:
    return release - filtered_current if engaged > 0.5 else filtered_current - engage


@equation("allowed_current", kink="the foldback band ends")
def _fold(start: float, end: float, max_current: float, safe_current: float, estimated_temperature: float) -> float:
    share = min(max((estimated_temperature - start) / (end - start), 0.0), 1.0)
    return max_current + share * (safe_current - max_current)


@equation("limiting")
def _folding(allowed_current: float, demanded_current: float) -> float:
    return 1.0 if demanded_current > allowed_current else 0.0


@equation("margin")
def _fold_margin(engaged: float, allowed_current: float, demanded_current: float) -> float:
    excess = demanded_current - allowed_current
    return -excess - _FOLD_GAP if engaged > 0.5 else excess


def _times(fuse: PTCFuse, ambient: float) -> tuple[float, float]:
    times = [fuse.time_constant * factor for _, factor in fuse.lags]
    return 5 * max(times), 1e-4 / sum(weight / time for (weight, _), time in zip(fuse.lags, times, strict=True))


def _temperatures(fuse: PTCFuse, ambient: float) -> tuple[float, float]:
    return ambient + 3, ambient + 3 + 2 * (fuse.trip_temperature - fuse.reference_temperature)


def _currents(fuse: PTCFuse, ambient: float) -> tuple[float, float]:
    return 0.1 * fuse.hold_current, 15 * fuse.hold_current


def _step(engage: float, safe_current: float) -> tuple[tuple[float, float], tuple[float, float]]:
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
    """

    engage: float = field(metadata={"unit": "s"})  #: s
    release: float = field(metadata={"unit": "s"})  #: s, more than `engage`
    safe_current: float = field(metadata={"unit": "A"})  #: A, in the monitor's measure

    def __post_init__(self) -> None:
        check.fields(self, "engage", "release", above=0, high=NO_LIMIT / 10)
        check.fields(self, "safe_current", low=0)
        _check_order(self, "engage", "release")

    def declare(self) -> Declaration:
        most = {"engage": NO_LIMIT / 20, "release": NO_LIMIT / 10}
        allows = _step(self.engage, self.safe_current)
        return Declaration(
            [_latched],
            inputs={"time_to_trip": "s"},
            outputs=_OUTPUTS,
            switch=Switch("engaged", _trip_time_margin),
            roles=[roles.Limiter("time_to_trip", _times, band=(1.05, 100.0), most=most, allows=allows)],
            firmware=True,
        )


@dataclass(frozen=True)
class TemperatureLimiter(Element):
    """Allows only `safe_current` from when the estimated temperature is over `engage` until it is
    under `release`.

    Input: ``estimated_temperature`` (°C).
    Outputs: ``limiting`` (0 or 1), ``allowed_current`` (A; 10⁶ if released).
    """

    engage: float = field(metadata={"unit": "°C"})  #: °C
    release: float = field(metadata={"unit": "°C"})  #: °C, less than `engage`
    safe_current: float = field(metadata={"unit": "A"})  #: A, in the monitor's measure

    def __post_init__(self) -> None:
        check.fields(self, "engage", "release", above=check.ABSOLUTE_ZERO)
        check.fields(self, "safe_current", low=0)
        _check_order(self, "release", "engage")

    def declare(self) -> Declaration:
        allows = _step(self.engage, self.safe_current)
        role = roles.Limiter("estimated_temperature", _temperatures, band=(0.5, 0.95), temperatures=True, allows=allows)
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
    """

    engage: float = field(metadata={"unit": "A"})  #: A
    release: float | None = field(default=None, metadata={"unit": "A"})  #: A, less than `engage`; by default 0.9 of it
    #: A; by default `engage`. Below `release`, the limiter cycles.
    safe_current: float | None = field(default=None, metadata={"unit": "A"})
    filter_time: float = field(default=0.1, metadata={"unit": "s"})  #: s

    def __post_init__(self) -> None:
        check.fields(self, "engage", "filter_time", above=0)
        if self.release is not None:
            check.fields(self, "release", above=0)
            _check_order(self, "release", "engage")
        if self.safe_current is not None:
            check.fields(self, "safe_current", low=0)

    def declare(self) -> Declaration:
        safe_current = self.engage if self.safe_current is None else self.safe_current
        allows = _step(self.engage, safe_current)
        return Declaration(
            [_latched, _filter],
            inputs={"estimated_current": "A"},
            outputs=_OUTPUTS,
            states={"filtered_current": "A"},
            constants={"release": self.release or 0.9 * self.engage, "safe_current": safe_current},
            switch=Switch("engaged", _current_margin),
            roles=[roles.Limiter("estimated_current", _currents, allows=allows, filter_time="filter_time")],
            firmware=True,
        )


@dataclass(frozen=True)
class FoldbackLimiter(Element):
    """Lowers the allowed current smoothly as the estimated temperature T̂ rises, with no latch::

        allowed = max_current + (safe_current − max_current)·clip((T̂ − start)/(end − start), 0, 1)

    It counts as engaged while the demanded current is over the allowed one.

    Inputs: ``estimated_temperature`` (°C), ``demanded_current`` (A).
    Outputs: ``limiting`` (0 or 1), ``allowed_current`` (A).
    """

    start: float = field(metadata={"unit": "°C"})  #: °C
    end: float = field(metadata={"unit": "°C"})  #: °C, more than `start`
    max_current: float = field(metadata={"unit": "A"})  #: A, allowed up to `start`
    safe_current: float = field(default=0.0, metadata={"unit": "A"})  #: A, allowed from `end` on

    def __post_init__(self) -> None:
        check.fields(self, "start", "end", above=check.ABSOLUTE_ZERO)
        check.fields(self, "max_current", "safe_current", low=0)
        _check_order(self, "start", "end")
        _check_order(self, "safe_current", "max_current")

    def declare(self) -> Declaration:
        role = roles.Limiter(
            "estimated_temperature",
            _temperatures,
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
