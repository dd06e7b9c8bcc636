"""What a `Drive` and a `Robot` have in common. Either is called a machine."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Self

import control

from ..blocks import Element, PTCFuse, roles
from ..blocks._framework import checks as check
from ..blocks._framework.block import foreign_node
from ..blocks._framework.node import Node
from ._plain_data import from_plain_data, to_plain_data
from ._scenario import Scenario
from ._topology import Topology
from ._wiring import Netlist

# A block that a user adds to a machine.
UserBlock = Element | control.InputOutputSystem

# The speeds and link voltages that come from a measurement and not from the model, by label. Each has the array of
# values that it will take, or None if those are not known, as in exported firmware.
Measured = Mapping[str, check.Array | None]
NOTHING_MEASURED: Measured = {}


class Machine(ABC):
    """The parameters of a closed loop, from which its block diagram is made."""

    blocks: Sequence[Any]

    @abstractmethod
    def _netlist(self, measured: Measured = NOTHING_MEASURED) -> Netlist:
        """Its blocks and inputs. Each signal in `measured` is an input, in place of the block that models it."""

    @abstractmethod
    def _topology(self) -> Topology:
        """Its drives, banks, links and shafts, and how they are connected."""

    @abstractmethod
    def freeze_monitor(self) -> Self:
        """A copy whose monitors go on assuming today's parts when the real parts are changed."""

    def _with_commands_by_drive(self, scenario: Scenario) -> Scenario:
        """The scenario, with a command that it gives to a shaft passed on to each drive of that shaft."""
        return scenario

    def system(self, name: str | None = None) -> control.InterconnectedSystem:
        """The closed loop as a python-control diagram.

        python-control cannot mix sampled blocks with continuous ones, so under its solvers they run continuously.
        `simulate` samples them, also inside a diagram of your own.

        Parameters
        ----------
        name : str, optional
            The diagram's name. The default is "drive" or "robot".

        Returns
        -------
        control.InterconnectedSystem
            A flat diagram. Its zero state is at rest, with the link charged, at 25 °C.
        """
        diagram = self._netlist().connect(name or type(self).__name__.lower())
        for block in diagram.syslist:
            block._machine = self  # so that `to_plain_data` can store the block as this machine's
        return diagram

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"blocks": tuple(map(to_plain_data, self.blocks))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, blocks=tuple(map(from_plain_data, state.get("blocks", ()))))

    def __copy__(self) -> Self:
        # The default goes through the pickled state, and would build the user's blocks anew.
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin


def check_limiter(limiter: object) -> roles.Limiter | None:
    """Check the value of a ``limiter`` field, and return its role."""
    if limiter is None:
        return None
    if isinstance(limiter, Element) and (role := limiter._node().role(roles.Limiter)):
        return role
    raise TypeError(f"limiter must be None, or an Element that declares roles.Limiter, got {limiter!r:.80}")


def check_fuse(fuse: object, outputs: Sequence[str]) -> None:
    """Check the value of a ``fuse`` field. `outputs` are the signals that the rest of the circuit reads from it."""
    if fuse is None or type(fuse) is PTCFuse:  # the usual case needs no declaration, which keeps sweeps quick
        return
    if not (isinstance(fuse, Element) and (node := fuse._node()).role(roles.Fuse)):
        raise TypeError(f"fuse must be a PTCFuse, another Element that declares roles.Fuse, or None, got {fuse!r:.80}")
    for label in outputs:
        if label not in node.output_labels:
            raise ValueError(f"{type(fuse).__name__} needs the output {label!r}, in ohms, to act on the current")


def assumed_fuse(given: PTCFuse | None, real: object) -> PTCFuse | None:
    """The fuse that a monitor models: the one that it was `given`, or else the `real` one.

    Firmware has the equations of a `PTCFuse` only, so any other real fuse gives None.
    """
    return given or (real if isinstance(real, PTCFuse) else None)


def check_blocks(machine: Machine) -> None:
    """Check a machine's ``blocks`` field, and store it as a tuple."""
    check.instance("blocks", machine.blocks, tuple, list)
    for block in machine.blocks:
        check.instance("each of blocks", block, Element, control.NonlinearIOSystem, control.TransferFunction)
    object.__setattr__(machine, "blocks", tuple(machine.blocks))
    by_name(machine.blocks)  # raises if two have one name


def class_words(element: object) -> list[str]:
    """The words of an object's class name in lower case, such as "pi" and "controller" for a PIController."""
    word_boundary = r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z0-9])(?=[A-Z][a-z])"
    return [word.lower() for word in re.split(word_boundary, type(element).__name__)]


def by_name(blocks: Sequence[UserBlock]) -> dict[str, Any]:
    """A user's blocks, by the names that they have in the diagram and in the paths of their parameters.

    An element is named after its class, in snake case. A python-control system keeps its name or, if it was given
    none, takes that of its first output.
    """
    found = {}
    for block in blocks:
        if isinstance(block, Element):
            name = "_".join(class_words(block))
        elif re.match(r"sys\[\d+\]", block.name) and block.output_labels:
            name = block.output_labels[0]
        else:
            name = block.name
        if name in found:
            raise ValueError(f"two of blocks are called {name!r}; give one another name, as in element.block(name)")
        found[name] = block
    return found


def user_nodes(blocks: Sequence[UserBlock]) -> dict[str, Node]:
    """The nodes of a user's blocks, by name."""
    return {
        name: block._node() if isinstance(block, Element) else foreign_node(block)
        for name, block in by_name(blocks).items()
    }
