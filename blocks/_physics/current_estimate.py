"""What firmware can work out from duty, speed and voltage: a current, and the duty that limits it."""

import math
from typing import NamedTuple

from .._framework.precision import ByPrecision
from .._framework.roots import follow_root
from .pwm import ASYNCHRONOUS, LEAST_DUTY, Pwm, block_averages

# What "the current" means: the place of each in the result of `block_averages`.
MEAN, RMS, SUPPLY_MEAN, SUPPLY_RMS = 0.0, 1.0, 2.0, 3.0

# Coasting sets in over this share of the current, and not at a jump, about which a loop could chatter.
_COAST_BAND = 1e-3
_SAG_BAND = 0.2  # more for each unit of duty, since the sag that driving causes would flip it to and fro
PART_COASTING = ByPrecision(True, in_float=False)  # a model may coast for a share of the time; firmware must choose
_DIP_STEPS = ByPrecision(30, in_float=10)  # the most in the search for the least current
_GOLDEN = (math.sqrt(5) - 1) / 2  # the golden section


class Gauge(NamedTuple):
    """A monitor's idea of the motor, and which current it reads."""

    ke: float  # V per rad/s of the output shaft
    inductance: float  # H
    measure: float


def estimate(
    pwm: Pwm, gauge: Gauge, duty: float, coast: float, speed: float, voltage: float, resistance: float
) -> float:
    """The size of the current, in the gauge's measure."""
    currents = block_averages(pwm, duty, coast, voltage, gauge.ke * speed, resistance, gauge.inductance)
    return abs(currents[int(gauge.measure)])


class Point(NamedTuple):
    """What is fixed while the duty is sought."""

    pwm: Pwm
    gauge: Gauge
    speed: float  # rad/s, in the commanded direction
    voltage: float  # V
    resistance: float  # Ω
    allowed: float  # A


def _excess(duty: float, point: Point) -> float:
    return estimate(point.pwm, point.gauge, duty, 0.0, point.speed, point.voltage, point.resistance) - point.allowed


def _dip(point: Point, low: float, high: float, f_low: float, f_high: float) -> tuple[float, float]:
    """A duty with no excess or, failing that, the one with the least; and its excess. Golden-section search."""
    best = high - _GOLDEN * (high - low)
    f_best = _excess(best, point)
    for _ in range(_DIP_STEPS.value):
        # The floor of a bowl is not much further below the best point than its rim is above.
        floor = min(f_best, f_low, f_high) - 2.0 * max(f_low + f_high - 2.0 * f_best, 0.0)
        if f_best <= 0.0 or floor > 2.0 * (_COAST_BAND + _SAG_BAND * high) * point.allowed:
            break
        other = low + high - best
        f_other = _excess(other, point)
        if f_other < f_best:
            best, f_best, other, f_other = other, f_other, best, f_best
        if other < best:
            low, f_low = other, f_other
        else:
            high, f_high = other, f_other
    return best, f_best


def limited_duty(point: Point, high: float, guess: float, slope: float) -> tuple[float, float, float]:
    """The largest duty up to `high` that draws no more than is allowed, or else coasting.

    The third result is the current's slope by the duty, or 0 if it does not limit. With the last answer as a `guess`
    it saves work, and does not change the result.
    """
    low = min(LEAST_DUTY, high)
    balance = low  # the duty from which the current rises
    brakes = point.pwm.mode != ASYNCHRONOUS
    if brakes and point.voltage > 0.0:
        balance = max(point.gauge.ke * point.speed / point.voltage, low)  # below it, this bridge brakes
    if brakes and point.gauge.measure >= SUPPLY_MEAN:
        low = min(balance, high)  # braking harder would spare the supply, but overload the motor
    if slope > 0.0 and low < guess < high:
        duty, slope = follow_root(_excess, point, low, high, guess, slope, False)
        if slope > 0.0:
            return duty, 0.0, slope
    f_high = _excess(high, point)
    if f_high <= 0.0:
        return high, 0.0, 0.0
    best = balance if brakes and balance < high else low
    f_best = _excess(best, point)
    if brakes and f_best > 0.0 and low < min(balance, high):
        f_low = _excess(low, point) if best > low else f_best
        best, f_best = _dip(point, low, high, f_low, f_high)
        if f_low < f_best:
            best, f_best = low, f_low
    if f_best <= 0.0:
        slope = (f_high - f_best) / (high - best)
        duty, slope = follow_root(_excess, point, best, high, best - f_best / slope, slope, True)
        return duty, 0.0, slope
    if not PART_COASTING.value:
        return 0.0, 1.0, 0.0
    if f_high < f_best:
        best, f_best = high, f_high
    band = _COAST_BAND + _SAG_BAND * best
    driving = 1.0 - f_best / (band * (f_best + max(point.allowed, 0.0)))
    # Squared, so that the RMS current comes to zero with a finite slope.
    return (best, 1.0 - driving * driving, 0.0) if driving > 0.0 else (0.0, 1.0, 0.0)
