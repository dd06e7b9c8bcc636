"""The step from one sample to the next, where the loop changes little.

It is an exponential step on a Jacobian that is kept for as long as it predicts the rates at the step's end. That
takes one evaluation, where a restart of the stiff solver takes a dozen.
"""

import math
from typing import Any

from .buffers import Glider, Plan, Stepper
from .evaluate import evaluate
from .program import EVERYTHING


def _product(into: Any, a: Any, b: Any, n: int) -> None:
    for i in range(n):
        for j in range(n):
            into[i * n + j] = 0.0
        for k in range(n):
            weight = a[i * n + k]
            if weight != 0.0:
                for j in range(n):
                    into[i * n + j] += weight * b[k * n + j]


def prepare(stepper: Stepper, glider: Glider, h: float) -> None:
    """From the stepper's Jacobian J: ``gain`` = ∫exp(J·t)dt over `h`, and ``growth`` = exp(J·h) − 1."""
    (gain, growth, _), jacobian, scratch, n = glider, stepper.jacobian, stepper.factors, len(stepper.states)
    largest = 0.0
    for entry in jacobian:
        largest = max(largest, abs(entry))
    doublings = 0
    while n * largest * h > 0.05 and doublings < 60:
        h, doublings = 0.5 * h, doublings + 1
    _product(scratch, jacobian, jacobian, n)
    for k in range(n * n):
        gain[k] = h * ((k % (n + 1) == 0) + h * (jacobian[k] / 2.0 + h * scratch[k] / 6.0))
    _product(growth, jacobian, gain, n)
    for _ in range(doublings):
        for matrix in (gain, growth):
            _product(scratch, growth, matrix, n)
            for k in range(n * n):
                matrix[k] = 2.0 * matrix[k] + scratch[k]


def foresee(values: Any, plan: Plan, stepper: Stepper, glider: Glider) -> bool:
    """Put the step's end in the stepper. Whether each state moves so little that a straight line describes it."""
    states, start, slope, end, gain = plan.states, stepper.start, stepper.slope, stepper.end, glider.gain
    n, most, small = len(states), math.sqrt(plan.tolerance), True
    for i in range(n):
        start[i], slope[i] = values[states[i]], values[plan.rates[i]]
    for i in range(n):
        move = 0.0
        for j in range(n):
            move += gain[i * n + j] * slope[j]
        end[i] = start[i] + move
        small &= abs(move) <= most * (1.0 + abs(start[i]))
    for i in plan.instant:  # these have not been relaxed, so what they have yet to move shows in the signals
        small &= abs(end[i] - start[i]) <= 0.1 * most * (1.0 + abs(start[i]))
    return small


def glide(code: Any, values: Any, plan: Plan, stepper: Stepper, glider: Glider, h: float) -> bool:
    """Take the step that was foreseen, and correct the stepper's end. Whether it was accurate."""
    (gain, growth, defect), start, slope, end, n = glider, stepper.start, stepper.slope, stepper.end, len(plan.states)
    for i in range(n):
        values[plan.states[i]] = end[i]
    evaluate(code, values, EVERYTHING)
    for i in range(n):
        foreseen = slope[i]
        for j in range(n):
            foreseen += growth[i * n + j] * slope[j]
        defect[i] = values[plan.rates[i]] - foreseen
    accurate = True
    for i in range(n):
        correction, allowed = 0.0, 0.1 * plan.tolerance * (1.0 + abs(start[i]))
        for j in range(n):
            correction += 0.5 * gain[i * n + j] * defect[j]
        # A state that is no longer stiff moves too little, and so does its correction.
        trusted = abs(correction) <= 0.2 * abs(end[i] - start[i]) or abs(h * defect[i]) <= 0.1 * allowed
        for k in plan.instant:
            trusted |= k == i
        accurate &= trusted and abs(correction) <= allowed
        end[i] += correction
        stepper.bow[i] = stepper.skew[i] = 0.0
    return accurate
