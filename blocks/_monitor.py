"""The firmware's estimate of current, fuse temperature and time to trip."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from ._bridge import HBridge
from ._framework import checks as check
from ._framework.declaration import NO_LIMIT, ROOM, Declaration, equation
from ._framework.element import Element
from ._fuse import PTCFuse
from ._motor import DCMotor
from ._physics.current_estimate import MEAN, PART_COASTING, RMS, Gauge, estimate
from ._physics.pwm import Pwm
from ._physics.sensor_correction import FLOOR, comparison, with_correction
from ._physics.thermal import Thermal, relative_resistance, time_until_trip
from ._sensor import Sensor

CHORDS = 16  # for the exponential law's time to trip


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


@equation("estimated_current")
def _mean_current(
    pwm: Pwm, gauge: Gauge, duty: float, coast: float, speed: float, link_voltage: float, estimated_resistance: float
) -> float:
    if PART_COASTING.value and 0.0 < coast < 1.0:  # firmware drives and coasts by turns, and heats on each square
        driving = estimate(pwm, gauge, duty, 0.0, speed, link_voltage, estimated_resistance)
        coasting = estimate(pwm, gauge, duty, 1.0, speed, link_voltage, estimated_resistance)
        return math.sqrt((1.0 - coast) * driving * driving + coast * coasting * coasting)
    return estimate(pwm, gauge, duty, coast, speed, link_voltage, estimated_resistance)


@equation("time_to_trip")
def _time_to_trip(
    thermal: Thermal, ambient: float, current: float, estimated_temperature: float, lags: Sequence[float]
) -> float:
    return min(time_until_trip(thermal, current * current, estimated_temperature, ambient, CHORDS, lags), NO_LIMIT)


@equation("square")
def _square(estimated_current: float) -> float:
    return estimated_current * estimated_current


READINGS = {"speed": "rad/s", "link_voltage": "V"}


def thermal_estimate(monitor: Any, fuse: PTCFuse, currents: Declaration, predicts_from: str) -> Declaration:
    """A monitor's model of `fuse`, added to the block that gives its estimated and demanded currents."""
    network = fuse._network("estimated_temperature", given=("initial_estimate", "initial_temperature"))
    prediction = _time_to_trip, {"current": predicts_from, "lags": network.lags}
    estimates = {"estimated_temperature": "°C", "estimated_current": "A", "demanded_current": "A", "time_to_trip": "s"}
    return Declaration(
        [*currents.equations, _square, *network.equations, prediction],
        inputs=currents.inputs,
        outputs={**estimates, **currents.outputs},
        states={**network.states, **currents.states},
        constants={**currents.constants, "thermal": fuse._thermal_at(monitor.ambient), **network.constants},
        sample_time=monitor.sample_time,
        roles=[network.role],
        firmware=True,
        optional=currents.optional,
    )


def check_assumptions(monitor: Any) -> None:
    """Check the fields that a motor's monitor and a bank's share."""
    check.instance("fuse", monitor.fuse, PTCFuse, optional=True)
    check.fields(monitor, "ambient", above=check.ABSOLUTE_ZERO)
    if monitor.sample_time is not None:
        check.fields(monitor, "sample_time", low=1e-6)


