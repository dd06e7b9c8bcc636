"""The thermal lags of a PTC fuse below its trip point, for the real fuse and for a monitor's model."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ._declaration import ROOM, equation
from ._sum import total

# A steep linear law, as a fit gives, would reach zero resistance on a cool day and never trip.
LEAST_RESISTANCE = 0.8


class Thermal(NamedTuple):
    """τ·dT/dt = gain·I²·ρ(T) − (T − T_amb), with ρ the resistance over its value at `reference`."""

    gain: float
    time_constant: float
    coefficient: float
    exponential: float
    reference: float
    trip: float


def relative_resistance(thermal: Thermal, temperature: float) -> float:
    """ρ(T), without the climb past the trip point."""
    x = thermal.coefficient * (min(temperature, thermal.trip) - thermal.reference)
    return max(math.exp(x) if thermal.exponential else 1.0 + x, LEAST_RESISTANCE)


def knee(thermal: Thermal) -> float:
    """The temperature below which ρ is `LEAST_RESISTANCE`."""
    x = math.log(LEAST_RESISTANCE) if thermal.exponential else LEAST_RESISTANCE - 1.0
    return thermal.reference + x / max(thermal.coefficient, 1e-12)


def warming(thermal: Thermal, square: float, temperature: float, ambient: float) -> float:
    """dT/dt in K/s, for a mean-square current."""
    heating = thermal.gain * square * relative_resistance(thermal, temperature)
    return (heating - (temperature - ambient)) / thermal.time_constant


def _time_between(thermal: Thermal, square: float, low: float, high: float, ambient: float) -> float:
    """The time to warm from `low` to `high`, if the rate is linear in temperature between them."""
    first, last = warming(thermal, square, low, ambient), warming(thermal, square, high, ambient)
    if first <= 0.0 or last <= 0.0:
        return math.inf
    # This is τ'·ln((T_ss − low)/(T_ss − high)), written to be smooth where τ' passes through infinity.
    x = first / last - 1.0
    return (high - low) / last * (math.log(first / last) / x if abs(x) > 1e-8 else 1.0 - 0.5 * x)


def trip_delay(thermal: Thermal, square: float, temperature: float, ambient: float, chords: int) -> float:
    """The time to trip. The exponential law is integrated along chords, which errs on the early side."""
    if temperature >= thermal.trip:
        return 0.0
    start = max(temperature, knee(thermal))
    time = _time_between(thermal, square, temperature, start, ambient) if start > temperature else 0.0
    count = chords if thermal.exponential else 1
    width = (thermal.trip - start) / count
    for k in range(count):
        time += _time_between(thermal, square, start + k * width, start + (k + 1) * width, ambient)
    return time


def lagged_trip_delay(thermal: Thermal, square: float, ambient: float, lags: Sequence[float]) -> float:
    """The time to trip with several lags, given flat as (weight, factor on τ, rise) for each.

    One lag may cool while another warms, so Newton's steps are kept short enough to meet the first crossing.
    """
    steady = thermal.gain * square + ambient - ROOM
    time, low, high = 0.0, 0.0, math.inf
    for _ in range(100):
        gap, slope, rising, to_come = thermal.trip - ROOM - steady, 0.0, 0.0, 0.0
        for k in range(0, len(lags), 3):
            lag_time = lags[k + 1] * thermal.time_constant
            left = (lags[k] * steady - lags[k + 2]) * math.exp(-time / lag_time)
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
        if abs(step) <= 1e-6 * time or high == 0.0:  # so what is left after this step is of its square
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


@equation("d_rise")
def lag_rate(thermal: Thermal, weight: float, factor: float, square: float, ambient: float, rise: float) -> float:
    # Several lags have a constant ρ. One takes it from its state, so that a sampled monitor's step is exact.
    heating = thermal.gain * square * relative_resistance(thermal, ROOM + rise)
    return (weight * (heating + ambient - ROOM) - rise) / (factor * thermal.time_constant)


def holding_heat(thermal: Thermal, ambient: float) -> float:
    """The largest gain·I² that has an equilibrium below the trip point."""
    # (T − T_amb)/ρ peaks at the trip point, at the knee, or where an exponential law turns it over.
    places = [thermal.trip, knee(thermal)]
    if thermal.exponential and thermal.coefficient:
        places.append(min(ambient + 1.0 / thermal.coefficient, thermal.trip))
    return max(0.0, *((place - ambient) / relative_resistance(thermal, place) for place in places))
