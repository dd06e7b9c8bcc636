"""A time delay, as states of a block.

A sampled delay is a shift register, which is exact for whole samples. A further fraction of a sample is interpolated
linearly between two samples.

A continuous delay τ is the Padé approximant of exp(−sτ) with 8 zeros and 12 poles, as a cascade of second-order
sections. Its frequency response is within 0.1 % of the true delay's up to ωτ = 11.8, and within 1 % up to ωτ = 13.5,
which is over two turns of phase. Beyond that it rolls off. It has fewer zeros than poles so that its output cannot
jump: the usual all-pass approximant would answer a step at once and in full, and would close algebraic loops.
"""

import math
from functools import cache
from typing import NamedTuple

import control
import numpy as np

from .. import roles
from .._framework.declaration import Declaration, Equation, equation

MAX_SAMPLES = 1000  # of a sampled delay. Each is a state, so this only bounds the work of simulating and linearizing.

_ZEROS, _POLES = 8, 12
_PADE_BANDWIDTH = 13.5  # the ωτ up to which that approximant is within 1 %; tests/blocks/test_sensor.py measures it


class Section(NamedTuple):
    """The transfer function (1 + linear·p + quadratic·p²)/(1 + 2·damping·p + p²), with p = s/frequency."""

    frequency: float  # rad/s
    damping: float
    linear: float
    quadratic: float


@equation("d_level", "d_slope")
def _section_rates(section: Section, signal: float, level: float, slope: float) -> tuple[float, float]:
    """`level` is the signal through the section's poles, and `slope` is p·level."""
    return section.frequency * slope, section.frequency * (signal - level - 2.0 * section.damping * slope)


@equation("output")
def _section_output(section: Section, signal: float, level: float, slope: float) -> float:
    curvature = signal - level - 2.0 * section.damping * slope  # p²·level
    return level + section.linear * slope + section.quadratic * curvature


@equation("next_cell")
def _shift(newer: float) -> float:
    return newer


@equation("interpolated")
def _interpolate(delay_fraction: float, newer: float, older: float) -> float:
    return newer + delay_fraction * (older - newer)


def delayed(signal: str, unit: str, delay: float, sample_time: float | None) -> tuple[Declaration, str]:
    """The part of a declaration that delays a signal by `delay` seconds, and the name of the delayed signal.

    Raises ValueError if a sampled delay is over `MAX_SAMPLES`.
    """
    if sample_time:
        samples = round(delay / sample_time, 9)  # so that 0.3/0.1 is a whole number
        if samples > MAX_SAMPLES:
            raise ValueError(
                f"a sensor's delay may be at most {MAX_SAMPLES} samples, got {delay:g} s at a sample_time of "
                f"{sample_time:g} s; lengthen the sample time, or leave it out for a continuous delay"
            )
        if samples:
            return _shift_register(signal, unit, samples, sample_time)
    elif delay:
        return _pade_cascade(signal, unit, delay)
    return Declaration([]), signal


def _shift_register(signal: str, unit: str, samples: float, sample_time: float) -> tuple[Declaration, str]:
    cells = [f"{signal}_{k}" for k in range(1, math.ceil(samples) + 1)]  # cell k holds the value of k samples ago
    newer = [signal, *cells[:-1]]
    equations: list[Equation] = [
        (_shift, {"newer": source, "next_cell": f"next_{cell}"}) for source, cell in zip(newer, cells, strict=True)
    ]
    # The output is a result, not the last cell itself, so that it is held while the cells move on.
    output, fraction = f"late_{signal}", samples - len(cells) + 1
    equations.append((_interpolate, {"newer": newer[-1], "older": cells[-1], "interpolated": output}))

    # Linear interpolation of a sinusoid errs by at most fraction·(1 − fraction)·(ω·sample_time)²/2.
    spread = fraction * (1.0 - fraction)
    bandwidth = math.sqrt(2 * 0.01 / spread) / sample_time if spread else math.inf
    register = Declaration(
        equations,
        states=dict.fromkeys(cells, unit),
        constants={"delay_fraction": fraction},
        roles=[roles.Delay(tuple(cells), bandwidth)],
        descriptions={"delay_fraction": "of a sample, the last part of the sensor's delay"},
    )
    return register, output


def _pade_cascade(signal: str, unit: str, delay: float) -> tuple[Declaration, str]:
    equations: list[Equation] = []
    levels, states, constants, source = [], {}, {}, signal
    for k, section in enumerate(_unit_delay_sections(), 1):
        level, slope, constant = f"{signal}_{k}", f"{signal}_{k}_slope", f"delay_section_{k}"
        names = {"section": constant, "signal": source, "level": level, "slope": slope}
        equations.append((_section_rates, {**names, "d_level": f"d_{level}", "d_slope": f"d_{slope}"}))
        source = level
        if section.quadratic:
            source = f"{level}_output"
            equations.append((_section_output, {**names, "output": source}))
        levels.append(level)
        states |= {level: unit, slope: unit}
        constants[constant] = section._replace(frequency=section.frequency / delay)
    role = roles.Delay(tuple(levels), _PADE_BANDWIDTH / delay)
    return Declaration(equations, states=states, constants=constants, roles=[role]), source


@cache
def _unit_delay_sections() -> list[Section]:
    """The approximant of a delay of 1 s. The best damped poles come first, and have no zeros."""
    numerator, denominator = control.pade(1.0, _POLES, _ZEROS)
    # All roots come in complex pairs. Keep one of each, in order of frequency.
    zeros, poles = (sorted((r for r in np.roots(p) if r.imag > 0), key=np.imag) for p in (numerator, denominator))
    sections = []
    for pole, zero in zip(poles, [None] * (len(poles) - len(zeros)) + zeros, strict=True):
        frequency = abs(pole)
        linear, quadratic = 0.0, 0.0
        if zero is not None:  # (1 − s/zero)·(1 − s/conj(zero))
            linear, quadratic = -2 * zero.real * frequency / abs(zero) ** 2, (frequency / abs(zero)) ** 2
        sections.append(Section(*map(float, (frequency, -pole.real / frequency, linear, quadratic))))
    return sections
