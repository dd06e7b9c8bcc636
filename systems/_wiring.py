"""From named blocks to a python-control diagram."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any, NamedTuple

import control

from ..blocks._node import Block, Node

UNEXPORTED = ("inductance", "resistance_rise")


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
        labels = {port: named(owner, node.label(port)) for port in node.inputs + node.outputs} | labels
    return node._replace(name=named(owner, name), labels={**node.labels, **labels})


class Netlist(NamedTuple):
    """Blocks that are joined wherever their labels match."""

    nodes: list[Node]
    ports: dict[str, Port]

    def connect(self, name: str) -> control.InterconnectedSystem:
        """The diagram. Unlike ``control.interconnect``, it refuses a signal with no source or with two."""
        sources: dict[str, tuple[int, int]] = {}
        exported = []
        for k, node in enumerate(self.nodes):
            for j, port in enumerate(node.outputs):
                label = node.label(port)
                if label in sources or label in self.ports:
                    raise ValueError(f"two signals are called {label!r}: rename a drive, shaft, bank or link")
                sources[label] = (k, j)
                if port not in UNEXPORTED:
                    exported.append(label)
        connections, feeds = [], {label: [] for label in self.ports}
        for k, node in enumerate(self.nodes):
            for j, label in enumerate(node.input_labels):
                if label in feeds:
                    feeds[label].append((k, j))
                else:
                    connections.append([(k, j), sources[label]])
        return control.InterconnectedSystem(
            [Block(node) for node in self.nodes],
            connections=connections,
            inplist=list(feeds.values()),
            outlist=[sources[label] for label in exported],
            inputs=list(feeds),
            outputs=exported,
            name=name,
        )


class Machine(ABC):
    """Parameters that make a closed loop."""

    @abstractmethod
    def _netlist(self, measured: Collection[str] = ()) -> Netlist:
        """The blocks. A speed or link voltage whose label is in `measured` is an input instead."""

    def system(self, name: str | None = None) -> control.InterconnectedSystem:
        """The closed loop as a flat python-control diagram, whose zero state is at rest and at 25 °C.

        python-control cannot mix sampled blocks with continuous ones: under its solvers a sampled
        monitor runs continuously. `simulate` samples it, also inside a diagram of your own.
        """
        return self._netlist().connect(name or type(self).__name__.lower())