@dataclass(frozen=True)
class Monitor(Element):
    """What firmware knows. It does not measure the temperature, but runs models of its parts::

        Î = bridge map(duty, Ke·speed, link_voltage, R(T̂))
        τ·dT̂/dt = g·Î²·ρ(T̂) − (T̂ − ambient)

    It predicts the time to trip (at most 10⁶ s) from the current that the request would draw. Its
    fuse never trips, so T̂ goes on rising where the real fuse would cut the current.

    With a current `sensor`, Î is the size of the reading. The map, which still gives the demanded current and the
    limited duty, is then scaled by how the two have lately compared, with ε = (I_hold/4)² and ⟨⟩ a low-pass filter::

        heat_ratio = (⟨Î²⟩ + ε)/(⟨map²⟩ + ε)        corrected² + ε = heat_ratio·(map² + ε)

    In a drive, a reading from a log or a sensor that no working motor could give is a ``fault``: while it lasts the
    bridge coasts, and the reading is not used.

    Inputs: ``requested_duty``, ``duty``, ``coast``, ``speed`` (rad/s), ``link_voltage`` (V), and with a sensor
    ``measured_current`` (A).
    Outputs: ``estimated_temperature`` (°C), ``estimated_current`` and ``demanded_current`` (A),
    ``time_to_trip`` (s), ``estimated_resistance`` (Ω), and with a sensor ``heat_ratio``.
    """

    motor: DCMotor | None = None  #: the motor that it assumes; by default the drive's own
    bridge: HBridge | None = None  #: likewise
    fuse: PTCFuse | None = None  #: likewise
    ambient: float = field(default=ROOM, metadata={"unit": "°C"})  #: °C, assumed
    measure: Literal["rms", "mean"] = "rms"  #: the current that it heats on, and that its limiter limits
    #: s between samples, at which the limiter acts too; None is continuous. Only `simulate` samples.
    sample_time: float | None = field(default=None, metadata={"unit": "s"})
    #: "applied" predicts from the limited current, a known mistake, here so that it can be shown
    predict_from: Literal["demanded", "applied"] = "demanded"
    #: the current sensor that it assumes, of which it uses the delay; by default the drive's own, if that has one
    sensor: Sensor | None = None
    #: V, the least and the most reading that it believes; by default a third of the link's voltage, and 1.5 times it
    voltage_range: tuple[float, float] | None = field(default=None, metadata={"unit": "V"})
    #: rad/s, the largest reading that it believes; by default that whose EMF is the top of `voltage_range`
    top_speed: float | None = field(default=None, metadata={"unit": "rad/s"})

    def __post_init__(self) -> None:
        check.instance("motor", self.motor, DCMotor, optional=True)
        check.instance("bridge", self.bridge, HBridge, optional=True)
        check.instance("sensor", self.sensor, Sensor, optional=True)
        check.choice("measure", self.measure, ("rms", "mean"))
        check.choice("predict_from", self.predict_from, ("demanded", "applied"))
        check_assumptions(self)
        if self.top_speed is not None:
            check.fields(self, "top_speed", above=0)
        if self.voltage_range is not None:
            ends = check.numbers("voltage_range", self.voltage_range, low=0)
            if ends.shape != (2,) or ends[0] >= ends[1]:
                raise ValueError(f"voltage_range must be a least and a larger most voltage, got {self.voltage_range}")
            object.__setattr__(self, "voltage_range", tuple(ends.tolist()))

    @property
    def _parts(self) -> tuple[DCMotor, HBridge, PTCFuse]:
        if self.motor is None or self.bridge is None or self.fuse is None:
            raise ValueError("outside a Drive, a Monitor needs its motor=, bridge= and fuse=")
        return self.motor, self.bridge, self.fuse

    def _circuit(self, measure: float | None = None) -> dict[str, Any]:
        """The constants with which to estimate a current, by default in this monitor's measure."""
        motor, bridge, fuse = self._parts
        if measure is None:
            measure = RMS if self.measure == "rms" else MEAN
        gauge = Gauge(motor._geared_ke, motor.inductance, measure)
        return {"pwm": bridge._pwm, "gauge": gauge, "floor_square": (FLOOR * fuse.hold_current) ** 2}

    def declare(self) -> Declaration:
        motor, _, fuse = self._parts
        winding = motor._winding_resistance(fuse.resistance)
        sensing = Declaration([])
        equations = [_demanded_current, estimated_current if self.measure == "rms" else _mean_current]
        if self.sensor:
            sensing = comparison(self.sensor, self.sample_time)
            modelled = estimated_current, {"estimated_current": "modelled_current"}
            equations = [*with_correction(_demanded_current, "demanded_current"), modelled, *sensing.equations]
        currents = Declaration(
            [_resistance, *equations],
            inputs={"requested_duty": "", "duty": "", "coast": "", **READINGS, **sensing.inputs},
            outputs={"estimated_resistance": "Ω", **sensing.outputs},
            states=sensing.states,
            constants={**self._circuit(), "winding": winding, "cold": fuse.resistance, **sensing.constants},
            optional=["coast"],
        )
        source = "demanded_current" if self.predict_from == "demanded" else "estimated_current"
        return thermal_estimate(self, fuse, currents, source)
