"""The thermal lag of a PTC fuse below its trip point, for the real fuse and for a monitor's model."""

import math
from typing import NamedTuple

from ._node import compilable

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


@compilable
def relative_resistance(thermal: Thermal, temperature: float) -> float:
    """ρ(T), without the climb past the trip point."""
    x = thermal.coefficient * (min(temperature, thermal.trip) - thermal.reference)
    return max(math.exp(x) if thermal.exponential else 1.0 + x, LEAST_RESISTANCE)


@compilable
def knee(thermal: Thermal) -> float:
    """The temperature below which ρ is `LEAST_RESISTANCE`."""
    x = math.log(LEAST_RESISTANCE) if thermal.exponential else LEAST_RESISTANCE - 1.0
    return thermal.reference + x / max(thermal.coefficient, 1e-12)


@compilable
def warming(thermal: Thermal, square: float, temperature: float, ambient: float) -> float:
    """dT/dt in K/s, for a mean-square current."""
    heating = thermal.gain * square * relative_resistance(thermal, temperature)
    return (heating - (temperature - ambient)) / thermal.time_constant


@compilable
def _time_between(thermal: Thermal, square: float, low: float, high: float, ambient: float) -> float:
    """The time to warm from `low` to `high`, if the rate is linear in temperature between them."""
    first, last = warming(thermal, square, low, ambient), warming(thermal, square, high, ambient)
    if first <= 0.0 or last <= 0.0:
        return math.inf
    # This is τ'·ln((T_ss − low)/(T_ss − high)), written to be smooth where τ' passes through infinity.
    x = first / last - 1.0
    return (high - low) / last * (math.log(first / last) / x if abs(x) > 1e-8 else 1.0 - 0.5 * x)


@compilable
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


def holding_heat(thermal: Thermal, ambient: float) -> float:
    """The largest gain·I² that has an equilibrium below the trip point."""
    # (T − T_amb)/ρ peaks at the trip point, at the knee, or where an exponential law turns it over.
    places = [thermal.trip, knee(thermal)]
    if thermal.exponential and thermal.coefficient:
        places.append(min(ambient + 1.0 / thermal.coefficient, thermal.trip))
    return max(0.0, *((place - ambient) / relative_resistance(thermal, place) for place in places))
