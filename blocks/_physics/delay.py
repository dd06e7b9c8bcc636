"""A time delay, as states of a block.

A sampled delay is a shift register, which is exact for whole samples. A further fraction of a sample needs the signal
between two samples. That is taken from a polynomial, which is fitted to the signal's mean over the last sample interval
and to its values at the interval's ends.

A continuous delay τ is the Padé approximant of exp(−sτ) with 8 zeros and 12 poles, as a cascade of second-order
sections. Its frequency response is within 0.1 % of the true delay's up to ωτ = 11.8, and within 1 % up to ωτ = 13.5,
which is over two turns of phase. Beyond that it rolls off. It has fewer zeros than poles so that its output cannot
jump: the usual all-pass approximant would answer a step at once and in full, and would close algebraic loops.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import control
import numpy as np
from scipy.integrate import quad

from .. import roles
from .._framework.declaration import Declaration, Equation, equation

MAX_SAMPLES = 1000  # of a sampled delay. Each is a state, so this only bounds the work of simulating and linearizing.

_ZEROS, _POLES = 8, 12
_PADE_BANDWIDTH = 13.5  # the ωτ up to which that approximant is within 1 %; tests/blocks/test_sensor.py measures it
# The mean over a sample interval comes from a lag of this rate, per sample. It is a design choice: a slower lag weights
# the interval more evenly, but magnifies the solver's error.
_MEAN_RATE = 0.5
_MEAN_DECAY = math.exp(-_MEAN_RATE)


class Section(NamedTuple):
    """The transfer function (1 + linear·p + quadratic·p²)/(1 + 2·damping·p + p²), with p = s/frequency."""

    frequency: float  # rad/s
    damping: float
    linear: float
    quadratic: float


class Weights(NamedTuple):
    """A value within the last sample interval, as a weighted sum of what is known of that interval."""

    present: float  # of the value at its end
    mean: float  # of what the lag has gained during it
    previous: float  # of the value at its start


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


@equation("d_lagged")
def _lag_rate(lag_time: float, initial_value: float, value: float, lagged: float) -> float:
    return (value - initial_value - lagged) / lag_time


@equation("interpolated")
def _interpolate(weights: Weights, present: float, previous: float, lagged: float, previous_lagged: float) -> float:
    gained = lagged - _MEAN_DECAY * previous_lagged  # which depends on the last interval alone
    return weights.present * present + weights.mean * gained + weights.previous * previous


def split_delay(delay: float, sample_time: float) -> tuple[int, float]:
    """A delay as whole samples, and a further fraction of one. Raises ValueError if it is over `MAX_SAMPLES`."""
    samples = round(delay / sample_time, 9)  # so that 0.3/0.1 is a whole number
    if samples > MAX_SAMPLES:
        raise ValueError(
            f"a sensor's delay may be at most {MAX_SAMPLES} samples, got {delay:g} s at a sample_time of "
            f"{sample_time:g} s; lengthen the sample time, or leave it out for a continuous delay"
        )
    return math.floor(samples), samples % 1.0


def delayed(
    signal: str, unit: str, delay: float, sample_time: float | None, jumps_at_samples: bool = False
) -> tuple[Declaration, str]:
    """The part of a declaration that delays a signal by `delay` seconds, and the name of the delayed signal.

    For a fraction of a sample, the block must have ``value`` − ``initial_value``, which is the signal between samples.
    If it `jumps_at_samples`, as a current does when firmware sets the duty, the previous sample says nothing about it.
    """
    if not sample_time:
        return _pade_cascade(signal, unit, delay) if delay else (Declaration([]), signal)
    whole, fraction = split_delay(delay, sample_time)
    equations: list[Equation] = []
    states, constants, bandwidth, output = [], {}, math.inf, signal

    def hold(source: str, state: str) -> str:
        """Add a state that has the value of `source` one sample ago."""
        equations.append((_shift, {"newer": source, "next_cell": f"next_{state}"}))
        states.append(state)
        return state

    if fraction:
        weights, radians_per_sample = _fit_polynomial(fraction, jumps_at_samples)
        bandwidth, output = radians_per_sample / sample_time, "interpolated"
        constants = {"weights": weights, "lag_time": sample_time / _MEAN_RATE}
        equations += [_lag_rate, (_interpolate, {"present": signal, "previous": hold(signal, f"{signal}_1")})]
        states.append("lagged")
        hold("lagged", "previous_lagged")
    first = 2 if fraction else 1
    for k in range(first, first + whole):
        output = hold(output, f"{signal}_{k}")
    if not states:
        return Declaration([]), signal

    # The output is a result, not the last state itself, so that it is held while the states move on.
    equations.append((_shift, {"newer": output, "next_cell": f"late_{signal}"}))
    role = roles.Delay(tuple(states), bandwidth)
    return Declaration(
        equations, states=dict.fromkeys(states, unit), constants=constants, roles=[role]
    ), f"late_{signal}"


@lru_cache(maxsize=256)
def _fit_polynomial(fraction: float, jumps_at_samples: bool) -> tuple[Weights, float]:
    """The weights for the value a `fraction` of a sample ago; and the ω·sample_time up to which they are within 1 %.

    They are exact for any parabola or, if the previous sample cannot be used, for any straight line.
    """
    # Row n says what each of the three gives for the signal age**n, where age runs from 0 now to 1 a sample ago.
    powers = range(2 if jumps_at_samples else 3)
    gained = [quad(lambda age, n=n: _MEAN_RATE * math.exp(-_MEAN_RATE * age) * age**n, 0, 1)[0] for n in powers]
    rows = np.array([[0.0**n, gained[n], 1.0] for n in powers])[:, : len(powers)]
    present, mean, previous, *_ = *np.linalg.solve(rows, [fraction**n for n in powers]).tolist(), 0.0

    angles = np.linspace(0, math.pi, 315)
    back = np.exp(-1j * angles)  # the response of one sample's delay
    response = present + mean * _MEAN_RATE * (1 - _MEAN_DECAY * back) / (_MEAN_RATE + 1j * angles) + previous * back
    accurate = np.logical_and.accumulate(abs(response - np.exp(-1j * angles * fraction)) <= 0.01)
    return Weights(present, mean, previous), float(angles[accurate][-1])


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
