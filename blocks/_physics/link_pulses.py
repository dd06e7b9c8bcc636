"""The currents of a bridge on a DC link whose voltage dips under each pulse of supply current.

The bridge map in `pwm` assumes a stiff supply. Here the bridge and its link are replaced by an equivalent bridge on a
stiff supply, to which that map applies:

1. A *pulse resistance* r is added to the bridge's series resistance. It is chosen so that, for square pulses, the
   bridge gets the right mean voltage in each phase of the PWM period.
2. The stiff supply is the link's mean voltage plus r·(mean supply current), since the mean voltage already includes
   the drop that the mean current causes.
3. Real pulses are not square: they climb exponentially. The capacitor lags the climb, so the link dips less than r
   says. A *climb correction* gives that voltage back.

The supply current depends on the stiff supply, so step 2 is an equation. It has a closed form while motoring, and is
otherwise solved by the secant method. In fast decay the supply current has three parts (out, back and none), so step 3
is done afterwards, from the waveform that steps 1 and 2 give.

The model assumes a periodic steady state, a source with no inductance, and no other pulses on the link.
docs/theory/link_pulses.md derives it; equation numbers below refer to that page.

Throughout, ``on`` and ``off`` are the two phases' fractions of the period. A name that starts with ``m_`` is a value of
m(x) = (1 − exp(−x))/x, which has no unit.
"""

import math
from typing import NamedTuple

from .pwm import (
    ANTIPHASE,
    ASYNCHRONOUS,
    EXACT,
    FAST_DECAY,
    Averages,
    Phase,
    Pwm,
    block_averages,
    relaxed_fraction,
    switching_phases,
)

# Ω that a supply's diode adds to the source, gradually over its first volt in reverse, since a jump would make the
# link chatter. It is a chosen value, far above the impedance of any practical capacitor at the PWM frequency.
_BLOCKING_RESISTANCE = 100.0
_SUPPLY_TOLERANCE = 1e-12  # relative, of the stiff supply; small enough that finite differences see no noise
_MAX_SECANT_STEPS = 50  # only a cap: the residual is nearly linear


class LinkConstants(NamedTuple):
    """A source behind a resistance, with a capacitor across the bridge's terminals."""

    resistance: float  # Ω, of the source
    capacitance: float  # F
    esr: float  # Ω, in series with the capacitor
    blocks_above: float  # V, the link voltage above which a diode disconnects the source


class Equivalent(NamedTuple):
    """The bridge, stiff supply and back-EMF that stand for a bridge on a link; and their currents."""

    pwm: Pwm  # with the pulse resistance added
    supply: float  # V
    emf: float  # V
    currents: Averages


class _LinkResponse(NamedTuple):
    """How the link responds to pulses of given length. Its impedance is a resistance plus one lag, equation (1)."""

    on: float
    off: float
    pulse_resistance: float  # Ω, r of equation (3)
    rate: float  # y, the period over the lag's time constant; 0 if there is no lag
    m_on: float  # m(on·y)
    m_off: float  # m(off·y)
    periodic_gain: float  # Ω, R_c/m(y): the lag's gain R_c, with the factor that its periodic state brings


class _Winding(NamedTuple):
    """How far the motor's current relaxes in the two phases."""

    x_on: float  # the on phase's length in time constants
    x_off: float
    m_on: float  # m(x_on)
    m_off: float  # m(x_off)
    rise: float  # 1 − exp(−x_on)
    fall: float  # 1 − exp(−x_off)
    cycle: float  # 1 − exp(−x_on − x_off)


def _mean_decay(x: float) -> float:
    """m(x): the mean of exp(−x·s) for s from 0 to 1."""
    return relaxed_fraction(x) / x if x > 1e-300 else 1.0


def _link_response(link: LinkConstants, period: float, on: float, voltage: float) -> _LinkResponse:
    """Equations (1) to (3), at a mean link `voltage`."""
    off = 1.0 - on
    reverse_voltage = min(max(voltage - link.blocks_above, 0.0), 1.0)
    source = link.resistance + _BLOCKING_RESISTANCE * reverse_voltage**2
    if link.capacitance <= 0.0 or source <= 1e-12:
        return _LinkResponse(on, off, source, 0.0, 1.0, 1.0, 0.0)
    rate = period / ((source + link.esr) * link.capacitance)
    m_on = _mean_decay(on * rate)
    m_off = _mean_decay(off * rate)
    m_period = on * m_on + off * m_off - on * off * rate * m_on * m_off  # m(y), with no further exp
    periodic_gain = source * source / ((source + link.esr) * m_period)
    pulse_resistance = source - periodic_gain * m_on * m_off
    return _LinkResponse(on, off, pulse_resistance, rate, m_on, m_off, periodic_gain)


def _winding(x_on: float, x_off: float) -> _Winding:
    m_on, m_off = _mean_decay(x_on), _mean_decay(x_off)
    rise, fall = x_on * m_on, x_off * m_off
    return _Winding(x_on, x_off, m_on, m_off, rise, fall, rise + fall - rise * fall)


