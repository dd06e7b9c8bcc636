"""The exponential Euler step from one sample to the next, for a loop that is nearly linear over that time.

With a Jacobian J, the step of size h for dx/dt = f(x) is::

    x₁ = x₀ + G·f(x₀)        G = the integral of exp(J·t) from 0 to h

This is exact if f is linear with the slope J. The rate at the end would then be exp(J·h)·f(x₀). The true rate differs
from that by a defect d, and G·d/2 is both a correction and the estimate of the error. J and G are kept for as long as
that error is small, so a step takes one or two evaluations, where a Rosenbrock step takes a dozen.

The path within the step is needed too, for means and for the output. If the states hardly move it is taken as straight.
Otherwise it is a curve through the predicted middle, where the defect is checked as well. See docs/theory/solver.md,
equations (6) and (7).
"""

import math

from .buffers import Floats, Plan, Propagator, Step, Work
from .evaluate import Model, Values, evaluate
from .rosenbrock import is_instant
from .routines import MOVED_SIGNALS

UNRESOLVED, STRAIGHT, CURVED = range(3)  # the shapes of a path; no cubic describes the first

_PARABOLA_ERROR = 0.1  # the most that a cubic differs from a parabola through its middle, over their gap in end slope
_SERIES_BELOW = 0.05  # ‖J·h‖ under which three terms of G's series are within 0.05³/24 = 5e-6 of it
_MAX_DOUBLINGS = 60  # only so that an infinite Jacobian cannot make the loop endless
# These are guesses on the safe side. A step that fails them is left to the Rosenbrock method.
_TOLERANCE_FRACTION = 0.1  # the part of the tolerance that this step may use
_LARGEST_CORRECTION = 0.2  # over the state's move


def _multiply(product: Floats, a: Floats, b: Floats, n: int) -> None:
    """The product of two n × n matrices."""
    for i in range(n):
        for j in range(n):
            product[i * n + j] = 0.0
        for k in range(n):
            weight = a[i * n + k]
            if weight != 0.0:
                for j in range(n):
                    product[i * n + j] += weight * b[k * n + j]


def _double(doubled: Propagator, propagator: Propagator, scratch: Floats, n: int) -> None:
    """The propagator of twice the step: G becomes 2·G + E·G, and E = exp(J·h) − I becomes 2·E + E·E."""
    for result, matrix in ((doubled.gain, propagator.gain), (doubled.growth, propagator.growth)):
        _multiply(scratch, propagator.growth, matrix, n)
        for k in range(n * n):
            result[k] = 2.0 * matrix[k] + scratch[k]


def prepare_propagators(work: Work, size: float) -> None:
    """Compute the matrices for a step and for its half from the last Jacobian, by a series and repeated doubling."""
    half, jacobian, scratch, n = work.half, work.step.jacobian, work.step.lu.matrix, len(work.step.states)
    largest = 0.0
    for entry in jacobian:
        largest = max(largest, abs(entry))
    h, doublings = 0.5 * size, 0
    while n * largest * h > _SERIES_BELOW and doublings < _MAX_DOUBLINGS:
        h *= 0.5
        doublings += 1
    _multiply(scratch, jacobian, jacobian, n)
    for k in range(n * n):
        identity = 1.0 if k % (n + 1) == 0 else 0.0
        half.gain[k] = h * (identity + h * (jacobian[k] / 2.0 + h * scratch[k] / 6.0))
    _multiply(half.growth, jacobian, half.gain, n)
    for _ in range(doublings):
        _double(half, half, scratch, n)
    _double(work.whole, half, scratch, n)


def _propagate(step: Step, propagator: Propagator) -> None:
    """Predict the state and its rate, from the step's start."""
    gain, growth, slope, n = propagator.gain, propagator.growth, step.slope, len(step.states)
    for i in range(n):
        move, rate = 0.0, slope[i]
        for j in range(n):
            move += gain[i * n + j] * slope[j]
            rate += growth[i * n + j] * slope[j]
        propagator.state[i], propagator.rate[i] = step.start[i] + move, rate


def predict(values: Values, plan: Plan, work: Work, h: float) -> int:
    """Predict the step's end and its path from the present values, and return the path's shape."""
    step, whole, half, tolerance = work.step, work.whole, work.half, plan.settings.tolerance
    start, end, n = step.start, step.end, len(plan.states)
    for i in range(n):
        start[i], step.slope[i] = values[plan.states[i]], values[plan.rates[i]]
    _propagate(step, whole)

    # A straight line's error is of second order in the move, so the move may be the square root of the tolerance.
    straight, largest_move = True, math.sqrt(tolerance)
    for i in range(n):
        end[i] = whole.state[i]
        step.quadratic[i] = step.cubic[i] = 0.0
        straight &= abs(end[i] - start[i]) <= largest_move * (1.0 + abs(start[i]))
    for i in plan.instant:  # these have not been settled, so what they have yet to move is an error in the signals
        straight &= abs(end[i] - start[i]) <= _TOLERANCE_FRACTION * largest_move * (1.0 + abs(start[i]))
    if straight:
        return STRAIGHT

    # The cubic has the predicted start, middle, end and final rate. Its third-order term is the estimate of its error.
    _propagate(step, half)
    for i in range(n):
        bulge = 4.0 * (half.state[i] - 0.5 * (start[i] + end[i]))  # the quadratic term of the parabola
        slope_gap = end[i] - start[i] - bulge - h * whole.rate[i]
        if not _PARABOLA_ERROR * abs(slope_gap) <= tolerance * (1.0 + abs(start[i])):
            return UNRESOLVED
        step.quadratic[i], step.cubic[i] = bulge - slope_gap, 2.0 * slope_gap
    return CURVED


def correct(model: Model, values: Values, plan: Plan, step: Step, propagator: Propagator, h: float) -> bool:
    """Evaluate the state that is predicted after `h` seconds, and correct it. Return whether it was accurate."""
    gain, _, state, defect = propagator
    start, n = step.start, len(plan.states)
    for i in range(n):
        values[plan.states[i]] = state[i]
    evaluate(model, values, MOVED_SIGNALS)
    for i in range(n):
        defect[i] = values[plan.rates[i]] - defect[i]
    accurate = True
    for i in range(n):
        correction = 0.0
        for j in range(n):
            correction += 0.5 * gain[i * n + j] * defect[j]
        allowed = _TOLERANCE_FRACTION * plan.settings.tolerance * (1.0 + abs(start[i]))
        # If J has a state as stiff when it no longer is, G shrinks both its move and its correction. So a small
        # correction is trusted only if it is small beside the move, or if the defect is negligible even without G.
        trusted = (
            abs(correction) <= _LARGEST_CORRECTION * abs(state[i] - start[i])
            or abs(h * defect[i]) <= _TOLERANCE_FRACTION * allowed
            or is_instant(plan, i)
        )
        accurate &= trusted and abs(correction) <= allowed
        state[i] += correction
    return accurate
