"""The parameters of several drives, in banks behind shared fuses and on shared links, and their checks.

`_robot_diagram.py` wires them into a block diagram.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from ..blocks import BankMonitor, DCLink, Element, PTCFuse, parts
from ..blocks._framework import checks as check
from ._drive import Drive
from ._machine import NOTHING_MEASURED, Machine, Measured, assumed_fuse, check_blocks, check_fuse, check_limiter
from ._robot_diagram import robot_netlist
from ._scenario import Scenario
from ._topology import BankEntry, DriveEntry, LinkEntry, ShaftEntry, Topology
from ._wiring import Netlist, named


def _check_dict(owner: object, field_name: str, *kinds: type) -> None:
    """Check a field that holds values of some `kinds` by name, and store a copy of it."""
    values = getattr(owner, field_name)
    check.instance(field_name, values, Mapping)
    for name, value in values.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise ValueError(f"a name in {field_name} must be like a Python variable's, got {name!r}")
        check.instance(f"{field_name}[{name!r}]", value, *kinds)
    object.__setattr__(owner, field_name, dict(values))


@dataclass(frozen=True)
class Bank:
    """Drives that draw their supply current through one fuse.

    The current that the bank's limiter allows is shared equally, and what one motor does not ask for goes to the
    others. Each motor gets the lower of its own limit and its share.

    Parameters
    ----------
    drives : dict of Drive
        The drives, by name.
    fuse : PTCFuse or Element, optional
        The shared fuse. An element of your own must declare `roles.Fuse`.
    limiter : Element, optional
        The limiter that protects the shared fuse.
    monitor : BankMonitor, optional
        The firmware's model of the shared fuse. It runs only if there is a limiter.
    heating : {"pulses", "mean"}, optional
        What heats the fuse. "pulses" takes the supply pulses of all drives to be in phase, which errs on the safe
        side. "mean" takes their mean, which holds if there is a large capacitor after the fuse.
    link : str, optional
        The name of the robot's link that feeds the bank.

    Raises
    ------
    TypeError, ValueError
        If a part is of the wrong kind, or the limiter has no fuse to protect.
    """

    drives: Mapping[str, Drive]
    fuse: PTCFuse | Any = None  # `Any` stands for `Element | None`, as in `Drive`
    limiter: Element | None = None
    monitor: BankMonitor = BankMonitor()
    heating: Literal["pulses", "mean"] = "pulses"
    link: str = "main"

    def __post_init__(self) -> None:
        _check_dict(self, "drives", Drive)
        check_fuse(self.fuse, ["fuse_resistance"])
        check_limiter(self.limiter)
        check.instance("monitor", self.monitor, BankMonitor)
        check.choice("heating", self.heating, ("pulses", "mean"))
        if not self.drives:
            raise ValueError("drives must hold at least one drive, got none")
        if self.limiter:
            self._check_monitors()

    def _check_monitors(self) -> None:
        """Check that the monitors on which a bank's limiter relies can run."""
        if not self.fuse:
            raise ValueError("a bank's limiter needs a fuse to protect, got fuse=None")
        if not assumed_fuse(self.monitor.fuse, self.fuse):
            raise ValueError("a bank's monitor can model only a PTCFuse; give monitor=BankMonitor(fuse=PTCFuse(...))")
        for name, drive in self.drives.items():
            if not drive._has_monitor:
                raise ValueError(
                    f"a bank's limiter needs the monitor of drive {name!r}, which has no PTCFuse to model; "
                    "give that drive monitor=Monitor(fuse=PTCFuse(...))"
                )


