"""From named blocks to a python-control diagram."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import control

from ..blocks._framework.element import block_of
from ..blocks._framework.node import Node


class Port(NamedTuple):
    """An input of a diagram: the scenario's field that feeds it, and the part that it concerns."""

    field: str
    owner: str = ""


def named(owner: str, name: str) -> str:
    """The name of a block or signal that belongs to a part of a robot, or to a lone drive ("")."""
    return f"{owner}_{name}" if owner else name


def place(node: Node, owner: str, name: str, **labels: Any) -> Node:
    """A block of `owner`'s, on that owner's signals except where `labels` says otherwise."""
    if owner:
        labels = {port: named(owner, node.label(port)) for port in (*node.inputs, *node.outputs)} | labels
    return node._replace(owner=owner, name=named(owner, name), labels={**node.labels, **labels})


def place_by_label(node: Node, owner: str, name: str, **shared: str) -> Node:
    """`place` a user's block, which names the owner's signals, or some that the owner has `shared` with others."""
    labels = {port: shared[label] for port in (*node.inputs, *node.outputs) if (label := node.label(port)) in shared}
    return place(node, owner, name, **labels)


class Netlist(NamedTuple):
    """Blocks that are joined wherever their labels match."""

    nodes: list[Node]
    ports: dict[str, Port]

    def joined(self, further: Sequence[Node]) -> "Netlist":
        """With users' blocks. One that writes an input takes it over; what no block writes becomes an input."""
        nodes = [*further, *self.nodes]
        taken = {label for node in further for label in node.output_labels}
        ports = {label: port for label, port in self.ports.items() if label not in taken}
        known = {label for node in nodes for label in node.output_labels} | ports.keys()
        unfed = {label: Port(label) for node in nodes for label in node.input_labels if label not in known}
        return Netlist(nodes, ports | unfed)

    def connect(self, name: str) -> control.InterconnectedSystem:
        """The diagram. Unlike ``control.interconnect``, it refuses a signal with no source or with two."""
        sources: dict[str, tuple[int, int]] = {}
        exported, names = [], [node.name for node in self.nodes]
        for k, node in enumerate(self.nodes):
            if names.index(node.name) != k:
                raise ValueError(f"two blocks are called {node.name!r}: rename one")
            for j, port in enumerate(node.outputs):
                label = node.label(port)
                if label in sources or label in self.ports:
                    raise ValueError(
                        f"two signals are called {label!r}: rename a block's output, or a drive, shaft, bank or link"
                    )
                sources[label] = (k, j)
                if port not in node.hidden:
                    exported.append(label)
        connections, feeds = [], {label: [] for label in self.ports}
        for k, node in enumerate(self.nodes):
            for j, label in enumerate(node.input_labels):
                if label in feeds:
                    feeds[label].append((k, j))
                else:
                    connections.append([(k, j), sources[label]])
        return control.InterconnectedSystem(
            [block_of(node) for node in self.nodes],
            connections=connections,
            inplist=list(feeds.values()),
            outlist=[sources[label] for label in exported],
            inputs=list(feeds),
            outputs=exported,
            name=name,
            params={},  # so that each block keeps its own
        )
