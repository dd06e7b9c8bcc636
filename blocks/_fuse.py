"""The PTC resettable fuse.

Its thermal model is in `_physics.thermal`, and in docs/theory/foster_network.md. This file adds what only the real fuse
has: the steep climb of its resistance past the trip point, which cuts the current.
"""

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
from ._framework import units
from ._framework.declaration import ROOM, Declaration, Switch, combine, equation
from ._framework.element import Element, depends_only_on_fields
from ._physics.thermal import (
    ThermalModel,
    holding_heat,
    lag_rate,
    lagged_temperature,
    relative_resistance,
    time_until_trip,
)

# These three are estimates. They shape a tripped fuse, and have no effect up to the trip.
_CLIMB_WIDTH = 1.0  # K for each factor e of resistance past the trip point
_HOLDING_POWER = 0.11  # W, I_hold²·R0 of a typical part; it sizes the climb where R0 is not given
_TRIPPED_RISE = 6.0  # K past the trip point at which a tripped fuse rests, give or take 4 with the voltage

_MAX_CLIMB_EXPONENT = 25.0  # against overflow; it is far past any tripped equilibrium
_RESET_GAP = 1e-3  # K of hysteresis, so that rounding at the trip point makes no events
_CHORDS = 2048  # for the exponential law's time to trip; the relative error falls with the square of this


@equation("climb")
def _climb(onset: float, fuse_temperature: float) -> float:
    """The factor by which the resistance has climbed, which is 1 up to `onset`."""
    return math.exp(min(max(fuse_temperature - onset, 0.0) / _CLIMB_WIDTH, _MAX_CLIMB_EXPONENT))


@equation("fuse_resistance", "resistance_rise")
def _resistance(
    thermal: ThermalModel, cold_resistance: float, climbing_resistance: float, fuse_temperature: float, climb: float
) -> tuple[float, float]:
    at_reference = cold_resistance + climbing_resistance * (climb - 1.0)
    resistance = relative_resistance(thermal, fuse_temperature) * at_reference
    return resistance, resistance - cold_resistance


@equation("derating_factor")
def derating_factor_at(ambient: float, derating: Sequence[float]) -> float:
    """The factor on the heating at an ambient, from a flat table of (ambient, factor) pairs."""
    if ambient <= derating[0]:  # the table is level beyond its ends
        return derating[1]
    for k in range(2, len(derating), 2):
        if ambient <= derating[k]:
            fraction = (ambient - derating[k - 2]) / (derating[k] - derating[k - 2])
            return derating[k - 1] + fraction * (derating[k + 1] - derating[k - 1])
    return derating[len(derating) - 1]


@equation("square")
def _square(current_rms: float, climb: float, derating_factor: float) -> float:
    """The mean-square current, scaled so that the thermal model below the trip point gives the right heating."""
    return current_rms * current_rms * climb * derating_factor


@equation("margin")
def _trip_margin(thermal: ThermalModel, tripped: float, fuse_temperature: float) -> float:
    excess = fuse_temperature - thermal.trip
    return -excess - _RESET_GAP if tripped > 0.5 else excess


