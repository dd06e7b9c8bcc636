"""The periodic steady state of an R, L and back-EMF load on a switching H-bridge, in closed form."""

import math
from typing import NamedTuple

from .._framework.precision import ByPrecision

MODES = ("asynchronous", "synchronous", "antiphase")
ASYNCHRONOUS, SYNCHRONOUS, ANTIPHASE = 0.0, 1.0, 2.0
MODELS = ("exact", "single-lambda", "rectangular", "triangular")
EXACT, SINGLE_LAMBDA, RECTANGULAR, TRIANGULAR = 0.0, 1.0, 2.0, 3.0

# An asynchronous bridge that is plugging jumps from no current at zero duty to a large one at any
# duty, and a feedback loop can chatter about that jump. Below this duty, far under one count of a
# real controller, a block shares its time between the two, which is the average of that chatter.
LEAST_DUTY = 1e-4  # below this it coasts for part of the time
_TINY = 1e-12  # keeps results finite at R = L = 0
_SERIES_BELOW = ByPrecision(0.01, in_float=0.15)  # time constants; in a shorter phase the closed forms cancel


class Pwm(NamedTuple):
    """A bridge's constants."""

    period: float  # s, of the PWM
    series_resistance: float  # Ω, in the supply lead
    diode_drop: float  # V
    mode: float
    model: float
    brakes: float


class Phase(NamedTuple):
    """Part of a period, in which the current moves exponentially from `start` towards `target`."""

    start: float  # A
    target: float  # A
    rate: float  # per period
    length: float  # in periods
    supply: float  # the supply current over the motor current: 1, 0 or −1
    reached: float = 0.0  # the share of the way that it gets, 1 − exp(−rate·length)


class Averages(NamedTuple):
    """Of the motor current and of the supply current, over a period."""

    mean: float  # A
    rms: float  # A
    supply_mean: float  # A
    supply_rms: float  # A


def _coasting_current(pwm: Pwm, voltage: float, emf: float, resistance: float) -> float:
    """With every switch open, only an EMF that beats the supply and two body diodes drives current."""
    excess = max(abs(emf) - voltage - 2.0 * pwm.diode_drop, 0.0)
    return -math.copysign(excess / (resistance + pwm.series_resistance), emf)


def _switching(
    pwm: Pwm, duty: float, voltage: float, emf: float, resistance: float, inductance: float
) -> tuple[Phase, Phase]:
    """The on and off phases of a bridge that switches, in the periodic steady state."""
    loop = resistance + pwm.series_resistance
    per_ohm = pwm.period / max(inductance, _TINY)
    if pwm.model == RECTANGULAR:
        per_ohm = 1e15 / resistance
    elif pwm.model == TRIANGULAR:
        per_ohm = 1e-15 / resistance
    rate_off = per_ohm * resistance
    rate_on = rate_off if pwm.model == SINGLE_LAMBDA else per_ohm * loop

    sign = -1.0 if duty < 0.0 else 1.0
    on, emf = min(abs(duty), 1.0), sign * emf
    a = (voltage - emf) / loop  # the current heads for a while on, and for b while off
    if pwm.mode == ANTIPHASE:
        on, b, rate_off, supply = 0.5 * (1.0 + on), -(voltage + emf) / loop, rate_on, -1.0
    elif pwm.mode == SYNCHRONOUS:
        b, supply = -emf / resistance, 0.0
    elif a >= 0.0:  # motoring or plugging, through the freewheeling diode
        b, supply = -(pwm.diode_drop + emf) / resistance, 0.0
    else:  # overrun, through the upper body diode into the supply
        b, rate_off, supply = (voltage + pwm.diode_drop - emf) / loop, rate_on, 1.0

    off = 1.0 - on
    rise = -math.expm1(-rate_on * on)
    fall = -math.expm1(-rate_off * off) if off > 0.0 else 0.0
    start = (a * rise * (1.0 - fall) + b * fall) / (rise + fall - rise * fall)
    turn = start + (a - start) * rise
    if pwm.mode == ASYNCHRONOUS and (start < 0.0 if a >= 0.0 else start > 0.0):
        start, turn = 0.0, a * rise  # the diode stops the current at zero
        off, fall = min(math.log1p(-turn / b) / rate_off, off), turn / (turn - b)
    return (
        Phase(sign * start, sign * a, rate_on, on, sign, rise),
        Phase(sign * turn, sign * b, rate_off, off, sign * supply, fall),
    )


