"""The least margin that any driver can leave each fuse of a drive or a robot, within the tolerances."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ...blocks import PTCFuse, roles
from ...blocks._bank import _MEASURES
from ...blocks._framework.checks import Array
from ...blocks._physics.current_estimate import MEAN, RMS, SUPPLY_MEAN, SUPPLY_RMS
from ...systems import Drive, Robot
from ...systems._parameters import parameter
from ...systems._wiring import named
from .._runs.parameters import fuse_paths
from .._runs.tolerances import Tolerances
from .assumptions import about_firmware, about_plant
from .constraints import WATCHED, Limits, lags_of, limits_of
from .current_tables import SPEED_STEPS, Table, points_of
from .envelope import HeatCurve, steady_curve
from .intersample import Unseen
from .linear_program import Lags
from .sensor_drift import Drift, drift_of
from .uncertain_plant import Circuit, Plant, Supply

# On the heat, for what lies between the points of the tables: without samples, and with them.
_ALLOWANCE = (1.003, 1.007)
_FINER = 4  # times as many speeds, for the heat between samples under a clamp


class Guard(NamedTuple):
    """A limiter, as it protects one fuse from some drives."""

    limits: Limits
    circuits: dict[str, Circuit]  # by drive
    period: float
    doubts: tuple[str, ...] = ()


class Verdict(NamedTuple):
    """The bound on a fuse. It is proved if there are no doubts; with no guard there is not even an estimate."""

    margin: float
    doubts: tuple[str, ...]
    ambient: float  # the worst
    guards: tuple[Guard, ...] = ()
    lags: Lags | None = None  # the real fuse's, at their worst


class Exposure(NamedTuple):
    """Drives whose currents add up, under one monitor."""

    circuits: tuple[Circuit, ...]
    period: float
    driving_load: float
    usual: float  # A², about the most that the fuse can hold: the scale of all accuracies


class Bound:
    """For a system's parts and tolerances. Its limiters, and the fuses that its monitors assume, may then change."""

    def __init__(self, system: Drive | Robot, tolerances: Tolerances, driving_load: float) -> None:
        self.plant, self.driving_load = Plant(system, tolerances), driving_load
        self._drives = system._paths("drive")
        ours = {named(owner, "fuse"): owner for owner in fuse_paths(system)}
        #: the owner of each fuse, by its block's name; None for a block of the user's
        self.fuses = {node.name: ours.get(node.name) for node in system._netlist().nodes if node.role(roles.Fuse)}

    def heaters(self, fuse: str) -> list[str]:
        """The drives whose current passes it."""
        owner, system = self.fuses[fuse], self.plant.system
        if owner is None or owner in self._drives:
            return list(self._drives) if owner is None else [owner]
        return list(parameter(system, fuse_paths(system)[owner]).drives)

    def real(self, fuse: str) -> list[PTCFuse]:
        """One of ours, at each corner."""
        return self.plant.each(fuse_paths(self.plant.system)[self.fuses[fuse] or ""] + "fuse")

    @cached_property
    def _doubts(self) -> tuple[str, ...]:
        return tuple(about_plant(self.plant))

    def verdict(self, system: Drive | Robot, fuse: str, rough: bool = False) -> Verdict:
        """With the firmware of `system`. A `rough` one is quick, and only an estimate."""
        low, high = self.plant.ambient
        if (owner := self.fuses[fuse]) is None:
            return Verdict(math.inf, (f"{fuse} is a block of your own",), high)
        fuses = set(self.real(fuse))
        if any(one.temperature_coefficient for one in fuses):
            return Verdict(math.inf, ("the fuse has a resistance law",), high)
        # Between these, the fuse's gain is a straight line.
        ambients = dict.fromkeys([high, low, *(at for at, _ in next(iter(fuses)).derating if low < at < high)])
        return min((self._at(system, owner, fuses, ambient, rough) for ambient in ambients), key=lambda one: one.margin)

    def _at(self, system: Drive | Robot, owner: str, fuses: set[PTCFuse], ambient: float, rough: bool) -> Verdict:
        """By the best of the limiters that may protect the fuse."""
        usual, verdicts = min(fuse.hold_current for fuse in fuses) ** 2, []
        fastest, slowest = (pick(fuses, key=lambda fuse: fuse.time_constant) for pick in (min, max))
        for guards in self._guards(system, owner, ambient, usual):
            if len(known := tuple(guard for guard in guards if guard)) < len(guards):
                verdicts.append(Verdict(math.inf, ("no bound is known for its limiter and monitor",), ambient))
                continue
            heats = [
                one.limits.heat_between(lags_of(fastest), slowest.time_constant / fastest.time_constant, rough)
                for one in known
            ]
            # The square of a sum of n currents is at most n times the sum of their squares.
            heat = len(known) * sum(heat for heat, _ in heats) * _ALLOWANCE[any(guard.period for guard in known)]
            margin = min(fuse.trip_temperature - ambient - fuse._thermal_at(ambient).gain * heat for fuse in fuses)
            doubts = dict.fromkeys([*self._doubts, *(doubt for guard in known for doubt in guard.doubts)])
            verdicts.append(Verdict(float(margin), tuple(doubts), ambient, known, heats[0][1]))
        proved = [verdict for verdict in verdicts if not verdict.doubts and verdict.margin > 0]
        # A bound that says nothing gives way to a search, if some limiter may yet do better.
        return max(proved or verdicts, key=lambda verdict: verdict.margin)

    def _guards(self, system: Drive | Robot, owner: str, ambient: float, usual: float) -> Iterator[list[Guard | None]]:
        """Each set of limiters that protects a fuse by itself: its own, and those above or below it."""

        def guard(path: str, drives: list[str], heats_by: float) -> Guard | None:
            holder = parameter(system, path)
            measures = {"rms": RMS, "mean": MEAN} if path in self._drives.values() else _MEASURES
            seen_as = measures[holder.monitor.measure]
            circuits = {name: self.plant.circuit(name, ambient, seen_as, heats_by) for name in drives}
            return self._guard(system, holder, circuits, usual)

        path = fuse_paths(system)[owner]
        if owner in self._drives:
            yield [guard(path, [owner], RMS)]
            if (above := self.plant.bank_of(owner)) and parameter(system, above).limiter:
                yield [guard(above, [owner], RMS)]
            return
        bank = parameter(system, path)
        heats_by = SUPPLY_RMS if bank.heating == "pulses" else SUPPLY_MEAN
        yield [guard(path, list(bank.drives), heats_by)]
        if any(drive.limiter for drive in bank.drives.values()):
            yield [guard(self._drives[name], [name], heats_by) for name in bank.drives]

    def _guard(self, system: Drive | Robot, holder: Any, circuits: Mapping[str, Circuit], usual: float) -> Guard | None:
        """The holder is a drive or a bank. None if its limiter makes no promise that can be used."""
        monitor, limiter = holder.monitor, holder.limiter
        period = (monitor.sample_time or 0.0) * bool(limiter)
        exposure = Exposure(tuple(circuits.values()), period, self.driving_load, usual)
        if limiter is None:
            return Guard(Limits(curve := _curve(exposure)[0], held=curve), dict(circuits), period)
        role = limiter._node().role(roles.Limiter)
        known = role.watches in WATCHED and (role.watches == "estimated_current") == bool(role.filter_time)
        if not (role.allows and known) or monitor.fuse.temperature_coefficient:
            return None
        doubts = [doubt for name in circuits for doubt in about_firmware(self.plant, system, name, period)]
        if (floor := _curve(exposure)[1]) ** 2 > usual / 2:  # no bound that counts this would be of use
            floor, doubts = 0.0, [*doubts, "the link can sag until a coasting motor drives current through the diodes"]
        drift = drift_of(*circuits.values(), monitor.fuse.hold_current) if getattr(monitor, "sensor", None) else None
        limits = _limits(limiter, monitor.fuse, monitor.ambient, exposure, floor, drift)
        return Guard(limits, dict(circuits), period, tuple(doubts))