def _climb_factor(x: float, m_x: float, u: float, m_u: float) -> float:
    """c(x, u) of equation (5), given m(x) and m(u), for a phase of x winding time constants and u of the link's."""
    slower_decay = 1.0 - x * m_x if x < u else 1.0 - u * m_u  # exp(−min(x, u))
    return m_x * m_u - slower_decay * _mean_decay(abs(x - u))


def _climb_gain_on(link: _LinkResponse, winding: _Winding) -> float:
    """g of equation (6), in Ω: the on phase's extra mean voltage for each ampere of its swing.

    A phase's *swing* is the current towards which it tends, less the current at which it starts.
    """
    if not link.rate:
        return 0.0
    factor = _climb_factor(winding.x_on, winding.m_on, link.on * link.rate, link.m_on)
    return link.off * link.periodic_gain * link.m_off * factor


def _climb_gain_off(link: _LinkResponse, winding: _Winding) -> float:
    """The same for the off phase, in a mode in which that too is connected to the supply."""
    if not link.rate:
        return 0.0
    factor = _climb_factor(winding.x_off, winding.m_off, link.off * link.rate, link.m_off)
    return link.on * link.periodic_gain * link.m_on * factor


def _sign_magnitude_supply(
    link: _LinkResponse,
    winding: _Winding,
    voltage: float,
    emf: float,
    on_resistance: float,
    off_target: float,
    diode: bool,
) -> tuple[float, float]:
    """The stiff supply and the climb correction, in V, if only the on phase draws current. Equations (7) and (8).

    In the off phase the current tends to `off_target`, and a `diode` stops it at zero.
    """
    gain = _climb_gain_on(link, winding)
    # Equation (7) reads: per_target·target + per_swing·swing = voltage − emf.
    per_target = on_resistance - link.pulse_resistance * link.on
    per_swing = link.pulse_resistance * link.on * winding.m_on - gain
    excess = voltage - emf - per_target * off_target
    swing = winding.fall * excess / (per_target * winding.cycle + per_swing * winding.fall)
    target = (voltage - emf - per_swing * swing) / per_target
    if diode and target < swing:  # discontinuous conduction: each pulse starts from no current
        target = swing = (voltage - emf) / (per_target + per_swing)
    return emf + on_resistance * target, gain * swing


def _antiphase_supply(
    link: _LinkResponse, winding: _Winding, voltage: float, emf: float, on_resistance: float, duty: float, coast: float
) -> tuple[float, float]:
    """The stiff supply in V, and κ, the climb correction over that supply, in antiphase. Equations (9) and (10)."""
    gain_on = link.on * _climb_gain_on(link, winding) * winding.fall
    gain_off = link.off * _climb_gain_off(link, winding) * winding.rise
    kappa = 4.0 * (gain_on - gain_off) / (winding.cycle * on_resistance) * (1.0 - coast)
    # The mean supply current is (loading·supply − duty·emf)/on_resistance.
    loading = 1.0 - 4.0 * link.on * winding.m_on * winding.fall / winding.cycle + kappa * duty
    r = link.pulse_resistance
    return (voltage * on_resistance - r * emf * duty) / (on_resistance - r * loading), kappa


def _mean_and_forcing(phase: Phase, link_rate: float) -> tuple[float, float]:
    """A phase's mean supply current, and its *forcing* f of equation (11), which drives the link's lag. In A."""
    x, u = phase.rate * phase.length, link_rate * phase.length
    m_x, m_u = _mean_decay(x), _mean_decay(u)
    swing = phase.target - phase.start
    mean = phase.target - swing * m_x
    return phase.supply * mean, phase.supply * (mean * m_u + swing * _climb_factor(x, m_x, u, m_u))


def _voltage_errors(link: _LinkResponse, on: Phase, off: Phase) -> tuple[float, float]:
    """The volts by which the real link's mean exceeds the equivalent's in each phase. Equations (11) to (13)."""
    on_current, on_forcing = _mean_and_forcing(on, link.rate)
    off_current, off_forcing = _mean_and_forcing(off, link.rate)
    period_current = on.length * on_current + off.length * off_current

    # Equation (12): the lag's state, in A, at the start of each phase. No current flows after the off phase.
    on_part = on.length * on_forcing * math.exp(-link.rate * link.off)
    off_part = off.length * off_forcing * math.exp(-link.rate * (link.off - off.length))
    on_state = (on_part + off_part) / _mean_decay(link.rate)
    on_change = on_forcing - on_state * link.m_on  # n of equation (11)
    off_state = on_state + link.rate * on.length * on_change
    off_change = off_forcing - off_state * _mean_decay(link.rate * off.length)

    r_c = link.periodic_gain * _mean_decay(link.rate)
    r_l_less_r = link.periodic_gain * link.m_on * link.m_off  # by equation (3)
    return (
        r_c * on_change - r_l_less_r * (on_current - period_current),
        r_c * off_change - r_l_less_r * (off_current - period_current),
    )


