"""All that the real parts of a drive or a robot may be, within the tolerances, as tables of their currents."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

from ...blocks import DCLink, Monitor, PTCFuse, Sensor
from ...blocks._framework.declaration import ROOM
from ...blocks._motor import _warm_resistance
from ...blocks._physics.current_estimate import MEAN, RMS, SUPPLY_MEAN
from ...systems import Drive, Robot, Scenario
from ...systems._parameters import parameter
from .._runs.tolerances import Tolerances, varied
from .current_tables import Grid, Parts, Table, swing, tabulate, top_speed, worst_of

MOST_RANGES = 10  # whose corners are all tried
_EXACT = Sensor()
_MOST_LOOP = 0.3  # past this, the largest drop that there can be gives the better bound


class Supply(NamedTuple):
    """What a drive may be fed, at one corner of its link."""

    link: DCLink
    grid: Grid
    drops: tuple[float, ...]  # V, across a bank's fuse
    alone: bool  # whether the drive has the link to itself
    finest: float  # A, the step in which small currents are tried at the ends of the duty


class Circuit(NamedTuple):
    """A drive, without its limiter and its heat, at all corners. The currents go by their places in `Averages`."""

    monitor: Monitor
    parts: tuple[Parts, ...]
    supplies: tuple[Supply, ...]
    seen_as: int
    heats_by: int
    swell: float  # as in `tabulate`

    def table(self, supply: Supply, parts: Sequence[Parts] = ()) -> Table:
        options = supply.grid, self.seen_as, self.heats_by, supply.drops, self.swell * any(supply.drops)
        return worst_of([tabulate(self.monitor, one, *options) for one in parts or self.parts], self.measured)

    def edges(self, supply: Supply) -> list[Supply]:
        """The ends of the duty, at each of its voltages."""
        table = self.table(supply)
        return [
            supply._replace(grid=grid._replace(voltages=(voltage,)))
            for level, voltage in enumerate(supply.grid.voltages)
            for grid in table.edges(level, supply.finest)
        ]

    @property
    def measured(self) -> bool:
        return self.parts[0].current_sensor is not None


class Plant:
    """`system` has frozen monitors."""

    def __init__(self, system: Drive | Robot, tolerances: Tolerances) -> None:
        self.system, self.ambient = system, tolerances.ambient or (ROOM, ROOM)
        factors, values = (
            {path: ends for path, ends in given.items() if not path.startswith("scenario.")}
            for given in (tolerances.factors, tolerances.values)
        )
        ranges = replace(tolerances, ambient=None, factors=factors, values=values)
        self.whole = len(ranges._wide) <= MOST_RANGES
        every = product((0, 1), repeat=len(ranges._wide))
        self.corners = [ranges._at(corner) for corner in every] if self.whole else ranges._corners()
        self._known: dict[Any, Any] = {}

    @cached_property
    def systems(self) -> list[Drive | Robot]:
        return [varied(self.system, Scenario(1.0), values)[0] for values in self.corners]

    def each(self, path: str) -> list[Any]:
        """A parameter at each corner."""
        if path not in self._known:
            self._known[path] = [parameter(system, path) for system in self.systems]
        return self._known[path]

    def drives(self, name: str) -> list[Drive]:
        return self.each(self.system._paths("drive")[name])

    def links(self, drive: str) -> list[DCLink]:
        return self.each(self.system._paths("link")[self.system._feed(drive)[1]])

    def bank_of(self, drive: str) -> str | None:
        """Its path."""
        return next((p for p in self.system._paths("bank").values() if drive in parameter(self.system, p).drives), None)

    def sharing(self, drive: str, what: int) -> list[str]:
        """The drives on the same shaft (0) or link (1)."""
        feed = self.system._feed
        return [name for name in self.system._paths("drive") if feed(name)[what] == feed(drive)[what]]

    def parts(self, name: str, ambient: float) -> list[Parts]:
        """A drive's, at each corner. A winding draws the most while it is still as cold as the air."""
        if (name, ambient) not in self._known:
            bank = (path := self.bank_of(name)) and parameter(self.system, path)
            stiff = bank and bank.fuse and bank.heating == "mean"
            self._known[name, ambient] = [
                Parts(
                    drive.motor,
                    drive.bridge if stiff else drive.bridge._on(replace(link, voltage=0.0)),
                    _resistance(drive, ambient),
                    drive.sensors.get("speed", _EXACT),
                    drive.sensors.get("link_voltage", _EXACT),
                    drive.sensors.get("current"),
                )
                for drive, link in zip(self.drives(name), self.links(name), strict=True)
            ]
        return self._known[name, ambient]

    def circuit(self, drive: str, ambient: float, seen_as: float, heats_by: float) -> Circuit:
        if (key := (drive, ambient, seen_as, heats_by)) not in self._known:
            monitor = parameter(self.system, self.system._paths("drive")[drive]).monitor
            bare = Monitor(monitor.motor, monitor.bridge, PTCFuse(1.0, 1.0, monitor.fuse.resistance))
            parts = tuple(dict.fromkeys(self.parts(drive, ambient)))
            # A mean current hides the most where the bridge coasts for part of the time.
            shares = 70 if seen_as in (MEAN, SUPPLY_MEAN) else 3
            supplies, swell = self._supplies(drive, ambient, shares), self._swell(drive, ambient) * (heats_by != RMS)
            self._known[key] = Circuit(bare, parts, supplies, int(seen_as), int(heats_by), swell)
        return self._known[key]

    def _bank(self, drive: str) -> tuple[Sequence[str], float, float]:
        """The drives in the same bank, the most resistance of its fuse, and each one's share of its hold current."""
        banks = self.each(path) if (path := self.bank_of(drive)) else []
        resistance = max((one.fuse.resistance for one in banks if one.fuse), default=0.0)
        share = min((one.fuse.hold_current / len(one.drives) for one in banks if one.fuse), default=float("inf"))
        return list(banks[0].drives) if banks else [], resistance, share

    def _swell(self, drive: str, ambient: float) -> float:
        """A bank's current I drops at most R·I in its fuse, which adds at most R·I/R_motor to each motor's share."""
        drives, resistance, _ = self._bank(drive)
        loop = resistance * sum(1 / min(parts.resistance for parts in self.parts(name, ambient)) for name in drives)
        return 1 / (1 - loop) if loop < _MOST_LOOP else 0.0

    def _supplies(self, drive: str, ambient: float, shares: int) -> tuple[Supply, ...]:
        others = self.sharing(drive, 1)
        distinct = {name: tuple(dict.fromkeys(self.parts(name, ambient))) for name in self.system._paths("drive")}
        neighbours, resistance, share = self._bank(drive)
        hold, found = min(one.fuse.hold_current for one in self.drives(drive)), []
        for link in dict.fromkeys(self.links(drive)):
            volts, drops = (link.voltage,), (0.0,)
            if link.resistance:
                back, drawn = swing(link, tuple(distinct[name] for name in others))
                sags = (drawn, drawn / 2, 0.0, -back)[: 3 + (back > 0)]
                volts = tuple(link.voltage - link.resistance * current for current in sags)
            if resistance:
                top = replace(link, voltage=volts[-1], resistance=resistance)
                back, drawn = swing(top, tuple(distinct[name] for name in neighbours))
                drops = (-resistance * back, resistance * drawn)
            speed = max(top_speed(link, distinct[name]) for name in self.sharing(drive, 0))
            duty = min(max(parts.bridge.command_gain for parts in distinct[drive]), 1.0)
            overload = link.voltage / min(parts.resistance for parts in distinct[drive]) / hold
            fineness = min(1 + int(0.6 * overload), 16)  # a row is then a twentieth of the hold current, or less
            grid = Grid(volts, speed, duty, fineness, shares)
            found.append(Supply(link, grid, drops, len(others) == 1, min(hold, share) / 100))
        return tuple(found)


def _resistance(drive: Drive, temperature: float) -> float:
    motor, cold = drive.motor, drive.fuse.resistance
    rise = (temperature - ROOM) * (motor.thermal_resistance is not None)
    return _warm_resistance(
        motor.resistance, motor.temperature_coefficient, rise, cold, cold * (not motor.includes_fuse)
    )[1]