def _unseen(exposure: Exposure, table_of: Callable[[Circuit, Supply], Table]) -> Unseen:
    circuits, period, load, usual = exposure
    cases = [
        (
            table_of(one, supply),
            supply.link if supply.alone else None,
            load / min(p.motor._shaft.inertia for p in one.parts),
        )
        for one in dict.fromkeys(circuits)
        for supply in one.supplies
    ]
    return Unseen(cases, period, usual / len(circuits) ** 2)


@lru_cache(maxsize=4)
def _clamped(exposure: Exposure) -> tuple[Unseen, Unseen]:
    """On a fine grid of speeds, and on half as fine a one. A clamp makes the exact speed of a jam matter."""

    def table_of(circuit: Circuit, supply: Supply) -> Table:
        grid = supply.grid._replace(speed_steps=_FINER * SPEED_STEPS, fineness=max(supply.grid.fineness // 3, 2))
        return circuit.table(supply._replace(grid=grid))

    return _unseen(exposure, table_of), _unseen(exposure, lambda *both: table_of(*both).thinned())


@lru_cache(maxsize=64)
def _edge(circuits: tuple[Circuit, ...]) -> Array:
    """The seen and the heating currents at the ends of the duty."""
    found = []
    for one in dict.fromkeys(circuits):
        for supply in one.supplies:
            seen, heating = points_of(map(one.table, one.edges(supply)))
            near = seen <= supply.finest  # from these, go on to where nothing is seen
            found += [(seen, heating), (0 * seen[near], np.maximum(heating - seen, 0.0)[near])]
    return np.concatenate(found, axis=1)


@lru_cache(maxsize=4)
def _edge_curve(exposure: Exposure) -> HeatCurve:
    seen, heat = _edge(exposure.circuits) ** 2
    return steady_curve(seen, heat, exposure.usual / 4)


@lru_cache(maxsize=64)
def _curve(exposure: Exposure) -> tuple[HeatCurve, float]:
    """And the current that is seen even while the drives all coast."""
    tables = [one.table(supply) for one in dict.fromkeys(exposure.circuits) for supply in one.supplies]
    count, usual = len(exposure.circuits), exposure.usual
    floor = count * max(float(table.seen[:, 0].max()) for table in tables)
    edge = _edge(exposure.circuits)
    seen, heating = np.hstack([edge, points_of(tables)])
    together = (count * edge) ** 2
    if count == 1 and exposure.period:
        return _unseen(exposure, Circuit.table).curve().over(*together), floor
    if count == 1:
        return steady_curve(seen**2, heating**2, usual / 4), floor
    share = usual**0.5 / count
    each = steady_curve(seen, heating, share)
    if exposure.period:
        return _unseen(exposure, Circuit.table).of_several(count, each.at(share) / share).over(*together), floor
    # Under a curve that is concave in the currents, they do their worst by sharing equally.
    seen = each.most_seen * np.append(0.0, np.geomspace(1e-4, 1.0, 2000))
    return steady_curve((count * seen) ** 2, (count * each.at(seen)) ** 2, usual / 4), floor


@lru_cache(maxsize=256)
def _held(exposure: Exposure, current: float) -> HeatCurve:
    """While no more than a current is allowed. Its first line is level."""
    curve = _curve(exposure)[0]
    if exposure.period and len(exposure.circuits) == 1 and current**2 < curve.most_seen:
        fine, coarse = (unseen.capped(current**2) for unseen in _clamped(exposure))
        # What the finer grid has added is taken as what a finer one still could.
        offsets = fine.offsets + np.maximum(fine.offsets - coarse.offsets, 0.0)
        stored = fine.stored.reshape(-1, _FINER * SPEED_STEPS + 1)[:, ::_FINER]  # in the states of `curve`
        steady = _edge_curve(exposure).at(current**2)
        return fine._replace(offsets=np.maximum(offsets, steady), stored=stored.reshape(1, -1))
    return curve.capped(current**2)


@lru_cache(maxsize=256)
def _limits(
    limiter: Any, fuse: PTCFuse, ambient: float, exposure: Exposure, floor: float, drift: Drift | None
) -> Limits:
    curve, holding = _curve(exposure)[0], partial(_held, exposure)
    return limits_of(limiter, fuse, ambient, exposure.period, curve, holding, floor, drift)
