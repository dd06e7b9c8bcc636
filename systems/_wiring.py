"""Joins blocks by the labels of their signals, and makes a python-control diagram of them.

A `Node` is a block with a name and a label for each port. An input is connected to the one output that has its label.
In a robot, each label and block name starts with the name of its *owner*: the drive, bank, link or shaft that it
belongs to. In a lone drive the owner's name is "", and nothing is put in front.
"""

from collections.abc import Sequence
from typing import NamedTuple

import control

from ..blocks._framework.block import block_of
from ..blocks._framework.node import Node


class Port(NamedTuple):
    """An input of a diagram: the field of the scenario that feeds it, and the owner that it is for."""

    field: str
    owner: str = ""


def named(owner: str, name: str) -> str:
    """The full name of an owner's block or signal, such as "left_current"."""
    return f"{owner}_{name}" if owner else name


def place(node: Node, owner: str, name: str, **labels: str | tuple[str, ...]) -> Node:
    """Make a node the owner's block `name`, on the owner's signals.

    `labels` gives, by port, the full label of each signal that is another's. A port that takes a sequence of signals
    gets a tuple of labels.
    """
    if owner:
        labels = {port: named(owner, node.label(port)) for port in (*node.inputs, *node.outputs)} | labels
    return node._replace(owner=owner, name=named(owner, name), labels={**node.labels, **labels})


def place_by_label(node: Node, owner: str, name: str, **shared: str) -> Node:
    """Like `place`, for a block whose ports are not known, such as a user's.

    `shared` maps the label that a signal has in a lone drive, such as "speed", to its full label.
    """
    ports = (*node.inputs, *node.outputs)
    labels = {port: shared[node.label(port)] for port in ports if node.label(port) in shared}
    return place(node, owner, name, **labels)


class Netlist(NamedTuple):
    """The blocks of a diagram, and its inputs by label."""

    nodes: list[Node]
    ports: dict[str, Port]

    def with_blocks(self, added: Sequence[Node]) -> "Netlist":
        """Add a user's blocks.

        An input of the diagram that one of them outputs is an input no longer. A signal that some block reads and no
        block outputs becomes a new input.
        """
        nodes = [*added, *self.nodes]
        taken_over = {label for node in added for label in node.output_labels}
        ports = {label: port for label, port in self.ports.items() if label not in taken_over}
        with_source = {label for node in nodes for label in node.output_labels} | ports.keys()
        new_ports = {label: Port(label) for node in nodes for label in node.input_labels if label not in with_source}
        return Netlist(nodes, ports | new_ports)

    def connect(self, name: str) -> control.InterconnectedSystem:
        """The diagram. Two signals with one label are an error, where ``control.interconnect`` would add them up."""
        # python-control addresses a port as (index of the block, index of the port).
        sources: dict[str, tuple[int, int]] = {}
        outputs, block_names = [], set()
        for block_index, node in enumerate(self.nodes):
            if node.name in block_names:
                raise ValueError(f"two blocks are called {node.name!r}: rename one")
            block_names.add(node.name)
            for port_index, port in enumerate(node.outputs):
                label = node.label(port)
                if label in sources or label in self.ports:
                    raise ValueError(
                        f"two signals are called {label!r}: rename a block's output, or a drive, shaft, bank or link"
                    )
                sources[label] = (block_index, port_index)
                if port not in node.hidden:
                    outputs.append(label)

        connections = []
        input_readers: dict[str, list[tuple[int, int]]] = {label: [] for label in self.ports}
        for block_index, node in enumerate(self.nodes):
            for port_index, label in enumerate(node.input_labels):
                if label in input_readers:
                    input_readers[label].append((block_index, port_index))
                else:
                    connections.append([(block_index, port_index), sources[label]])
        return control.InterconnectedSystem(
            [block_of(node) for node in self.nodes],
            connections=connections,
            inplist=list(input_readers.values()),
            outlist=[sources[label] for label in outputs],
            inputs=list(input_readers),
            outputs=outputs,
            name=name,
            params={},  # so that each block keeps its own
        )
