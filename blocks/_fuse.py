"""The PTC resettable fuse."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from . import _checks as check
from ._node import ROOM, Element, Node, Switch, equation
from ._thermal import Thermal, holding_heat, relative_resistance, trip_delay, warming

_CLIMB_WIDTH = 1.0  # K for each factor e of resistance past the trip point; an estimate
_MOST_CLIMB = 25.0  # the exponent's cap, far past any tripped equilibrium
_HOLDING_POWER = 0.11  # W, I_hold²·R0 of a typical part: sizes the climb where R0 is not given
_RESET_GAP = 1e-3  # K, so that rounding at the trip point makes no events


@equation("fuse_temperature")
def _temperature(temperature_rise: float) -> float:
    return ROOM + temperature_rise


@equation("climb")
def _climb(onset: float, fuse_temperature: float) -> float:
    return math.exp(min(max(fuse_temperature - onset, 0.0) / _CLIMB_WIDTH, _MOST_CLIMB))


@equation("fuse_resistance", "resistance_rise")
def _resistance(
    thermal: Thermal, cold: float, climbing: float, fuse_temperature: float, climb: float
) -> tuple[float, float]:
    resistance = relative_resistance(thermal, fuse_temperature) * (cold + climbing * (climb - 1.0))
    return resistance, resistance - cold


@equation("derating_factor")
def _derating_factor(ambient: float, derating: Sequence[float]) -> float:
    """Interpolate a flat table of (ambient, factor on the heating) pairs, level beyond its ends."""
    if ambient <= derating[0]:
        return derating[1]
    for k in range(2, len(derating), 2):
        if ambient <= derating[k]:
            share = (ambient - derating[k - 2]) / (derating[k] - derating[k - 2])
            return derating[k - 1] + share * (derating[k + 1] - derating[k - 1])
    return derating[len(derating) - 1]


@equation("d_temperature_rise")
def _warming(
    thermal: Thermal,
    current_rms: float,
    ambient: float,
    fuse_temperature: float,
    climb: float,
    derating_factor: float,
) -> float:
    return warming(thermal, current_rms * current_rms * climb * derating_factor, fuse_temperature, ambient)


@equation("margin")
def _trip_margin(thermal: Thermal, tripped: float, fuse_temperature: float) -> float:
    excess = fuse_temperature - thermal.trip
    return -excess - _RESET_GAP if tripped > 0.5 else excess


TRIP = Switch("tripped", _trip_margin, ("trip", "reset"))


@dataclass(frozen=True)
class PTCFuse(Element):
    """A PTC resettable fuse: a thermal lag, heated by the RMS current I::

        τ·dT/dt = g·I²·ρ(T) − (T − T_amb)        R = R0·ρ(T)
        ρ = 1 + m·(T − T_ref)   or   exp(m·(T − T_ref)),   and at least 0.8

    g is such that `hold_current` is the most that never trips at T_ref; with m = 0 that is
    (T_trip − T_ref)/I_hold². Past T_trip, ρ grows by a further factor e for each kelvin.

    Inputs: ``current_rms`` (A), ``ambient`` (°C).
    Outputs: ``fuse_temperature`` (°C), ``fuse_resistance`` and ``resistance_rise`` (R − R0) (Ω).
    """

    hold_current: float  #: A, at the reference temperature
    time_constant: float  #: τ, s
    resistance: float = 0.0  #: R0, Ω; with 0 the fuse is not felt in the circuit until it trips
    temperature_coefficient: float = 0.0  #: m, 1/K; 0 is the constant resistance that firmware assumes
    law: Literal["linear", "exponential"] = "linear"  #: the form of ρ
    trip_temperature: float = 100.0  #: T_trip, °C
    reference_temperature: float = ROOM  #: T_ref, °C
    #: (ambient in °C, hold current over `hold_current`) pairs from a datasheet; g is scaled to meet them
    derating: tuple[tuple[float, float], ...] = ()
    source: str = field(default="", compare=False, repr=False)  #: where the figures come from

    def __post_init__(self) -> None:
        check.fields(self, "hold_current", "time_constant", above=0)
        check.fields(self, "resistance", low=0)
        check.fields(self, "temperature_coefficient", low=0, high=1)
        check.fields(self, "reference_temperature", above=check.ABSOLUTE_ZERO)
        check.fields(self, "trip_temperature", above=self.reference_temperature, high=500)
        check.choice("law", self.law, ("linear", "exponential"))
        table = check.numbers("derating", self.derating)
        if table.size and not (
            table.shape[1:] == (2,)
            and (np.diff([*table[:, 0], self.trip_temperature]) > 0).all()
            and (table[:, 1] > 0).all()
        ):
            raise ValueError(
                "derating must be (ambient, positive ratio) pairs, the ambients rising and below "
                f"the trip temperature, got {self.derating}"
            )
        object.__setattr__(self, "derating", tuple(map(tuple, table.tolist())))

    @classmethod
    def from_rating(
        cls, *, hold_current: float, test_current: float, test_time: float, factor: float = 0.5, **others: Any
    ) -> Self:
        """The fuse with τ = factor·(test_current/hold_current)²·test_time. `others` are further fields.

        A datasheet rates the longest time to trip; the `factor` of 0.5 makes that a typical one.
        """
        hold_current = check.number("hold_current", hold_current, above=0)
        overload = check.number("test_current", test_current, above=hold_current) / hold_current
        typical = check.number("factor", factor, above=0) * check.number("test_time", test_time, above=0)
        return cls(hold_current, overload**2 * typical, **others)

    def time_to_trip(self, current: ArrayLike, temperature: ArrayLike | None = None, ambient: ArrayLike = ROOM) -> Any:
        """Seconds to trip at a steady RMS current, from `temperature` (by default the ambient).

        It is infinite if the fuse holds, and zero if it has tripped. The arguments broadcast.
        """
        ambient = check.numbers("ambient", ambient, above=check.ABSOLUTE_ZERO)
        start = check.numbers("temperature", ambient if temperature is None else temperature, above=check.ABSOLUTE_ZERO)

        def delay(current: float, start: float, ambient: float) -> float:
            return trip_delay(self._thermal_at(ambient), current * current, start, ambient, 2048)

        return check.plain(np.vectorize(delay, otypes=[float])(check.numbers("current", current), start, ambient))

    def hold_current_at(self, ambient: ArrayLike) -> Any:
        """The largest RMS current, in A, that never trips the fuse from a start at `ambient`."""

        def hold(ambient: float) -> float:
            thermal = self._thermal_at(ambient)
            return math.sqrt(holding_heat(thermal, ambient) / thermal.gain)

        ambient = check.numbers("ambient", ambient, above=check.ABSOLUTE_ZERO)
        return check.plain(np.vectorize(hold, otypes=[float])(ambient))

    @cached_property
    def _thermal(self) -> Thermal:
        law = self.temperature_coefficient, float(self.law == "exponential")
        shape = Thermal(1.0, self.time_constant, *law, self.reference_temperature, self.trip_temperature)
        return shape._replace(gain=holding_heat(shape, shape.reference) / self.hold_current**2)

    @cached_property
    def _derating(self) -> list[float]:
        rated = holding_heat(self._thermal, self.reference_temperature)
        table = self.derating or ((self.reference_temperature, 1.0),)
        return [x for at, ratio in table for x in (at, holding_heat(self._thermal, at) / rated / ratio**2)]

    def _thermal_at(self, ambient: float) -> Thermal:
        return self._thermal._replace(gain=self._thermal.gain * _derating_factor(ambient, self._derating))

    def _node(self) -> Node:
        constants = {
            "thermal": self._thermal,
            "onset": self.trip_temperature,
            "cold": self.resistance,
            "climbing": self.resistance or _HOLDING_POWER / self.hold_current**2,
            "derating": self._derating,
        }
        return Node(
            (_temperature, _climb, _resistance, _derating_factor, _warming),
            constants,
            ("current_rms", "ambient"),
            ("fuse_temperature", "fuse_resistance", "resistance_rise"),
            ("temperature_rise",),
            TRIP,
        )
