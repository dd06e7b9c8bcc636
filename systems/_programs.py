"""Gets the engine's `Program` for a drive, a robot or a user's diagram.

A program is the list of a diagram's equations in running order. It holds none of the elements' parameters, so drives
that differ only in their numbers share one. A sweep therefore builds its python-control diagram only once.
"""

from collections.abc import Callable, Collection, Hashable, Iterator, Mapping

import control
import numpy as np

from ..blocks import roles
from ..blocks._framework.node import Node
from ..blocks._motor import METER
from ._engine.flatten import flatten
from ._engine.program import Program
from ._wiring import Netlist

_CACHE: dict[Hashable, tuple[Program, dict[str, Node]]] = {}
_CACHE_SIZE = 256  # only a matter of speed and memory


def program_of_diagram(system: control.InputOutputSystem, ramped: Collection[str]) -> tuple[Program, dict[str, Node]]:
    """The program of any python-control system, and its declared blocks by name. `ramped` inputs become states."""
    return flatten(system, ramped, _missing_meters)


def program_of_netlist(netlist: Netlist, ramped: Collection[str]) -> tuple[Program, dict[str, Node]]:
    """As `program_of_diagram`, but from the cache if a netlist with the same structure has been seen."""
    key = tuple(map(_structure, netlist.nodes)), tuple(netlist.ports), tuple(ramped)
    if (cached := _CACHE.get(key)) is None:
        if len(_CACHE) >= _CACHE_SIZE:
            _CACHE.clear()
        cached = _CACHE[key] = program_of_diagram(netlist.connect("diagram"), ramped)
    program, cached_blocks = cached
    # The cached blocks have the constants of the first netlist, so this one's take their places.
    return program, cached_blocks | {node.name: node for node in netlist.nodes if node.system is None}


def _structure(node: Node) -> Hashable:
    """Everything about a block that a program depends on."""
    return (
        node.name,
        node.calls,
        tuple(node.inputs.items()),
        tuple(node.outputs.items()),
        tuple(node.labels.items()),
        node.switch,
        bool(node.sample_time),
        tuple(node.instant),
        tuple(node.hidden),
        tuple(node.optional),
        tuple(map(type, node.roles)),
        tuple(len(value) for value in node.constants.values() if isinstance(value, list)),
        _contents(node.system),
    )


def _contents(system: control.InputOutputSystem | None) -> Hashable:
    """What a program copies from a python-control system. Its identity is not enough, since it can change in place."""
    if isinstance(system, control.TransferFunction):
        polynomials = (polynomial for part in (system.num, system.den) for row in part for polynomial in row)
        return system.dt, *map(tuple, polynomials)
    if isinstance(system, control.StateSpace):
        matrices = (np.asarray(matrix).tobytes() for matrix in (system.A, system.B, system.C, system.D))
        return system.dt, *system.state_labels, *matrices
    if isinstance(system, control.InterconnectedSystem):
        params = ((key, id(value)) for key, value in system.params.items())
        return system, *params, *map(_contents, system.syslist)
    return system


def _missing_meters(blocks: Mapping[str, Node], wire: Callable[[str], object]) -> Iterator[Node]:
    """A meter for each motor of a hand-wired diagram that has none, so that its torque counts in the summary.

    The commanded direction is taken from the duty of the motor's bridge or, if it has none, from its current. `wire`
    gives equal results for two names, each of the form "block.port", if they are connected.
    """
    metered_torques, duty_by_current = set(), {}
    for block, node in blocks.items():
        if meter := node.role(roles.Meter):
            metered_torques.add(wire(f"{block}.{meter.torque}"))
        if bridge := node.role(roles.Bridge):
            duty_by_current[wire(f"{block}.{bridge.current}")] = f"{block}.{bridge.duty}"
    for block, node in blocks.items():
        if motor := node.role(roles.Motor):
            torque, current = f"{block}.{motor.torque}", f"{block}.{motor.current}"
            if wire(torque) not in metered_torques:
                direction = duty_by_current.get(wire(current), current)
                yield METER._replace(name=f"{block}_meter", labels={"command": direction, "torque": torque})
