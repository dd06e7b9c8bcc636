"""One motor, with its bridge, fuse, monitor and limiter."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from ..blocks import DCLink, DCMotor, DutyClamp, Element, HBridge, Monitor, PTCFuse, Sensor, SlewLimiter
from ..blocks._framework import checks as check
from ..blocks._framework.declaration import NO_LIMIT
from ..blocks._framework.frozen_dict import FrozenDict
from ..blocks._framework.node import Node
from ..blocks._guard import guard_node, with_fault_input
from ..blocks._motor import METER
from ._machine import NOTHING, Machine, Measured, check_blocks, check_limiter, nodes_of
from ._scenario import MEASURED
from ._topology import DriveEntry, LinkEntry, ShaftEntry, Topology
from ._wiring import Netlist, Port, named, place, place_by_label

_SENSED = {"speed": "rad/s", "link_voltage": "V", "current": "A"}


def _shared(shaft: str, sensed: str) -> dict[str, str]:
    """The signals that a drive in a robot does not have to itself."""
    turning = {signal: named(shaft, signal) for signal in ("speed", "load_torque", "locked", "position", "at_stop")}
    return {**turning, "link_voltage": sensed, "ambient": "ambient"}


def limiter_node(limiter: Element, sample_time: float) -> Node:
    """A limiter acts at its monitor's samples, unless it has its own."""
    node = limiter._node()
    return node._replace(sample_time=node.sample_time or sample_time, firmware=True)


