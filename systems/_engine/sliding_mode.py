"""Sliding modes: a state whose own rate jumps, and pushes it towards the jump from both sides.

An integrator that stops while its output saturates is an example. Step-size control alone would chatter about the jump,
in steps as small as the tolerance. Once the solver finds a state at such a jump, it spreads the jump linearly over a
boundary layer that is as wide as the tolerance. The state then follows Filippov's solution to within that width, and is
merely stiff, so the steps can be long. See docs/theory/solver.md, equation (8).
"""

from .buffers import Plan, Step, Work
from .evaluate import Model, Values, evaluate
from .routines import EVERYTHING, FIRST_COLUMN

_BISECTIONS = 26  # this places a jump so finely that the layer is smooth to the Jacobian's finite differences
# These three are guesses. If they miss a sliding mode, the solver is slow but no less accurate.
_SEARCH_WIDTH = 30.0  # tolerances from the present state within which a jump is sought
_JUMP_FRACTION = 0.7  # of the rate's change over the searched interval; a smooth change falls to 0.5 in one bisection
_SAME_VALUE = 1e-4  # the difference across a jump, over 1 + |value|, under which another value counts as continuous


def _rate_at(model: Model, values: Values, step: Step, j: int, state: float) -> float:
    values[step.states[j]] = state
    evaluate(model, values, FIRST_COLUMN + j)
    return values[step.own_rates[j]]


def _find_jump(model: Model, values: Values, step: Step, j: int, width: float) -> tuple[float, float, float]:
    """Search by bisection for a jump in the rate of state j, within `width` of its present value.

    Return the state just below the jump, the state just above it, and the rise in the rate between them, which is 0 if
    there is no jump.
    """
    centre, rate = values[step.states[j]], values[step.own_rates[j]]
    low, middle, high = centre - width, centre, centre + width
    rate_low = _rate_at(model, values, step, j, low)
    rate_high = _rate_at(model, values, step, j, high)
    whole_change = abs(rate_high - rate_low)
    for bisection in range(_BISECTIONS):
        if bisection > 0:
            middle = 0.5 * (low + high)
            rate = _rate_at(model, values, step, j, middle)
        if abs(rate - rate_low) > abs(rate_high - rate):
            high, rate_high = middle, rate
        else:
            low, rate_low = middle, rate
        if not abs(rate_high - rate_low) > _JUMP_FRACTION * whole_change:
            rate_high = rate_low
            break
    _rate_at(model, values, step, j, centre)
    return low, high, rate_high - rate_low


def _average_over_layer(model: Model, values: Values, step: Step, j: int) -> None:
    centre = values[step.states[j]]
    width = step.layer_widths[j] * (1.0 + abs(centre))
    low, high, jump = _find_jump(model, values, step, j, width)
    weight = 0.5 * (centre + width - high) / width  # the fraction of the layer that lies above the jump
    if low < centre:  # the state's own rate has the whole jump in it already
        weight -= 1.0
    values[step.rates[j]] = values[step.own_rates[j]] + jump * weight


def average_sliding_rates(model: Model, values: Values, step: Step) -> None:
    """Give each sliding state its rate, averaged over its boundary layer. The rates must be evaluated."""
    for j in range(len(step.states)):
        if step.layer_widths[j] != 0.0:
            _average_over_layer(model, values, step, j)


def _differ(a: float, b: float) -> bool:
    return not abs(a - b) < _SAME_VALUE * (1.0 + abs(a))


def _jumps_alone(model: Model, values: Values, plan: Plan, work: Work, j: int, low: float, high: float) -> bool:
    """Whether every other rate and every watched value is continuous as state j goes from `low` to `high`."""
    rates_below, watched_below = work.step.stages, work.scratch
    slot = plan.states[j]
    centre = values[slot]

    values[slot] = low
    evaluate(model, values, EVERYTHING)
    for i in range(len(plan.rates)):
        rates_below[i] = values[plan.rates[i]]
    for k in range(len(plan.watched)):
        watched_below[k] = values[plan.watched[k]]

    values[slot] = high
    evaluate(model, values, EVERYTHING)
    alone = True
    for i in range(len(plan.rates)):
        if i != j and _differ(values[plan.rates[i]], rates_below[i]):
            alone = False
    for k in range(len(plan.watched)):
        if _differ(values[plan.watched[k]], watched_below[k]):
            alone = False

    values[slot] = centre
    evaluate(model, values, EVERYTHING)
    return alone


def find_sliding_states(model: Model, values: Values, plan: Plan, work: Work) -> None:
    """Give a boundary layer to each state that is at a downward jump in its own rate, where nothing else jumps.

    If another rate or a signal jumped there too, it would have to be averaged as well, which is not done.
    """
    step, tolerance = work.step, plan.settings.tolerance
    for j in range(len(plan.states)):
        if step.layer_widths[j] != 0.0:
            continue
        width = _SEARCH_WIDTH * tolerance * (1.0 + abs(values[plan.states[j]]))
        low, high, jump = _find_jump(model, values, step, j, width)
        if jump < 0.0 and _jumps_alone(model, values, plan, work, j, low, high):
            step.layer_widths[j] = tolerance
            step.rates[j] = plan.spare_slots[j]
