"""The clamp, which turns a limiter's allowed current into a duty. The search is in `_physics.current_estimate`."""

from collections.abc import Sequence
from dataclasses import dataclass

from . import roles
from ._framework import checks as check
from ._framework.declaration import NO_LIMIT, Declaration, Equation, equation
from ._framework.element import Element, depends_only_on_fields
from ._framework.precision import ByPrecision
from ._monitor import CIRCUIT_DESCRIPTIONS, READINGS, Monitor
from ._physics.current_estimate import PART_COASTING, Conditions, Estimator, estimate, limited_duty
from ._physics.intersample_bound import remaining_limit
from ._physics.pwm import Pwm
from ._physics.sensor_correction import modelled_limit

# The fraction of the allowed current to aim at. It leaves ten times the search's error, so that rounding errs low.
_AIM = ByPrecision(1.0, in_float=0.9999)

CLAMP_INPUTS = {
    "requested_duty": "",
    "requested_coast": "",
    "allowed_current": "A",
    **READINGS,
    "estimated_resistance": "Ω",
}


@equation("duty", "coast", "steepness", kink="the limit begins to act")
def clamp(
    pwm: Pwm,
    estimator: Estimator,
    requested_duty: float,
    requested_coast: float,
    allowed_current: float,
    speed: float,
    link_voltage: float,
    estimated_resistance: float,
    last_duty: float,
    last_steepness: float,
) -> tuple[float, float, float]:
    """The duty, no larger than the request, that draws at most the allowed current; or else coasting.

    steepness is the slope of the current against the duty. It and the duty are the next call's warm start.
    """
    must_coast = requested_coast >= 1.0 if PART_COASTING.value else requested_coast > 0.0
    if must_coast:
        return 0.0, 1.0, 0.0
    if allowed_current >= NO_LIMIT:
        return requested_duty, requested_coast, 0.0
    if PART_COASTING.value and requested_coast > 0.0:  # the limit is on the average over driving and coasting
        driving = estimate(pwm, estimator, requested_duty, 0.0, speed, link_voltage, estimated_resistance)
        average = estimate(pwm, estimator, requested_duty, requested_coast, speed, link_voltage, estimated_resistance)
        allowed_current *= driving / max(average, 1e-12)

    # Mirror a negative request onto a positive one.
    sign = -1.0 if requested_duty < 0.0 else 1.0
    at = Conditions(pwm, estimator, sign * speed, link_voltage, estimated_resistance, _AIM.value * allowed_current)
    duty, coast, steepness = limited_duty(at, abs(requested_duty), abs(last_duty), last_steepness)
    if PART_COASTING.value:  # the bridge drives only while neither the request nor the limit has it coast
        coast = coast + requested_coast * (1.0 - coast)
    return sign * duty, coast, steepness


# With a current sensor, the allowed current is first converted to the model's scale.
CORRECTED_CLAMP = modelled_limit, (clamp, {"allowed_current": "modelled_limit", "requested_coast": "least_coast"})
# With an upper-bounding monitor, the heat that it carries over is first taken out of the allowed current.
_CARRYING_CLAMP = remaining_limit, (clamp, {"allowed_current": "remaining_limit", "requested_coast": "least_coast"})


@dataclass(frozen=True)
class DutyClamp(Element):
    """Holds the duty to what draws a limiter's allowed current, by inverting a monitor's bridge map::

        duty = requested_duty            if Î(requested_duty) ≤ allowed_current
        Î(duty) = allowed_current        otherwise, with the same sign and a smaller size

    Where no such duty exists, as when plugging at speed, it sets the duty to 0 and ``coast`` to 1.
    In a boundary layer just past that edge, ``coast`` is a fraction: the average of firmware that switches to and fro.

    Inputs: ``requested_duty``, ``allowed_current`` (A), ``speed`` (rad/s), ``link_voltage`` (V),
    ``estimated_resistance`` (Ω), the ``heat_ratio`` of a monitor with a current sensor, and the ``carried_heat`` (A²)
    and ``bound_excess`` of an upper-bounding one.
    Outputs: ``duty``, ``coast``.

    Parameters
    ----------
    monitor : Monitor
        The monitor whose parts, measure of current and sample time it uses.
    """

    monitor: Monitor

    def __post_init__(self) -> None:
        check.instance("monitor", self.monitor, Monitor)

    @depends_only_on_fields
    def declare(self) -> Declaration:
        inputs = {port: unit for port, unit in CLAMP_INPUTS.items() if port != "requested_coast"}
        equations: Sequence[Equation] = [clamp]
        if self.monitor.sensor:
            equations, inputs = CORRECTED_CLAMP, inputs | {"heat_ratio": ""}
        elif self.monitor.upper_bound:
            equations, inputs = _CARRYING_CLAMP, inputs | {"carried_heat": "A²", "bound_excess": ""}
        return Declaration(
            equations,
            inputs=inputs,
            outputs={"duty": "", "coast": ""},
            constants={**self.monitor._circuit(), "requested_coast": 0.0},
            sample_time=self.monitor.sample_time,
            roles=[roles.Guarded("requested_coast")],
            firmware=True,
            descriptions=CIRCUIT_DESCRIPTIONS,
        )