@dataclass(frozen=True)
class Drive(Machine):
    """A motor on a bridge, behind a fuse, with the firmware that protects the fuse.

    The diagram's inputs are ``command``, ``load_torque``, ``locked`` and ``ambient``. Its outputs are
    those of its blocks, and ``delivered_torque``: the torque in the commanded direction.
    """

    motor: DCMotor
    bridge: HBridge
    fuse: PTCFuse
    link: DCLink | None = None  #: needed, except in a `Robot`, which has its own
    limiter: Element | None = None  #: one of ours, or any element that declares `roles.Limiter`
    monitor: Monitor = Monitor()
    slew: SlewLimiter | None = None  #: acts on the command, ahead of the limiter
    #: elements or python-control systems, continuous or discrete, wired by signal name. One whose output is
    #: ``command`` or ``load_torque`` takes that input over; an input that no block feeds comes from `Scenario.inputs`.
    blocks: Sequence[Any] = ()
    #: for "speed", "link_voltage" and "current", the `Sensor` through which firmware reads it. Speed and voltage are
    #: otherwise read exactly, and the current is modelled. The readings are the signals ``measured_speed`` and so on.
    sensors: Mapping[str, Sensor] = FrozenDict()

    def __post_init__(self) -> None:
        check.instance("motor", self.motor, DCMotor)
        check.instance("bridge", self.bridge, HBridge)
        check.instance("fuse", self.fuse, PTCFuse)
        check.instance("link", self.link, DCLink, optional=True)
        check.instance("monitor", self.monitor, Monitor)
        check.instance("slew", self.slew, SlewLimiter, optional=True)
        check_blocks(self)
        self._check_sensors()
        motor, monitor, role = self.motor, self.monitor, check_limiter(self.limiter)
        if motor.includes_fuse and self.fuse.resistance >= motor.resistance:
            raise ValueError(
                f"fuse.resistance must be under the motor's {motor.resistance:g} ohm, which includes it, "
                f"got {self.fuse.resistance:g}"
            )
        if role and role.watches == "time_to_trip" and monitor.predict_from == "applied" and not self._sample_time:
            raise ValueError('predict_from="applied" needs a sample_time: the limiter would switch infinitely fast')
        electrical = motor.inductance / motor.resistance
        mechanical = motor._shaft.inertia * motor.resistance / (motor.gear_ratio**2 * motor.kt * motor.ke)
        if electrical > 0.2 * mechanical:
            warnings.warn(
                f"the motor's L/R of {electrical:.3g} s is not short beside its mechanical time constant of "
                f"{mechanical:.3g} s; the bridge map is static, so fast transients will be wrong",
                stacklevel=3,
            )
        self._check_ringing(self.link)

    def _check_ringing(self, link: DCLink | None) -> None:
        least = self.motor.inductance / (self.motor.resistance + self.bridge.series_resistance) ** 2
        if link and link.diode and link.capacitance < least:
            warnings.warn(
                f"behind its diode, the link's {link.capacitance:.3g} F rings with the winding, whose L/R² is "
                f"{least:.3g} F; the bridge map is static, so the peak voltage will be too low",
                stacklevel=4,
            )

    def _check_sensors(self) -> None:
        check.instance("sensors", self.sensors, Mapping)
        for signal, sensor in self.sensors.items():
            check.choice("signal in sensors", signal, _SENSED)
            check.instance(f"sensors[{signal!r}]", sensor, Sensor)
        object.__setattr__(self, "sensors", FrozenDict(self.sensors))
        if (sensor := self.sensors.get("current")) and sensor.sample_time not in (None, self._sample_time):
            raise ValueError(
                f"the current sensor's sample_time must be the monitor's {self._sample_time:g} s, "
                f"got {sensor.sample_time:g}"
            )

    @property
    def _sample_time(self) -> float | None:
        """The firmware's. It cannot be continuous if one of its readings is not."""
        given = [sensor.sample_time for sensor in self.sensors.values() if sensor.sample_time]
        needed = [sensor._period for sensor in self.sensors.values() if sensor._period]
        return self.monitor.sample_time or min(given or needed, default=None)

    def freeze_monitor(self) -> Self:
        """This drive with today's parts written into its monitor, which then keeps them if they are replaced."""
        return replace(self, monitor=self._informed_monitor())

    def _informed_monitor(self) -> Monitor:
        m, sensor = self.monitor, self.sensors.get("current")
        parts = {"motor": m.motor or self.motor, "bridge": m.bridge or self.bridge, "fuse": m.fuse or self.fuse}
        return replace(m, **parts, sensor=sensor and (m.sensor or sensor), sample_time=self._sample_time)

    def _topology(self) -> Topology:
        return Topology(
            drives={"": DriveEntry("", "", self, bank=None, link="", shaft="", supply_signal="link_voltage")},
            banks={},
            links={"": LinkEntry("", "link.", self.link, drives=("",))},
            shafts={"": ShaftEntry("", drives=("",))},
        )

    def _further_nodes(self, name: str = "", shaft: str = "", sensed: str = "link_voltage") -> list[Node]:
        shared = _shared(shaft, sensed)
        return [place_by_label(node, name, key, **shared) for key, node in nodes_of(self.blocks).items()]

    def _readings(self, name: str, shaft: str, sensed: str, checked: bool) -> dict[str, str]:
        """The signals that firmware takes for the speed and the link's voltage: as they come, or once `checked`."""
        true = {"speed": named(shaft, "speed"), "link_voltage": sensed}
        if checked:
            return {key: named(name, f"checked_{key}") for key in true}
        return {key: named(name, f"measured_{key}") if key in self.sensors else label for key, label in true.items()}

    def _doubts(self, shaft: str, sensed: str, measured: Measured) -> bool:
        """Whether a reading can be bad. One straight from the plant cannot, nor can an ideal, continuous sensor's."""
        return bool(self.sensors and self._sample_time) or named(shaft, "speed") in measured or sensed in measured

    def _sensor_nodes(self, name: str, shaft: str, sensed: str, link: DCLink | None) -> list[Node]:
        current = named(name, "current_rms" if self.monitor.measure == "rms" else "current")
        true, nodes = {"speed": named(shaft, "speed"), "link_voltage": sensed, "current": current}, []
        for key, sensor in self.sensors.items():
            label = named(name, f"measured_{key}")
            rest = link.voltage if link and key == "link_voltage" and sensor.delay else 0.0
            node = sensor._node_for(label, _SENSED[key], self._sample_time, rest, ahead=key == "current")
            nodes.append(place(node, name, f"{key}_sensor", value=true[key], reading=label))
        return nodes

    def _nodes(
        self,
        name: str = "",
        *,
        shaft: str = "",
        turns_itself: bool = True,
        sensed: str = "link_voltage",
        fed: str = "link_voltage",
        clamped: str = "",
        link: DCLink | None = None,
        stiff: bool = False,
        measured: Measured = NOTHING,
    ) -> list[Node]:
        """The blocks but the link, on the signals of a drive called `name`.

        The firmware reads the voltage `sensed` while the bridge gets `fed`. If `clamped` is given, the
        clamp's outputs belong to that owner, and a bank makes the final duty from them. The bridge's
        pulses reach the `link`, unless something `stiff` stands between.
        """
        monitor = self._informed_monitor()
        doubts = self._doubts(shaft, sensed, measured)
        speed, readings = named(shaft, "speed"), self._readings(name, shaft, sensed, doubts)
        bridge = self.bridge if stiff else self.bridge._on(link)
        motor = self.motor._node() if turns_itself else replace(self.motor, stops=None)._node().given("speed")
        clamp = DutyClamp(monitor)._node()
        outputs = {port: named(clamped or name, port) for port in clamp.outputs}
        command = named(name, "slewed_command" if self.slew else "command")
        nodes, estimator = self._sensor_nodes(name, shaft, sensed, link), monitor._node()
        slews = [self.slew._node()] if self.slew else []
        if doubts:
            guard = guard_node(monitor, link, measured.get(speed), measured.get(sensed), sensed not in measured)
            nodes.append(place(guard, name, "guard", **self._readings(name, shaft, sensed, False)))
            estimator, clamp, *slews = map(with_fault_input, (estimator, clamp, *slews))
        nodes += [
            *(place(slew, name, "slew") for slew in slews),
            place(self.bridge._scale_node(), name, "scale", command=command),
            place(estimator, name, "monitor", **readings),
        ]
        if self.limiter:
            limiter = limiter_node(self.limiter, clamp.sample_time)
            nodes.append(place_by_label(limiter, name, "limiter", **_shared(shaft, sensed) | readings))
        else:
            clamp = clamp.fixing(allowed_current=NO_LIMIT)
        return [
            *nodes,
            place(clamp, name, "clamp", **readings, **outputs),
            place(bridge._node(), name, "bridge", link_voltage=fed),
            place(motor, name, "motor", speed=speed, ambient="ambient"),
            place(self.fuse._node(), name, "fuse", ambient="ambient"),
            place(METER, name, "meter"),
        ]

    def _netlist(self, measured: Measured = NOTHING) -> Netlist:
        turns_itself = "speed" not in measured
        nodes = self._nodes(turns_itself=turns_itself, link=self.link, measured=measured)
        if "link_voltage" not in measured:
            if self.link is None:
                raise ValueError("outside a Robot, a Drive needs a link, such as link=DCLink(voltage=7.2)")
            nodes.append(place(self.link._node(), "", "link"))
        inputs = ["command", *["load_torque", "locked"] * turns_itself, "ambient"]
        inputs += [label for label in MEASURED if label in measured]
        return Netlist(nodes, {label: Port(label) for label in inputs}).joined(self._further_nodes())
