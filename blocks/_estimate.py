"""What firmware can work out from duty, speed and voltage: a current, and the duty that limits it."""

import math
from typing import NamedTuple

from ._pwm import ASYNCHRONOUS, LEAST_DUTY, Pwm, block_averages
from ._root import find_root

# What "the current" means: the place of each in the result of `block_averages`.
MEAN, RMS, SUPPLY_MEAN, SUPPLY_RMS = 0.0, 1.0, 2.0, 3.0

# Coasting sets in over this share of the current, and not at a jump, about which a loop could chatter.
_COAST_BAND = 1e-3
_GOLDEN = (math.sqrt(5) - 1) / 2


class Gauge(NamedTuple):
    """A monitor's idea of the motor, and which current it reads."""

    ke: float
    inductance: float
    measure: float


def estimate(
    pwm: Pwm, gauge: Gauge, duty: float, coast: float, speed: float, voltage: float, resistance: float
) -> float:
    """The size of the current, in the gauge's measure."""
    currents = block_averages(pwm, duty, coast, voltage, gauge.ke * speed, resistance, gauge.inductance)
    return abs(currents[int(gauge.measure)])


def _excess(duty: float, point: tuple[Pwm, Gauge, float, float, float, float]) -> float:
    pwm, gauge, speed, voltage, resistance, allowed = point
    return estimate(pwm, gauge, duty, 0.0, speed, voltage, resistance) - allowed


def _dip(point: tuple[Pwm, Gauge, float, float, float, float], low: float, high: float) -> tuple[float, float]:
    """A duty with no excess or, failing that, the one with the least; and its excess. Golden-section search."""
    best = high - _GOLDEN * (high - low)
    f_best = _excess(best, point)
    for _ in range(30):
        if f_best <= 0.0:
            break
        other = low + high - best
        f_other = _excess(other, point)
        if f_other < f_best:
            best, f_best, other = other, f_other, best
        low, high = (other, high) if other < best else (low, other)
    return best, f_best


def limited_duty(
    pwm: Pwm, gauge: Gauge, duty: float, allowed: float, speed: float, voltage: float, resistance: float
) -> tuple[float, float]:
    """`duty`, made smaller until it draws no more than `allowed`, and the share of coasting if none will do."""
    sign = -1.0 if duty < 0.0 else 1.0
    point = (pwm, gauge, sign * speed, voltage, resistance, allowed)
    high = abs(duty)
    f_high = _excess(high, point)
    if f_high <= 0.0:
        return duty, 0.0
    low = min(LEAST_DUTY, high)
    f_low = _excess(low, point)
    if f_low > 0.0 and pwm.mode != ASYNCHRONOUS:
        # These modes brake at a small duty, so the least current is somewhere in between.
        dip, f_dip = _dip(point, low, high)
        if f_dip < f_low:
            low, f_low = dip, f_dip
    if f_high < f_low:
        low, f_low = high, f_high
    if f_low > 0.0:
        coast = f_low / (_COAST_BAND * (f_low + allowed))
        return (sign * low, coast) if coast < 1.0 else (0.0, 1.0)
    return math.copysign(find_root(_excess, point, low, high, f_low, f_high, 1e-13 * allowed), sign), 0.0
