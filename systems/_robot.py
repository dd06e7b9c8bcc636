"""Several drives, in banks behind shared fuses, on shared links."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from ..blocks import BankMonitor, DCLink, Element, PTCFuse, parts
from ..blocks._bank import bus_node
from ..blocks._framework import checks as check
from ..blocks._framework.node import Node
from ..blocks._physics.shaft import shaft_node
from ..blocks._physics.summation import CURRENT_SUM
from ._drive import Drive, limiter_node
from ._machine import NOTHING, Machine, Measured, check_blocks, check_limiter, nodes_of
from ._scenario import Scenario
from ._topology import BankEntry, DriveEntry, LinkEntry, ShaftEntry, Topology
from ._wiring import Netlist, Port, named, place, place_by_label


def _check_table(owner: object, name: str, *kinds: type) -> None:
    """Check a field that is a dict by name, and keep a copy of it."""
    table = getattr(owner, name)
    check.instance(name, table, Mapping)
    for key, value in table.items():
        if not (isinstance(key, str) and key.isidentifier()):
            raise ValueError(f"a name in {name} must be like a Python variable's, got {key!r}")
        check.instance(f"{name}[{key!r}]", value, *kinds)
    object.__setattr__(owner, name, dict(table))


@dataclass(frozen=True)
class Bank:
    """Drives that draw their supply current through one fuse.

    The limiter's allowed current is shared equally, and what one motor does not ask for goes to the
    others. Each motor gets the tighter of its own limit and its share.
    """

    drives: Mapping[str, Drive]  #: by name
    fuse: PTCFuse | None = None
    limiter: Element | None = None
    monitor: BankMonitor = BankMonitor()  #: runs only if there is a limiter
    #: the fuse is heated by the supply pulses all in phase (the safe side), or by their mean (as with a
    #: stiff capacitor after the fuse)
    heating: Literal["pulses", "mean"] = "pulses"
    link: str = "main"  #: the name of the robot's link that feeds it

    def __post_init__(self) -> None:
        _check_table(self, "drives", Drive)
        check.instance("fuse", self.fuse, PTCFuse, optional=True)
        check_limiter(self.limiter)
        check.instance("monitor", self.monitor, BankMonitor)
        check.choice("heating", self.heating, ("pulses", "mean"))
        if not self.drives:
            raise ValueError("drives must hold at least one drive, got none")
        if self.limiter and not self.fuse:
            raise ValueError("a bank's limiter needs a fuse to protect, got fuse=None")

    def _each(self, signal: str) -> tuple[str, ...]:
        return tuple(named(drive, signal) for drive in self.drives)

    def _nodes(self, name: str, source: DCLink, shaft_of: Mapping[str, str], measured: Measured) -> list[Node]:
        link = named(self.link, "link_voltage")
        nodes = []
        for drive_name, drive in self.drives.items():
            shaft = shaft_of.get(drive_name, drive_name)
            speed = named(shaft, "speed")
            own = named(drive_name, "own") if self.limiter else drive_name
            nodes += drive._nodes(
                drive_name,
                shaft=shaft,
                turns_itself=shaft == drive_name and speed not in measured,
                sensed=link,
                fed=named(name, "bus_voltage") if self.fuse else link,
                clamped=own,
                link=source,
                stiff=bool(self.fuse) and self.heating == "mean",
                measured=measured,
            )
            if self.limiter:
                labels: dict[str, Any] = {
                    **drive._readings(drive_name, shaft, link, drive._doubts(shaft, link, measured)),
                    "requested_duty": named(own, "duty"),
                    "requested_coast": named(own, "coast"),
                    "allowed_current": named(name, "share"),
                    "demanded_current": named(drive_name, "bank_demand"),
                    "estimated_current": named(drive_name, "bank_draw"),
                }
                nodes.append(place(self.monitor._port_node(drive._informed_monitor()), drive_name, "port", **labels))

        currents = self._each("supply_current")
        if not self.fuse:
            return [*nodes, place(CURRENT_SUM, name, "bus", terms=currents, total=named(name, "supply_current"))]
        if self.limiter:
            monitor, demands = self.monitor._node(self.fuse), self._each("bank_demand")
            nodes.append(place(monitor, name, "monitor", demands=demands, draws=self._each("bank_draw")))
            limiter = limiter_node(self.limiter, monitor.sample_time)
            nodes.append(place_by_label(limiter, name, "limiter", link_voltage=link, ambient="ambient"))
            nodes.append(place(self.monitor._share_node(), name, "sharing", demands=demands))
        pulses = self._each("supply_rms")
        return [
            *nodes,
            place(bus_node(self.heating), name, "bus", link_voltage=link, currents=currents, pulses=pulses),
            place(self.fuse._node(), name, "fuse", ambient="ambient"),
        ]


@dataclass(frozen=True)
class Robot(Machine):
    """Banks of drives on DC links. Whatever takes a `Drive` takes a robot too.

    Each signal has its owner's name in front: ``left_command``, ``left_current``,
    ``bank1_fuse_temperature``, ``main_link_voltage``. Only ``ambient`` is common to all.
    """

    banks: Mapping[str, Bank]  #: by name
    links: Mapping[str, DCLink]  #: by name; a bank is on "main" unless it says otherwise
    #: by name, the drives that are geared to each shared shaft, all turning it the same way. The
    #: shaft, and not they, has the ``speed``, ``load_torque`` and ``locked``, and the ``position`` if one has stops.
    shafts: Mapping[str, Sequence[str]] = field(default_factory=dict)
    blocks: Sequence[Any] = ()  #: as a `Drive`'s, on the signals' whole names

    def __post_init__(self) -> None:
        check_blocks(self)
        _check_table(self, "banks", Bank)
        _check_table(self, "links", DCLink)
        _check_table(self, "shafts", list, tuple)
        object.__setattr__(self, "shafts", {name: tuple(drives) for name, drives in self.shafts.items()})
        if not self.banks:
            raise ValueError("banks must hold at least one bank, got none")
        drives = [name for bank in self.banks.values() for name in bank.drives]
        geared = [name for names in self.shafts.values() for name in names]
        for name, count in Counter([*drives, *self.banks, *self.links, *self.shafts]).items():
            if count > 1:
                raise ValueError(f"each drive, bank, link and shaft needs its own name, got {name!r} {count} times")
        for name in geared:
            check.choice("drive in shafts", name, drives)
        if len(set(geared)) < len(geared) or not all(self.shafts.values()):
            raise ValueError(f"each shaft needs a drive, and a drive is on one shaft, got shafts={self.shafts}")
        for bank in self.banks.values():
            check.choice("link", bank.link, self.links)
            for name, drive in bank.drives.items():
                drive._check_ringing(self.links[bank.link])
                if drive.link not in (None, self.links[bank.link]):
                    raise ValueError(
                        f"drive {name!r} has link={drive.link}, but its bank is on {self.links[bank.link]}; "
                        "give the drive link=None"
                    )
        # With one home for each link, replacing it cannot leave a stale copy in a drive.
        if any(drive.link for drive in self.drives.values()):
            banks = {
                name: replace(bank, drives={key: replace(drive, link=None) for key, drive in bank.drives.items()})
                for name, bank in self.banks.items()
            }
            object.__setattr__(self, "banks", banks)

    @classmethod
    def cortex(
        cls,
        ports: Mapping[int, Drive],
        battery: DCLink,
        *,
        limiter: Element | None = None,
        monitor: BankMonitor | None = None,
        expander_ports: Collection[int] = (),
        expander_battery: DCLink | None = None,
        shafts: Mapping[str, Sequence[str]] | None = None,
    ) -> Self:
        """A VEX Cortex, with drives "port1" to "port10" on the link "main".

        Ports 1 to 5 are "bank1" and 6 to 10 are "bank2". Up to four `expander_ports` go instead through
        a power expander, the bank "expander", on `expander_battery`, the link "second". Each bank has
        an HR16-400, `limiter` and `monitor`.

        The catalogue's VEX bridges count a battery in their `series_resistance`. If `battery` has a
        resistance, lower theirs by as much.
        """
        check.instance("ports", ports, Mapping)
        if not set(ports) <= set(range(1, 11)):
            raise ValueError(f"ports must be numbered 1 to 10, got {list(ports)}")
        if len(expander_ports) > 4 or not set(expander_ports) <= set(ports):
            raise ValueError(f"expander_ports must be at most four of the ports in use, got {list(expander_ports)}")
        if bool(expander_ports) != (expander_battery is not None):
            raise ValueError("expander_ports and expander_battery must be given together")
        members: dict[str, dict[str, Drive]] = {}
        for port in sorted(ports):
            bank = "expander" if port in expander_ports else "bank1" if port <= 5 else "bank2"
            members.setdefault(bank, {})[f"port{port}"] = ports[port]
        banks = {
            name: Bank(
                drives,
                parts.fuse("HR16-400"),
                limiter,
                monitor or BankMonitor(),
                link="second" if name == "expander" else "main",
            )
            for name, drives in members.items()
        }
        links = {"main": battery} | ({"second": expander_battery} if expander_battery else {})
        return cls(banks, links, shafts or {})

    @property
    def drives(self) -> dict[str, Drive]:
        """Every bank's drives, by name."""
        return {name: drive for bank in self.banks.values() for name, drive in bank.drives.items()}

    def freeze_monitor(self) -> Self:
        """This robot with today's parts written into every monitor, which then keeps them if they are replaced."""
        banks = {
            name: replace(
                bank,
                drives={key: drive.freeze_monitor() for key, drive in bank.drives.items()},
                monitor=replace(bank.monitor, fuse=bank.monitor.fuse or bank.fuse),
            )
            for name, bank in self.banks.items()
        }
        return replace(self, banks=banks)

    def _topology(self) -> Topology:
        shared_shaft = {drive: shaft for shaft, geared in self.shafts.items() for drive in geared}
        drives, banks, links, shafts = {}, {}, {}, {}
        for bank_name, bank in self.banks.items():
            banks[bank_name] = BankEntry(bank_name, f"banks.{bank_name}.", bank, bank.link, tuple(bank.drives))
            supply = named(bank_name, "bus_voltage") if bank.fuse else named(bank.link, "link_voltage")
            for name, drive in bank.drives.items():
                prefix = f"banks.{bank_name}.drives.{name}."
                drives[name] = DriveEntry(
                    name, prefix, drive, bank_name, bank.link, shared_shaft.get(name, name), supply
                )
        for name, link in self.links.items():
            fed = tuple(entry.name for entry in drives.values() if entry.link == name)
            links[name] = LinkEntry(name, f"links.{name}.", link, fed)
        for name in dict.fromkeys(entry.shaft for entry in drives.values()):
            shafts[name] = ShaftEntry(name, tuple(entry.name for entry in drives.values() if entry.shaft == name))
        return Topology(drives, banks, links, shafts)

    def _addressed(self, scenario: Scenario) -> Scenario:
        if not isinstance(commands := scenario.command, dict):
            return scenario
        geared = {drive: commands[name] for name, drives in self.shafts.items() if name in commands for drive in drives}
        return replace(scenario, command=geared | {k: v for k, v in commands.items() if k not in self.shafts})

    def _netlist(self, measured: Measured = NOTHING) -> Netlist:
        drives = self.drives
        shaft_of = {drive: shaft for shaft, names in self.shafts.items() for drive in names}
        nodes = []
        for name, bank in self.banks.items():
            nodes += bank._nodes(name, self.links[bank.link], shaft_of, measured)
        ports = [Port("command", name) for name in drives]
        for shaft in dict.fromkeys(shaft_of.get(name, name) for name in drives):
            if named(shaft, "speed") in measured:
                ports.append(Port("speed", shaft))
                continue
            ports += [Port("load_torque", shaft), Port("locked", shaft)]
            if geared := self.shafts.get(shaft):
                motors = [drives[name].motor for name in geared]
                node = shaft_node([motor._shaft for motor in motors], [motor.stops for motor in motors])
                nodes.append(place(node, shaft, "shaft", torques=tuple(named(name, "torque") for name in geared)))
        for link in dict.fromkeys(bank.link for bank in self.banks.values()):
            currents = tuple(named(name, "supply_current") for name, bank in self.banks.items() if bank.link == link)
            nodes.append(place(CURRENT_SUM, link, "sum", terms=currents, total=named(link, "supply_current")))
            if named(link, "link_voltage") in measured:
                ports.append(Port("link_voltage", link))
            else:
                nodes.append(place(self.links[link]._node(), link, "link"))
        further = [place(node, "", name) for name, node in nodes_of(self.blocks).items()]
        for name, entry in self._topology().drives.items():
            further += entry.part._further_nodes(name, entry.shaft, named(entry.link, "link_voltage"))
        inputs = {named(port.owner, port.field): port for port in [*ports, Port("ambient")]}
        return Netlist(nodes, inputs).joined(further)
