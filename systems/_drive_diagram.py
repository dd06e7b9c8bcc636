"""The block diagram of one drive, alone or in a robot. It computes nothing: it lists blocks and labels their ports.

The command passes through the firmware to the plant::

    command → slew → scale → requested_duty → clamp → duty, coast → bridge → current → motor → speed, torque
                                                ↑                     ↓
              monitor → limiter → allowed_current                current_rms → fuse → fuse_resistance → motor

``scale`` turns the command into a duty. The ``monitor`` estimates the current and the fuse's temperature from the
duty, the speed and the link voltage. The ``limiter`` decides from those estimates how much current to allow, and the
``clamp`` lowers the duty to draw no more. A ``meter`` gives the torque in the commanded direction.

Firmware sees only readings, never the real current or temperature::

    speed, link_voltage, ambient → sensor → measured_... → guard → checked_... → monitor, limiter, clamp

A stage that is not needed is left out, and the next one reads the signal before it. The ``guard`` raises ``fault`` on
a reading that cannot be true, and the bridge then coasts. A drive with no fuse to model has no monitor, guard or clamp.

A *bank* is a group of drives in a robot that share one fuse. ``measured`` lists the signals that the scenario replays
from a log in place of the model. It has nothing to do with the ``measured_...`` signals, which are sensors' outputs.

These helpers adapt a block to its place:

- ``place`` names a block and prefixes its signals with its owner's name; keywords give other labels, by port.
- ``place_by_label`` does so for a user's block, whose keywords go by the labels that the user chose.
- ``node.fixing(port=value)`` turns an input into a constant, and ``node.given(port)`` turns an output into an input.
- ``bridge._on(link)`` tells a bridge which link its current pulses flow through.
"""

from dataclasses import replace

from ..blocks import DutyClamp, Element, Monitor
from ..blocks._framework.declaration import NO_LIMIT, ROOM
from ..blocks._framework.node import Node
from ..blocks._guard import guard_node, with_fault_input
from ..blocks._motor import METER
from ..blocks._sensor import Placement
from ._machine import Measured, user_nodes
from ._scenario import MEASURED
from ._topology import Topology
from ._wiring import Netlist, Port, named, place, place_by_label

# Of the signals that can have a sensor.
SENSED_UNITS = {"speed": "rad/s", "link_voltage": "V", "current": "A", "ambient": "°C"}
_SHAFT_SIGNALS = ("speed", "load_torque", "locked", "position", "at_stop")
_FROM_FUSE = ("fuse_resistance", "resistance_rise")  # the motor's inputs that a fuse feeds


def drive_netlist(topology: Topology, measured: Measured) -> Netlist:
    """The blocks and the inputs of a lone drive."""
    diagram = DriveDiagram(topology, "", measured)
    nodes = diagram.nodes()
    if "link_voltage" not in measured:
        if diagram.link is None:
            raise ValueError("outside a Robot, a Drive needs a link, such as link=DCLink(voltage=7.2)")
        nodes.append(place(diagram.link._node(), "", "link"))
    mechanical_inputs = [] if "speed" in measured else ["load_torque", "locked"]
    inputs = ["command", *mechanical_inputs, "ambient", *(label for label in MEASURED if label in measured)]
    return Netlist(nodes, {label: Port(label) for label in inputs}).with_blocks(diagram.user_nodes())


def limiter_node(limiter: Element, monitor_sample_time: float) -> Node:
    """A limiter as firmware. It acts at its monitor's samples, unless it has a sample time of its own."""
    node = limiter._node()
    return node._replace(sample_time=node.sample_time or monitor_sample_time, firmware=True)


