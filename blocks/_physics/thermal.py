"""The thermal lags of a PTC fuse below its trip point, for the real fuse and for a monitor's model."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .._framework.declaration import ROOM, equation
from .._framework.precision import ByPrecision
from .summation import total

# A steep linear law, as a fit gives, would reach zero resistance on a cool day and never trip.
LEAST_RESISTANCE = 0.8  # over that at the reference temperature
_NEARLY_LEVEL = ByPrecision(5e-3, in_float=0.1)  # a relative change of rate, under which a series does for the log
_NEWTON_STEPS = ByPrecision(100, in_float=16)  # the most in the search for the time to trip
_LAST_STEP = ByPrecision(1e-6, in_float=0.04)  # the relative step that ends it; the error is of its square
_SPENT = ByPrecision(800.0, in_float=9.0)  # time constants, after which a lag has nothing left to give


class Thermal(NamedTuple):
    """τ·dT/dt = gain·I²·ρ(T) − (T − T_amb), with ρ the resistance over its value at `reference`."""

    gain: float  # K/A², the steady rise
    time_constant: float  # s, of the fuse
    coefficient: float  # 1/K, of the fuse's resistance
    exponential: float
    reference: float  # °C, at which the fuse is rated
    trip: float  # °C, at which it trips


def relative_resistance(thermal: Thermal, temperature: float) -> float:
    """ρ(T), without the climb past the trip point."""
    x = thermal.coefficient * (min(temperature, thermal.trip) - thermal.reference)
    return max(math.exp(x) if thermal.exponential else 1.0 + x, LEAST_RESISTANCE)


def knee(thermal: Thermal) -> float:
    """°C, below which ρ is `LEAST_RESISTANCE`."""
    x = math.log(LEAST_RESISTANCE) if thermal.exponential else LEAST_RESISTANCE - 1.0
    return thermal.reference + x / max(thermal.coefficient, 1e-12)


def warming(thermal: Thermal, square: float, temperature: float, ambient: float) -> float:
    """dT/dt in K/s, for a mean-square current."""
    heating = thermal.gain * square * relative_resistance(thermal, temperature)
    return (heating - (temperature - ambient)) / thermal.time_constant


def _time_across(width: float, first: float, last: float) -> float:
    """The time to warm by `width`, if the rate is linear in temperature and goes from `first` to `last`."""
    if first <= 0.0 or last <= 0.0:
        return math.inf
    # This is τ'·ln((T_ss − T1)/(T_ss − T2)), written to be smooth where τ' passes through infinity.
    u = (first - last) / (first + last)
    if abs(u) < _NEARLY_LEVEL.value:
        return 2.0 * width / (first + last) * (1.0 + u * u * (1 / 3 + 0.2 * u * u))
    return width * math.log(first / last) / (first - last)


def _time_between(thermal: Thermal, square: float, low: float, high: float, ambient: float) -> float:
    """The time to warm from one temperature to another, if the rate is linear between them."""
    return _time_across(high - low, warming(thermal, square, low, ambient), warming(thermal, square, high, ambient))


def trip_delay(thermal: Thermal, square: float, temperature: float, ambient: float, chords: int) -> float:
    """The time to trip with one lag."""
    if temperature >= thermal.trip:
        return 0.0
    if not thermal.coefficient:
        return _time_between(thermal, square, temperature, thermal.trip, ambient)
    start = max(temperature, knee(thermal))
    time = _time_between(thermal, square, temperature, start, ambient) if start > temperature else 0.0
    if not thermal.exponential:
        return time + _time_between(thermal, square, start, thermal.trip, ambient)
    # Along chords of the exponential law, which errs on the early side.
    width = (thermal.trip - start) / chords
    heating, growth = thermal.gain * square * relative_resistance(thermal, start), math.exp(thermal.coefficient * width)
    for k in range(chords):
        rise = start + k * width - ambient
        time += thermal.time_constant * _time_across(width, heating - rise, heating * growth - rise - width)
        heating *= growth
    return time


def lagged_trip_delay(thermal: Thermal, square: float, ambient: float, lags: Sequence[float]) -> float:
    """The time to trip with several lags, given flat as (weight, factor on τ, rise) for each.

    One lag may cool while another warms, so Newton's steps are kept short enough to meet the first crossing.
    """
    steady = thermal.gain * square + ambient - ROOM
    time, low, high = 0.0, 0.0, math.inf
    for _ in range(_NEWTON_STEPS.value):
        gap, slope, rising, to_come = thermal.trip - ROOM - steady, 0.0, 0.0, 0.0
        for k in range(0, len(lags), 3):
            lag_time = lags[k + 1] * thermal.time_constant
            left = lags[k] * steady - lags[k + 2]
            if time > 0.0:
                left *= math.exp(-time / lag_time) if time < _SPENT.value * lag_time else 0.0
            gap += left
            slope += left / lag_time
            rising += max(left, 0.0) / lag_time
            to_come += max(left, 0.0)
        if gap <= 0.0:
            high = time
        elif to_come <= gap and high == math.inf:
            return math.inf
        else:
            low = time
        step = gap / max(slope, 0.05 * rising, 1e-30)
        if abs(step) <= _LAST_STEP.value * time or high == 0.0:
            return max(time + step, 0.0)
        time = time + step if low < time + step < high else 0.5 * (low + high)
    return low


def time_until_trip(
    thermal: Thermal, square: float, temperature: float, ambient: float, chords: int, lags: Sequence[float]
) -> float:
    if len(lags) > 3:
        return lagged_trip_delay(thermal, square, ambient, lags)
    return lags[1] * trip_delay(thermal, square, temperature, ambient, chords)


@equation("temperature")
def lagged_temperature(rises: Sequence[float]) -> float:
    return ROOM + total(rises)


# Several lags have a constant ρ. One takes it from its state, so that a sampled monitor's step is exact.
@equation("d_rise")
def lag_rate(thermal: Thermal, weight: float, factor: float, square: float, ambient: float, rise: float) -> float:
    """A lag's warming in K/s, for a mean-square current."""
    heating = thermal.gain * square * relative_resistance(thermal, ROOM + rise)
    return (weight * (heating + ambient - ROOM) - rise) / (factor * thermal.time_constant)


def holding_heat(thermal: Thermal, ambient: float) -> float:
    """The largest gain·I² that has an equilibrium below the trip point."""
    # (T − T_amb)/ρ peaks at the trip point, at the knee, or where an exponential law turns it over.
    places = [thermal.trip, knee(thermal)]
    if thermal.exponential and thermal.coefficient:
        places.append(min(ambient + 1.0 / thermal.coefficient, thermal.trip))
    return max(0.0, *((place - ambient) / relative_resistance(thermal, place) for place in places))
