"""A bridge on a link that gives way under each pulse of the supply current.

Such a bridge is close to one with a resistance r more in series, on a stiff supply of the link's mean voltage plus
r·(mean current). That r is exact for square pulses. A pulse that climbs meets less of the link than a square one,
since the capacitor lags it, and a small voltage more makes up for that.
"""

import math
from typing import NamedTuple

from .pwm import ANTIPHASE, ASYNCHRONOUS, EXACT, Averages, Pwm, block_averages

_BLOCKING = 100.0  # Ω that a diode adds, over its first volt in reverse; a jump would make the link chatter


class LinkConstants(NamedTuple):
    """A link's constants."""

    resistance: float
    capacitance: float
    esr: float
    blocks_above: float  # V


class Equivalent(NamedTuple):
    """The bridge, stiff supply and EMF that stand for a bridge on a link; and their currents."""

    pwm: Pwm
    supply: float
    emf: float
    currents: Averages


def _mean_decay(x: float) -> float:
    """The mean of exp(−x·s) for s from 0 to 1."""
    return -math.expm1(-x) / x if x > 1e-300 else 1.0


def _climb(x: float, x_mean: float, y: float, y_mean: float) -> float:
    """How much a lag of y ends above where it would on a steady input, when its input climbs as −exp(−x·s); over y."""
    nearer = 1.0 - x * x_mean if x < y else 1.0 - y * y_mean
    return x_mean * y_mean - nearer * _mean_decay(abs(x - y))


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
    """`voltage` is the link's mean."""
    if (abs(duty) >= 1.0 and coast <= 0.0) or resistance * inductance <= 0.0:
        return Equivalent(pwm, voltage, emf, block_averages(pwm, duty, coast, voltage, emf, resistance, inductance))
    size, sign = min(abs(duty), 1.0), -1.0 if duty < 0.0 else 1.0
    on = 0.5 * (1.0 + size) if pwm.mode == ANTIPHASE else size
    off = 1.0 - on
    added = source.resistance + _BLOCKING * min(max(voltage - source.blocks_above, 0.0), 1.0) ** 2
    lag, lag_on, lag_off, lagging = 0.0, 1.0, 1.0, 0.0
    if source.capacitance > 0.0 and added > 1e-12:
        lag = pwm.period / ((added + source.esr) * source.capacitance)
        lag_on, lag_off = _mean_decay(on * lag), _mean_decay(off * lag)
        lag_all = on * lag_on + off * lag_off - on * off * lag * lag_on * lag_off
        lagging = added * added / ((added + source.esr) * lag_all)
        added -= lagging * lag_on * lag_off
    felt = Pwm(pwm.period, pwm.series_resistance + added, pwm.diode_drop, pwm.mode, pwm.model, pwm.brakes)
    loop, ahead = resistance + felt.series_resistance, sign * emf

    supply, lift = voltage, 0.0
    if pwm.model == EXACT and (pwm.mode != ASYNCHRONOUS or voltage >= ahead):  # the supply then has a closed form
        per_ohm = pwm.period / inductance
        x_on, x_off = per_ohm * loop * on, per_ohm * (loop if pwm.mode == ANTIPHASE else resistance) * off
        mean_on, mean_off = _mean_decay(x_on), _mean_decay(x_off)
        rise, fall = x_on * mean_on, x_off * mean_off
        cycle = rise + fall - rise * fall
        # The volts gained while on, for each ampere between where the current starts and where it heads.
        gain = off * lagging * lag_off * _climb(x_on, mean_on, on * lag, lag_on) if lag else 0.0
        if pwm.mode == ANTIPHASE:
            other = on * lagging * lag_on * _climb(x_off, mean_off, off * lag, lag_off) if lag else 0.0
            bias = 4.0 * (on * gain * fall - off * other * rise) / (cycle * loop) * (1.0 - coast)
            drawn = 1.0 - 4.0 * on * mean_on * fall / cycle + bias * size
            supply = (voltage * loop - added * ahead * size) / (loop - added * drawn)
            emf -= sign * bias * supply
        else:
            rest = -(ahead + pwm.diode_drop * (pwm.mode == ASYNCHRONOUS)) / resistance
            steady, lost = loop - added * on, added * on * mean_on - gain
            swing = fall * (voltage - ahead - steady * rest) / (steady * cycle + lost * fall)
            target = (voltage - ahead - lost * swing) / steady
            if pwm.mode == ASYNCHRONOUS and target < swing:  # each pulse starts from no current
                target = swing = (voltage - ahead) / (steady + lost)
            supply, lift = ahead + loop * target, gain * swing * (1.0 - coast)

    least, slope, step, last = max(1.0 - added / loop, 1e-6), 1.0, 0.0, 0.0
    currents = block_averages(felt, duty, coast, supply, emf, resistance, inductance)
    for _ in range(50):  # in overrun and while coasting, by the secant method
        gap = voltage + added * currents.supply_mean + lift - supply
        if abs(gap) <= 1e-12 * (1.0 + abs(supply)):
            break
        if step != 0.0:
            slope = min(max((last - gap) / step, least), 1.0)
        step, last = gap / slope, gap
        supply += step
        currents = block_averages(felt, duty, coast, supply, emf, resistance, inductance)
    return Equivalent(felt, supply, emf, currents)
