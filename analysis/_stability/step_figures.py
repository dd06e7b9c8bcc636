"""The step response of a linear model, and its rise time, settling time and overshoot.

The response is exact at each time, by the matrix exponential or a matrix power. A drive's modes span milliseconds to
minutes, which no even grid resolves, so the grid's spacing grows with time, as fast as the modes that are still alive
allow. Crossings are interpolated between its points.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ...blocks._framework.checks import Array
from .linear import LinearModel

_LIFETIME = 30  # time constants, after which a mode is below rounding
# The grid. These give the figures to about 0.1 %.
_POINTS_PER_DOUBLING = 256  # of the time, at least
_MOST_POINTS_PER_DOUBLING = 2**16
_RADIANS_PER_POINT = 0.05  # of the fastest mode that is alive

# The usual definitions, which are python-control's too.
_RISE = (0.1, 0.9)
_SETTLING_BAND = 0.02
_SHOWN_BAND = 0.005  # a plot goes on until the response stays within this band


class StepFigures(NamedTuple):
    """The figures of a unit step, as `StepResponse` defines them."""

    duration: float | None = None  # s, which shows the whole response
    final: float | None = None
    rise_time: float | None = None
    settling_time: float | None = None
    overshoot: float | None = None


def _transition(model: LinearModel, seconds: float) -> Array:
    """The matrix that advances (x, u) by some seconds, which for a sampled model are whole samples, with u held."""
    a, b, _, _ = model.matrices
    augmented = np.block([[a, b], [np.zeros((1, len(a) + 1))]])
    if not model.sample_time:
        return np.asarray(expm(augmented * seconds), float)
    augmented[-1, -1] = 1.0
    return np.linalg.matrix_power(augmented, round(seconds / model.sample_time))


def unit_step(model: LinearModel, time: Array) -> Array:
    """The response to a unit step at time 0, at some rising times."""
    _, _, c, d = model.matrices
    readout = np.append(c, d)
    state = np.eye(len(readout))[-1]
    transitions, response = {}, []
    for gap in np.diff(time, prepend=0.0).tolist():
        key = f"{gap:.9e}"  # most gaps are alike
        if key not in transitions:
            transitions[key] = _transition(model, gap)
        state = transitions[key] @ state
        response.append(readout @ state)
    return np.array(response)


def _resolved_step(model: LinearModel) -> tuple[Array, Array]:
    """The times and the values of a stable model's whole unit step response, on a grid that resolves every mode."""
    _, _, c, d = model.matrices
    readout = np.append(c, d)
    rates = np.array([pole.rate for pole in model.poles])
    sample_time = model.sample_time or 0.0
    # A sampled model also needs a sample for each state, to pass through a delay.
    end = _LIFETIME / -np.real(rates).max() + len(rates) * sample_time

    now, state = 0.0, np.eye(len(readout))[-1]
    times, values = [np.zeros(1)], [d[0]]
    while now < end:
        span = now or sample_time or 1 / np.abs(rates).max()
        fastest = np.abs(rates[-np.real(rates) * now < _LIFETIME]).max(initial=0.0)
        count = min(max(span * fastest / _RADIANS_PER_POINT, _POINTS_PER_DOUBLING), _MOST_POINTS_PER_DOUBLING)
        if sample_time:
            count = min(count, round(span / sample_time))
        doublings = math.ceil(math.log2(count))

        # The states at 1, 2, ... 2^doublings spacings from now, as columns, by repeated squaring.
        transition = _transition(model, span / 2**doublings)
        states = (transition @ state)[:, None]
        for _ in range(doublings):
            states = np.hstack([states, transition @ states])
            transition = transition @ transition
        times.append(np.linspace(now, now + span, 2**doublings + 1)[1:])
        values.append(readout @ states)
        now, state = now + span, states[:, -1]
    return np.concatenate(times), np.concatenate(values)


def step_figures(model: LinearModel, noise: float) -> StepFigures:
    """The figures of a model's unit step. A response that never exceeds `noise` counts as none."""
    if model.verdict != "stable":
        return StepFigures()
    brief = max(1.0, 5 * (model.sample_time or 0.0))  # s; the duration of a response that has nothing to show
    time, response = _resolved_step(model) if model.states else (np.zeros(1), model.matrices[3][0])
    peak, final = float(np.abs(response).max()), float(response[-1])
    if peak <= noise:
        return StepFigures(brief, final=0.0)

    def crossing(excess: Array, index: int) -> float:
        """When `excess` passes through zero, between the point before `index` and that point."""
        if index == 0:
            return 0.0
        fraction = excess[index - 1] / (excess[index - 1] - excess[index])
        moment = float(time[index - 1] + fraction * (time[index] - time[index - 1]))
        return math.ceil(moment / model.sample_time - 1e-9) * model.sample_time if model.sample_time else moment

    def stays_within(band: float) -> float:
        excess = np.abs(response - final) - band
        return crossing(excess, int(np.flatnonzero(excess > 0).max(initial=-1)) + 1)

    def first_reaches(fraction: float) -> float:
        excess = response / final - fraction
        return crossing(excess, int(np.argmax(excess >= 0)))

    returns_to_zero = abs(final) <= 1e-5 * peak
    scale = peak if returns_to_zero else abs(final)
    duration = 1.2 * stays_within(_SHOWN_BAND * scale) or brief
    settling_time = stays_within(_SETTLING_BAND * scale)
    if returns_to_zero:
        return StepFigures(duration, final=0.0, settling_time=settling_time)
    overshoot = 100 * (float((response / final).max()) - 1)
    rise_time = first_reaches(_RISE[1]) - first_reaches(_RISE[0])
    return StepFigures(duration, final, rise_time, settling_time, overshoot if overshoot > 1e-6 else 0.0)
