"""The gain, phase, delay and disk margins of a strictly proper loop transfer function L, closed as 1/(1 + L).

Stability is always decided by the closed loop's eigenvalues. A pole can cross the stability boundary only where the
changed loop passes through −1, so the crossovers of L give every change at which the verdict can change:

- a gain k, where L is real and equal to −1/k (a phase crossover);
- a phase shift or a delay, where |L| = 1 (a gain crossover).

See docs/theory/linearization.md, equations (9) to (11).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .frequency import FrequencyResponse
from .linear import NEUTRAL_RATE, LinearModel

# A critical gain outside this range is put down to rounding in L: far down its roll-off, or in its integrators' poles.
_MIN_GAIN, _MAX_GAIN = 1e-7, 1e12


class Margins(NamedTuple):
    """The fields of a `LimiterLoop`, which defines them. The defaults are those of L = 0."""

    stable: bool = True
    gain_margin: float = math.inf
    phase_margin: float = math.inf
    delay_margin: float = math.inf
    phase_crossover: float | None = None
    gain_crossover: float | None = None
    lower_gain_margin: float = 0.0
    disk_margin: float = 2.0


class _CriticalGain(NamedTuple):
    """A factor on L that puts a closed-loop pole on the stability boundary, at a frequency in rad/s."""

    gain: float
    frequency: float | None


def closed_loop(loop: LinearModel, gain: float = 1.0) -> LinearModel:
    """The model of 1/(1 + gain·L), which is the sensitivity function."""
    a, b, c, _ = loop.matrices
    return replace(loop, matrices=(a - gain * b @ c, b, -gain * c, np.ones((1, 1))))


def margins_of(loop: LinearModel) -> Margins:
    """All margins of a loop transfer function."""
    if not loop.states:
        return Margins()
    response = FrequencyResponse(loop.matrices, loop.sample_time)
    stable = closed_loop(loop).verdict == "stable"
    lower, upper = _stable_gains(loop, response, stable)

    # At each gain crossover, the lag in rad, from 0 to 2π, that would bring L to −1.
    lags = {omega: float(np.angle(-response(omega))) % math.tau for omega in response.where_gain_is(1.0)}
    shifts = {omega: min(lag, math.tau - lag) for omega, lag in lags.items()}  # as a lag or a lead
    gain_crossover = min(shifts, key=shifts.__getitem__, default=None)
    shift = None if gain_crossover is None else math.degrees(shifts[gain_crossover])
    if not stable:
        return Margins(
            False, upper.gain, -shift if shift else 0.0, 0.0, upper.frequency, gain_crossover, lower.gain, 0.0
        )

    delay = min((lag / omega for omega, lag in lags.items()), default=math.inf)
    if loop.sample_time and abs(response(response.nyquist)) >= 1:  # one sample of delay changes the sign of L there
        delay = min(delay, loop.sample_time)
    phase = math.inf if shift is None else shift
    return Margins(True, upper.gain, phase, delay, upper.frequency, gain_crossover, lower.gain, _disk_margin(loop))


def _disk_margin(loop: LinearModel) -> float:
    """α = 1/‖S − ½‖∞, with S the sensitivity function of a stable loop."""
    a, b, c, d = closed_loop(loop).matrices
    return 1 / FrequencyResponse((a, b, c, d - 0.5), loop.sample_time).peak_gain()


def _stable_gains(loop: LinearModel, response: FrequencyResponse, stable: bool) -> tuple[_CriticalGain, _CriticalGain]:
    """The two ends of the range of gains that is stable and includes 1 or, if none does, that is nearest to 1.

    If no gain is stable, the range is empty: its lower end is infinite and its upper end is 0.
    """
    values = {omega: response(omega).real for omega in response.where_real()}
    critical = [_CriticalGain(-1 / value, omega) for omega, value in values.items() if value < 0]
    critical = sorted(one for one in critical if _MIN_GAIN < one.gain < _MAX_GAIN)
    ends = [_CriticalGain(0.0, None), *critical, _CriticalGain(math.inf, None)]
    present = sum(end.gain < 1 for end in ends) - 1  # range k is from ends[k] to ends[k + 1]
    if stable:
        return ends[present], ends[present + 1]

    below = _first_stable_range(loop, ends, present, direction=-1)
    above = _first_stable_range(loop, ends, present, direction=1)
    if below is not None and (above is None or ends[below + 1].gain * ends[above].gain >= 1):
        return ends[below], ends[below + 1]
    if above is not None:
        return ends[above], ends[above + 1]
    return _CriticalGain(math.inf, None), _CriticalGain(0.0, None)


def _first_stable_range(loop: LinearModel, ends: list[_CriticalGain], start: int, direction: int) -> int | None:
    """The index of the first range of gains that is stable, going up (1) or down (−1) from `start`."""
    index = start
    while 0 <= index < len(ends) - 1:
        low, high = ends[index].gain, ends[index + 1].gain
        inside = (low + high) / 2 if math.isfinite(high) else max(2 * low, 1.0)
        unstable_poles = sum(pole.rate.real >= -NEUTRAL_RATE for pole in closed_loop(loop, inside).poles)
        if not unstable_poles:
            return index
        index += direction * max(unstable_poles // 2, 1)  # at most one pair of poles crosses at each critical gain
    return None
