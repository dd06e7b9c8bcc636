"""The thermal model of a PTC fuse below its trip point, which the real fuse and a monitor's estimate both use.

The model is a Foster network: parallel first-order lags, heated by the mean-square current. With one lag the fuse's
resistance may rise with its temperature, and the time to trip has a closed form. With several lags the resistance is
constant, and the time to trip is found by a safeguarded Newton's method. docs/theory/foster_network.md derives both.

Throughout, ``square`` is the mean-square current in A², temperatures are in °C, and ρ(T) is the resistance over its
value at the reference temperature. Most of these functions are translated to C with their comments.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .._framework.declaration import ROOM, equation
from .._framework.precision import ByPrecision
from .summation import total

# A steep linear law, as a fit gives, would reach zero resistance on a cool day and never trip. The floor is a guess.
MIN_RELATIVE_RESISTANCE = 0.8  # the floor of the resistance, over its value at the reference temperature
# Under this relative change of rate, a series replaces the logarithm. The series' error is its sixth power over 7.
_SERIES_BELOW_CHANGE = ByPrecision(5e-3, in_float=0.1)
_NEWTON_STEPS = ByPrecision(100, in_float=16)  # the most steps of the search for the time to trip
_LAST_STEP = ByPrecision(1e-6, in_float=0.04)  # the relative step that ends that search; the error is about its square
_DECAYED = ByPrecision(800.0, in_float=9.0)  # time constants after which a lag counts as settled; it saves an exp


class ThermalModel(NamedTuple):
    """The constants of τ·dT/dt = gain·I²·ρ(T) − (T − T_amb)."""

    gain: float  # K/A², the steady rise
    time_constant: float  # s, of the fuse
    coefficient: float  # 1/K, of the fuse's resistance
    exponential: float  # 1 if the resistance is exponential in temperature, and 0 if it is linear
    reference: float  # °C, at which the fuse is rated
    trip: float  # °C, at which it trips


def relative_resistance(thermal: ThermalModel, temperature: float) -> float:
    """The resistance over its value at the reference temperature, without the steep climb past the trip point."""
    x = thermal.coefficient * (min(temperature, thermal.trip) - thermal.reference)
    return max(math.exp(x) if thermal.exponential else 1.0 + x, MIN_RELATIVE_RESISTANCE)


def floor_temperature(thermal: ThermalModel) -> float:
    """°C, below which the resistance is at its floor."""
    x = math.log(MIN_RELATIVE_RESISTANCE) if thermal.exponential else MIN_RELATIVE_RESISTANCE - 1.0
    return thermal.reference + x / max(thermal.coefficient, 1e-12)


def warming_rate(thermal: ThermalModel, square: float, temperature: float, ambient: float) -> float:
    """dT/dt of a single lag, in K/s."""
    heating = thermal.gain * square * relative_resistance(thermal, temperature)
    return (heating - (temperature - ambient)) / thermal.time_constant


def _time_to_warm(rise: float, first: float, last: float) -> float:
    """The time to warm by rise, at a rate that is linear in temperature and goes from first to last."""
    if first <= 0.0 or last <= 0.0:
        return math.inf
    # The result is rise over the logarithmic mean of the two rates. The series avoids 0/0 where they are equal.
    change = (first - last) / (first + last)
    if abs(change) < _SERIES_BELOW_CHANGE.value:
        return 2.0 * rise / (first + last) * (1.0 + change * change * (1 / 3 + 0.2 * change * change))
    return rise * math.log(first / last) / (first - last)


def _time_between(thermal: ThermalModel, square: float, low: float, high: float, ambient: float) -> float:
    """The time to warm from one temperature to another, if the rate is linear between them."""
    first = warming_rate(thermal, square, low, ambient)
    last = warming_rate(thermal, square, high, ambient)
    return _time_to_warm(high - low, first, last)


def _one_lag_trip_time(thermal: ThermalModel, square: float, temperature: float, ambient: float, chords: int) -> float:
    """The seconds to trip of a single lag."""
    if temperature >= thermal.trip:
        return 0.0
    if not thermal.coefficient:
        return _time_between(thermal, square, temperature, thermal.trip, ambient)

    # First up to where the resistance leaves its floor, and then along its law.
    start = max(temperature, floor_temperature(thermal))
    time = _time_between(thermal, square, temperature, start, ambient) if start > temperature else 0.0
    if not thermal.exponential:
        return time + _time_between(thermal, square, start, thermal.trip, ambient)

    # Chords lie above the exponential law, so this overstates the heating and predicts the trip a little early.
    width = (thermal.trip - start) / chords
    heating = thermal.gain * square * relative_resistance(thermal, start)
    growth = math.exp(thermal.coefficient * width)
    for k in range(chords):
        rise = start + k * width - ambient
        time += thermal.time_constant * _time_to_warm(width, heating - rise, heating * growth - rise - width)
        heating *= growth
    return time


def _network_trip_time(thermal: ThermalModel, square: float, ambient: float, lags: Sequence[float]) -> float:
    """The seconds to trip of several lags, by Newton's method within a bracket from low to high.

    lags holds three numbers for each lag: its weight, its factor on the time constant, and its present rise in K.
    """
    steady = thermal.gain * square + ambient - ROOM  # K, the sum of the rises in the end
    time, low, high = 0.0, 0.0, math.inf
    for _ in range(_NEWTON_STEPS.value):
        headroom = thermal.trip - ROOM - steady  # K under the trip point at this time, once the loop has added to it
        slope = 0.0  # K/s, of the temperature
        warming_slope = 0.0  # K/s, of those lags alone that are warming
        warming_left = 0.0  # K that those lags have yet to gain
        for k in range(0, len(lags), 3):
            weight, factor, rise = lags[k], lags[k + 1], lags[k + 2]
            lag_time = factor * thermal.time_constant
            left = weight * steady - rise
            if time > 0.0:
                left *= math.exp(-time / lag_time) if time < _DECAYED.value * lag_time else 0.0
            headroom += left
            slope += left / lag_time
            warming_slope += max(left, 0.0) / lag_time
            warming_left += max(left, 0.0)

        if headroom <= 0.0:
            high = time
        elif warming_left <= headroom and high == math.inf:  # it can never reach the trip point
            return math.inf
        else:
            low = time

        # One lag may cool while another warms. The floor on the slope shortens steps, to meet the first crossing.
        step = headroom / max(slope, 0.05 * warming_slope, 1e-30)
        if abs(step) <= _LAST_STEP.value * time or high == 0.0:
            return max(time + step, 0.0)
        time = time + step if low < time + step < high else 0.5 * (low + high)
    return low


def time_until_trip(
    thermal: ThermalModel, square: float, temperature: float, ambient: float, chords: int, lags: Sequence[float]
) -> float:
    """The seconds to trip at a steady current: 0 if the fuse has tripped, and infinite if it holds."""
    if len(lags) > 3:
        return _network_trip_time(thermal, square, ambient, lags)
    factor = lags[1]
    return factor * _one_lag_trip_time(thermal, square, temperature, ambient, chords)


@equation("temperature")
def lagged_temperature(rises: Sequence[float]) -> float:
    """The temperature in °C, from the rise of each lag."""
    return ROOM + total(rises)


@equation("d_rise")
def lag_rate(thermal: ThermalModel, weight: float, factor: float, square: float, ambient: float, rise: float) -> float:
    """The warming of one lag, in K/s."""
    # Only a single lag has a resistance law. It reads its own state, so that a sampled monitor's step is exact.
    heating = thermal.gain * square * relative_resistance(thermal, ROOM + rise)
    return (weight * (heating + ambient - ROOM) - rise) / (factor * thermal.time_constant)


def holding_heat(thermal: ThermalModel, ambient: float) -> float:
    """The largest gain·I², in K, that has an equilibrium below the trip point: the maximum of (T − T_amb)/ρ(T)."""
    # That maximum is at the trip point, where ρ leaves its floor, or where an exponential law turns the ratio over.
    candidates = [thermal.trip, floor_temperature(thermal)]
    if thermal.exponential and thermal.coefficient:
        candidates.append(min(ambient + 1.0 / thermal.coefficient, thermal.trip))
    return max(0.0, *((peak - ambient) / relative_resistance(thermal, peak) for peak in candidates))
