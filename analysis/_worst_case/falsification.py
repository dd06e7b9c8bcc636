"""Falsification: the search for an input, and real parts, that bring a fuse as close as they can to tripping.

Every candidate is simulated, with a fuse that heats on past its trip point, so the margin that is found is real. It
shows how close the bound is, and where there is no proof it is all that is known. There are two stages:

1. Follow the plans of the bound's own linear program, at the corner of the tolerances that suits each best.
2. If there is no proof, or if a trip may yet be shown, search families of stalls, bursts, held speeds and jams.

It is not a test of the bound's soundness, which benchmarks/falsify.py is. The constants set only how bad
an input is found, and how soon.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...blocks import Sensor
from ...systems import Drive, Robot, Scenario, Summary
from ...systems._open_inputs import with_open_inputs
from ...systems._scenario import DEFAULTS
from ...systems._topology import DriveEntry
from .._runs.box import AMBIENT
from .._runs.cases import Case, Effort
from .._runs.steady_state import slowest_time
from . import trajectories
from .bound import Bound, FuseBound, Protection
from .foster import FosterNetwork
from .jam_cycles import Step, jam_cycles
from .operating_map import OperatingMap, operating_map
from .trajectories import Plan
from .uncertain_plant import Measures

Map = Callable[[Callable[[Case], Summary], Sequence[Case]], Iterable[Summary]]  # as the built-in, perhaps in parallel

_PLAN_SCALES = (0.9995, 0.995, 0.985, 0.97, 0.94, 0.88)  # on a plan's heating, since a limiter that engages spoils it
_CLOSE = 0.4  # K from the bound, at which a counterexample is bad enough
_FAILED = 4.0  # K from the bound, past which a plan has failed
_SAME = 0.01  # K, within which the earlier and simpler of two counterexamples is kept
_RANDOM_HISTORIES = 8
_PERTURBATIONS = (0.04, 0.02, 0.01, 0.005)  # of a cycle, as fractions of its range


class Counterexample(NamedTuple):
    """An input at a corner, and the margin in K that it leaves if the fuse heats on past its trip point."""

    margin: float
    case: Case


class _PlacedPlan(NamedTuple):
    """A plan at the corner where it is predicted to heat the fuse most."""

    score: float  # lower for a hotter fuse; it only ranks plans and corners
    corner: int
    table: OperatingMap
    plan: Plan


def other_inputs(system: Drive | Robot, given: Mapping[str, Any]) -> dict[str, Any]:
    """Values for what the user's blocks still read when our inputs replace theirs: as given, or else 0."""
    ports = with_open_inputs(system)._netlist().ports
    return {label: given.get(label, 0.0) for label, port in ports.items() if port.field not in DEFAULTS}


