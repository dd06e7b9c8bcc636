"""The firmware's estimate of current, fuse temperature and time to trip."""

from dataclasses import dataclass
from typing import Any, Literal

from . import _checks as check
from ._bridge import HBridge
from ._estimate import MEAN, RMS, Gauge, estimate
from ._fuse import PTCFuse
from ._motor import DCMotor
from ._node import NO_LIMIT, ROOM, Element, Node, equation
from ._pwm import Pwm
from ._thermal import Thermal, relative_resistance, trip_delay, warming

CHORDS = 16  # for the exponential law's time to trip


@equation("estimated_temperature")
def estimated_temperature(temperature_rise: float) -> float:
    return ROOM + temperature_rise


@equation("estimated_resistance")
def _resistance(thermal: Thermal, winding: float, cold: float, estimated_temperature: float) -> float:
    return winding + cold * relative_resistance(thermal, estimated_temperature)


@equation("demanded_current")
def _demanded_current(
    pwm: Pwm,
    gauge: Gauge,
    requested_duty: float,
    speed: float,
    link_voltage: float,
    estimated_resistance: float,
) -> float:
    return estimate(pwm, gauge, requested_duty, 0.0, speed, link_voltage, estimated_resistance)


@equation("estimated_current")
def estimated_current(
    pwm: Pwm,
    gauge: Gauge,
    duty: float,
    coast: float,
    speed: float,
    link_voltage: float,
    estimated_resistance: float,
) -> float:
    return estimate(pwm, gauge, duty, coast, speed, link_voltage, estimated_resistance)


@equation("time_to_trip")
def time_to_trip(thermal: Thermal, ambient: float, demanded_current: float, estimated_temperature: float) -> float:
    square = demanded_current * demanded_current
    return min(trip_delay(thermal, square, estimated_temperature, ambient, CHORDS), NO_LIMIT)


@equation("time_to_trip")
def _applied_time_to_trip(
    thermal: Thermal, ambient: float, estimated_current: float, estimated_temperature: float
) -> float:
    return time_to_trip(thermal, ambient, estimated_current, estimated_temperature)


@equation("d_temperature_rise")
def estimated_warming(thermal: Thermal, ambient: float, estimated_current: float, temperature_rise: float) -> float:
    # From the state and not the held output, so that a sampled monitor takes an exact step.
    return warming(thermal, estimated_current * estimated_current, ROOM + temperature_rise, ambient)


READINGS = ("speed", "link_voltage")
ESTIMATES = ("estimated_temperature", "estimated_current", "demanded_current", "time_to_trip")


def check_assumptions(monitor: Any) -> None:
    """Check the fields that a motor's monitor and a bank's share."""
    check.instance("fuse", monitor.fuse, PTCFuse, optional=True)
    check.fields(monitor, "ambient", above=check.ABSOLUTE_ZERO)
    if monitor.sample_time is not None:
        check.fields(monitor, "sample_time", low=1e-6)


@dataclass(frozen=True)
class Monitor(Element):
    """What firmware knows. It measures neither current nor temperature, but runs models of its parts::

        Î = bridge map(duty, Ke·speed, link_voltage, R(T̂))
        τ·dT̂/dt = g·Î²·ρ(T̂) − (T̂ − ambient)

    It predicts the time to trip (at most 10⁶ s) from the current that the request would draw. Its
    fuse never trips, so T̂ goes on rising where the real fuse would cut the current.

    Inputs: ``requested_duty``, ``duty``, ``coast``, ``speed`` (rad/s), ``link_voltage`` (V).
    Outputs: ``estimated_temperature`` (°C), ``estimated_current`` and ``demanded_current`` (A),
    ``time_to_trip`` (s), ``estimated_resistance`` (Ω).
    """

    motor: DCMotor | None = None  #: the motor that it assumes; by default the drive's own
    bridge: HBridge | None = None  #: likewise
    fuse: PTCFuse | None = None  #: likewise
    ambient: float = ROOM  #: °C, assumed
    measure: Literal["rms", "mean"] = "rms"  #: the current that it heats on, and that its limiter limits
    #: s between samples, at which the limiter acts too; None is continuous. Only `simulate` samples.
    sample_time: float | None = None
    #: "applied" predicts from the limited current, a known mistake, here so that it can be shown
    predict_from: Literal["demanded", "applied"] = "demanded"

    def __post_init__(self) -> None:
        check.instance("motor", self.motor, DCMotor, optional=True)
        check.instance("bridge", self.bridge, HBridge, optional=True)
        check.choice("measure", self.measure, ("rms", "mean"))
        check.choice("predict_from", self.predict_from, ("demanded", "applied"))
        check_assumptions(self)

    @property
    def _parts(self) -> tuple[DCMotor, HBridge, PTCFuse]:
        if self.motor is None or self.bridge is None or self.fuse is None:
            raise ValueError("outside a Drive, a Monitor needs its motor=, bridge= and fuse=")
        return self.motor, self.bridge, self.fuse

    def _circuit(self, measure: float | None = None) -> dict[str, Any]:
        """The constants with which to estimate a current, by default in this monitor's measure."""
        motor, bridge, _ = self._parts
        if measure is None:
            measure = RMS if self.measure == "rms" else MEAN
        return {"pwm": bridge._pwm, "gauge": Gauge(motor.gear_ratio * motor.ke, motor.inductance, measure)}

    def _node(self) -> Node:
        motor, _, fuse = self._parts
        constants = {
            **self._circuit(),
            "thermal": fuse._thermal_at(self.ambient),
            "ambient": self.ambient,
            "winding": motor.resistance - fuse.resistance * motor.includes_fuse,
            "cold": fuse.resistance,
        }
        predict = time_to_trip if self.predict_from == "demanded" else _applied_time_to_trip
        return Node(
            (
                estimated_temperature,
                _resistance,
                _demanded_current,
                estimated_current,
                predict,
                estimated_warming,
            ),
            constants,
            ("requested_duty", "duty", "coast", *READINGS),
            (*ESTIMATES, "estimated_resistance"),
            ("temperature_rise",),
            period=self.sample_time or 0.0,
        )
