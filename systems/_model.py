"""Joins a system to a scenario: the program, its parameters, and the table of its inputs."""

from dataclasses import replace
from typing import Any, NamedTuple

import control
import numpy as np

from ..blocks import _checks as check
from ..blocks._node import ROOM, Node
from ._drive import Drive
from ._engine.evaluate import probe
from ._engine.flatten import OPTIONAL, flatten
from ._engine.program import Program
from ._robot import Robot
from ._scenario import DEFAULTS, MEASURED, Scenario, held, owned
from ._wiring import Netlist, Port, named

System = Drive | Robot | control.InputOutputSystem

_PROGRAMS: dict[Any, Program] = {}
_MOST_PROGRAMS = 256


class Model(NamedTuple):
    """All that a simulation starts from."""

    program: Program
    nodes: list[Node]  # our blocks, in the program's order
    values: list[Any]  # at time 0; a NamedTuple of constants sits whole in its first slot
    breaks: check.Array
    driven: list[int]
    levels: check.Array  # a row for each break, a column for each of `driven`


def prepare(system: System, scenario: Scenario) -> Model:
    check.instance("system", system, Drive, Robot, control.NonlinearIOSystem, control.TransferFunction)
    check.instance("scenario", scenario, Scenario)
    if isinstance(system, Robot) and isinstance(commands := scenario.command, dict):
        geared = {
            drive: commands[name] for name, drives in system.shafts.items() if name in commands for drive in drives
        }
        scenario = replace(scenario, command=geared | {k: v for k, v in commands.items() if k not in system.shafts})
    if isinstance(system, Drive | Robot):
        netlist = system._netlist(_measured(system, scenario))
        program, nodes, ports = _program_of(netlist), netlist.nodes, netlist.ports
    else:
        ports = {label: Port(label) for label in system.input_labels}
        program, nodes = flatten(system, [label for label in _measured(system, scenario) if label in ports])

    values: list[Any] = [0.0] * program.size
    for slot, value in program.fixed.items():
        values[slot] = value
    for node, slots in zip(nodes, program.slots, strict=True):
        for name, value in node.constants.items():
            if isinstance(value, list):
                values[slots[name][0] : slots[name][-1] + 1] = value
            else:
                values[slots[name]] = value
    for index, clock in program.clocks.items():
        values[clock + 1] = nodes[index].period

    breaks, driven, levels = _tabulate(program, ports, scenario)
    for slot, level in zip(driven, levels[0].tolist(), strict=True):
        values[slot] = level
    _warm(program, values, scenario)
    return Model(program, nodes, values, breaks, driven, levels)


def _measured(system: System, scenario: Scenario) -> list[str]:
    """The labels of the signals that the scenario gives as measured."""
    labels = []
    for name in MEASURED:
        value = getattr(scenario, name)
        if isinstance(value, dict):
            labels += [named(owner, name) for owner in value]
        elif value is not None:
            owners = [*system.drives, *system.shafts, *system.links] if isinstance(system, Robot) else [""]
            labels += [named(owner, name) for owner in owners]
    return labels


def _program_of(netlist: Netlist) -> Program:
    """Flatten the netlist's diagram, or recall the result for the same blocks and wires."""
    key = tuple(
        (
            n.name,
            n.equations,
            n.switch,
            n.inputs,
            n.instant,
            bool(n.period),
            *n.labels.items(),
            len(n.constants.get("derating", ())),
        )
        for n in netlist.nodes
    )
    if (program := _PROGRAMS.get(key)) is None:
        if len(_PROGRAMS) >= _MOST_PROGRAMS:
            _PROGRAMS.clear()
        ramped = [label for label, port in netlist.ports.items() if port.field in MEASURED]
        program = _PROGRAMS[key] = flatten(netlist.connect("diagram"), ramped)[0]
    return program


def _inputs(program: Program, ports: dict[str, Port], scenario: Scenario) -> dict[str, Any]:
    """The scenario's signal for each input. Nothing that it gives may go unused."""
    for label in scenario.inputs:
        check.choice("input", label, ports)
        if ports[label].field in DEFAULTS and (ports[label].owner or label in DEFAULTS):
            raise ValueError(f"give {label!r} through the scenario's {ports[label].field}=, not in inputs=")
    for name in (*DEFAULTS, *MEASURED):
        value, owners = getattr(scenario, name), [port.owner for port in ports.values() if port.field == name]
        if isinstance(value, dict):
            for owner in value:
                check.choice(f"name in {name}", owner, [owner for owner in owners if owner])
        elif not owners and value is not None and not np.array_equal(value, DEFAULTS.get(name, np.nan)):
            raise ValueError(f"the scenario gives {name}, but the diagram's inputs are {', '.join(ports) or 'none'}")
    signals = {}
    for label, (name, owner) in ports.items():
        if label in program.states or name in DEFAULTS:
            signals[label] = owned(getattr(scenario, name), owner, DEFAULTS.get(name))
        elif label in scenario.inputs:
            signals[label] = scenario.inputs[label]
        elif any(slots.get(port) == program.inputs[label] for slots in program.slots for port in OPTIONAL):
            signals[label] = 0.0
        else:
            raise ValueError(f"the diagram's input {label!r} has no value: give Scenario(inputs={{{label!r}: ...}})")
    return signals


def _tabulate(
    program: Program, ports: dict[str, Port], scenario: Scenario
) -> tuple[check.Array, list[int], check.Array]:
    """The inputs at each time that one changes. After the scenario's end they keep their last values."""
    signals = _inputs(program, ports, scenario)
    times = [signal[:, 0] for signal in signals.values() if not isinstance(signal, float)]
    breaks = np.unique(np.concatenate([[0.0, scenario.duration], *times])) if times else np.zeros(1)
    breaks = breaks[breaks <= scenario.duration]
    driven, columns = [], []
    for label, signal in signals.items():
        driven.append(program.inputs[label])
        if label in program.states and not isinstance(signal, float):
            level = np.interp(breaks, signal[:, 0], signal[:, 1])
            driven.append(program.inputs[label] + 1)
            columns += [level, np.append(np.diff(level) / np.diff(breaks), 0.0)]
        else:
            columns.append(held(signal, DEFAULTS.get(ports[label].field, 0.0), breaks))
    return breaks, driven, np.reshape(columns, (len(driven), len(breaks))).T.copy()


def _warm(program: Program, values: list[Any], scenario: Scenario) -> None:
    """Start each fuse and each estimate at its initial temperature."""
    thermal = program.blocks_with("temperature_rise").items()
    owners = {block: block.rpartition("_")[0] or block for block, _ in thermal}
    for name in ("initial_temperature", "initial_estimate"):
        given = getattr(scenario, name)
        takers = [owners[b] for b, slots in thermal if name == "initial_temperature" or "tripped" not in slots]
        if given is not None and not takers:
            raise ValueError(f"the scenario gives {name}, but the diagram has nothing that it applies to")
        for owner in given if isinstance(given, dict) else ():
            check.choice(f"name in {name}", owner, dict.fromkeys(takers))
    # In a user's diagram the ambient may be a block's output.
    direct = all(slots["ambient"] in program.inputs.values() for _, slots in thermal if "tripped" in slots)
    known = values if direct else probe(program, values, {})[0]
    for block, slots in thermal:
        start = owned(scenario.initial_temperature, owners[block], None)
        if "tripped" not in slots and (estimate := owned(scenario.initial_estimate, owners[block], None)) is not None:
            start = estimate
        values[slots["temperature_rise"]] = (known[slots["ambient"]] if start is None else start) - ROOM
