"""Removes a user's controllers and load models from a machine, so that a scenario can set every input."""

from typing import TypeVar

from ._machine import Machine, by_name
from ._parameters import parameter, with_parameters
from ._scenario import DEFAULTS
from ._wiring import named

M = TypeVar("M", bound=Machine)


def with_open_inputs(machine: M) -> M:
    """A copy without the user's blocks that take over a standard input, such as ``command`` or ``load_torque``.

    A user's block that then feeds nothing, such as a controller's filter, is removed too, unless it has a role.
    """
    # A robot holds blocks itself, under the name "", and so does each of its drives.
    prefixes = {"": ""} | {name: entry.prefix for name, entry in machine._topology().drives.items()}
    blocks = {owner: by_name(parameter(machine, prefix).blocks) for owner, prefix in prefixes.items()}
    user_blocks = {named(owner, name) for owner in blocks for name in blocks[owner]}

    bare = with_parameters(machine, {prefix + "blocks": () for prefix in prefixes.values()})
    standard_inputs = {label for label, port in bare._netlist().ports.items() if port.field in DEFAULTS}
    kept = [node for node in machine._netlist().nodes if standard_inputs.isdisjoint(node.output_labels)]
    for _ in user_blocks:  # each pass removes the last block of a chain, and no chain is longer than this
        read = {label for node in kept for label in node.input_labels}
        kept = [node for node in kept if node.name not in user_blocks or node.roles or read & set(node.output_labels)]

    kept_names = {node.name for node in kept}
    changes = {
        prefix + "blocks": [block for name, block in blocks[owner].items() if named(owner, name) in kept_names]
        for owner, prefix in prefixes.items()
    }
    return with_parameters(machine, changes)
