"""The equations of `Monitor(upper_bound=True)`, which accounts for the heating between its samples.

A sampled monitor reads the speed only at the two ends of a sample, and the shaft may jam in between. But a load that
resists the motion cannot speed the shaft up. The two readings therefore bound the speed throughout the sample, and with
it the current (`bound_from_start` and `bound_from_end`).

That bound is known only after the sample has ended. So at its start the monitor charges its thermal model with what
the bound will be if the speed stays as it is. Whatever the finished sample adds to that is *carried* into the next: it
is charged to the model there, and the clamp takes it out of the allowed current. At sample k::

    C[k] = max(C[k−1] + b[k−1]² − y[k−1], −credit)
    y[k] = min(max(p[k]² + C[k], 0), A[k]²)

Here C is ``carried_heat``, b is ``finished_bound``, p is ``requested_bound``, y is the square of ``estimated_current``
and A is ``allowed_current``. The resistance is constant unless the monitor's fuse has a resistance law, and then no
bound is claimed.

The argument and its assumptions are in docs/theory/upper_bound.md. These functions are translated to C.
"""

import math
from typing import NamedTuple

from scipy.integrate import quad

from .._framework.declaration import NO_LIMIT, Declaration, equation
from .current_estimate import Estimator
from .pwm import Averages, Pwm, block_averages

# A sample that was charged too much leaves a credit, of at most this fraction of the hold current's square. The clamp
# may spend it to pass the allowed current's square by the same fraction. A design choice: with no credit at all, every
# steady state would lie on a kink, and would have no linear model.
CREDIT = 0.1
# In a sample of more mechanical time constants than this, the shaft can recover from a jam almost without a trace. The
# final speed is then ignored, which only raises the bound. A design choice: the recovery factor is 46 here.
_LONGEST_SAMPLE = 5.0
_NEGLIGIBLE_CURRENT = 1e-6  # A; only prevents a division by zero


class SampleMotion(NamedTuple):
    """How far the speed can move within one sample."""

    speed_gain: float  # rad/s that each A of mean current can add in a sample
    recovery_factor: float  # the RMS current that a recovery from a jam can add, per A of final mean current
    speed_error: float  # rad/s, the most by which a reading of speed may be wrong


def sample_motion(
    sample_time: float, kt: float, ke: float, inertia: float, resistance: float, speed_error: float
) -> SampleMotion:
    """The constants for a motor, from its values at the output shaft. See docs/theory/upper_bound.md, equation (3)."""
    speed_gain = sample_time * kt / inertia
    x = speed_gain * ke / resistance  # the sample time over the mechanical time constant
    if x > _LONGEST_SAMPLE:
        return SampleMotion(speed_gain, NO_LIMIT, speed_error)
    mean_square, _ = quad(lambda s: math.expm1(x * s) ** 2, 0.0, 1.0)
    return SampleMotion(speed_gain, math.sqrt(mean_square), speed_error)


class HeldDrive(NamedTuple):
    """What stays fixed during a sample. The direction of the duty counts as positive."""

    pwm: Pwm
    estimator: Estimator
    duty: float  # from 0 to 1
    coast: float  # the fraction of the time with every switch open
    voltage: float  # V
    resistance: float  # Ω


def _currents(held: HeldDrive, speed: float) -> Averages:
    emf = held.estimator.ke * speed
    return block_averages(
        held.pwm, held.duty, held.coast, held.voltage, emf, held.resistance, held.estimator.inductance
    )


def bound_from_start(held: HeldDrive, motion: SampleMotion, first_speed: float) -> tuple[float, float]:
    """Two RMS currents in A, from the speed at the start of a sample.

    The first bounds the current whatever the shaft then does. The second is a floor for `bound_from_end`: it covers the
    speeds that the final reading cannot rule out.
    """
    # A resisting load can only bring the shaft towards rest, and only the motor's own torque can speed it up.
    slowest = min(first_speed - motion.speed_error, 0.0)
    start = max(first_speed + motion.speed_error, 0.0)
    gained = motion.speed_gain * max(_currents(held, start).mean, 0.0)
    fastest = max(min(start + gained, held.voltage / held.estimator.ke), start)

    # Over any range of speeds, the RMS current is largest at one of the ends.
    at_fastest = _currents(held, fastest).rms
    worst = max(_currents(held, slowest).rms, at_fastest)
    if slowest < 0.0 or motion.recovery_factor >= NO_LIMIT:  # the final speed will then tell nothing
        return worst, worst
    return worst, at_fastest


def bound_from_end(
    held: HeldDrive, motion: SampleMotion, worst: float, floor_current: float, last_speed: float
) -> float:
    """A bound on the RMS current over a sample in A, which tightens `bound_from_start` by the speed at its end."""
    end = last_speed - motion.speed_error
    if end <= 0.0:
        return worst
    # The shaft still turns at the end, so it can have been slower only by what the motor has restored.
    at_end = _currents(held, end)
    return min(max(at_end.rms, floor_current) + motion.recovery_factor * max(at_end.mean, 0.0), worst)


