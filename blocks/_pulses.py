"""A bridge on a link that gives way under each pulse of the supply current."""

import math
from typing import NamedTuple

from ._pwm import ANTIPHASE, Averages, Pwm, block_averages


class Source(NamedTuple):
    """A link's constants."""

    resistance: float
    capacitance: float
    esr: float


def pulse_resistance(pwm: Pwm, source: Source, duty: float) -> float:
    """The part of the link's resistance that square pulses meet. The rest drops only by their mean."""
    if source.capacitance == 0.0:
        return source.resistance
    on = 0.5 * (1.0 + abs(duty)) if pwm.mode == ANTIPHASE else abs(duty)
    on = min(max(on, 1e-3), 1.0 - 1e-3)
    loop = source.resistance + source.esr
    x = pwm.period / (loop * source.capacitance)
    held = math.expm1(-on * x) * math.expm1(-(1.0 - on) * x) / (on * (1.0 - on) * x * -math.expm1(-x))
    return source.resistance * (1.0 - held * source.resistance / loop)


def pulsed(
    pwm: Pwm,
    source: Source,
    duty: float,
    coast: float,
    voltage: float,
    emf: float,
    resistance: float,
    inductance: float,
) -> tuple[Pwm, float, Averages]:
    """The bridge and the stiff supply that stand for this one on a link whose mean is `voltage`; and the currents.

    That bridge has the pulses' resistance r in series, and its supply is the mean voltage plus r·(mean current).
    """
    added = pulse_resistance(pwm, source, duty) if abs(duty) < 1.0 else 0.0
    felt = Pwm(pwm.period, pwm.series_resistance + added, pwm.diode_drop, pwm.mode, pwm.model, pwm.brakes)
    least = max(1.0 - added / max(resistance + felt.series_resistance, 1e-12), 1e-6)
    supply, slope, step, last = voltage, 1.0, 0.0, 0.0
    currents = block_averages(felt, duty, coast, supply, emf, resistance, inductance)
    for _ in range(50):  # the secant method; in continuous conduction its first step is exact
        gap = voltage + added * currents[2] - supply
        if abs(gap) <= 1e-13 * (1.0 + abs(supply)):
            break
        if step != 0.0:
            slope = min(max((last - gap) / step, least), 1.0)
        step, last = gap / slope, gap
        supply += step
        currents = block_averages(felt, duty, coast, supply, emf, resistance, inductance)
    return felt, supply, currents
