"""What firmware computes from duty, speed and voltage: an estimate of the current, and the duty that limits it.

The estimate is the bridge map of `pwm`, with the back-EMF taken as Ke·speed and the supply as stiff. `limited_duty`
inverts it, by the secant method. The shape of the current against the duty decides where that search may look:

- Through an asynchronous or fast-decay bridge the current rises with the duty. When an asynchronous one is plugging
  (driving against the rotation), even the smallest duty can draw too much.
- The other modes brake the motor at a duty under back-EMF/voltage. The current is then a bowl with its minimum near
  that duty, and the answer is on the rising side. The ripple can keep the whole bowl above the limit.

Where no duty is allowed, the bridge coasts. See docs/theory/bridge_map.md, "Inverting the map". These functions are
translated to C with their comments.
"""

import math
from typing import NamedTuple

from .._framework.declaration import NO_LIMIT
from .._framework.precision import ByPrecision
from .._framework.roots import secant_root
from .pwm import FAST_DECAY, LEAST_DUTY, Pwm, block_averages, diodes_carry_off_phase

# The measures of current. Each is the index of that average in `Averages`, as a float, since all constants are floats.
MEAN, RMS, SUPPLY_MEAN, SUPPLY_RMS = 0.0, 1.0, 2.0, 3.0

# A continuous loop would chatter about a jump from driving to coasting. The model therefore coasts for a fraction of
# the time within a boundary layer, which is the average of that chatter. Firmware has samples, and must choose.
PART_COASTING = ByPrecision(True, in_float=False)
# The layer must be wider than the sag of the real link, whose voltage the estimate reads. Otherwise coasting lifts that
# voltage, which lifts the estimate, which calls for more coasting, and the loop oscillates. Widths are fractions of the
# current; see docs/theory/bridge_map.md, equations (8) and (9).
_LAYER_WIDTH = 1e-3  # the boundary layer's width where driving draws nothing from the supply; chosen to be negligible
_LAYER_WIDTH_PER_DUTY = 0.2  # a further width for each unit of duty, chosen to cover the sag that driving causes
_LAYER_WIDTH_PER_LOSS = 2.0  # and for the ripple's loss; derived for a link with up to about the motor's resistance

_MINIMUM_STEPS = ByPrecision(30, in_float=10)  # the most steps of the search for the smallest current
_GOLDEN = (math.sqrt(5) - 1) / 2  # the golden section


class Estimator(NamedTuple):
    """The motor that a monitor assumes, and which current it estimates."""

    ke: float  # V per rad/s of the output shaft
    inductance: float  # H
    measure: float  # 0 is the motor's mean current and 1 its RMS; 2 and 3 are those of the supply current


def estimate(
    pwm: Pwm, estimator: Estimator, duty: float, coast: float, speed: float, voltage: float, resistance: float
) -> float:
    """The magnitude of the current in A, in the estimator's measure."""
    currents = block_averages(pwm, duty, coast, voltage, estimator.ke * speed, resistance, estimator.inductance)
    return abs(currents[int(estimator.measure)])


class Conditions(NamedTuple):
    """What is fixed while the duty is sought. The commanded direction counts as positive."""

    pwm: Pwm
    estimator: Estimator
    speed: float  # rad/s
    voltage: float  # V
    resistance: float  # Ω
    allowed: float  # A


def _excess(duty: float, at: Conditions) -> float:
    """The estimated current less the allowed one, in A."""
    return estimate(at.pwm, at.estimator, duty, 0.0, at.speed, at.voltage, at.resistance) - at.allowed


def _layer_width(at: Conditions, duty: float, supply_current: float) -> float:
    """The width of the boundary layer between driving and coasting, as a fraction of the current.

    The supply current is the size of its mean while the bridge drives, in A.
    """
    width = _LAYER_WIDTH + _LAYER_WIDTH_PER_DUTY * duty
    if diodes_carry_off_phase(at.pwm):
        return width
    # In the other modes the ripple can draw power at any duty, and the sag is proportional to that loss.
    stall_current = max(at.voltage, 1e-12) / at.resistance
    of_stall = at.allowed / stall_current
    loss = min(supply_current / stall_current, of_stall * of_stall)
    return min(width + _LAYER_WIDTH_PER_LOSS * loss, 1.0)


def widest_layer(at: Conditions, duty: float) -> float:
    """The most that `_layer_width` can be, up to a duty."""
    return _layer_width(at, duty, NO_LIMIT)