@equation("expected_bound", "worst", "floor_current")
def _expected_bound(
    pwm: Pwm,
    estimator: Estimator,
    motion: SampleMotion,
    duty: float,
    coast: float,
    speed: float,
    link_voltage: float,
    estimated_resistance: float,
) -> tuple[float, float, float]:
    """What the bound on the coming sample will be if the speed stays as it is; and the two parts known already."""
    forward_speed = -speed if duty < 0.0 else speed
    held = HeldDrive(pwm, estimator, abs(duty), coast, link_voltage, estimated_resistance)
    worst, floor_current = bound_from_start(held, motion, forward_speed)
    driving = HeldDrive(pwm, estimator, abs(duty), 0.0, link_voltage, estimated_resistance)
    return bound_from_end(driving, motion, worst, floor_current, forward_speed), worst, floor_current


@equation("finished_bound")
def _finished_bound(
    pwm: Pwm,
    estimator: Estimator,
    motion: SampleMotion,
    previous_duty: float,
    previous_voltage: float,
    previous_worst: float,
    previous_floor: float,
    speed: float,
    estimated_resistance: float,
) -> float:
    """The bound on the RMS current of the sample that has just ended, in A."""
    forward_speed = -speed if previous_duty < 0.0 else speed
    # Coasting only lowers the current, and previous_worst has counted it.
    driving = HeldDrive(pwm, estimator, abs(previous_duty), 0.0, previous_voltage, estimated_resistance)
    return bound_from_end(driving, motion, previous_worst, previous_floor, forward_speed)


@equation("carried_heat")
def _carried_heat(most_credit: float, heat_balance: float, finished_bound: float) -> float:
    """The heating of finished samples with which the thermal model has not yet been charged, in A²."""
    return max(heat_balance + finished_bound * finished_bound, -most_credit)


@equation("demanded_current")
def _demanded_current(requested_bound: float, carried_heat: float) -> float:
    """The current with which the thermal model would be charged if no limiter acted."""
    return math.sqrt(max(requested_bound * requested_bound + carried_heat, 0.0))


@equation("estimated_current")
def _charged_current(demanded_current: float, allowed_current: float, coast: float, carried_heat: float) -> float:
    """The current with which the thermal model is charged during the coming sample."""
    wanted = math.sqrt(max(carried_heat, 0.0)) if coast >= 1.0 else demanded_current
    return min(wanted, max(allowed_current, 0.0))


@equation("next_heat_balance", "next_bound_excess")
def _prepare_next(
    carried_heat: float, estimated_current: float, applied_bound: float, applied_current: float
) -> tuple[float, float]:
    """The carried heat less what is being charged; and by what fraction the bound exceeds the present current."""
    excess = applied_bound / applied_current - 1.0 if applied_current > _NEGLIGIBLE_CURRENT else 0.0
    return carried_heat - estimated_current * estimated_current, max(excess, 0.0)


@equation("next_previous_duty", "next_previous_voltage", "next_previous_worst", "next_previous_floor")
def _remember(
    duty: float, link_voltage: float, worst: float, floor_current: float
) -> tuple[float, float, float, float]:
    return duty, link_voltage, worst, floor_current


@equation("remaining_limit", "least_coast")
def remaining_limit(
    allowed_current: float, carried_heat: float, bound_excess: float, requested_coast: float
) -> tuple[float, float]:
    """The clamp's limit, at which the carried heat and the coming sample together fit into what is allowed."""
    if allowed_current >= NO_LIMIT:
        return allowed_current, requested_coast
    allowed_heat = allowed_current * allowed_current
    if allowed_current <= 0.0 or allowed_heat <= carried_heat:
        return 0.0, 1.0
    remaining_heat = allowed_heat - max(carried_heat, -CREDIT * allowed_heat)
    return math.sqrt(remaining_heat) / (1.0 + bound_excess), requested_coast


def accounting(motion: SampleMotion, hold_current: float) -> Declaration:
    """The part of a monitor that makes ``estimated_current`` and ``demanded_current`` from ``applied_current``."""
    for_request = {
        "duty": "requested_duty",
        "coast": "no_coast",
        "expected_bound": "requested_bound",
        "worst": "requested_worst",
        "floor_current": "requested_floor",
    }
    return Declaration(
        [
            _finished_bound,
            (_expected_bound, for_request),
            (_expected_bound, {"expected_bound": "applied_bound"}),
            _carried_heat,
            _demanded_current,
            _charged_current,
            _prepare_next,
            _remember,
        ],
        inputs={"allowed_current": "A"},
        outputs={"carried_heat": "A²", "bound_excess": ""},
        states={
            "previous_duty": "",
            "previous_voltage": "V",
            "previous_worst": "A",
            "previous_floor": "A",
            "heat_balance": "A²",
            "bound_excess": "",
        },
        constants={"motion": motion, "most_credit": CREDIT * hold_current**2, "no_coast": 0.0},
        descriptions={
            "most_credit": "A², the most that an overcharged sample leaves to the next",
            "no_coast": "a request never coasts",
            "previous_duty": "the duty of the last sample",
            "previous_worst": "A, the most current that the last sample can have had",
            "previous_floor": "A, under which the speed at its end cannot lower that bound",
            "previous_voltage": "V, at the start of the last sample",
            "heat_balance": "A², the heat carried into the last sample, less what that sample was charged",
            "bound_excess": "the fraction by which the last sample's bound exceeded its current",
        },
    )