class Network(NamedTuple):
    """A fuse's Foster network, for the fuse itself or for a monitor of it."""

    declaration: Declaration  # it reads ``thermal``, ``ambient`` and the mean-square current ``square``
    lags: tuple[str, ...]  # the names of each lag's weight, factor and state, in turn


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

    Parameters
    ----------
    hold_current : float
        I_hold, the largest current that never trips it at the reference temperature, in A.
    time_constant : float
        τ, in s.
    resistance : float
        R0, the resistance at the reference temperature, in Ω. With 0 the circuit does not feel the fuse until it trips.
    temperature_coefficient : float
        m, in 1/K. With 0 the resistance is constant, as firmware usually assumes.
    law : {"linear", "exponential"}
        The form of ρ.
    trip_temperature : float
        T_trip, in °C.
    reference_temperature : float
        T_ref, the ambient at which it is rated, in °C.
    derating : sequence of (float, float)
        A datasheet's table of (ambient in °C, hold current over `hold_current`). g is scaled to meet it.
    source : str
        Where the figures come from.
    lags : sequence of (float, float)
        The (weight, factor on `time_constant`) of each of one to four parallel lags. The weights add up to 1.
    tripped_power : float, optional
        The power that it dissipates once tripped, at the reference temperature, in W.
    datasheet : FuseDatasheet, optional
        What its maker says, for `Tolerances.from_datasheet`. The equations do not use it.

    Examples
    --------
    >>> fuse = PTCFuse(hold_current=0.9, time_constant=88.75)
    >>> print(f"{fuse.time_to_trip(4.0):.3f} s at 4 A; holds {fuse.hold_current_at(40.0):.2f} A at 40 °C")
    4.611 s at 4 A; holds 0.80 A at 40 °C
    """

    _noun = "fuse"

    hold_current: float = field(metadata={"unit": "A", "caption": True})
    time_constant: float = field(metadata={"unit": "s", "caption": True})
    resistance: float = field(default=0.0, metadata={"unit": "Ω"})
    temperature_coefficient: float = field(default=0.0, metadata={"unit": "1/K"})
    law: Literal["linear", "exponential"] = "linear"
    trip_temperature: float = field(default=100.0, metadata={"unit": "°C", "caption": True})
    reference_temperature: float = field(default=ROOM, metadata={"unit": "°C"})
    derating: tuple[tuple[float, float], ...] = ()
    source: str = field(default="", compare=False, repr=False)
    lags: tuple[tuple[float, float], ...] = field(default=((1.0, 1.0),), metadata={"caption": True})
    tripped_power: float | None = field(default=None, metadata={"unit": "W"})
    datasheet: FuseDatasheet | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        check.fields(self, "hold_current", "time_constant", above=0)
        check.fields(self, "resistance", low=0)
        check.fields(self, "temperature_coefficient", low=0, high=1)
        check.fields(self, "reference_temperature", above=check.ABSOLUTE_ZERO)
        check.fields(self, "trip_temperature", above=self.reference_temperature, high=500)
        check.choice("law", self.law, ("linear", "exponential"))
        units.warn_of_wrong_unit(self, "trip_temperature", units.HOTTEST_THRESHOLD)
        self._check_derating()
        self._check_lags()
        if self.tripped_power is not None:
            check.fields(self, "tripped_power", above=0)
        check.instance("datasheet", self.datasheet, FuseDatasheet, optional=True)

    def _check_derating(self) -> None:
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

    def _check_lags(self) -> None:
        lags = check.numbers("lags", self.lags, above=0)
        if lags.shape[1:] != (2,) or not 1 <= len(lags) <= 4 or abs(lags[:, 0].sum() - 1) > 2e-3:
            raise ValueError(f"lags must be 1 to 4 (weight, factor) pairs with weights that sum to 1, got {self.lags}")
        if abs(lags[:, 0].sum() - 1) > 1e-12:  # printed weights are rounded
            lags[:, 0] /= lags[:, 0].sum()
        if len(lags) > 1 and self.temperature_coefficient:
            raise ValueError(f"several lags need temperature_coefficient=0, got {self.temperature_coefficient:g}")
        object.__setattr__(self, "lags", tuple(map(tuple, lags.tolist())))

    @classmethod
    def from_rating(
        cls, *, hold_current: float, test_current: float, test_time: float, factor: float = 0.5, **others: Any
    ) -> Self:
        """The fuse with one lag of τ = factor·(test_current/hold_current)²·test_time.

        Parameters
        ----------
        hold_current : float
            The rated hold current, in A.
        test_current, test_time : float
            The rated point: a current in A, and the longest time to trip at it, in s.
        factor : float
            The typical time to trip over the longest. The default of 0.5 is that of Siegert's model.
        **others
            Further fields of the fuse.

        Returns
        -------
        PTCFuse
        """
        hold_current = check.number("hold_current", hold_current, above=0)
        overload = check.number("test_current", test_current, above=hold_current) / hold_current
        typical = check.number("factor", factor, above=0) * check.number("test_time", test_time, above=0)
        return cls(hold_current, overload**2 * typical, **others)

    def time_to_trip(self, current: ArrayLike, temperature: ArrayLike | None = None, ambient: ArrayLike = ROOM) -> Any:
        """The time to trip at a steady current. The arguments broadcast.

        Parameters
        ----------
        current : array_like
            The RMS current, in A.
        temperature : array_like, optional
            The fuse's temperature at the start, in °C, as after a long steady current. By default it is the ambient.
        ambient : array_like
            In °C.

        Returns
        -------
        float or ndarray
            Seconds. The time is infinite if the fuse holds, and zero if it has tripped.
        """
        ambient = check.numbers("ambient", ambient, above=check.ABSOLUTE_ZERO)
        start = check.numbers("temperature", ambient if temperature is None else temperature, above=check.ABSOLUTE_ZERO)

        def delay(current: float, start: float, ambient: float) -> float:
            lags = [x for weight, factor in self.lags for x in (weight, factor, weight * (start - ROOM))]
            return time_until_trip(self._thermal_at(ambient), current * current, start, ambient, _CHORDS, lags)

        return check.plain(np.vectorize(delay, otypes=[float])(check.numbers("current", current), start, ambient))

    def hold_current_at(self, ambient: ArrayLike) -> Any:
        """The largest RMS current that never trips the fuse, from a start at the ambient.

        Parameters
        ----------
        ambient : array_like
            In °C.

        Returns
        -------
        float or ndarray
            The current, in A.
        """

        def hold(ambient: float) -> float:
            thermal = self._thermal_at(ambient)
            return math.sqrt(holding_heat(thermal, ambient) / thermal.gain)

        ambient = check.numbers("ambient", ambient, above=check.ABSOLUTE_ZERO)
        return check.plain(np.vectorize(hold, otypes=[float])(ambient))

    @cached_property
    def _thermal(self) -> ThermalModel:
        """The thermal model without the derating table. Its gain makes `hold_current` just hold."""
        model = ThermalModel(
            gain=1.0,
            time_constant=self.time_constant,
            coefficient=self.temperature_coefficient,
            exponential=float(self.law == "exponential"),
            reference=self.reference_temperature,
            trip=self.trip_temperature,
        )
        return model._replace(gain=holding_heat(model, model.reference) / self.hold_current**2)

    @cached_property
    def _derating(self) -> list[float]:
        """A flat table of (ambient, factor on the gain) pairs, with which the model holds what `derating` says."""
        rated = holding_heat(self._thermal, self.reference_temperature)
        table = []
        for ambient, ratio in self.derating or ((self.reference_temperature, 1.0),):
            table += [ambient, holding_heat(self._thermal, ambient) / rated / ratio**2]
        return table

    def _thermal_at(self, ambient: float) -> ThermalModel:
        """The thermal model with its gain derated for this ambient."""
        return self._thermal._replace(gain=self._thermal.gain * derating_factor_at(ambient, self._derating))

    def _rise(self, current: float, seconds: float, temperature: float, ambient: float) -> float:
        """The most kelvin that a current can add in some seconds: the network's step response, with no cooling."""
        heating = self._thermal_at(ambient).gain * current**2 * relative_resistance(self._thermal, temperature)
        return heating * sum(weight * -math.expm1(-seconds / (f * self.time_constant)) for weight, f in self.lags)

    def _network(self, temperature: str, given: tuple[str, ...] = ("initial_temperature",)) -> Network:
        """The lags, whose sum is the result called `temperature`. `given` is as in `roles.Thermal`."""
        equations, constants, descriptions, weights, names = [], {}, {}, {}, []
        for k, lag in enumerate(self.lags, 1):
            suffix = f"_{k}" if len(self.lags) > 1 else ""
            weight, factor, rise = f"weight{suffix}", f"factor{suffix}", f"temperature_rise{suffix}"
            equations.append((lag_rate, {"weight": weight, "factor": factor, "rise": rise, "d_rise": f"d_{rise}"}))
            constants[weight], constants[factor] = lag
            descriptions[weight] = "a lag's fraction of the fuse's steady rise"
            descriptions[factor] = "a lag's time constant over the fuse's"
            descriptions[rise] = "K, a lag's part of the temperature above 25 °C"
            weights[rise] = constants[weight]
            names += [weight, factor, rise]
        equations.append((lagged_temperature, {"rises": tuple(weights), "temperature": temperature}))

        # Near its hold current, a fuse's time constant is τ·ρ(T_trip).
        slowest = self.time_constant * max(factor for _, factor in self.lags)
        slowest *= relative_resistance(self._thermal, self.trip_temperature)
        declaration = Declaration(
            equations,
            states=dict.fromkeys(weights, "K"),
            constants=constants,
            roles=[roles.Thermal(temperature, weights, slowest, given=given)],
            descriptions=descriptions,
        )
        return Network(declaration, tuple(names))

    @property
    def _climbing_resistance(self) -> float:
        """The Ω that the climb multiplies. Heating climbs with it, so this sets the power of a tripped fuse."""
        if self.tripped_power is None:
            return self.resistance or _HOLDING_POWER / self.hold_current**2
        # At rest, gain·I²·climb is the rise, and I²·climb times this resistance is the power.
        rise = self.trip_temperature + _TRIPPED_RISE - self.reference_temperature
        return self.tripped_power * self._thermal_at(self.reference_temperature).gain / rise

    @depends_only_on_fields
    def declare(self) -> Declaration:
        circuit = Declaration(
            [_climb, _resistance, derating_factor_at, _square],
            inputs={"current_rms": "A", "ambient": "°C"},
            outputs={"fuse_temperature": "°C", "fuse_resistance": "Ω", "resistance_rise": "Ω"},
            constants={
                "thermal": self._thermal,
                "onset": self.trip_temperature,
                "cold_resistance": self.resistance,
                "climbing_resistance": self._climbing_resistance,
                "derating": self._derating,
            },
            switch=Switch("tripped", _trip_margin, ("trip", "reset")),
            roles=[roles.Fuse("fuse_temperature", self.trip_temperature, "onset", "current_rms", self._rise)],
            hidden=["resistance_rise"],
        )
        return combine(circuit, self._network("fuse_temperature").declaration)
