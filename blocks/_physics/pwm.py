"""The bridge map: the currents in a motor on a switching H-bridge, in periodic steady state and in closed form.

The motor is a resistance, an inductance and a constant back-EMF in series. The supply is stiff, the switches are ideal,
and a diode has a constant drop. Each PWM period has an on phase and an off phase, in each of which the current relaxes
exponentially towards a target; a diode can end the off phase early, by stopping the current at zero. The means and
mean squares are the integrals of those exponentials. Equation numbers refer to docs/theory/bridge_map.md.

Voltages are in V, currents in A, resistance in Ω and inductance in H. Time is in PWM periods, and duty is from −1 to 1.
These functions are translated to C with their comments.
"""

import math
from typing import NamedTuple

from .._framework.precision import ByPrecision

# A mode or a model is passed as its index in these tuples, as a float, since all constants are floats.
MODES = ("asynchronous", "synchronous", "antiphase", "fast-decay")
ASYNCHRONOUS, SYNCHRONOUS, ANTIPHASE, FAST_DECAY = 0.0, 1.0, 2.0, 3.0
MODELS = ("exact", "single-lambda", "rectangular", "triangular")
EXACT, SINGLE_LAMBDA, RECTANGULAR, TRIANGULAR = 0.0, 1.0, 2.0, 3.0

# An asynchronous bridge that is plugging (driving against the rotation) jumps from no current at zero duty to a large
# one at any duty, and a feedback loop can chatter about that jump. Below this duty, chosen to be far under one count of
# a real controller, a block shares its time between the two, which is the average of that chatter.
LEAST_DUTY = 1e-4  # below this duty the bridge idles for part of the time
_TINY = 1e-12  # keeps results finite at R = L = 0
# In a phase of fewer time constants than this, the closed forms lose more to rounding than the series to truncation.
_SERIES_BELOW = ByPrecision(0.01, in_float=0.15)
_PREFER_EXP = ByPrecision(True, in_float=False)  # a matter of speed; the C has its own expm1, which chooses likewise


class Pwm(NamedTuple):
    """A bridge's constants."""

    period: float  # s, of the PWM
    series_resistance: float  # Ω, in the supply lead
    diode_drop: float  # V
    mode: float  # what the switches do in the off phase, as a code
    model: float  # 0 for the exact map, or the code of an approximation
    brakes: float  # 1 if the bridge shorts the motor at zero duty, and 0 if it coasts


class Phase(NamedTuple):
    """Part of a period, in which the current relaxes exponentially from start towards target."""

    start: float  # A
    target: float  # A
    rate: float  # the period over the time constant
    length: float  # in periods
    supply: float  # the supply current over the motor current: 1, 0 or −1
    reached: float = 0.0  # the fraction of the way that it gets, 1 − exp(−rate·length)


class Averages(NamedTuple):
    """The motor current and the supply current, averaged over a period."""

    mean: float  # A
    rms: float  # A
    supply_mean: float  # A
    supply_rms: float  # A


def relaxed_fraction(x: float) -> float:
    """1 − exp(−x): how much of the way to its target an exponential goes in x time constants."""
    if _PREFER_EXP.value and x > 0.5:  # the difference then loses under a bit, and exp is far faster than expm1
        return 1.0 - math.exp(-x)
    return -math.expm1(-x)


def diodes_carry_off_phase(pwm: Pwm) -> bool:
    """Whether diodes carry the current in the off phase, and so stop it at zero.

    Such a bridge draws more current at more duty, and idles at zero duty. In the other modes, switches carry the off
    phase in both directions, so a small duty brakes a turning motor.
    """
    return pwm.mode == ASYNCHRONOUS or pwm.mode == FAST_DECAY


def _coasting_current(pwm: Pwm, voltage: float, emf: float, resistance: float) -> float:
    """With every switch open, only a back-EMF that exceeds the supply and two body diodes drives a current."""
    excess = max(abs(emf) - voltage - 2.0 * pwm.diode_drop, 0.0)
    return -math.copysign(excess / (resistance + pwm.series_resistance), emf)


def switching_phases(
    pwm: Pwm, duty: float, voltage: float, emf: float, resistance: float, inductance: float
) -> tuple[Phase, Phase]:
    """The on and off phases of a bridge that switches, in periodic steady state."""
    on_resistance = resistance + pwm.series_resistance
    rate_per_ohm = pwm.period / max(inductance, _TINY)
    if pwm.model == RECTANGULAR:  # the limit of no inductance
        rate_per_ohm = 1e15 / resistance
    elif pwm.model == TRIANGULAR:  # the limit of infinite inductance
        rate_per_ohm = 1e-15 / resistance
    rate_off = rate_per_ohm * resistance
    rate_on = rate_off if pwm.model == SINGLE_LAMBDA else rate_per_ohm * on_resistance

    # Mirror a negative duty onto a positive one.
    sign = -1.0 if duty < 0.0 else 1.0
    emf = sign * emf
    on = min(abs(duty), 1.0)

    on_target = (voltage - emf) / on_resistance
    off_supply = 0.0  # the supply current over the motor current, in the off phase
    if pwm.mode == ANTIPHASE:  # the off phase reverses the supply
        on = 0.5 * (1.0 + on)
        off_target = -(voltage + emf) / on_resistance
        rate_off, off_supply = rate_on, -1.0
    elif pwm.mode == SYNCHRONOUS:  # the off phase shorts the motor
        off_target = -emf / resistance
    elif pwm.mode == FAST_DECAY:  # every switch is open, and the current returns to the supply through two diodes
        off_supply = -1.0 if on_target >= 0.0 else 1.0
        off_target = (off_supply * (voltage + 2.0 * pwm.diode_drop) - emf) / on_resistance
        rate_off = rate_on
    elif on_target >= 0.0:  # motoring or plugging: the current freewheels through a diode
        off_target = -(pwm.diode_drop + emf) / resistance
    else:  # overrun: the current flows through the upper body diode into the supply
        off_target = (voltage + pwm.diode_drop - emf) / on_resistance
        rate_off, off_supply = rate_on, 1.0
    off = 1.0 - on

    # The period must end at the current at which it starts.
    rise = relaxed_fraction(rate_on * on)
    fall = relaxed_fraction(rate_off * off) if off > 0.0 else 0.0
    on_start = (on_target * rise * (1.0 - fall) + off_target * fall) / (rise + fall - rise * fall)
    off_start = on_start + (on_target - on_start) * rise

    # If the current would have to reverse through a diode, it stops at zero instead: discontinuous conduction.
    if diodes_carry_off_phase(pwm) and (on_start < 0.0 if on_target >= 0.0 else on_start > 0.0):
        on_start, off_start = 0.0, on_target * rise
        off = min(math.log1p(-off_start / off_target) / rate_off, off)
        fall = off_start / (off_start - off_target)
    return (
        Phase(sign * on_start, sign * on_target, rate_on, on, sign, rise),
        Phase(sign * off_start, sign * off_target, rate_off, off, sign * off_supply, fall),
    )


