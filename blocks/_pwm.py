"""The periodic steady state of an R, L and back-EMF load on a switching H-bridge, in closed form."""

import math
from typing import NamedTuple

MODES = ("asynchronous", "synchronous", "antiphase")
ASYNCHRONOUS, SYNCHRONOUS, ANTIPHASE = 0.0, 1.0, 2.0
MODELS = ("exact", "single-lambda", "rectangular", "triangular")
EXACT, SINGLE_LAMBDA, RECTANGULAR, TRIANGULAR = 0.0, 1.0, 2.0, 3.0

# An asynchronous bridge that is plugging jumps from no current at zero duty to a large one at any
# duty, and a feedback loop can chatter about that jump. Below this duty, far under one count of a
# real controller, a block shares its time between the two, which is the average of that chatter.
LEAST_DUTY = 1e-4
_TINY = 1e-12  # keeps results finite while python-control's first sweep feeds R = L = 0

Averages = tuple[float, float, float, float]


class Pwm(NamedTuple):
    """A bridge's constants."""

    period: float
    series_resistance: float
    diode_drop: float
    mode: float
    model: float
    brakes: float


class Phase(NamedTuple):
    """Part of a period, in which the current moves exponentially from `start` towards `target`."""

    start: float
    target: float
    rate: float  # per period
    length: float  # in periods
    supply: float  # the supply current over the motor current: 1, 0 or −1


def _level(current: float, supply: float) -> tuple[Phase, Phase]:
    return Phase(current, current, 1.0, 1.0, supply), Phase(current, current, 1.0, 0.0, supply)


def phases(
    pwm: Pwm, duty: float, coast: bool, voltage: float, emf: float, resistance: float, inductance: float
) -> tuple[Phase, Phase]:
    """The on and off phases. If together they are under a period, the rest has no current."""
    voltage, resistance = max(voltage, 0.0), max(resistance, _TINY)
    loop = resistance + pwm.series_resistance
    idle = duty == 0.0 and pwm.mode == ASYNCHRONOUS
    if coast or (idle and pwm.brakes == 0.0):
        # All switches open: only an EMF that beats the supply and two body diodes drives current.
        excess = max(abs(emf) - voltage - 2.0 * pwm.diode_drop, 0.0)
        return _level(-math.copysign(excess / loop, emf), math.copysign(1.0, emf))
    if idle:
        return _level(-emf / resistance, 0.0)

    per_ohm = pwm.period / max(inductance, _TINY)
    if pwm.model == RECTANGULAR:
        per_ohm = 1e15 / resistance
    elif pwm.model == TRIANGULAR:
        per_ohm = 1e-15 / resistance
    rate_off = per_ohm * resistance
    rate_on = rate_off if pwm.model == SINGLE_LAMBDA else per_ohm * loop

    sign = -1.0 if duty < 0.0 else 1.0
    on, emf = min(abs(duty), 1.0), sign * emf
    a = (voltage - emf) / loop
    if pwm.mode == ANTIPHASE:
        on, b, rate_off, supply = 0.5 * (1.0 + on), -(voltage + emf) / loop, rate_on, -1.0
    elif pwm.mode == SYNCHRONOUS:
        b, supply = -emf / resistance, 0.0
    elif a >= 0.0:  # motoring or plugging, through the freewheeling diode
        b, supply = -(pwm.diode_drop + emf) / resistance, 0.0
    else:  # overrun, through the upper body diode into the supply
        b, rate_off, supply = (voltage + pwm.diode_drop - emf) / loop, rate_on, 1.0

    off = 1.0 - on
    rise, fall = -math.expm1(-rate_on * on), -math.expm1(-rate_off * off)
    start = (a * rise * (1.0 - fall) + b * fall) / (rise + fall - rise * fall)
    turn = start + (a - start) * rise
    if pwm.mode == ASYNCHRONOUS and (start < 0.0 if a >= 0.0 else start > 0.0):
        start, turn = 0.0, a * rise  # the diode stops the current at zero
        off = min(math.log1p(-turn / b) / rate_off, off)
    return (
        Phase(sign * start, sign * a, rate_on, on, sign),
        Phase(sign * turn, sign * b, rate_off, off, sign * supply),
    )


def _integrals(phase: Phase) -> tuple[float, float]:
    """The integrals of the current and of its square over a phase."""
    x = phase.rate * phase.length
    # The means of w and w², where w = 1 − exp(−x·s) for s from 0 to 1.
    if x < 0.01:  # the closed forms cancel
        w1 = x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720 - x / 5040)))))
        w2 = x * x * (1 / 3 - x * (1 / 4 - x * (7 / 60 - x * (1 / 24 - x * (31 / 2520 - x / 320)))))
    else:
        reached = -math.expm1(-x)
        w1 = 1.0 - reached / x
        w2 = w1 - 0.5 * reached * reached / x
    swing = phase.target - phase.start
    mean = phase.start + swing * w1
    return phase.length * mean, phase.length * (mean * mean + swing * swing * (w2 - w1 * w1))


def averages(on: Phase, off: Phase) -> Averages:
    """Mean and RMS of the motor current, then of the supply current."""
    on_mean, on_square = _integrals(on)
    off_mean, off_square = _integrals(off)
    return (
        on_mean + off_mean,
        math.sqrt(on_square + off_square),
        on.supply * on_mean + off.supply * off_mean,
        math.sqrt(abs(on.supply) * on_square + abs(off.supply) * off_square),
    )


def _shared(share: float, a: Averages, b: Averages) -> Averages:
    """The averages if `share` of the time goes to `a`, and the rest to `b`."""
    rest = 1.0 - share
    return (
        share * a[0] + rest * b[0],
        math.sqrt(share * a[1] * a[1] + rest * b[1] * b[1]),
        share * a[2] + rest * b[2],
        math.sqrt(share * a[3] * a[3] + rest * b[3] * b[3]),
    )


def block_averages(
    pwm: Pwm, duty: float, coast: float, voltage: float, emf: float, resistance: float, inductance: float
) -> Averages:
    """`averages`, with `coast` as a share of the time, and continuous through zero duty (see `LEAST_DUTY`)."""
    small = pwm.mode == ASYNCHRONOUS and 0.0 < abs(duty) < LEAST_DUTY
    driven = math.copysign(LEAST_DUTY, duty) if small else duty
    on, off = phases(pwm, driven, coast >= 1.0, voltage, emf, resistance, inductance)
    result = averages(on, off)
    if small and coast < 1.0:
        on, off = phases(pwm, 0.0, False, voltage, emf, resistance, inductance)
        result = _shared(abs(duty) / LEAST_DUTY, result, averages(on, off))
    if 0.0 < coast < 1.0:
        on, off = phases(pwm, 0.0, coast > 0.0, voltage, emf, resistance, inductance)
        result = _shared(coast, averages(on, off), result)
    return result
