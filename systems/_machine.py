"""What a drive and a robot have in common."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Self

import control

from ..blocks import Element, roles
from ..blocks._framework import checks as check
from ..blocks._framework.element import foreign_node
from ..blocks._framework.node import Node
from ._scenario import Scenario
from ._topology import Topology
from ._wiring import Netlist

Measured = Mapping[str, Any]  # by label: the values that a scenario gives, or None if they could be any
NOTHING: Measured = {}


class Machine(ABC):
    """Parameters that make a closed loop. Its parts have owners' names; in a lone drive each is ""."""

    blocks: Sequence[Any]

    @abstractmethod
    def _netlist(self, measured: Measured = NOTHING) -> Netlist:
        """The blocks. A speed or link voltage whose label is in `measured` is an input instead."""

    @abstractmethod
    def _topology(self) -> Topology:
        """Its drives, banks, links and shafts, and how they are connected."""

    def _paths(self, kind: str) -> dict[str, str]:  # TRANSITIONAL
        if kind == "shaft":
            return {entry.shaft: entry.prefix for entry in self._topology().drives.values()}
        return {name: entry.prefix for name, entry in getattr(self._topology(), f"{kind}s").items()}

    def _feed(self, drive: str) -> tuple[str, str, str]:  # TRANSITIONAL
        entry = self._topology().drives[drive]
        return entry.shaft, entry.link, entry.supply_signal

    @abstractmethod
    def freeze_monitor(self) -> Self: ...

    def _addressed(self, scenario: Scenario) -> Scenario:
        """The scenario, with each input under the name of the part that takes it."""
        return scenario

    def system(self, name: str | None = None) -> control.InterconnectedSystem:
        """The closed loop as a flat python-control diagram, whose zero state is at rest and at 25 °C.

        python-control cannot mix sampled blocks with continuous ones: under its solvers they run continuously.
        `simulate` samples them, also inside a diagram of your own.
        """
        return self._netlist().connect(name or type(self).__name__.lower())


def check_limiter(limiter: Any) -> roles.Limiter | None:
    """The role of what was given as a limiter, which must have one."""
    if limiter is None:
        return None
    if isinstance(limiter, Element) and (role := limiter._node().role(roles.Limiter)):
        return role
    raise TypeError(f"limiter must be None, or an Element that declares roles.Limiter, got {limiter!r:.80}")


def check_blocks(machine: Machine) -> None:
    """Check a machine's further blocks, and store them as a tuple."""
    check.instance("blocks", machine.blocks, tuple, list)
    for block in machine.blocks:
        check.instance("each of blocks", block, Element, control.NonlinearIOSystem, control.TransferFunction)
    object.__setattr__(machine, "blocks", tuple(machine.blocks))
    by_name(machine.blocks)


def by_name(blocks: Sequence[Any]) -> dict[str, Any]:
    """An element goes by its class, in snake case. A system goes by its name or, if it has none, its first output."""
    found = {}
    for block in blocks:
        if isinstance(block, Element):
            name = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z0-9])(?=[A-Z][a-z])", "_", type(block).__name__).lower()
        else:
            unnamed = re.match(r"sys\[\d+\]", block.name) and block.output_labels
            name = block.output_labels[0] if unnamed else block.name
        if name in found:
            raise ValueError(f"two of blocks are called {name!r}; give one another name, as in element.block(name)")
        found[name] = block
    return found


def nodes_of(blocks: Sequence[Any]) -> dict[str, Node]:
    return {name: b._node() if isinstance(b, Element) else foreign_node(b) for name, b in by_name(blocks).items()}
