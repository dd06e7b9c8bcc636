"""The exponential Euler step from one sample to the next, for a loop that changes little in that time.

With a Jacobian J, the step of size h for dx/dt = f(x) is::

    x₁ = x₀ + G·f(x₀)        G = the integral of exp(J·t) from 0 to h

This is exact if f is linear with the slope J. The rate at the end would then be exp(J·h)·f(x₀). The true rate differs
from that by a defect d, and G·d/2 is both a correction and the estimate of the error. J and G are kept for as long as
that error is small, so a step takes one evaluation, where a Rosenbrock step takes a dozen. See docs/theory/solver.md,
equations (6) and (7).
"""

import math

from .buffers import Floats, Plan, Propagator, Step
from .evaluate import Model, Values, evaluate
from .rosenbrock import is_instant
from .routines import MOVED_SIGNALS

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


def prepare_propagator(step: Step, propagator: Propagator, h: float) -> None:
    """Compute G and E = exp(J·h) − I from the last Jacobian, by scaling and squaring.

    A series gives them for a short step. Each doubling of the step then turns G into 2·G + E·G, and E into 2·E + E·E.
    """
    gain, growth, jacobian, scratch = propagator.gain, propagator.growth, step.jacobian, step.lu.matrix
    n = len(step.states)
    largest = 0.0
    for entry in jacobian:
        largest = max(largest, abs(entry))
    doublings = 0
    while n * largest * h > _SERIES_BELOW and doublings < _MAX_DOUBLINGS:
        h *= 0.5
        doublings += 1
    _multiply(scratch, jacobian, jacobian, n)
    for k in range(n * n):
        identity = 1.0 if k % (n + 1) == 0 else 0.0
        gain[k] = h * (identity + h * (jacobian[k] / 2.0 + h * scratch[k] / 6.0))
    _multiply(growth, jacobian, gain, n)
    for _ in range(doublings):
        for matrix in (gain, growth):
            _multiply(scratch, growth, matrix, n)
            for k in range(n * n):
                matrix[k] = 2.0 * matrix[k] + scratch[k]


def predict(values: Values, plan: Plan, step: Step, propagator: Propagator) -> bool:
    """Put x₁ in the step's end. Return whether every state moves so little that a straight line describes its path.

    The line's error is of second order in the move, so the move may be the square root of the tolerance.
    """
    start, slope, end, gain = step.start, step.slope, step.end, propagator.gain
    n, largest_move = len(plan.states), math.sqrt(plan.settings.tolerance)
    for i in range(n):
        start[i], slope[i] = values[plan.states[i]], values[plan.rates[i]]
    small = True
    for i in range(n):
        move = 0.0
        for j in range(n):
            move += gain[i * n + j] * slope[j]
        end[i] = start[i] + move
        small &= abs(move) <= largest_move * (1.0 + abs(start[i]))
    for i in plan.instant:  # these have not been settled, so what they have yet to move is an error in the signals
        small &= abs(end[i] - start[i]) <= _TOLERANCE_FRACTION * largest_move * (1.0 + abs(start[i]))
    return small


def correct(model: Model, values: Values, plan: Plan, step: Step, propagator: Propagator, h: float) -> bool:
    """Evaluate the predicted end, and add the correction to the step's end. Return whether the step is accurate."""
    gain, growth, defect = propagator
    start, slope, end, n = step.start, step.slope, step.end, len(plan.states)
    for i in range(n):
        values[plan.states[i]] = end[i]
    evaluate(model, values, MOVED_SIGNALS)
    for i in range(n):
        linear_rate = slope[i]
        for j in range(n):
            linear_rate += growth[i * n + j] * slope[j]
        defect[i] = values[plan.rates[i]] - linear_rate
    accurate = True
    for i in range(n):
        correction = 0.0
        for j in range(n):
            correction += 0.5 * gain[i * n + j] * defect[j]
        allowed = _TOLERANCE_FRACTION * plan.settings.tolerance * (1.0 + abs(start[i]))
        # If J has a state as stiff when it no longer is, G shrinks both its move and its correction. So a small
        # correction is trusted only if it is small beside the move, or if the defect is negligible even without G.
        trusted = (
            abs(correction) <= _LARGEST_CORRECTION * abs(end[i] - start[i])
            or abs(h * defect[i]) <= _TOLERANCE_FRACTION * allowed
            or is_instant(plan, i)
        )
        accurate &= trusted and abs(correction) <= allowed
        end[i] += correction
        step.quadratic[i] = step.cubic[i] = 0.0
    return accurate
