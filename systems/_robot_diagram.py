"""The block diagram of a robot: the blocks of each drive, and those of the banks, shafts and links that join them.

A bank's ``bus`` adds up the supply currents of its drives, heats the bank's ``fuse`` with them, and takes the drop
across that fuse off the link voltage. A bank with a limiter also has this firmware::

    each drive's port → bank_demand, bank_draw → monitor → limiter → sharing → share → each drive's port → duty

A drive's ``port`` is a second clamp, after the drive's own. It reports the current that the drive asks for and the
current that it draws, and lowers the duty to the drive's share of what the bank's limiter allows.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from ..blocks._bank import bus_node
from ..blocks._framework.node import Node
from ..blocks._physics.shaft import shaft_node
from ..blocks._physics.summation import CURRENT_SUM
from ._drive_diagram import DriveDiagram, limiter_node
from ._machine import Measured, assumed_fuse, user_nodes
from ._topology import BankEntry
from ._wiring import Netlist, Port, named, place, place_by_label

if TYPE_CHECKING:
    from ._robot import Robot


def robot_netlist(robot: "Robot", measured: Measured) -> Netlist:
    """The blocks and the inputs of a robot."""
    topology = robot._topology()
    diagrams = {name: DriveDiagram(topology, name, measured) for name in topology.drives}
    nodes, ports = [], [Port("command", name) for name in topology.drives]

    for bank in topology.banks.values():
        for name in bank.drives:
            nodes += diagrams[name].nodes()
            if bank.part.limiter:
                nodes.append(_port(bank, diagrams[name]))
        nodes += _bank_firmware(bank) + _bank_circuit(bank)

    for shaft in topology.shafts:
        if named(shaft, "speed") in measured:
            ports.append(Port("speed", shaft))
            continue
        ports += [Port("load_torque", shaft), Port("locked", shaft)]
        if shaft in robot.shafts:  # any other is part of its one motor's block
            nodes.append(_shared_shaft(robot, shaft))

    for link in dict.fromkeys(bank.link for bank in topology.banks.values()):
        currents = tuple(named(bank.name, "supply_current") for bank in topology.banks.values() if bank.link == link)
        nodes.append(place(CURRENT_SUM, link, "sum", terms=currents, total=named(link, "supply_current")))
        if named(link, "link_voltage") in measured:
            ports.append(Port("link_voltage", link))
        else:
            nodes.append(place(robot.links[link]._node(), link, "link"))

    ports.append(Port("ambient"))
    added = [place(node, "", name) for name, node in user_nodes(robot.blocks).items()]
    added += [node for diagram in diagrams.values() for node in diagram.user_nodes()]
    return Netlist(nodes, {named(port.owner, port.field): port for port in ports}).with_blocks(added)


def _of_each_drive(bank: BankEntry, signal: str) -> tuple[str, ...]:
    """The labels of one signal of every drive in a bank."""
    return tuple(named(drive, signal) for drive in bank.drives)


def _port(bank: BankEntry, diagram: DriveDiagram) -> Node:
    request = diagram.clamp_outputs()
    return place(
        bank.part.monitor._port_node(diagram.drive._informed_monitor()),
        diagram.name,
        "port",
        **diagram.readings(),
        requested_duty=request["duty"],
        requested_coast=request["coast"],
        allowed_current=named(bank.name, "share"),
        demanded_current=named(diagram.name, "bank_demand"),
        estimated_current=named(diagram.name, "bank_draw"),
    )


def _bank_firmware(bank: BankEntry) -> list[Node]:
    """A bank's monitor, its limiter, and the sharing of the allowed current. Without a limiter there is none."""
    fuse = assumed_fuse(bank.part.monitor.fuse, bank.part.fuse)
    if not (bank.part.limiter and fuse):
        return []
    monitor = replace(bank.part.monitor, fuse=fuse)
    monitor_node = monitor._node(fuse)
    limiter = limiter_node(bank.part.limiter, monitor_node.sample_time)
    demands, draws = _of_each_drive(bank, "bank_demand"), _of_each_drive(bank, "bank_draw")
    return [
        place(monitor_node, bank.name, "monitor", demands=demands, draws=draws),
        place_by_label(limiter, bank.name, "limiter", link_voltage=named(bank.link, "link_voltage"), ambient="ambient"),
        place(monitor._share_node(), bank.name, "sharing", demands=demands),
    ]


def _bank_circuit(bank: BankEntry) -> list[Node]:
    """A bank's bus, and its fuse if it has one."""
    currents = _of_each_drive(bank, "supply_current")
    if not bank.part.fuse:
        return [place(CURRENT_SUM, bank.name, "bus", terms=currents, total=named(bank.name, "supply_current"))]
    bus, link_voltage = bus_node(bank.part.heating), named(bank.link, "link_voltage")
    pulses = _of_each_drive(bank, "supply_rms")
    return [
        place(bus, bank.name, "bus", link_voltage=link_voltage, currents=currents, pulses=pulses),
        place_by_label(bank.part.fuse._node(), bank.name, "fuse", link_voltage=link_voltage, ambient="ambient"),
    ]


def _shared_shaft(robot: "Robot", shaft: str) -> Node:
    """One block with the inertia, the friction and the stops of all the motors that turn a shaft."""
    drives = robot.shafts[shaft]
    motors = [robot.drives[name].motor for name in drives]
    node = shaft_node([motor._shaft for motor in motors], [motor.stops for motor in motors])
    return place(node, shaft, "shaft", torques=tuple(named(name, "torque") for name in drives))
