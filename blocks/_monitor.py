"""The monitor: firmware's open-loop thermal observer of the fuse.

It estimates the current from the bridge map (`_physics.current_estimate`) or reads it from a sensor
(`_physics.sensor_correction`), heats its own model of the fuse with it (`_physics.thermal`), and predicts the time to
trip. Nothing measures the fuse's temperature, so nothing corrects the estimate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from . import roles
from ._bridge import HBridge
from ._framework import checks as check
from ._framework import units
from ._framework.declaration import NO_LIMIT, ROOM, Declaration, combine, equation
from ._framework.element import Element, depends_only_on_fields
from ._fuse import PTCFuse, derating_factor_at
from ._motor import DCMotor
from ._physics.current_estimate import MEAN, PART_COASTING, RMS, Estimator, estimate
from ._physics.intersample_bound import SampleMotion, accounting, sample_motion
from ._physics.pwm import Pwm
from ._physics.sensor_correction import FLOOR, comparison, with_correction
from ._physics.thermal import ThermalModel, relative_resistance, time_until_trip
from ._sensor import Sensor

CHORDS = 16  # for the exponential law's time to trip; fewer are faster, and predict the trip earlier

READINGS = {"speed": "rad/s", "link_voltage": "V"}  # what the monitor and the clamp read, with their units
CIRCUIT_DESCRIPTIONS = {"floor_square": "A², under which the sensor hardly corrects the model"}


@equation("estimated_resistance")
def _resistance(
    thermal: ThermalModel, winding_resistance: float, cold_resistance: float, estimated_temperature: float
) -> float:
    """The resistance of the motor and the fuse in series, in Ω."""
    return winding_resistance + cold_resistance * relative_resistance(thermal, estimated_temperature)


@equation("demanded_current")
def _demanded_current(
    pwm: Pwm,
    estimator: Estimator,
    requested_duty: float,
    speed: float,
    link_voltage: float,
    estimated_resistance: float,
) -> float:
    return estimate(pwm, estimator, requested_duty, 0.0, speed, link_voltage, estimated_resistance)


@equation("estimated_current")
def estimated_current(
    pwm: Pwm,
    estimator: Estimator,
    duty: float,
    coast: float,
    speed: float,
    link_voltage: float,
    estimated_resistance: float,
) -> float:
    return estimate(pwm, estimator, duty, coast, speed, link_voltage, estimated_resistance)


@equation("estimated_current")
def _mean_current(
    pwm: Pwm,
    estimator: Estimator,
    duty: float,
    coast: float,
    speed: float,
    link_voltage: float,
    estimated_resistance: float,
) -> float:
    # Partial coasting stands for firmware that drives and coasts by turns, and heats on the square of each.
    if PART_COASTING.value and 0.0 < coast < 1.0:
        driving = estimate(pwm, estimator, duty, 0.0, speed, link_voltage, estimated_resistance)
        coasting = estimate(pwm, estimator, duty, 1.0, speed, link_voltage, estimated_resistance)
        return math.sqrt((1.0 - coast) * driving * driving + coast * coasting * coasting)
    return estimate(pwm, estimator, duty, coast, speed, link_voltage, estimated_resistance)


@equation("time_to_trip")
def _time_to_trip(
    thermal: ThermalModel,
    ambient: float,
    derating_factor: float,
    current: float,
    estimated_temperature: float,
    lags: Sequence[float],
) -> float:
    """The seconds until the estimate would reach the trip point, if this current went on."""
    square = current * current * derating_factor
    return min(time_until_trip(thermal, square, estimated_temperature, ambient, CHORDS, lags), NO_LIMIT)


@equation("square")
def _square(estimated_current: float) -> float:
    return estimated_current * estimated_current


@equation("square")
def _derated_square(estimated_current: float, derating_factor: float) -> float:
    return estimated_current * estimated_current * derating_factor


def _heating(fuse: PTCFuse, ambient: float | None) -> Declaration:
    """The part of a monitor that heats its model, at an assumed `ambient` or, if that is None, at a measured one."""
    if ambient is not None:  # the derating is then part of the model's gain
        return Declaration(
            [_square],
            constants={"thermal": fuse._thermal_at(ambient), "derating_factor": 1.0},
        )
    return Declaration(
        [derating_factor_at, _derated_square],
        inputs={"ambient": "°C"},
        constants={"thermal": fuse._thermal, "derating": fuse._derating},
        descriptions={"derating": "pairs of an ambient in °C and the factor on the fuse's heating there"},
    )


def thermal_estimate(
    monitor: Any, fuse: PTCFuse, currents: Declaration, predicts_from: str, measures_ambient: bool = False
) -> Declaration:
    """The block of a `Monitor` or a `BankMonitor`: its model of `fuse`, added to its estimates of current.

    `currents` gives ``estimated_current``, which heats the model, and ``demanded_current``. `predicts_from` names the
    one from which the time to trip is predicted.
    """
    network = fuse._network("estimated_temperature", given=("initial_estimate", "initial_temperature"))
    observer = Declaration(
        [(_time_to_trip, {"current": predicts_from, "lags": network.lags})],
        outputs={"estimated_temperature": "°C", "estimated_current": "A", "demanded_current": "A", "time_to_trip": "s"},
        roles=[roles.Monitor("estimated_current", fuse.trip_temperature)],
    )
    heating = _heating(fuse, None if measures_ambient else monitor.ambient)
    return combine(observer, network.declaration, currents, heating, sample_time=monitor.sample_time, firmware=True)


def check_assumptions(monitor: Any) -> None:
    """Check the fields that a motor's monitor and a bank's share."""
    check.instance("fuse", monitor.fuse, PTCFuse, optional=True)
    check.fields(monitor, "ambient", above=check.ABSOLUTE_ZERO)
    if monitor.sample_time is not None:
        check.fields(monitor, "sample_time", low=1e-6)


@dataclass(frozen=True)
class Monitor(Element):
    """The thermal observer in firmware. It does not measure the fuse's temperature, but runs models of the parts::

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
    ``measured_current`` (A); with `upper_bound`, ``allowed_current`` (A); with `measures_ambient`, ``ambient`` (°C).
    Outputs: ``estimated_temperature`` (°C), ``estimated_current`` and ``demanded_current`` (A),
    ``time_to_trip`` (s), ``estimated_resistance`` (Ω), and with a sensor ``heat_ratio``; with `upper_bound`,
    ``carried_heat`` (A²) and ``bound_excess``.

    Parameters
    ----------
    motor : DCMotor, optional
        The motor that it assumes. By default it is the drive's own.
    bridge : HBridge, optional
        The bridge that it assumes. By default it is the drive's own.
    fuse : PTCFuse, optional
        The fuse that it assumes. By default it is the drive's own.
    ambient : float
        The ambient temperature that it assumes, in °C, unless it measures it.
    measure : {"rms", "mean"}
        The current that heats its model, and that its limiter limits.
    sample_time : float, optional
        The time between samples, at which the limiter acts too, in s. By default it is continuous. python-control's
        own solvers do not sample.
    predict_from : {"demanded", "applied"}
        The current from which it predicts the time to trip. Predicting from the applied, limited current is a known
        mistake, offered so that it can be shown.
    sensor : Sensor, optional
        The current sensor that it assumes, of which it uses the delay. By default it is the drive's own, if any.
    voltage_range : (float, float), optional
        The lowest and the highest plausible reading of voltage, in V. By default they are a third of the link's voltage
        and 1.5 times it.
    top_speed : float, optional
        The largest plausible reading of speed, in rad/s. By default its back-EMF is the top of `voltage_range`.
    upper_bound : bool
        Whether Î also counts the most heating that could have happened between two samples, given the speeds at both.
        A tuning for any driver then keeps about twice the torque. It needs a `sample_time`, the RMS `measure`, no
        current sensor, and a `motor` with the least inertia that the shaft can have. It is proved only on a link with
        no resistance. See docs/theory/upper_bound.md.
    speed_error : float, optional
        For `upper_bound`, the most by which a reading of speed may be wrong, in rad/s. By default it is what the
        offset, noise and resolution of the drive's speed sensor can add up to.
    measures_ambient : bool
        Whether it takes the ambient from a sensor, and derates its fuse for that reading. A drive sets this, by whether
        it has ``sensors={"ambient": ...}``.
    ambient_range : (float, float), optional
        The lowest and the highest plausible reading of the ambient, in °C. By default they are −50 °C and the fuse's
        trip temperature.
    """

    motor: DCMotor | None = None
    bridge: HBridge | None = None
    fuse: PTCFuse | None = None
    ambient: float = field(default=ROOM, metadata={"unit": "°C"})
    measure: Literal["rms", "mean"] = "rms"
    sample_time: float | None = field(default=None, metadata={"unit": "s"})
    predict_from: Literal["demanded", "applied"] = "demanded"
    sensor: Sensor | None = None
    voltage_range: tuple[float, float] | None = field(default=None, metadata={"unit": "V"})
    top_speed: float | None = field(default=None, metadata={"unit": "rad/s"})
    upper_bound: bool = False
    speed_error: float | None = field(default=None, metadata={"unit": "rad/s"})
    measures_ambient: bool = False
    ambient_range: tuple[float, float] | None = field(default=None, metadata={"unit": "°C"})

    def __post_init__(self) -> None:
        check.instance("motor", self.motor, DCMotor, optional=True)
        check.instance("bridge", self.bridge, HBridge, optional=True)
        check.instance("sensor", self.sensor, Sensor, optional=True)
        check.choice("measure", self.measure, ("rms", "mean"))
        check.choice("predict_from", self.predict_from, ("demanded", "applied"))
        check_assumptions(self)
        units.warn_of_wrong_unit(self, "ambient", units.HOTTEST_AIR)
        if self.top_speed is not None:
            check.fields(self, "top_speed", above=0)
        self._check_range("voltage_range", "voltage", lowest=0.0)
        self._check_range("ambient_range", "temperature", lowest=check.ABSOLUTE_ZERO)
        check.instance("measures_ambient", self.measures_ambient, bool)
        check.instance("upper_bound", self.upper_bound, bool)
        if self.speed_error is not None:
            check.fields(self, "speed_error", low=0)
        if self.upper_bound and (self.sensor or self.measure != "rms"):
            raise ValueError(
                'upper_bound=True bounds the modelled RMS current, so it needs measure="rms" and no current sensor'
            )

    def _check_range(self, name: str, quantity: str, lowest: float) -> None:
        """Check a field that is None or a pair of ends, and store it as a tuple of floats."""
        if (given := getattr(self, name)) is not None:
            ends = check.numbers(name, given, low=lowest)
            if ends.shape != (2,) or ends[0] >= ends[1]:
                raise ValueError(f"{name} must be a least and a larger most {quantity}, got {given}")
            object.__setattr__(self, name, tuple(ends.tolist()))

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
        estimator = Estimator(motor._geared_ke, motor.inductance, measure)
        return {"pwm": bridge._pwm, "estimator": estimator, "floor_square": (FLOOR * fuse.hold_current) ** 2}

    @property
    def _sample_motion(self) -> SampleMotion:
        """How far the speed can move in one sample, as an upper-bounding monitor assumes it."""
        if self.sample_time is None:
            raise ValueError("upper_bound=True needs a sample_time: a continuous monitor misses nothing")
        motor, _, fuse = self._parts
        resistance = motor._cold_resistance(fuse.resistance)
        constants = motor._geared_kt, motor._geared_ke, motor._shaft.inertia, resistance
        return sample_motion(self.sample_time, *constants, self.speed_error or 0.0)

    @depends_only_on_fields
    def declare(self) -> Declaration:
        motor, _, fuse = self._parts
        if self.sensor:
            modelled = estimated_current, {"estimated_current": "modelled_current"}
            equations = [*with_correction(_demanded_current, "demanded_current"), modelled]
        elif self.upper_bound:
            equations = [(estimated_current, {"estimated_current": "applied_current"})]
        else:
            equations = [_demanded_current, estimated_current if self.measure == "rms" else _mean_current]
        currents = Declaration(
            [_resistance, *equations],
            inputs={"requested_duty": "", "duty": "", "coast": "", **READINGS},
            outputs={"estimated_resistance": "Ω"},
            constants={
                **self._circuit(),
                "winding_resistance": motor._winding_resistance(fuse.resistance),
                "cold_resistance": fuse.resistance,
            },
            optional=["coast"],
            descriptions={
                **CIRCUIT_DESCRIPTIONS,
                "winding_resistance": "Ω, of the motor without its fuse",
                "cold_resistance": "Ω, of the fuse at its reference temperature",
            },
        )
        if self.sensor:
            currents = combine(currents, comparison(self.sensor.delay, self.sample_time))
        if self.upper_bound:
            currents = combine(currents, accounting(self._sample_motion, fuse.hold_current))
        predicts_from = "demanded_current" if self.predict_from == "demanded" else "estimated_current"
        return thermal_estimate(self, fuse, currents, predicts_from, self.measures_ambient)