def phases(
    pwm: Pwm, duty: float, coast: bool, voltage: float, emf: float, resistance: float, inductance: float
) -> tuple[Phase, Phase]:
    """The on and off phases. If together they are under a period, the rest has no current."""
    voltage, resistance = max(voltage, 0.0), max(resistance, _TINY)
    if not coast and (duty != 0.0 or pwm.mode != ASYNCHRONOUS):
        return _switching(pwm, duty, voltage, emf, resistance, inductance)
    if coast or not pwm.brakes:
        current, supply = _coasting_current(pwm, voltage, emf, resistance), math.copysign(1.0, emf)
    else:
        current, supply = -emf / resistance, 0.0
    return Phase(current, current, 1.0, 1.0, supply, -math.expm1(-1.0)), Phase(current, current, 1.0, 0.0, supply, 0.0)


def _integrals(phase: Phase) -> tuple[float, float]:
    """Integrals over a phase, of the current or its square."""
    x = phase.rate * phase.length
    # The means of w and w², where w = 1 − exp(−x·s) for s from 0 to 1.
    if x < _SERIES_BELOW.value:
        w1 = x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720 - x * (1 / 5040))))))
        w2 = x * x * (1 / 3 - x * (1 / 4 - x * (7 / 60 - x * (1 / 24 - x * (31 / 2520 - x * (1 / 320))))))
    else:
        w1 = 1.0 - phase.reached / x
        w2 = w1 - 0.5 * phase.reached * phase.reached / x
    swing = phase.target - phase.start
    level = phase.start + swing * w1
    mean, square = phase.length * level, phase.length * (level * level + swing * swing * (w2 - w1 * w1))
    return mean, square


def _moments(on: Phase, off: Phase) -> tuple[float, float, float, float]:
    """Means and mean squares, over a period."""
    on_mean, on_square = _integrals(on)
    off_mean, off_square = _integrals(off)
    mean, square = on_mean + off_mean, on_square + off_square
    supply_mean = on.supply * on_mean + off.supply * off_mean
    supply_square = abs(on.supply) * on_square + abs(off.supply) * off_square
    return mean, square, supply_mean, supply_square


def averages(on: Phase, off: Phase) -> Averages:
    mean, square, supply_mean, supply_square = _moments(on, off)
    return Averages(mean, math.sqrt(square), supply_mean, math.sqrt(supply_square))


def block_averages(
    pwm: Pwm, duty: float, coast: float, voltage: float, emf: float, resistance: float, inductance: float
) -> Averages:
    """The bridge map, with `coast` as a share of the time. It is continuous through zero duty."""
    voltage, resistance, coast = max(voltage, 0.0), max(resistance, _TINY), min(max(coast, 0.0), 1.0)
    driving = 1.0 - coast  # the share of the time in which it switches
    if pwm.mode == ASYNCHRONOUS and abs(duty) < LEAST_DUTY:
        driving *= abs(duty) / LEAST_DUTY
        duty = math.copysign(LEAST_DUTY, duty)
    mean, square, supply_mean, supply_square = 0.0, 0.0, 0.0, 0.0
    if driving > 0.0:
        on, off = _switching(pwm, duty, voltage, emf, resistance, inductance)
        mean, square, supply_mean, supply_square = _moments(on, off)
    if driving < 1.0:
        coasting = coast if pwm.brakes else 1.0 - driving
        current = _coasting_current(pwm, voltage, emf, resistance)
        mean = driving * mean + coasting * current
        square = driving * square + coasting * current * current
        supply_mean = driving * supply_mean - coasting * abs(current)
        supply_square = driving * supply_square + coasting * current * current
        if pwm.brakes and pwm.mode == ASYNCHRONOUS:  # for the rest of the time, the motor is shorted
            braking, current = 1.0 - coast - driving, -emf / resistance
            mean += braking * current
            square += braking * current * current
    return Averages(mean, math.sqrt(square), supply_mean, math.sqrt(supply_square))