@dataclass(frozen=True)
class Robot(Machine):
    """Banks of drives on DC links. Whatever takes a `Drive` takes a robot too.

    Each signal has the name of its drive, bank, link or shaft in front: ``left_command``, ``left_current``,
    ``bank1_fuse_temperature``, ``main_link_voltage``. Only ``ambient`` is common to all.

    Parameters
    ----------
    banks : dict of Bank
        The banks, by name.
    links : dict of DCLink
        The supplies, by name. A bank is on "main" unless it names another.
    shafts : dict of list of str, optional
        For each shared shaft, by name, the drives that are geared to it. They all turn it the same way. The shaft, and
        not its drives, has ``speed``, ``load_torque`` and ``locked``, and ``position`` if a motor has stops.
    blocks : sequence of Element or python-control systems, optional
        Blocks of your own, as for a `Drive`. They use the signals' full names.

    Raises
    ------
    TypeError, ValueError
        If a part is of the wrong kind, a name is used twice, or a name leads nowhere.

    Examples
    --------
    >>> from ptcdrive.blocks import DCLink, parts
    >>> drive = Drive(parts.motor("vex-393"), parts.bridge("vex-cortex"), parts.fuse("HR30-090"))
    >>> bank = Bank({"left": drive, "right": drive}, parts.fuse("HR16-400"))
    >>> Robot({"front": bank}, {"main": DCLink(7.2)}, shafts={"axle": ["left", "right"]}).system().input_labels
    ['left_command', 'right_command', 'axle_load_torque', 'axle_locked', 'ambient']
    """

    banks: Mapping[str, Bank]
    links: Mapping[str, DCLink]
    shafts: Mapping[str, Sequence[str]] = field(default_factory=dict)
    blocks: Sequence[Any] = ()

    def __post_init__(self) -> None:
        check_blocks(self)
        _check_dict(self, "banks", Bank)
        _check_dict(self, "links", DCLink)
        _check_dict(self, "shafts", list, tuple)
        object.__setattr__(self, "shafts", {name: tuple(drives) for name, drives in self.shafts.items()})
        if not self.banks:
            raise ValueError("banks must hold at least one bank, got none")
        self._check_names()
        for bank in self.banks.values():
            check.choice("link", bank.link, self.links)
            link = self.links[bank.link]
            for name, drive in bank.drives.items():
                drive._warn_of_ringing(link)
                if drive.link not in (None, link):
                    raise ValueError(
                        f"drive {name!r} has link={drive.link}, but its bank is on {link}; give the drive link=None"
                    )
        self._drop_links_of_drives()

    def _check_names(self) -> None:
        drives = [name for bank in self.banks.values() for name in bank.drives]
        for name, count in Counter([*drives, *self.banks, *self.links, *self.shafts]).items():
            if count > 1:
                raise ValueError(f"each drive, bank, link and shaft needs its own name, got {name!r} {count} times")
        geared = [name for names in self.shafts.values() for name in names]
        for name in geared:
            check.choice("drive in shafts", name, drives)
        if len(set(geared)) < len(geared) or not all(self.shafts.values()):
            raise ValueError(f"each shaft needs a drive, and a drive is on one shaft, got shafts={self.shafts}")

    def _drop_links_of_drives(self) -> None:
        """Keep each link in `links` alone, so that replacing it there cannot leave an old copy in a drive."""
        if not any(drive.link for drive in self.drives.values()):
            return
        banks = {}
        for bank_name, bank in self.banks.items():
            drives = {name: replace(drive, link=None) for name, drive in bank.drives.items()}
            banks[bank_name] = replace(bank, drives=drives)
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
        """A VEX Cortex, with or without a power expander.

        Ports 1 to 5 are the bank "bank1", and ports 6 to 10 are "bank2". Each bank has an HR16-400 fuse.

        Parameters
        ----------
        ports : dict of Drive
            The drives, by port number from 1 to 10. They get the names "port1" to "port10".
        battery : DCLink
            The link "main". The catalogue's VEX bridges count a battery in their `series_resistance`, so if this one
            has a resistance, lower theirs by as much.
        limiter : Element, optional
            The limiter of each bank.
        monitor : BankMonitor, optional
            The monitor of each bank.
        expander_ports : collection of int, optional
            Up to four ports that go through a power expander instead, which is the bank "expander".
        expander_battery : DCLink, optional
            The expander's supply, which is the link "second".
        shafts : dict of list of str, optional
            The shared shafts, as for `Robot`.

        Returns
        -------
        Robot

        Raises
        ------
        ValueError
            If a port does not exist, or the expander has ports without a battery or a battery without ports.
        """
        check.instance("ports", ports, Mapping)
        if not set(ports) <= set(range(1, 11)):
            raise ValueError(f"ports must be numbered 1 to 10, got {list(ports)}")
        if len(expander_ports) > 4 or not set(expander_ports) <= set(ports):
            raise ValueError(f"expander_ports must be at most four of the ports in use, got {list(expander_ports)}")
        if bool(expander_ports) != (expander_battery is not None):
            raise ValueError("expander_ports and expander_battery must be given together")
        drives_by_bank: dict[str, dict[str, Drive]] = {}
        for port in sorted(ports):
            cortex_bank = "bank1" if port <= 5 else "bank2"
            bank = "expander" if port in expander_ports else cortex_bank
            drives_by_bank.setdefault(bank, {})[f"port{port}"] = ports[port]
        banks = {}
        for name, drives in drives_by_bank.items():
            link = "second" if name == "expander" else "main"
            banks[name] = Bank(drives, parts.fuse("HR16-400"), limiter, monitor or BankMonitor(), link=link)
        links = {"main": battery, "second": expander_battery} if expander_battery else {"main": battery}
        return cls(banks, links, shafts or {})

    @property
    def drives(self) -> dict[str, Drive]:
        """The drives of all banks, by name."""
        return {name: drive for bank in self.banks.values() for name, drive in bank.drives.items()}

    def freeze_monitor(self) -> Self:
        """Write the present parts into the monitor of every drive and bank, as `Drive.freeze_monitor` does.

        Returns
        -------
        Robot
            A copy that behaves the same.
        """
        banks = {}
        for bank_name, bank in self.banks.items():
            drives = {name: drive.freeze_monitor() for name, drive in bank.drives.items()}
            monitor = replace(bank.monitor, fuse=assumed_fuse(bank.monitor.fuse, bank.fuse))
            banks[bank_name] = replace(bank, drives=drives, monitor=monitor)
        return replace(self, banks=banks)

    def _topology(self) -> Topology:
        shared_shaft = {drive: shaft for shaft, geared in self.shafts.items() for drive in geared}
        drives, banks, links, shafts = {}, {}, {}, {}
        for bank_name, bank in self.banks.items():
            banks[bank_name] = BankEntry(bank_name, f"banks.{bank_name}.", bank, bank.link, tuple(bank.drives))
            supply = named(bank_name, "bus_voltage") if bank.fuse else named(bank.link, "link_voltage")
            for name, drive in bank.drives.items():
                prefix, shaft = f"banks.{bank_name}.drives.{name}.", shared_shaft.get(name, name)
                drives[name] = DriveEntry(name, prefix, drive, bank_name, bank.link, shaft, supply)
        for name, link in self.links.items():
            fed = tuple(entry.name for entry in drives.values() if entry.link == name)
            links[name] = LinkEntry(name, f"links.{name}.", link, fed)
        for name in dict.fromkeys(entry.shaft for entry in drives.values()):
            shafts[name] = ShaftEntry(name, tuple(entry.name for entry in drives.values() if entry.shaft == name))
        return Topology(drives, banks, links, shafts)

    def _with_commands_by_drive(self, scenario: Scenario) -> Scenario:
        if not isinstance(scenario.command, dict):
            return scenario
        through_shafts, direct = {}, {}
        for name, command in scenario.command.items():
            if name in self.shafts:
                through_shafts |= dict.fromkeys(self.shafts[name], command)
            else:
                direct[name] = command
        return replace(scenario, command=through_shafts | direct)  # a drive's own command wins over its shaft's

    def _netlist(self, measured: Measured = NOTHING_MEASURED) -> Netlist:
        return robot_netlist(self, measured)