def phases(
    pwm: Pwm, duty: float, coast: bool, voltage: float, emf: float, resistance: float, inductance: float
) -> tuple[Phase, Phase]:
    """The on and off phases, by equations (1) to (3). If they do not fill the period, no current flows in the rest.

    A bridge that does not switch has a constant current, which is given as one phase of a whole period.
    """
    voltage, resistance = max(voltage, 0.0), max(resistance, _TINY)
    if not coast and (duty != 0.0 or not diodes_carry_off_phase(pwm)):
        return switching_phases(pwm, duty, voltage, emf, resistance, inductance)
    if coast or not pwm.brakes:
        current, supply = _coasting_current(pwm, voltage, emf, resistance), math.copysign(1.0, emf)
    else:
        current, supply = -emf / resistance, 0.0
    whole = Phase(current, current, rate=1.0, length=1.0, supply=supply, reached=-math.expm1(-1.0))
    return whole, whole._replace(length=0.0, reached=0.0)


def _integrals(phase: Phase) -> tuple[float, float]:
    """The integrals over a phase of the current and of its square."""
    # The current is start + swing·w, with w = 1 − exp(−x·s) for s from 0 to 1. The means of w and w² are w1 and w2.
    x = phase.rate * phase.length
    if x < _SERIES_BELOW.value:
        w1 = x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720 - x * (1 / 5040))))))
        w2 = x * x * (1 / 3 - x * (1 / 4 - x * (7 / 60 - x * (1 / 24 - x * (31 / 2520 - x * (1 / 320))))))
    else:
        w1 = 1.0 - phase.reached / x
        w2 = w1 - 0.5 * phase.reached * phase.reached / x
    swing = phase.target - phase.start
    mean = phase.start + swing * w1
    variance = swing * swing * (w2 - w1 * w1)
    return phase.length * mean, phase.length * (mean * mean + variance)


def _moments(on: Phase, off: Phase) -> tuple[float, float, float, float]:
    """The mean and the mean square over a period, of the motor current and then of the supply current."""
    on_mean, on_square = _integrals(on)
    off_mean, off_square = _integrals(off)
    mean = on_mean + off_mean
    square = on_square + off_square
    supply_mean = on.supply * on_mean + off.supply * off_mean
    supply_square = abs(on.supply) * on_square + abs(off.supply) * off_square
    return mean, square, supply_mean, supply_square


def averages(on: Phase, off: Phase) -> Averages:
    """The averages over the period that these phases make, by equations (4) and (5)."""
    mean, square, supply_mean, supply_square = _moments(on, off)
    return Averages(mean, math.sqrt(square), supply_mean, math.sqrt(supply_square))


def block_averages(
    pwm: Pwm, duty: float, coast: float, voltage: float, emf: float, resistance: float, inductance: float
) -> Averages:
    """The bridge map as a block uses it: finite for any input, and continuous through zero duty.

    For the fraction coast of the time, every switch is open. Means and mean squares are weighted by time.
    """
    voltage = max(voltage, 0.0)
    resistance = max(resistance, _TINY)
    coast = min(max(coast, 0.0), 1.0)

    driving = 1.0 - coast  # the fraction of the time in which the bridge switches
    if diodes_carry_off_phase(pwm) and abs(duty) < LEAST_DUTY:
        driving *= abs(duty) / LEAST_DUTY
        duty = math.copysign(LEAST_DUTY, duty)

    mean, square, supply_mean, supply_square = 0.0, 0.0, 0.0, 0.0
    if driving > 0.0:
        on, off = switching_phases(pwm, duty, voltage, emf, resistance, inductance)
        mean, square, supply_mean, supply_square = _moments(on, off)
    if driving < 1.0:
        coasting = coast if pwm.brakes else 1.0 - driving
        current = _coasting_current(pwm, voltage, emf, resistance)
        mean = driving * mean + coasting * current
        square = driving * square + coasting * current * current
        supply_mean = driving * supply_mean - coasting * abs(current)
        supply_square = driving * supply_square + coasting * current * current
        if pwm.brakes and diodes_carry_off_phase(pwm):  # for the rest of the time, the motor is shorted
            braking = 1.0 - coast - driving
            current = -emf / resistance
            mean += braking * current
            square += braking * current * current
    return Averages(mean, math.sqrt(square), supply_mean, math.sqrt(supply_square))
