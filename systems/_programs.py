"""The engine's program for a drive, a robot or a user's diagram."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import control
import numpy as np

from ..blocks import roles
from ..blocks._framework.node import Node
from ..blocks._motor import METER
from ._engine.flatten import flatten
from ._engine.program import Program
from ._wiring import Netlist

_PROGRAMS: dict[Any, tuple[Program, dict[str, Node]]] = {}
_MOST_PROGRAMS = 256


def of_diagram(system: Any, ramped: Collection[str]) -> tuple[Program, dict[str, Node]]:
    return flatten(system, ramped, _missing_meters)


def of_netlist(netlist: Netlist, ramped: Collection[str]) -> tuple[Program, dict[str, Node]]:
    """Flatten the netlist's diagram, or recall the result for the same blocks and wires."""
    key = *map(_structure, netlist.nodes), *netlist.ports, tuple(ramped)
    if (found := _PROGRAMS.get(key)) is None:
        if len(_PROGRAMS) >= _MOST_PROGRAMS:
            _PROGRAMS.clear()
        found = _PROGRAMS[key] = of_diagram(netlist.connect("diagram"), ramped)
    return found[0], found[1] | {node.name: node for node in netlist.nodes if node.system is None}


def _structure(node: Node) -> tuple[Any, ...]:
    """All of a block that a program depends on."""
    lengths = (len(value) for value in node.constants.values() if isinstance(value, list))
    ports = *node.inputs.items(), None, *node.outputs.items(), None, *node.labels.items()
    options = node.switch, bool(node.sample_time), tuple(node.instant), tuple(node.hidden), tuple(node.optional)
    return node.name, node.calls, *ports, *options, *map(type, node.roles), *lengths, _contents(node.system)


def _contents(system: Any) -> Any:
    """A python-control system can be changed in place. A program has copied this much of it."""
    if isinstance(system, control.TransferFunction):
        return system.dt, *(tuple(p) for part in (system.num, system.den) for row in part for p in row)
    if isinstance(system, control.StateSpace):
        return (
            system.dt,
            *system.state_labels,
            *(np.asarray(m).tobytes() for m in (system.A, system.B, system.C, system.D)),
        )
    if isinstance(system, control.InterconnectedSystem):
        return system, *((key, id(value)) for key, value in system.params.items()), *map(_contents, system.syslist)
    return system


def _missing_meters(blocks: Mapping[str, Node], wire: Callable[[str], object]) -> Iterator[Node]:
    """For each motor that has no meter, one that takes the direction from its bridge or else from its current."""
    metered = {wire(f"{b}.{role.torque}") for b, node in blocks.items() if (role := node.role(roles.Meter))}
    duties = {wire(f"{b}.{r.current}"): f"{b}.{r.duty}" for b, node in blocks.items() if (r := node.role(roles.Bridge))}
    for block, node in blocks.items():
        if (motor := node.role(roles.Motor)) and wire(torque := f"{block}.{motor.torque}") not in metered:
            current = f"{block}.{motor.current}"
            labels = {"command": duties.get(wire(current), current), "torque": torque}
            yield METER._replace(name=f"{block}_meter", labels=labels)
