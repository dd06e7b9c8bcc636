"""Settles the states that stand for algebraic loops.

A block breaks an algebraic loop with a very short lag, and declares that lag's state as instant. After a jump in an
input or a flag, such a state would trail its algebraic value for a moment, and the signals would show a spike that is
not real. So the solver sets its rate to zero, by Newton's method, while all other states stand still.
"""

from .buffers import Plan, Step
from .evaluate import Model, Values, evaluate
from .lu import factorize, solve
from .rosenbrock import PERTURBATION
from .routines import MOVED_RATES, RATES

_MAX_ITERATIONS = 12  # a guess; two or three are usual
_CONVERGED = 1e-5  # the size of a Newton step after which the error is about its square


def settle_instant_states(model: Model, values: Values, plan: Plan, step: Step) -> None:
    """Put the instant states at their equilibrium. If that fails, leave them to be integrated as the lags they are.

    This overwrites the step's buffers, and leaves `values` in need of evaluation.
    """
    states, rates, instant = step.states, step.rates, plan.instant
    original, residual, jacobian = step.start, step.slope, step.lu.matrix
    m = len(instant)
    if m == 0:
        return
    for i in range(m):
        original[i] = values[states[instant[i]]]
    for _ in range(_MAX_ITERATIONS):
        evaluate(model, values, RATES)
        for i in range(m):
            residual[i] = values[rates[instant[i]]]
        for j in range(m):
            slot = states[instant[j]]
            state = values[slot]
            perturbation = PERTURBATION * (1.0 + abs(state))
            values[slot] = state + perturbation
            evaluate(model, values, MOVED_RATES)
            values[slot] = state
            for i in range(m):
                jacobian[i * m + j] = (values[rates[instant[i]]] - residual[i]) / perturbation
        if not factorize(step.lu, m):
            break
        solve(step.lu, m, residual, 0)  # which turns the residual into the Newton step
        distance = 0.0
        for i in range(m):
            values[states[instant[i]]] -= residual[i]
            distance += abs(residual[i])
        if distance < _CONVERGED:
            return
    for i in range(m):
        values[states[instant[i]]] = original[i]
