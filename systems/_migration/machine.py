"""Reassembles a drive or a robot from the blocks of its diagram, by the names that the old releases gave them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ...blocks import BankMonitor
from .._drive import Drive
from .._robot import Bank, Robot
from .._wiring import named

_NO_STOP = 1e30  # rad; what a stored shaft has in place of an infinite stop


class StoredBlock(NamedTuple):
    """What is needed of a block in an old pickle."""

    name: str
    inputs: tuple[str, ...]  # ports
    labels: Mapping[str, Any]  # by port: its signal, or a tuple of signals
    constants: Mapping[str, Any]
    element: Any  # None for a block that only a robot or a drive makes, such as a bank's bus

    def owners(self, port: str, signal: str) -> list[str]:
        """The drives or banks whose `signal` a port reads."""
        labels = self.labels[port]
        return [label.removesuffix(f"_{signal}") for label in ([labels] if isinstance(labels, str) else labels)]


Blocks = Mapping[str, StoredBlock]  # by name


def blocks_of_kind(blocks: Blocks, kind: str) -> dict[str, StoredBlock]:
    """A robot's blocks that are called ``<owner>_<kind>``, by owner."""
    return {name.removesuffix(f"_{kind}"): block for name, block in blocks.items() if name.endswith(f"_{kind}")}


def assemble(blocks: Blocks) -> Drive | Robot:
    """The machine that has these blocks, without its user's further blocks. Raises KeyError if there is none."""
    return _drive(blocks, "") if "scale" in blocks else _robot(blocks)


def _element(blocks: Blocks, owner: str, kind: str) -> Any:
    block = blocks.get(named(owner, kind))
    return block.element if block else None


def _drive(blocks: Blocks, name: str) -> Drive:
    sensors = {signal: _element(blocks, name, f"{signal}_sensor") for signal in ("speed", "link_voltage", "current")}
    return Drive(
        motor=blocks[named(name, "motor")].element,
        bridge=blocks[named(name, "scale")].element,  # the bridge's own block has the link written into its element
        fuse=blocks[named(name, "fuse")].element,
        link=_element(blocks, name, "link"),
        limiter=_element(blocks, name, "limiter"),
        monitor=blocks[named(name, "monitor")].element,
        slew=_element(blocks, name, "slew"),
        sensors={signal: sensor for signal, sensor in sensors.items() if sensor},
    )


def _robot(blocks: Blocks) -> Robot:
    drives = {name: _drive(blocks, name) for name in blocks_of_kind(blocks, "scale")}
    shafts = {}
    for name, shaft in blocks_of_kind(blocks, "shaft").items():
        shafts[name] = shaft.owners("torques", "torque")
        if "lowest" in shaft.constants:  # the motors on a shared shaft were stored without their stops
            ends = shaft.constants["lowest"], shaft.constants["highest"]
            stops = tuple(end if abs(end) < _NO_STOP else end * float("inf") for end in ends)
            first = drives[shafts[name][0]]
            drives[shafts[name][0]] = replace(first, motor=replace(first.motor, stops=stops))
    banks, links = {}, {}
    for link, current_sum in blocks_of_kind(blocks, "sum").items():
        links[link] = blocks[f"{link}_link"].element
        for name in current_sum.owners("terms", "supply_current"):
            bus, fuse = blocks[f"{name}_bus"], _element(blocks, name, "fuse")
            members = bus.owners("currents" if fuse else "terms", "supply_current")
            banks[name] = Bank(
                drives={member: drives[member] for member in members},
                fuse=fuse,
                limiter=_element(blocks, name, "limiter"),
                monitor=_element(blocks, name, "monitor") or BankMonitor(),
                heating="pulses" if "pulses" in bus.inputs else "mean",
                link=link,
            )
    if not banks:
        raise KeyError("these blocks are no drive's or robot's")
    return Robot(banks, links, shafts)