def _smallest_excess(
    at: Conditions, low: float, high: float, excess_low: float, excess_high: float
) -> tuple[float, float]:
    """A duty that has no excess or, failing that, the one that has least; and its excess. Golden-section search."""
    best = high - _GOLDEN * (high - low)
    excess_best = _excess(best, at)
    for _ in range(_MINIMUM_STEPS.value):
        if excess_best <= 0.0:
            break
        # To save work, give up if even the bottom of the bowl is well above the limit. That errs towards coasting.
        # Both factors of 2 are heuristic margins: on the bowl's depth, and on the boundary layer's width.
        depth = 2.0 * max(excess_low + excess_high - 2.0 * excess_best, 0.0)
        if min(excess_best, excess_low, excess_high) - depth > 2.0 * widest_layer(at, high) * at.allowed:
            break
        other = low + high - best
        excess_other = _excess(other, at)
        if excess_other < excess_best:
            best, excess_best, other, excess_other = other, excess_other, best, excess_best
        if other < best:
            low, excess_low = other, excess_other
        else:
            high, excess_high = other, excess_other
    return best, excess_best


def _partial_coast(at: Conditions, duty: float, excess: float) -> float:
    """The fraction of the time to coast, if the best duty still has a positive excess. It is 1 beyond the layer."""
    of_supply = Estimator(at.estimator.ke, at.estimator.inductance, SUPPLY_MEAN)
    width = _layer_width(at, duty, estimate(at.pwm, of_supply, duty, 0.0, at.speed, at.voltage, at.resistance))
    inside = 1.0 - excess / (width * (excess + max(at.allowed, 0.0)))  # from 1 at the limit to 0
    # The time spent driving is the square of this, so that the RMS current comes to zero with a finite slope.
    return 1.0 - inside * inside if inside > 0.0 else 1.0


def limited_duty(at: Conditions, high: float, guess: float, slope: float) -> tuple[float, float, float]:
    """The largest duty from 0 to high that draws at most the allowed current; how much to coast; and a slope.

    The slope is that of the current against the duty, in A, or 0 if the limit does not set the duty. The last call's
    duty and slope, given as guess and slope, save work and do not change the result.
    """
    low = min(LEAST_DUTY, high)
    balance = low  # the duty at which the mean current is about zero, and above which it rises
    brakes = not diodes_carry_off_phase(at.pwm)
    if brakes and at.voltage > 0.0:
        balance = max(at.estimator.ke * at.speed / at.voltage, low)
    if brakes and at.estimator.measure >= SUPPLY_MEAN:
        low = min(balance, high)  # braking harder would spare the supply, but overload the motor

    # Usually the answer is close to the last one. But when a fast-decay bridge is plugging, its mean supply current
    # changes sign with the duty, so its magnitude can meet the limit several times. The search then starts afresh, to
    # be repeatable. The duty that it finds is allowed, but may not be the largest that is.
    several_roots = at.pwm.mode == FAST_DECAY and at.estimator.measure == SUPPLY_MEAN and at.speed < 0.0
    if slope > 0.0 and low < guess < high and not several_roots:
        duty, slope = secant_root(_excess, at, low, high, guess, slope, bracketed=False)
        if slope > 0.0:  # a slope of 0 says that the guess led to no root
            return duty, 0.0, slope

    excess_high = _excess(high, at)
    if excess_high <= 0.0:  # the request itself is allowed
        return high, 0.0, 0.0

    # Look for a duty that is allowed, to bracket the answer from below.
    best = balance if brakes and balance < high else low
    excess_best = _excess(best, at)
    if brakes and excess_best > 0.0 and low < min(balance, high):
        excess_low = _excess(low, at) if best > low else excess_best
        best, excess_best = _smallest_excess(at, low, high, excess_low, excess_high)
        if excess_low < excess_best:
            best, excess_best = low, excess_low

    if excess_best <= 0.0:
        slope = (excess_high - excess_best) / (high - best)
        duty, slope = secant_root(_excess, at, best, high, best - excess_best / slope, slope, bracketed=True)
        return duty, 0.0, slope

    # No duty is allowed.
    if not PART_COASTING.value:
        return 0.0, 1.0, 0.0
    if excess_high < excess_best:
        best, excess_best = high, excess_high
    coast = _partial_coast(at, best, excess_best)
    return best if coast < 1.0 else 0.0, coast, 0.0
