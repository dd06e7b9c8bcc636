"""What a drive and a robot have in common."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import control

from ..blocks import Element, roles
from ..blocks._framework import checks as check
from ..blocks._framework.element import foreign_node
from ..blocks._framework.node import Node
from ._scenario import Scenario
from ._wiring import Netlist

Kind = Literal["drive", "bank", "link", "shaft"]
Measured = Mapping[str, Any]  # by label: the values that a scenario gives, or None if they could be any
NOTHING: Measured = {}


class Machine(ABC):
    """Parameters that make a closed loop. Its parts have owners' names; in a lone drive each is ""."""

    blocks: Sequence[Any]

    @abstractmethod
    def _netlist(self, measured: Measured = NOTHING) -> Netlist:
        """The blocks. A speed or link voltage whose label is in `measured` is an input instead."""

    @abstractmethod
    def _paths(self, kind: Kind) -> dict[str, str]:
        """What goes before the paths of each such part's parameters, by the part's name."""

    @abstractmethod
    def _feed(self, drive: str) -> tuple[str, str, str]:
        """The names of a drive's shaft and link, and of the signal that is its bridge's voltage."""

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
