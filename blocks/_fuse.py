"""The PTC resettable fuse."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from . import roles
from ._datasheet import FuseDatasheet
from ._framework import checks as check
from ._framework.declaration import ROOM, Declaration, Switch, equation
from ._framework.element import Element
from ._physics.thermal import Thermal, holding_heat, lag_rate, lagged_temperature, relative_resistance, time_until_trip

_CLIMB_WIDTH = 1.0  # K for each factor e of resistance past the trip point; an estimate
_MOST_CLIMB = 25.0  # the exponent's cap, far past any tripped equilibrium
_HOLDING_POWER = 0.11  # W, I_hold²·R0 of a typical part: sizes the climb where R0 is not given
_TRIPPED_RISE = 6.0  # K past the trip point at which a tripped fuse rests, give or take 4 with the voltage
_RESET_GAP = 1e-3  # K, so that rounding at the trip point makes no events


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


@equation("square")
def _square(current_rms: float, climb: float, derating_factor: float) -> float:
    return current_rms * current_rms * climb * derating_factor


@equation("margin")
def _trip_margin(thermal: Thermal, tripped: float, fuse_temperature: float) -> float:
    excess = fuse_temperature - thermal.trip
    return -excess - _RESET_GAP if tripped > 0.5 else excess


class Network(NamedTuple):
    """A fuse's lags, as parts of a declaration. They are heated by a result ``square``, in A²."""

    equations: list[Any]
    states: dict[str, str]
    constants: dict[str, float]
    role: roles.Thermal
    lags: tuple[str, ...]  # the names of each lag's weight, factor and state