def _solve_supply(
    bridge: Pwm,
    pulse_resistance: float,
    voltage: float,
    correction: float,
    supply: float,
    duty: float,
    coast: float,
    emf: float,
    resistance: float,
    inductance: float,
) -> Equivalent:
    """Solve equation (4) for the stiff supply, by the secant method from the first guess `supply`."""
    # The supply current rises with the supply by at most 1/(the on phase's resistance), which bounds the slope.
    min_slope = max(1.0 - pulse_resistance / (resistance + bridge.series_resistance), 1e-6)
    slope, step, last_residual = 1.0, 0.0, 0.0
    currents = block_averages(bridge, duty, coast, supply, emf, resistance, inductance)
    for _ in range(_MAX_SECANT_STEPS):
        residual = voltage + pulse_resistance * currents.supply_mean + correction - supply
        if abs(residual) <= _SUPPLY_TOLERANCE * (1.0 + abs(supply)):
            break
        if step != 0.0:
            slope = min(max((last_residual - residual) / step, min_slope), 1.0)
        step, last_residual = residual / slope, residual
        supply += step
        currents = block_averages(bridge, duty, coast, supply, emf, resistance, inductance)
    return Equivalent(bridge, supply, emf, currents)


def stiff_equivalent(
    pwm: Pwm,
    source: LinkConstants,
    duty: float,
    coast: float,
    voltage: float,
    emf: float,
    resistance: float,
    inductance: float,
) -> Equivalent:
    """The equivalent of a bridge on the link `source`, whose mean over a period is `voltage`.

    The other arguments are those of `block_averages`.
    """
    if (abs(duty) >= 1.0 and coast <= 0.0) or resistance * inductance <= 0.0:  # no pulses, or no motor yet
        return Equivalent(pwm, voltage, emf, block_averages(pwm, duty, coast, voltage, emf, resistance, inductance))

    # Mirror a negative duty onto a positive one.
    magnitude = min(abs(duty), 1.0)
    sign = -1.0 if duty < 0.0 else 1.0
    forward_emf = sign * emf

    on = 0.5 * (1.0 + magnitude) if pwm.mode == ANTIPHASE else magnitude
    link = _link_response(source, pwm.period, on, voltage)
    series_resistance = pwm.series_resistance + link.pulse_resistance
    bridge = Pwm(pwm.period, series_resistance, pwm.diode_drop, pwm.mode, pwm.model, pwm.brakes)
    on_resistance = resistance + series_resistance

    # The closed forms. The approximate maps have no exponential pulses to correct for, and in overrun the current of
    # an asynchronous bridge does not stop at the end of the on phase; these start from the link's mean voltage.
    supply, correction = voltage, 0.0  # V; V_s and δ of equation (4)
    if pwm.model == EXACT and pwm.mode != FAST_DECAY and (pwm.mode != ASYNCHRONOUS or voltage >= forward_emf):
        rate_per_ohm = pwm.period / inductance
        off_resistance = on_resistance if pwm.mode == ANTIPHASE else resistance
        winding = _winding(rate_per_ohm * on_resistance * link.on, rate_per_ohm * off_resistance * link.off)
        if pwm.mode == ANTIPHASE:
            supply, kappa = _antiphase_supply(link, winding, voltage, forward_emf, on_resistance, magnitude, coast)
            emf -= sign * kappa * supply  # a higher supply would act on both phases, and so nearly cancel
        else:
            diode = pwm.mode == ASYNCHRONOUS
            off_target = -(forward_emf + (pwm.diode_drop if diode else 0.0)) / resistance
            supply, correction = _sign_magnitude_supply(
                link, winding, voltage, forward_emf, on_resistance, off_target, diode
            )
            correction *= 1.0 - coast

    # Where a closed form holds, this only evaluates the currents.
    r = link.pulse_resistance
    equivalent = _solve_supply(bridge, r, voltage, correction, supply, duty, coast, emf, resistance, inductance)

    if pwm.model == EXACT and pwm.mode == FAST_DECAY and link.rate:
        on_phase, off_phase = switching_phases(bridge, duty, max(equivalent.supply, 0.0), emf, resistance, inductance)
        on_error, off_error = _voltage_errors(link, on_phase, off_phase)
        # The supply corrects both phases alike. The two diodes' drop then corrects the off phase alone.
        correction = (1.0 - coast) * on_error
        diode_drop = pwm.diode_drop + (1.0 - coast) * (off_error - on_error) / 2.0
        bridge = Pwm(pwm.period, series_resistance, diode_drop, pwm.mode, pwm.model, pwm.brakes)
        supply = equivalent.supply + correction
        equivalent = _solve_supply(bridge, r, voltage, correction, supply, duty, coast, emf, resistance, inductance)
    return equivalent
