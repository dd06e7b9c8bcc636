"""Sliding: a state whose own rate jumps, and pushes it towards the jump from both sides.

An integrator that stops while its output saturates does so. Step control alone would chatter about the jump, in steps
as small as the tolerance. Once that is seen, the jump is spread over a layer of that width. This gives Filippov's
solution, and leaves a stiff state that the solver strides along.
"""

from typing import Any

from .buffers import Plan, Stepper, Work
from .evaluate import evaluate
from .program import EVERYTHING, FIRST_COLUMN

_HALVINGS = 26  # so that the layer is smooth to the Jacobian's differences
_SEARCH = 30.0  # tolerances from the present state within which a jump is looked for


def _rate_at(code: Any, values: Any, stepper: Stepper, j: int, state: float) -> float:
    values[stepper.states[j]] = state
    evaluate(code, values, FIRST_COLUMN + j)
    return values[stepper.own_rates[j]]


def _jump(code: Any, values: Any, stepper: Stepper, j: int, width: float) -> tuple[float, float, float]:
    """The two sides of a jump in a state's rate within `width` of it, and its size; or a size of 0."""
    centre, rate = values[stepper.states[j]], values[stepper.own_rates[j]]
    low, high, middle = centre - width, centre + width, centre
    below, above = _rate_at(code, values, stepper, j, low), _rate_at(code, values, stepper, j, high)
    whole = abs(above - below)
    for halving in range(_HALVINGS):
        if halving:
            middle = 0.5 * (low + high)
            rate = _rate_at(code, values, stepper, j, middle)
        if abs(rate - below) > abs(above - rate):
            high, above = middle, rate
        else:
            low, below = middle, rate
        if not abs(above - below) > 0.7 * whole:
            above = below
            break
    _rate_at(code, values, stepper, j, centre)
    return low, high, above - below


def blend(code: Any, values: Any, stepper: Stepper) -> None:
    """Give each sliding state its rate, averaged over its layer. `values` must be evaluated."""
    for j in range(len(stepper.states)):
        if stepper.layers[j]:
            centre = values[stepper.states[j]]
            width = stepper.layers[j] * (1.0 + abs(centre))
            low, high, jump = _jump(code, values, stepper, j, width)
            share = 0.5 * (centre + width - high) / width - (low < centre)
            values[stepper.rates[j]] = values[stepper.own_rates[j]] + jump * share


def find_sliders(code: Any, values: Any, plan: Plan, work: Work) -> None:
    """Mark each state that is at a jump in its own rate, where no other rate and no signal jumps."""
    stepper, n = work.stepper, len(plan.states)
    for j in range(n):
        centre = values[plan.states[j]]
        if stepper.layers[j]:
            continue
        low, high, jump = _jump(code, values, stepper, j, _SEARCH * plan.tolerance * (1.0 + abs(centre)))
        if jump >= 0.0:
            continue
        alone = True
        for side in range(2):
            values[plan.states[j]] = high if side else low
            evaluate(code, values, EVERYTHING)
            for k in range(n + len(plan.watched)):
                seen, at = (stepper.stages, k) if k < n else (work.spare, k - n)
                value = values[plan.rates[k] if k < n else plan.watched[k - n]]
                alone &= not side or k == j or abs(value - seen[at]) < 1e-4 * (1.0 + abs(value))
                seen[at] = value
        values[plan.states[j]] = centre
        evaluate(code, values, EVERYTHING)
        if alone:
            stepper.layers[j], stepper.rates[j] = plan.tolerance, plan.spare + j
