"""A lower bound on each fuse's thermal margin, for every admissible input and every part within the tolerances.

The argument has three steps, which docs/theory/worst_case.md derives:

1. `exposure` bounds the true heating, which is the mean-square current, by the heating that a monitor estimates.
2. `constraints` turns a limiter's promise into linear constraints on that estimate.
3. `linear_program` bounds the real fuse's response under those constraints.

This module finds the limiters that can protect each fuse, applies those steps at the worst ambient and to the worst
real fuse, and collects the assumptions that are not met.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...blocks import PTCFuse, roles
from ...blocks._bank import _MEASURES as BANK_MEASURES
from ...blocks._physics.current_estimate import RMS, SUPPLY_MEAN, SUPPLY_RMS
from ...systems import Drive, Robot
from ...systems._topology import BankEntry, DriveEntry
from ...systems._wiring import named
from .._runs.tolerances import Tolerances
from . import exposure as exposures
from .ambient import least_margin
from .assumptions import check_scenario_paths, firmware_doubts, has_equations_of, plant_doubts
from .constraints import LimiterConstraints, Observer, Promise, Pulse, limiter_constraints, promise_of, without_limiter
from .current_tables import Range
from .exposure import Exposure
from .foster import FosterNetwork
from .sensor_drift import passed_current
from .uncertain_plant import Measures, Plant, own_measure
from .upper_bound import CarriedHeat, carried_heat, upper_bound_doubts

# K under the highest ambient at which its range is cut, if a winding's resistance follows the ambient. Each piece pairs
# its coldest winding with its hottest air, so any cuts are valid. The hot end usually decides.
_AMBIENT_CUTS = (2.0, 8.0)


class Protection(NamedTuple):
    """A limiter, or the lack of one, as it protects one fuse from some drives."""

    constraints: Callable[[Range], LimiterConstraints]  # that hold throughout a range of the real ambient
    drives: tuple[str, ...]
    measures: Measures
    period: float = 0.0  # s between samples; 0 if it is continuous
    doubts: tuple[str, ...] = ()
    measures_ambient: bool = False  # if not, the constraints are the same at every ambient
    counts_jams: bool = False  # whether its monitor accounts for a jam between two samples


class FuseBound(NamedTuple):
    """The bound on one fuse. It is proved if there are no doubts, and is otherwise an estimate.

    With no `protections` there is not even an estimate. There is then always a doubt, and the margin is infinite, so
    that it restrains no tuning.
    """

    margin: float  # K
    doubts: tuple[str, ...]  # the assumptions that are not met
    ambient: float  # °C, the worst
    protections: tuple[Protection, ...] = ()
    constraints: LimiterConstraints | None = None  # of the first protection, at that ambient
    network: FosterNetwork | None = None  # of the real fuse, with its worst time constants


class Bound:
    """The bound for a system's parts and tolerances. Its monitors must be frozen.

    The limiters, and the fuses that the monitors assume, are taken from the system given to `evaluate`, so one
    instance serves a whole tuning.

    Attributes
    ----------
    fuses : dict
        For each fuse's block, the drive or bank whose fuse it is, or None for one among the user's further blocks.
    driving_load : float
        The largest load, in N·m, that speeds a shaft up between a monitor's samples.
    """

    def __init__(self, system: Drive | Robot, tolerances: Tolerances, driving_load: float) -> None:
        self.plant, self.driving_load = Plant(system, tolerances), driving_load
        check_scenario_paths(self.plant)
        holders = {named(name, "fuse"): holder for name, holder in self.plant.topology.fused.items()}
        self.fuses = {node.name: holders.get(node.name) for node in system._netlist().nodes if node.role(roles.Fuse)}

    def heating_drives(self, fuse: str) -> tuple[str, ...]:
        """The drives whose current passes a fuse, or may."""
        holder = self.fuses[fuse]
        return holder.drives if holder else tuple(self.plant.topology.drives)

    def real_fuses(self, fuse: str) -> list[PTCFuse]:
        """A fuse at each corner, or none if its equations are not those of a `PTCFuse`."""
        holder = self.fuses[fuse]
        if holder is None or not has_equations_of(holder.part.fuse, PTCFuse):  # pyright: ignore[reportArgumentType]
            return []
        return self.plant.at_corners(holder.prefix + "fuse")

    def evaluate(self, system: Drive | Robot, fuse: str, rough: bool = False) -> FuseBound:
        """The bound on a fuse, with the firmware of `system`. A `rough` one is quicker, and is only an estimate."""
        holder, real = self.fuses[fuse], self._distinct_fuses[fuse]
        coldest, hottest = self.plant.ambient
        if holder is None or not real:
            return FuseBound(math.inf, (f"{fuse} is a block of your own",), hottest)
        if any(one.temperature_coefficient for one in real):
            return FuseBound(math.inf, ("the fuse has a resistance law",), hottest)

        warms = any(self.plant.drives(name)[0].motor.thermal_resistance is not None for name in holder.drives)
        cuts = [hottest - cut for cut in _AMBIENT_CUTS if warms and hottest - cut > coldest]
        results = []
        for high, low in pairwise([hottest, *cuts, coldest]):
            candidates = [self._with(one, real, (low, high), rough) for one in self._protections(system, holder, low)]
            proved = [result for result in candidates if not result.doubts and result.margin > 0]
            # A bound that proves nothing gives way to a search, if some limiter may yet do better.
            results.append(max(proved or candidates, key=_margin))
        # A piece with no bound has an infinite margin, so it is never the least, but its doubts must not be lost.
        doubts = dict.fromkeys(doubt for result in results for doubt in result.doubts)
        return min(results, key=_margin)._replace(doubts=tuple(doubts))

    @cached_property
    def _plant_doubts(self) -> tuple[str, ...]:
        return tuple(plant_doubts(self.plant))

    @cached_property
    def _distinct_fuses(self) -> dict[str, list[PTCFuse]]:
        return {fuse: list(dict.fromkeys(self.real_fuses(fuse))) for fuse in self.fuses}

    def _with(
        self, protections: Sequence[Protection | None], fuses: list[PTCFuse], ambients: Range, rough: bool
    ) -> FuseBound:
        """The bound that one set of limiters gives, over a range of the ambient."""
        known = tuple(protection for protection in protections if protection)
        if len(known) < len(protections):
            return FuseBound(math.inf, ("no bound is known for its limiter and monitor",), ambients[1])
        worst = least_margin(
            lambda cell: [protection.constraints(cell) for protection in known],
            any(protection.measures_ambient for protection in known),
            fuses,
            ambients,
            rough,
        )
        doubts = dict.fromkeys([*self._plant_doubts, *(doubt for one in known for doubt in one.doubts)])
        return FuseBound(worst.margin, tuple(doubts), worst.ambient, known, worst.constraints[0], worst.network)

    def _protections(
        self, system: Drive | Robot, holder: DriveEntry | BankEntry, winding_temperature: float
    ) -> Iterator[list[Protection | None]]:
        """Each set of limiters that protects a fuse by itself: its own, and those above or below it."""
        topology = system._topology()
        protection = partial(self._protection, system, winding_temperature)
        if holder.name in topology.drives:
            yield [protection(topology.drives[holder.name], holder.drives, RMS)]
            bank = topology.bank_of(holder.name)
            if bank and bank.part.limiter:  # it adds up the sizes of the currents, so no drive can hide another's
                yield [protection(bank, holder.drives, RMS)]
            return
        bank = topology.banks[holder.name]
        heats_by = SUPPLY_RMS if bank.part.heating == "pulses" else SUPPLY_MEAN
        yield [protection(bank, bank.drives, heats_by)]
        drives = [topology.drives[name] for name in bank.drives]
        if any(drive.part.limiter for drive in drives):
            yield [protection(drive, drive.drives, heats_by) for drive in drives]

    def _protection(
        self,
        system: Drive | Robot,
        winding_temperature: float,
        holder: DriveEntry | BankEntry,
        names: tuple[str, ...],
        heats_by: float,
    ) -> Protection | None:
        """The limiter of a drive or a bank, on some drives. None if it makes no promise that the bound can use."""
        monitor, limiter = holder.part.monitor, holder.part.limiter
        estimates = BANK_MEASURES[monitor.measure] if isinstance(holder, BankEntry) else own_measure(holder.part)
        measures = Measures(int(estimates), int(heats_by))
        drives = tuple(self.plant.uncertain_drive(name, winding_temperature, measures) for name in names)
        if limiter is None:
            return Protection(lambda _: _unlimited(Exposure(drives, 0.0, 0.0)), names, measures)

        promise, assumed_fuse, period = promise_of(limiter), monitor.fuse, monitor.sample_time or 0.0
        if promise is None or assumed_fuse is None or assumed_fuse.temperature_coefficient:
            return None
        exposure = Exposure(drives, period, self.driving_load if period else 0.0)
        doubts = [doubt for name in names for doubt in firmware_doubts(self.plant, system, name, period)]
        measures_ambient = isinstance(holder, DriveEntry) and holder.part.monitor.measures_ambient
        reading = self.plant.ambient_readings(holder.name) if measures_ambient else None

        def protection(constraints: Callable[[Observer], LimiterConstraints], counts_jams: bool = False) -> Protection:
            def throughout(ambients: Range) -> LimiterConstraints:
                believed = np.ravel(reading.ends(ambients)).tolist() if reading else [monitor.ambient]
                return constraints(Observer.of(assumed_fuse, (min(believed), max(believed)), period))

            return Protection(throughout, names, measures, period, tuple(doubts), measures_ambient, counts_jams)

        if isinstance(holder, DriveEntry) and holder.part.monitor.upper_bound:
            arguments = self.plant, holder.name, holder.part.monitor
            doubts += upper_bound_doubts(*arguments, winding_temperature, self.driving_load)
            return protection(partial(_limited_with_upper_bound, promise, carried_heat(*arguments)), counts_jams=True)

        if isinstance(holder, DriveEntry) and drives[0].current_sensor:
            passed = partial(passed_current, drives[0], assumed_fuse.hold_current)
            promise = promise._replace(
                max_current=passed(promise.max_current), safe_current=passed(promise.safe_current)
            )
            if promise.watches == "time_to_trip":  # the prediction comes from the model, and may be optimistic
                promise = promise._replace(end=0.0)

        # Coasting is the most that a limiter can do. If that alone nearly trips the fuse, a bound that counted it would
        # be of no use, so it is left out and the proof is withheld.
        floor = exposures.coasting_current(exposure)
        if floor**2 > len(drives) ** 2 * exposure.typical / 2:
            doubts.append("the link can sag until a coasting motor drives current through the diodes")
        else:
            promise = promise._replace(safe_current=max(promise.safe_current, floor))
        return protection(partial(_limited, promise, exposure))


@lru_cache(maxsize=64)
def _unlimited(exposure: Exposure) -> LimiterConstraints:
    return without_limiter(exposures.envelope(exposure))


@lru_cache(maxsize=1024)
def _limited(promise: Promise, exposure: Exposure, observer: Observer) -> LimiterConstraints:
    return limiter_constraints(promise, observer, exposures.envelope(exposure), partial(exposures.clamped, exposure))


@lru_cache(maxsize=1024)
def _limited_with_upper_bound(promise: Promise, carried: CarriedHeat, observer: Observer) -> LimiterConstraints:
    envelope = carried.envelope
    constraints = limiter_constraints(promise, observer, envelope, lambda current: envelope.clamped(current**2))
    return replace(constraints, uncounted=Pulse(carried.max_carried, observer.period))


def _margin(result: FuseBound) -> float:
    return result.margin
