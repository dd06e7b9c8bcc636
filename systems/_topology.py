"""How the drives of a machine are connected: to which bank, link and shaft each belongs.

``machine._topology()`` gives this one description for a `Drive` and for a `Robot`, so that code which serves both
need not ask for the class. A lone drive is the smallest robot: it has one drive, one link and one shaft, each with the
name "", and no bank.

Each part has two addresses. Its *name* goes in front of its signals and blocks, as in ``named(name, "speed")``. Its
*prefix* goes in front of the paths of its parameters, as in ``prefix + "fuse.hold_current"``. A prefix is empty or ends
in a dot, and ``parameter(machine, prefix)`` is the part itself.
"""

from typing import TYPE_CHECKING, NamedTuple

from ..blocks import DCLink
from ..blocks._framework import checks as check

if TYPE_CHECKING:
    from ._drive import Drive
    from ._robot import Bank


class DriveEntry(NamedTuple):
    """A drive, and the names of what it is connected to."""

    name: str
    prefix: str
    part: "Drive"
    bank: str | None  # None for a lone drive
    link: str
    shaft: str  # its own name, unless it shares a shaft
    supply_signal: str  # the voltage that its bridge gets: the link's, or what is left after its bank's fuse

    @property
    def drives(self) -> tuple[str, ...]:
        """The drives whose current passes its fuse, as for a bank: itself alone."""
        return (self.name,)


class BankEntry(NamedTuple):
    """A bank, with the names of its link and its drives."""

    name: str
    prefix: str
    part: "Bank"
    link: str
    drives: tuple[str, ...]


class LinkEntry(NamedTuple):
    """A DC link, with the names of the drives that it feeds."""

    name: str
    prefix: str
    part: DCLink | None  # None for a lone drive that has no link
    drives: tuple[str, ...]


class ShaftEntry(NamedTuple):
    """A shaft, with the names of the drives that turn it. Its parameters are those of their motors."""

    name: str
    drives: tuple[str, ...]


class Topology(NamedTuple):
    """The drives, banks, links and shafts of a machine, each by its name."""

    drives: dict[str, DriveEntry]
    banks: dict[str, BankEntry]
    links: dict[str, LinkEntry]
    shafts: dict[str, ShaftEntry]

    @property
    def fused(self) -> dict[str, DriveEntry | BankEntry]:
        """The drives, and then the banks, that have a fuse. Each has a ``fuse``, a ``monitor`` and a ``limiter``."""
        return {name: entry for name, entry in (self.drives | self.banks).items() if entry.part.fuse}

    def drive(self, name: str) -> DriveEntry:
        """The drive that a user names in an argument ``drive=``. Raises ValueError if there is none of that name."""
        if "" in self.drives and name != "":
            raise ValueError(f"drive must be left out for a lone Drive, got {name!r}")
        if "" not in self.drives and not name:
            raise ValueError(f"drive must be one of {', '.join(self.drives)}, got {name!r}")
        check.choice("drive", name, self.drives)
        return self.drives[name]

    def bank_of(self, drive: str) -> BankEntry | None:
        """The bank that a drive is in, or None for a lone drive."""
        name = self.drives[drive].bank
        return None if name is None else self.banks[name]

    def link_of(self, drive: str) -> LinkEntry:
        """The link that feeds a drive. Its ``drives`` are all that share it, this one included."""
        return self.links[self.drives[drive].link]

    def shaft_of(self, drive: str) -> ShaftEntry:
        """The shaft that a drive turns. Its ``drives`` are all that share it, this one included."""
        return self.shafts[self.drives[drive].shaft]