@dataclass
class Falsifier:
    """The search for a counterexample on one fuse."""

    bound: Bound
    system: Drive | Robot  # with frozen monitors
    fuse: str  # its block
    result: FuseBound
    inputs: Mapping[str, Any]  # as for `other_inputs`
    map: Map

    @property
    def kind(self) -> Hashable:
        """A key that is the same for fuses so alike that one search serves them all.

        A search moves one drive alone. Drives with the same parts, firmware and bank, and with as many motors on their
        shafts, then behave the same.
        """
        holder, plant = self.bound.fuses[self.fuse], self.bound.plant
        topology = self.system._topology()
        if not isinstance(holder, DriveEntry) or holder.part.blocks:
            return self.fuse
        drive = topology.drives[holder.name]
        return drive.part, drive.bank, tuple(plant.drives(drive.name)), len(topology.shaft_of(drive.name).drives)

    def worst(self) -> Counterexample:
        """The worst counterexample that is found.

        Without a proof it is the only result, so both stages run in full. With one, the search ends as soon as it is
        close to the bound. Stage 2 then runs only if it may yet show a trip, or if there was no good plan.
        """
        proved_margin = -math.inf if self.result.doubts else self.result.margin
        worst = None
        for found in self._planned():
            worst = _worse(worst, found)
            if worst.margin < proved_margin + _CLOSE:
                return worst

        target = -math.inf
        if worst and self.result.constraints and not self.result.doubts:
            poor_plan = self.result.constraints.watches_current and worst.margin > proved_margin + 2 * _FAILED
            if worst.margin < 0 or not (poor_plan or proved_margin < 0):
                return worst
            target = max(proved_margin + _CLOSE, 0.0)
        for found in self._searched():
            worst = _worse(worst, found)
            if worst.margin < target:
                break
        assert worst
        return worst

    @cached_property
    def _drives(self) -> tuple[str, ...]:
        return self.bound.heating_drives(self.fuse)

    @cached_property
    def _period(self) -> float:
        return self.system._topology().drives[self._drives[0]].part.monitor.sample_time or 0.0

    @cached_property
    def _scenario_fields(self) -> dict[str, Any]:
        return {"ambient": self.result.ambient, "inputs": other_inputs(self.system, self.inputs)}

    @cached_property
    def _settling_time(self) -> float:
        """Seconds after which a steady input does no more harm."""
        return 5 * slowest_time(self._case(0, [Step(1.0, 0.0)]).start(self.system, Effort.FULL))

    def _case(self, corner: int, history: Sequence[Step]) -> Case:
        real = self.bound.plant.systems[corner]
        scenario = trajectories.scenario_of(history, real, self._drives, self._period, **self._scenario_fields)
        return self._at_corner(corner, scenario)

    def _at_corner(self, corner: int, scenario: Scenario) -> Case:
        point = {**self.bound.plant.corners[corner], AMBIENT: self.result.ambient}
        return Case(scenario, self.fuse, point, open_loop=True, follows_samples=True)

    def _run(self, cases: Sequence[Case]) -> Iterable[Summary]:
        return self.map(partial(Case.run_scenario, system=self.system, effort=Effort.FULL), cases)

    def _try_all(self, cases: Iterable[Case]) -> list[Counterexample]:
        cases = list(cases)
        return [Counterexample(run.margins[self.fuse], case) for run, case in zip(self._run(cases), cases, strict=True)]

    def _try(self, corner: int, history: Sequence[Step]) -> Counterexample:
        return self._try_all([self._case(corner, history)])[0]

    def _map_at(self, corner: int, measures: Measures) -> OperatingMap:
        """That of the first drive, as if the others did the same."""
        plant, count = self.bound.plant, len(self._drives)
        return operating_map(plant, self._drives[0], corner, self.result.ambient, measures, count)

    def _planned(self) -> Iterator[Counterexample]:
        """Stage 1, with the most promising plan first."""
        if not (self.result.constraints and self.result.network):
            return
        protection = self.result.protections[0]
        plans = trajectories.plans(self.result.constraints, self.result.network, protection.period)
        per_drive = [plan._replace(estimated=plan.estimated / len(protection.drives) ** 2) for plan in plans]
        placed = sorted(self._place(per_drive, protection), key=lambda one: one.score)
        for one in placed:
            if one.plan.is_limited:
                yield self._against_clamp(one, protection.period)
            else:
                yield from self._following(one, protection.period, jams_hide=not protection.counts_jams)
        for corner in dict.fromkeys(one.corner for one in placed):  # where the map misleads, a plain stall may be worse
            yield self._try(corner, [Step(self._settling_time, 1.0)])

    def _place(self, plans: Sequence[Plan], protection: Protection) -> list[_PlacedPlan]:
        """Each plan at its worst corner, as predicted from the hottest steady point for each estimate."""
        plant, name, ambient = self.bound.plant, self._drives[0], self.result.ambient
        alike: dict[Hashable, list[int]] = {}  # the corners that differ only in their fuse's thermal model
        drives, circuits, links = plant.drives(name), plant.circuits(name, ambient), plant.links(name)
        thermometers = [drive.sensors.get("ambient", Sensor()) for drive in drives]
        readings = [sensor.gain * ambient + sensor.offset for sensor in thermometers]
        for corner, drive in enumerate(drives):
            if readings[corner] == min(readings):  # the plans are for the lowest reading of the ambient
                alike.setdefault((circuits[corner], links[corner], tuple(drive.sensors.items())), []).append(corner)

        fuses, candidates = self.bound.real_fuses(self.fuse), [[] for _ in plans]
        for corners in alike.values():
            table = self._map_at(corners[0], protection.measures)
            order = np.argsort(table.estimated_current, axis=None)
            estimates, hottest = (
                table.estimated_current.flat[order] ** 2,
                np.maximum.accumulate(table.heating_current.flat[order]) ** 2,
            )
            # What a stall draws decides between corners that are otherwise alike, and more so between samples.
            tie_break = hottest[-1] ** (0.1 if protection.period else 1e-3)
            for (plan, own), corner in product(zip(plans, candidates, strict=True), corners):
                fuse, heating = fuses[corner], tie_break * np.interp(plan.estimated, estimates, hottest)
                network = FosterNetwork.of(fuse)
                response = hottest[-1] * network.step(plan.edges[0]) - np.diff(network.tail(plan.edges)) @ heating
                score = fuse.trip_temperature - fuse._thermal_at(ambient).gain * response
                own.append(_PlacedPlan(score, corner, table, plan))
        return [min(own, key=lambda one: one.score) for own in candidates]

    def _against_clamp(self, placed: _PlacedPlan, period: float) -> Counterexample:
        """Engage the limiter by a stall, and then repeat the cycle that warms the fuse most in a short trial."""
        _, corner, table, plan = placed
        seconds = plan.edges[-1]
        stall = Step(period * round(seconds / 48 / period) if period else seconds / 48, table.duties[-1])

        def warmest(cycles: list[list[Step]]) -> list[Step]:
            cases = [self._case(corner, [stall, *trajectories.repeat(cycle, seconds / 16)]) for cycle in cycles]
            trials = [replace(case, scenario=replace(case.scenario, duration=seconds / 12)) for case in cases]
            return cycles[int(np.argmax([run.mean[f"{self.fuse}_temperature"] for run in self._run(trials)]))]

        best = warmest(trajectories.cycles_against_clamp(plan, table, period))
        for fraction in _PERTURBATIONS:  # the best lies just beside a cliff, such as too little speed for the next ramp
            best = warmest([best, *trajectories.neighbours(best, fraction, table.speeds[-1], period)])
        return self._try(corner, [stall, *trajectories.repeat(best, seconds)])

    def _following(self, placed: _PlacedPlan, period: float, jams_hide: bool) -> Iterator[Counterexample]:
        """Follow a plan by commands and jams, and then with loads that hold any speed. Each is scaled down in turn.

        Jams hide heating from a sampled monitor, unless it is an upper-bounding one.
        """
        _, corner, table, plan = placed
        for any_speed in (False, True):
            cycles = jam_cycles(table, period) if period and jams_hide and not any_speed else []
            can_reverse = bool(period and plan.edges[0]) and not (any_speed or plan.final_stall)
            least = math.inf
            for scale in _PLAN_SCALES:
                scaled = plan._replace(estimated=scale * plan.estimated)
                history = trajectories.follow_plan(scaled, table, cycles, period, any_speed)
                if any_speed and not any(step.speed for step in history):  # it is the history that was already tried
                    break
                found = self._try(corner, history)
                yield found
                if can_reverse and len(history) > 1:
                    reversed_at_end = self._try(corner, trajectories.with_final_reversal(history, table))
                    can_reverse = reversed_at_end.margin < found.margin - _SAME
                    found = _worse(found, reversed_at_end)
                    yield found
                # Scaling down pays only if the limiter engaged and spoiled the plan. That leaves it far from the bound.
                if found.margin > least + _SAME and (least < self.result.margin + _FAILED or least < 0):
                    break
                least = min(least, found.margin)

    def _searched(self) -> Iterator[Counterexample]:
        """Stage 2: the worst so far, after each family. It uses a stall's worst corner, and the others last."""
        plant, name, seconds, period = self.bound.plant, self._drives[0], self._settling_time, self._period
        top_speed = min(link.voltage for link in plant.links(name)) * plant.speed_per_volt(name)
        stall, corners = self._case(0, [Step(seconds, 1.0)]).scenario, range(len(plant.corners))
        stalls = self._try_all(replace(self._at_corner(corner, stall), follows_samples=False) for corner in corners)
        corner = int(np.argmin([one.margin for one in stalls]))
        found = self._try_all([self._at_corner(corner, stall)])

        def margins(histories: Iterable[list[Step]]) -> list[float]:
            new = self._try_all(self._case(corner, history) for history in histories)
            found.extend(new)
            return [one.margin for one in new]

        def refine(history_for: Callable[[float], list[Step]], fractions: list[float]) -> None:
            """The worst often lies just under a threshold, so halve the steps of a geometric series around it."""
            tried = dict(zip(fractions, margins(map(history_for, fractions)), strict=True))
            for ratio in (fractions[1] / fractions[0]) ** (0.5 ** np.arange(1, 7)):
                best = min(tried, key=tried.__getitem__)
                near = [fraction for fraction in (best * ratio, best / ratio) if fraction <= 1]
                tried |= dict(zip(near, margins(map(history_for, near)), strict=True))

        # A stall at part duty, which ends in a burst.
        refine(lambda duty: [Step(seconds, duty), Step(seconds / 20, 1.0)], np.geomspace(1.0, 0.04, 10).tolist())
        yield min(found, key=_margin)

        # Trains of bursts, into a jam or against a shaft at full reverse.
        tick = period or 1e-3
        widths = tick * np.unique(np.ceil(np.array([0.004, 0.02, 0.3, 3.0]) / tick))
        bursts: dict[tuple[float, float, float], float] = {}
        for width, speed in product(widths.tolist(), (0.0, -top_speed)):
            shapes = [(width, speed, fraction) for fraction in (0.3, 0.1, 0.03, 0.01)]
            bursts |= dict(zip(shapes, margins(trajectories.pulses(seconds, *shape) for shape in shapes), strict=True))
            yield min(found, key=_margin)
        width, speed, fraction = min(bursts, key=bursts.__getitem__)
        refine(partial(trajectories.pulses, seconds, width, speed), [fraction, fraction / 3])

        # Held speeds, random histories, and jams that are timed to the samples.
        margins([Step(seconds, duty, part * top_speed)] for duty, part in product((0.01, 0.4, 0.8), (-0.3, 0.3, 1.0)))
        generator, random_speed = np.random.default_rng(0), 0.0 if period else top_speed
        margins(trajectories.random_steps(seconds, random_speed, generator) for _ in range(_RANDOM_HISTORIES))
        if period:
            table = self._map_at(corner, Measures())
            cycles, edges = jam_cycles(table, period), np.array([0.0, period * round(seconds / period)])
            levels = table.estimated_current.max() ** 2 * np.geomspace(1e-3, 0.03, 6)[:, None]
            margins(trajectories.follow_plan(Plan(edges, level), table, cycles, period, False) for level in levels)
        worst = min(found, key=_margin)
        yield worst
        yield min(self._try_all(self._at_corner(other, worst.case.scenario) for other in corners), key=_margin)


def _worse(earlier: Counterexample | None, later: Counterexample) -> Counterexample:
    return earlier if earlier and earlier.margin < later.margin + _SAME else later


def _margin(found: Counterexample) -> float:
    return found.margin