class DriveDiagram:
    """Makes the blocks of the drive called `name`, with the labels that connect them to the rest of its machine."""

    def __init__(self, topology: Topology, name: str, measured: Measured) -> None:
        entry, bank = topology.drives[name], topology.bank_of(name)
        self.name, self.drive, self.shaft, self.measured = name, entry.part, entry.shaft, measured
        self.bank = bank.part if bank else None
        self.link = topology.link_of(name).part
        # The labels of three signals that may belong to another owner.
        self.speed = named(entry.shaft, "speed")
        self.link_voltage = named(entry.link, "link_voltage")  # which firmware reads, ahead of a bank's fuse
        self.supply_voltage = entry.supply_signal  # which the bridge gets, after a bank's fuse

    def nodes(self) -> list[Node]:
        """The sensors, the firmware and the plant. The link and the user's blocks are not among them."""
        firmware = self._monitored_firmware() if self.drive._has_monitor else self._unmonitored_firmware()
        return [*self._sensors(), *firmware, *self._plant()]

    def user_nodes(self) -> list[Node]:
        """The drive's ``blocks``. They name signals as in a lone drive, and read the true ones."""
        nodes = user_nodes(self.drive.blocks)
        return [place_by_label(node, self.name, block, **self._shared_labels()) for block, node in nodes.items()]

    def _own(self, signal: str) -> str:
        """The label of one of the drive's own signals."""
        return named(self.name, signal)

    def _shared_labels(self) -> dict[str, str]:
        """The labels of the signals that belong to the shaft, to the link or to the whole machine."""
        of_shaft = {signal: named(self.shaft, signal) for signal in _SHAFT_SIGNALS}
        return {**of_shaft, "link_voltage": self.link_voltage, "ambient": "ambient"}

    # Readings

    def _sensors(self) -> list[Node]:
        current = self._own("current_rms" if self.drive.monitor.measure == "rms" else "current")
        true_labels = {"speed": self.speed, "link_voltage": self.link_voltage, "current": current, "ambient": "ambient"}
        # A delayed sensor first reports the time before the run, when the link was charged and the shaft at rest.
        before_run = {"link_voltage": self.link.voltage if self.link else 0.0, "ambient": ROOM}
        nodes = []
        for signal, sensor in self.drive.sensors.items():
            reading = self._own(f"measured_{signal}")
            placement = Placement(
                reading,
                SENSED_UNITS[signal],
                initial_value=before_run.get(signal, 0.0) if sensor.delay else 0.0,
                reads_first=signal == "current",  # which responds at once to the duty that firmware sets
                starts_steady=signal == "ambient",
            )
            node = sensor._node_for(placement, self.drive._sample_time)
            nodes.append(place(node, self.name, f"{signal}_sensor", value=true_labels[signal], reading=reading))
        return nodes

    @property
    def _has_guard(self) -> bool:
        """Whether a reading can be bad. One from a log or a sampled sensor can, and a continuous one cannot."""
        sampled_sensors = bool(self.drive.sensors and self.drive._sample_time)
        return sampled_sensors or self.speed in self.measured or self.link_voltage in self.measured

    def _raw_readings(self) -> dict[str, str]:
        """The labels of the speed and the link voltage as they reach the firmware, and of a measured ambient."""
        true_labels = {"speed": self.speed, "link_voltage": self.link_voltage}
        if "ambient" in self.drive.sensors:
            true_labels["ambient"] = "ambient"
        return {
            signal: self._own(f"measured_{signal}") if signal in self.drive.sensors else label
            for signal, label in true_labels.items()
        }

    def readings(self) -> dict[str, str]:
        """The labels of those readings as firmware computes with them."""
        if self._has_guard:
            return {signal: self._own(f"checked_{signal}") for signal in self._raw_readings()}
        return self._raw_readings()

    def _guard(self, monitor: Monitor) -> Node:
        speeds, voltages = self.measured.get(self.speed), self.measured.get(self.link_voltage)
        link_is_modelled = self.link_voltage not in self.measured
        node = guard_node(monitor, self.link, speeds, voltages, link_is_modelled)
        return place(node, self.name, "guard", **self._raw_readings())

    # Firmware

    def _command_stages(self, duty: str, guarded: bool) -> list[Node]:
        """The slew limit, if there is one, and the scaling of the command to the signal `duty`."""
        nodes, command = [], self._own("command")
        if self.drive.slew:
            slew = self.drive.slew._node()
            nodes.append(place(with_fault_input(slew) if guarded else slew, self.name, "slew"))
            command = self._own("slewed_command")
        scale = self.drive.bridge._scale_node()
        return [*nodes, place(scale, self.name, "scale", command=command, requested_duty=duty)]

    def _unmonitored_firmware(self) -> list[Node]:
        """With no monitor, the requested duty goes straight to the bridge."""
        return self._command_stages(self._own("duty"), guarded=False)

    def _monitored_firmware(self) -> list[Node]:
        monitor, readings = self.drive._informed_monitor(), self.readings()
        monitor_node, clamp = monitor._node(), DutyClamp(monitor)._node()
        nodes = []
        if self._has_guard:
            nodes.append(self._guard(monitor))
            monitor_node, clamp = with_fault_input(monitor_node), with_fault_input(clamp)
        nodes += self._command_stages(self._own("requested_duty"), self._has_guard)
        if monitor.upper_bound and not self.drive.limiter:
            monitor_node = monitor_node.fixing(allowed_current=NO_LIMIT)
        nodes.append(place(monitor_node, self.name, "monitor", **readings))
        if self.drive.limiter:
            limiter = limiter_node(self.drive.limiter, clamp.sample_time)
            nodes.append(place_by_label(limiter, self.name, "limiter", **self._shared_labels() | readings))
        else:
            clamp = clamp.fixing(allowed_current=NO_LIMIT)
        nodes.append(place(clamp, self.name, "clamp", **readings, **self.clamp_outputs()))
        return nodes

    def clamp_outputs(self) -> dict[str, str]:
        """The labels of the clamp's outputs. Under a bank's limiter they are not final, and go to a second clamp."""
        if self.bank and self.bank.limiter:
            return {"duty": self._own("own_duty"), "coast": self._own("own_coast")}
        return {"duty": self._own("duty"), "coast": self._own("coast")}

    # Plant

    def _plant(self) -> list[Node]:
        nodes = [
            place(self._bridge(), self.name, "bridge", link_voltage=self.supply_voltage),
            place(self._motor(), self.name, "motor", speed=self.speed, ambient="ambient"),
        ]
        if self.drive.fuse:
            nodes.append(place_by_label(self.drive.fuse._node(), self.name, "fuse", **self._shared_labels()))
        return [*nodes, place(METER, self.name, "meter")]

    def _bridge(self) -> Node:
        bridge = self.drive.bridge
        # A bank whose fuse is heated by the mean current has a large capacitor, which keeps the pulses from the link.
        if not (self.bank and self.bank.fuse and self.bank.heating == "mean"):
            bridge = bridge._on(self.link)
        return bridge._node() if self.drive._has_monitor else bridge._node().fixing(coast=0.0)

    def _motor(self) -> Node:
        motor = self.drive.motor
        if self.shaft == self.name and self.speed not in self.measured:
            node = motor._node()
        else:  # the speed comes from a shared shaft or from a measurement, so only the electrical side remains
            node = replace(motor, stops=None)._node().given("speed")
        if self.drive.fuse is None:
            node = node.fixing(**{port: 0.0 for port in _FROM_FUSE if port in node.inputs})
        return node
