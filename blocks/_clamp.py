"""From a limiter's allowed current to a duty."""

from dataclasses import dataclass

from ._framework import checks as check
from ._framework.declaration import NO_LIMIT, Declaration, equation
from ._framework.element import Element
from ._framework.precision import ByPrecision
from ._monitor import READINGS, Monitor
from ._physics.current_estimate import PART_COASTING, Gauge, Point, estimate, limited_duty
from ._physics.pwm import Pwm
from ._physics.sensor_correction import modelled_limit

_AIM = ByPrecision(1.0, in_float=0.9999)  # the share of the allowed current to aim at, so that rounding errs low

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
    gauge: Gauge,
    requested_duty: float,
    requested_coast: float,
    allowed_current: float,
    speed: float,
    link_voltage: float,
    estimated_resistance: float,
    last_duty: float,
    last_steepness: float,
) -> tuple[float, float, float]:
    """The duty, no larger than the request, that draws at most the allowed current; or else coasting."""
    if requested_coast >= 1.0 if PART_COASTING.value else requested_coast > 0.0:
        return 0.0, 1.0, 0.0
    if allowed_current >= NO_LIMIT:
        return requested_duty, requested_coast, 0.0
    if PART_COASTING.value and requested_coast > 0.0:  # the limit is on the average over driving and coasting
        driving = estimate(pwm, gauge, requested_duty, 0.0, speed, link_voltage, estimated_resistance)
        average = estimate(pwm, gauge, requested_duty, requested_coast, speed, link_voltage, estimated_resistance)
        allowed_current *= driving / max(average, 1e-12)
    sign = -1.0 if requested_duty < 0.0 else 1.0
    point = Point(pwm, gauge, sign * speed, link_voltage, estimated_resistance, _AIM.value * allowed_current)
    duty, coast, steepness = limited_duty(point, abs(requested_duty), abs(last_duty), last_steepness)
    return sign * duty, coast + requested_coast * (1.0 - coast) if PART_COASTING.value else coast, steepness


# The clamp of a drive with a current sensor.
CORRECTED_CLAMP = modelled_limit, (clamp, {"allowed_current": "modelled_limit", "requested_coast": "least_coast"})


@dataclass(frozen=True)
class DutyClamp(Element):
    """Holds the duty to what draws a limiter's allowed current, by inverting a monitor's bridge map::

        duty = requested_duty            if Î(requested_duty) ≤ allowed_current
        Î(duty) = allowed_current        otherwise, with the same sign and a smaller size

    Where no such duty exists, as when plugging at speed, it sets the duty to 0 and ``coast`` to 1.
    Just past that edge, by 0.1 % plus a fifth of the duty, ``coast`` is a fraction: the average of firmware that
    switches to and fro.

    Inputs: ``requested_duty``, ``allowed_current`` (A), ``speed`` (rad/s), ``link_voltage`` (V),
    ``estimated_resistance`` (Ω), and the ``heat_ratio`` of a monitor with a current sensor.
    Outputs: ``duty``, ``coast``.
    """

    monitor: Monitor  #: gives the parts, the measure of current and the sample time

    def __post_init__(self) -> None:
        check.instance("monitor", self.monitor, Monitor)

    def declare(self) -> Declaration:
        inputs = {port: unit for port, unit in CLAMP_INPUTS.items() if port != "requested_coast"}
        return Declaration(
            CORRECTED_CLAMP if self.monitor.sensor else [clamp],
            inputs=inputs | {"heat_ratio": ""} if self.monitor.sensor else inputs,
            outputs={"duty": "", "coast": ""},
            constants={**self.monitor._circuit(), "requested_coast": 0.0},
            sample_time=self.monitor.sample_time,
            firmware=True,
        )
