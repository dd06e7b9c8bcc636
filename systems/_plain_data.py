"""Turns python-control systems into plain data that can be pickled, and back.

Most of python-control's systems hold local functions, which `pickle` refuses. The blocks that a machine makes hold
private classes, which a stored file must not name. Each system is therefore stored as a dict of its name, its labels
and what defines it:

====================  ========================================================================
a linear system       its matrices or polynomials, and its sample time
a nonlinear system    its two functions, its ``params`` and its sample time
a diagram             its blocks, each stored in this way, and its three connection matrices
an element's block    the block, which pickles as its element
a machine's block     the `Drive` or `Robot` whose ``system()`` made it, and the block's name
====================  ========================================================================

A function pickles by its name, so it must be defined at the top of a module: a lambda does not pickle. A system of any
other class is left as it is.
"""

from typing import Any

import control

from ..blocks._framework.block import Block, block_of

_KIND = "stored_system"  # the key that marks such a dict


def to_plain_data(system: Any) -> Any:
    """A python-control system in a form that pickles. Anything else, such as a `Drive`, is returned as it is."""
    if not isinstance(system, control.InputOutputSystem) or (data := _definition(system)) is None:
        return system
    labels = {"name": system.name, "inputs": system.input_labels, "outputs": system.output_labels}
    if system.nstates:
        labels["states"] = system.state_labels
    return data | {"labels": labels}


def _definition(system: Any) -> dict[str, Any] | None:
    """What defines a system, apart from its labels. None if the system has to be pickled whole."""
    if isinstance(system, control.TransferFunction):
        return {_KIND: "transfer function", "num": system.num, "den": system.den, "dt": system.dt}
    if isinstance(system, control.StateSpace):  # this includes a diagram whose blocks are all linear
        return {_KIND: "state space", "matrices": (system.A, system.B, system.C, system.D), "dt": system.dt}
    if isinstance(system, control.InterconnectedSystem):
        return {
            _KIND: "diagram",
            "blocks": [to_plain_data(block) for block in system.syslist],
            "block_index": dict(system.syslist_index),  # python-control renames a block that is used twice
            "connect_map": system.connect_map,
            "input_map": system.input_map,
            "output_map": system.output_map,
            "params": system.params,
            "dt": system.dt,
        }
    if type(system) is control.NonlinearIOSystem:
        update = system.updfcn if system.nstates else None  # for a static system, python-control supplies a lambda
        return {_KIND: "nonlinear", "functions": (update, system.outfcn), "params": system.params, "dt": system.dt}
    if hasattr(system, "_machine"):
        return {_KIND: "machine's block", "machine": system._machine, "block": system.node.name}
    if isinstance(system, Block):
        return {_KIND: "element's block", "block": system}
    return None


def from_plain_data(data: Any) -> Any:
    """The inverse of `to_plain_data`."""
    if not (isinstance(data, dict) and _KIND in data):
        return data
    kind, labels = data[_KIND], data["labels"]
    if kind == "transfer function":
        return control.TransferFunction(data["num"], data["den"], data["dt"], **labels)
    if kind == "state space":
        return control.StateSpace(*data["matrices"], data["dt"], remove_useless_states=False, **labels)
    if kind == "nonlinear":
        return control.NonlinearIOSystem(*data["functions"], params=data["params"], dt=data["dt"], **labels)
    if kind == "diagram":
        return _diagram(data)
    if kind == "machine's block":
        machine = data["machine"]
        block: Any = block_of(next(node for node in machine._netlist().nodes if node.name == data["block"]))
        block._machine = machine
    else:
        block = data["block"]
    block.update_names(**labels)
    return block


def _diagram(data: dict[str, Any]) -> control.InterconnectedSystem:
    blocks = [from_plain_data(block) for block in data["blocks"]]
    diagram = control.InterconnectedSystem(
        blocks, params=data["params"], dt=data["dt"], warn_duplicate=False, **data["labels"]
    )
    diagram.syslist_index = data["block_index"]
    diagram.connect_map = data["connect_map"]
    diagram.input_map = data["input_map"]
    diagram.output_map = data["output_map"]
    return diagram