@dataclass(frozen=True)
class PTCFuse(Element):
    """A PTC resettable fuse: a thermal lag, heated by the RMS current I::

        τ·dT/dt = g·I²·ρ(T) − (T − T_amb)        R = R0·ρ(T)
        ρ = 1 + m·(T − T_ref)   or   exp(m·(T − T_ref)),   and at least 0.8

    g is such that `hold_current` is the most that never trips at T_ref; with m = 0 that is
    (T_trip − T_ref)/I_hold². Past T_trip, ρ grows by a further factor e for each kelvin.

    With several `lags`, of weights w_k and factors f_k, m is 0 and they act in parallel::

        f_k·τ·dθ_k/dt = w_k·(g·I² + T_amb − 25) − θ_k        T = 25 + Σ θ_k

    Inputs: ``current_rms`` (A), ``ambient`` (°C).
    Outputs: ``fuse_temperature`` (°C), ``fuse_resistance`` and ``resistance_rise`` (R − R0) (Ω).
    """

    hold_current: float = field(metadata={"unit": "A"})  #: A, at the reference temperature
    time_constant: float = field(metadata={"unit": "s"})  #: τ, s
    #: R0, Ω; with 0 the fuse is not felt in the circuit until it trips
    resistance: float = field(default=0.0, metadata={"unit": "Ω"})
    #: m, 1/K; 0 is the constant resistance that firmware assumes
    temperature_coefficient: float = field(default=0.0, metadata={"unit": "1/K"})
    law: Literal["linear", "exponential"] = "linear"  #: the form of ρ
    trip_temperature: float = field(default=100.0, metadata={"unit": "°C"})  #: T_trip, °C
    reference_temperature: float = field(default=ROOM, metadata={"unit": "°C"})  #: T_ref, °C
    #: (ambient in °C, hold current over `hold_current`) pairs from a datasheet; g is scaled to meet them
    derating: tuple[tuple[float, float], ...] = ()
    source: str = field(default="", compare=False, repr=False)  #: where the figures come from
    #: (weight, factor on `time_constant`) of each of one to four parallel lags; the weights add up to 1
    lags: tuple[tuple[float, float], ...] = ((1.0, 1.0),)
    #: W that it dissipates once tripped, at the reference temperature
    tripped_power: float | None = field(default=None, metadata={"unit": "W"})
    #: what its maker says, for `Tolerances.from_datasheet`; the equations do not use it
    datasheet: FuseDatasheet | None = field(default=None, compare=False, repr=False)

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
        lags = check.numbers("lags", self.lags, above=0)
        if lags.shape[1:] != (2,) or not 1 <= len(lags) <= 4 or abs(lags[:, 0].sum() - 1) > 2e-3:
            raise ValueError(f"lags must be 1 to 4 (weight, factor) pairs with weights that sum to 1, got {self.lags}")
        if abs(lags[:, 0].sum() - 1) > 1e-12:  # printed weights are rounded
            lags[:, 0] /= lags[:, 0].sum()
        if len(lags) > 1 and self.temperature_coefficient:
            raise ValueError(f"several lags need temperature_coefficient=0, got {self.temperature_coefficient:g}")
        object.__setattr__(self, "lags", tuple(map(tuple, lags.tolist())))
        if self.tripped_power is not None:
            check.fields(self, "tripped_power", above=0)
        check.instance("datasheet", self.datasheet, FuseDatasheet, optional=True)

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
            lags = [x for weight, factor in self.lags for x in (weight, factor, weight * (start - ROOM))]
            return time_until_trip(self._thermal_at(ambient), current * current, start, ambient, 2048, lags)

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

    def _rise(self, current: float, seconds: float, temperature: float, ambient: float) -> float:
        """The most kelvin that a current can add in some seconds."""
        heating = self._thermal_at(ambient).gain * current**2 * relative_resistance(self._thermal, temperature)
        return heating * sum(weight * -math.expm1(-seconds / (f * self.time_constant)) for weight, f in self.lags)

    def _network(self, temperature: str, given: tuple[str, ...] = ("initial_temperature",)) -> Network:
        equations, constants, shares, names = [], {}, {}, ()
        for k, (weight, factor) in enumerate(self.lags, 1):
            number = f"_{k}" if len(self.lags) > 1 else ""
            own = {"weight": f"weight{number}", "factor": f"factor{number}", "rise": f"temperature_rise{number}"}
            equations.append((lag_rate, {**own, "d_rise": f"d_{own['rise']}"}))
            constants |= {own["weight"]: weight, own["factor"]: factor}
            shares[own["rise"]] = weight
            names += tuple(own.values())
        equations.append((lagged_temperature, {"rises": tuple(shares), "temperature": temperature}))
        # Near its hold current, a fuse's time constant is τ·ρ(T_trip).
        slowest = self.time_constant * max(factor for _, factor in self.lags)
        slowest *= relative_resistance(self._thermal, self.trip_temperature)
        role = roles.Thermal(temperature, shares, slowest, given=given)
        return Network(equations, dict.fromkeys(shares, "K"), constants, role, names)

    @property
    def _climbing(self) -> float:
        """The Ω that the climb multiplies. Heating climbs with it, so this sets the power of a tripped fuse."""
        if self.tripped_power is None:
            return self.resistance or _HOLDING_POWER / self.hold_current**2
        rise = self.trip_temperature + _TRIPPED_RISE - self.reference_temperature
        return self.tripped_power * self._thermal_at(self.reference_temperature).gain / rise

    def declare(self) -> Declaration:
        network = self._network("fuse_temperature")
        return Declaration(
            [_climb, _resistance, _derating_factor, _square, *network.equations],
            inputs={"current_rms": "A", "ambient": "°C"},
            outputs={"fuse_temperature": "°C", "fuse_resistance": "Ω", "resistance_rise": "Ω"},
            states=network.states,
            constants={
                "thermal": self._thermal,
                "onset": self.trip_temperature,
                "cold": self.resistance,
                "climbing": self._climbing,
                "derating": self._derating,
                **network.constants,
            },
            switch=Switch("tripped", _trip_margin, ("trip", "reset")),
            roles=[
                roles.Fuse("fuse_temperature", self.trip_temperature, "onset", "current_rms", self._rise),
                network.role,
            ],
            hidden=["resistance_rise"],
        )
