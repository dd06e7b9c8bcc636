"""The parameters of one motor with its bridge, fuse and firmware, and their checks.

`_drive_diagram.py` wires them into a block diagram.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from ..blocks import DCLink, DCMotor, Element, HBridge, Monitor, PTCFuse, Sensor, SlewLimiter
from ..blocks._framework import checks as check
from ..blocks._framework.declaration import ROOM
from ..blocks._framework.frozen_dict import FrozenDict
from ..blocks._guard import ANY_VOLTAGE
from ._drive_diagram import SENSED_UNITS, drive_netlist
from ._machine import NOTHING_MEASURED, Machine, Measured, assumed_fuse, check_blocks, check_fuse, check_limiter
from ._topology import DriveEntry, LinkEntry, ShaftEntry, Topology
from ._wiring import Netlist

# The bridge map takes the current to settle before the speed changes. Above this ratio of the electrical to the
# mechanical time constant we warn. It is a rule of thumb, and changes no result.
_MAX_TIME_CONSTANT_RATIO = 0.2
# A motor draws at most about twice its stall current, so a safe current of this many times that is surely in mA.
_MAX_STALL_CURRENTS = 10.0


@dataclass(frozen=True)
class Drive(Machine):
    """A motor on an H-bridge, behind a fuse, with the firmware that protects the fuse.

    The inputs of its diagram are ``command``, ``load_torque``, ``locked`` and ``ambient``. The outputs are those of
    its blocks, and ``delivered_torque``, which is the torque in the commanded direction.

    Parameters
    ----------
    motor : DCMotor
        The motor, with its gears and shaft.
    bridge : HBridge
        The bridge that drives it.
    fuse : PTCFuse or Element, optional
        The fuse in series with the motor. An element of your own must declare `roles.Fuse`. A monitor models only a
        `PTCFuse`, so with any other fuse, or with none, the drive runs a monitor only if ``monitor.fuse`` is given.
    link : DCLink, optional
        The supply. It is needed unless the drive is in a `Robot`, or the scenario gives ``link_voltage``.
    limiter : Element, optional
        One of our limiters, or any element that declares `roles.Limiter`.
    monitor : Monitor, optional
        The firmware's estimator of the current and of the fuse's temperature. By default it is continuous, and
        assumes the drive's own parts.
    slew : SlewLimiter, optional
        A limit on the command's rate of change. It acts ahead of the limiter.
    blocks : sequence of Element or python-control systems, optional
        Blocks of your own, continuous or discrete, which are wired by signal name. One whose output is ``command`` or
        ``load_torque`` takes that input over. An input that no block feeds comes from `Scenario.inputs`.
    sensors : dict of Sensor, optional
        The sensors through which firmware reads "speed", "link_voltage", "current" and "ambient". Their readings are
        the signals ``measured_speed`` and so on. Without them, firmware reads speed and voltage exactly, models the
        current, and assumes the monitor's ambient.

    Raises
    ------
    TypeError, ValueError
        If a part is of the wrong kind, or the parts do not fit together.

    Examples
    --------
    >>> from ptcdrive.blocks import DCLink, parts
    >>> drive = Drive(parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("HR30-090"), DCLink(7.2))
    >>> drive.system().input_labels
    ['command', 'load_torque', 'locked', 'ambient']
    """

    motor: DCMotor
    bridge: HBridge
    # `Any` stands for `Element | None`, so that a type checker accepts `drive.fuse.hold_current` without a test.
    fuse: PTCFuse | Any = None
    link: DCLink | None = None
    limiter: Element | None = None
    monitor: Monitor = Monitor()
    slew: SlewLimiter | None = None
    blocks: Sequence[Any] = ()
    sensors: Mapping[str, Sensor] = FrozenDict()

    def __post_init__(self) -> None:
        check.instance("motor", self.motor, DCMotor)
        check.instance("bridge", self.bridge, HBridge)
        check_fuse(
            self.fuse, ["fuse_resistance", "resistance_rise"] if self.motor.includes_fuse else ["fuse_resistance"]
        )
        check.instance("link", self.link, DCLink, optional=True)
        check.instance("monitor", self.monitor, Monitor)
        check.instance("slew", self.slew, SlewLimiter, optional=True)
        check_blocks(self)
        self._check_sensors()
        self._check_limiter()
        if self.monitor.upper_bound:
            self._informed_monitor().declare()  # which refuses a current sensor, or no sample time
        if self.motor.includes_fuse and self._fuse_resistance >= self.motor.resistance:
            raise ValueError(
                f"fuse.resistance must be under the motor's {self.motor.resistance:g} ohm, which includes it, "
                f"got {self._fuse_resistance:g}"
            )
        self._warn_of_slow_current()
        self._warn_of_ringing(self.link)

    def _check_sensors(self) -> None:
        check.instance("sensors", self.sensors, Mapping)
        for signal, sensor in self.sensors.items():
            check.choice("signal in sensors", signal, SENSED_UNITS)
            check.instance(f"sensors[{signal!r}]", sensor, Sensor)
        object.__setattr__(self, "sensors", FrozenDict(self.sensors))
        sensor = self.sensors.get("current")
        if sensor and sensor.sample_time not in (None, self._sample_time):
            raise ValueError(
                f"the current sensor's sample_time must be the monitor's {self._sample_time:g} s, "
                f"got {sensor.sample_time:g}"
            )

    def _check_limiter(self) -> None:
        role = check_limiter(self.limiter)
        if role is None:
            return
        if not self._has_monitor:
            raise ValueError(
                "a limiter needs the monitor, and the monitor needs a PTCFuse to model; "
                "give the drive one, or give monitor=Monitor(fuse=PTCFuse(...))"
            )
        if role.watches == "time_to_trip" and self.monitor.predict_from == "applied" and not self._sample_time:
            raise ValueError('predict_from="applied" needs a sample_time: the limiter would switch infinitely fast')
        self._warn_of_large_current(role.current)

    def _warn_of_large_current(self, field_name: str) -> None:
        """`field_name` is the limiter's field for the current that it allows while it limits."""
        safe_current = self.limiter._node().constants.get(field_name, 0.0) if self.limiter else 0.0
        stall_current = (self.link.voltage if self.link else max(ANY_VOLTAGE)) / self.motor.resistance
        if 0.0 < _MAX_STALL_CURRENTS * stall_current < safe_current:
            warnings.warn(
                f"the limiter allows {safe_current:g} A, but the motor stalls at no more than {stall_current:.3g} A, "
                "so it limits nothing; was that given in milliamperes?",
                stacklevel=5,
            )

    def _warn_of_slow_current(self) -> None:
        motor = self.motor
        electrical = motor.inductance / motor.resistance  # s
        mechanical = motor._shaft.inertia * motor.resistance / (motor._geared_kt * motor._geared_ke)  # s
        if electrical > _MAX_TIME_CONSTANT_RATIO * mechanical:
            warnings.warn(
                f"the motor's L/R of {electrical:.3g} s is not short beside its mechanical time constant of "
                f"{mechanical:.3g} s; the bridge map is static, so fast transients will be wrong",
                stacklevel=4,
            )

    def _warn_of_ringing(self, link: DCLink | None) -> None:
        """Behind a diode, the capacitor and the winding are a series RLC circuit. It rings if RC is under about L/R."""
        least_capacitance = self.motor.inductance / (self.motor.resistance + self.bridge.series_resistance) ** 2
        if link and link.diode and link.capacitance < least_capacitance:
            warnings.warn(
                f"behind its diode, the link's {link.capacitance:.3g} F rings with the winding, whose L/R² is "
                f"{least_capacitance:.3g} F; the bridge map is static, so the peak voltage will be too low",
                stacklevel=4,
            )

    @property
    def _fuse_resistance(self) -> float:
        """The fuse's resistance when cold, in Ω, or 0 if there is no fuse."""
        if self.fuse is None:
            return 0.0
        if isinstance(self.fuse, PTCFuse):
            return self.fuse.resistance
        block = self.fuse.block()  # whose zero state is at 25 °C
        inputs = [ROOM if label == "ambient" else 0.0 for label in block.input_labels]
        return float(block.output(0.0, [0.0] * block.nstates, inputs)[block.find_output("fuse_resistance")])

    @property
    def _has_monitor(self) -> bool:
        """Whether the firmware runs its monitor, which it does if it has a fuse to model."""
        return assumed_fuse(self.monitor.fuse, self.fuse) is not None

    @property
    def _sample_time(self) -> float | None:
        """The firmware's sample time in s, or None if it is continuous. With a sampled sensor it cannot be."""
        given = [sensor.sample_time for sensor in self.sensors.values() if sensor.sample_time]
        implied = [sensor._period for sensor in self.sensors.values() if sensor._period]  # by noise or a resolution
        return self.monitor.sample_time or min(given or implied, default=None)

    def _informed_monitor(self) -> Monitor:
        """The monitor, with the drive's own parts and sample time wherever it was given none."""
        monitor, current_sensor = self.monitor, self.sensors.get("current")
        speed_error = monitor.speed_error
        if monitor.upper_bound and speed_error is None:
            speed_error = self.sensors["speed"]._most_error if "speed" in self.sensors else 0.0
        return replace(
            monitor,
            motor=monitor.motor or self.motor,
            bridge=monitor.bridge or self.bridge,
            fuse=assumed_fuse(monitor.fuse, self.fuse),
            sensor=(monitor.sensor or current_sensor) if current_sensor else None,
            sample_time=self._sample_time,
            speed_error=speed_error,
            measures_ambient="ambient" in self.sensors,
        )

    def freeze_monitor(self) -> Self:
        """Write the present parts into the monitor.

        By default the monitor assumes whatever parts the drive has. Freeze it before you change a real part, to see
        what happens when the firmware does not know of the change.

        Returns
        -------
        Drive
            A copy that behaves the same.
        """
        return replace(self, monitor=self._informed_monitor())

    def _topology(self) -> Topology:
        return Topology(
            drives={"": DriveEntry("", "", self, bank=None, link="", shaft="", supply_signal="link_voltage")},
            banks={},
            links={"": LinkEntry("", "link.", self.link, drives=("",))},
            shafts={"": ShaftEntry("", drives=("",))},
        )

    def _netlist(self, measured: Measured = NOTHING_MEASURED) -> Netlist:
        return drive_netlist(self._topology(), measured)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"sensors": dict(self.sensors)}  # a pickle names no private class

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"sensors": FrozenDict(state.get("sensors", {}))})
