"""Finds a driver, and real parts, that come as close as they can to tripping a fuse."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...blocks._physics.current_estimate import RMS
from ...systems import Drive, Robot, Scenario
from ...systems._parameters import parameter
from ...systems._scenario import DEFAULTS
from .._runs.cases import Case, Effort
from .._runs.parameters import fuse_paths, opened
from .._runs.steady_state import slowest_time
from . import trajectories as histories
from .bound import Bound, Guard, Verdict
from .constraints import lags_of
from .current_tables import Grid, Table, points_of, top_speed
from .trajectories import Plan, Step
from .uncertain_plant import Circuit

Each = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

_SHARES = (0.9995, 0.995, 0.985, 0.97, 0.94, 0.88)  # of a plan's heat, since a limiter that engages spoils it
_CLOSE = 0.4  # K from the bound, at which a driver is bad enough
_NEAR = 4.0  # K from the bound, past which a plan has failed
_RANDOM = 8
_NUDGES = (0.04, 0.02, 0.01, 0.005)


class Found(NamedTuple):
    """A driver at a corner, and the margin that it leaves if the fuse heats on past its trip point."""

    margin: float
    case: Case


class Tables(NamedTuple):
    """Of a drive at one corner."""

    whole: Table
    edges: list[Table]


def other_inputs(system: Drive | Robot, given: Mapping[str, Any]) -> dict[str, Any]:
    """For what the user's blocks still read when a driver takes over: as given, or else 0."""
    ports = opened(system)._netlist().ports
    return {label: given.get(label, 0.0) for label, port in ports.items() if port.field not in DEFAULTS}


@dataclass
class Attack:
    """On one fuse."""

    bound: Bound
    system: Drive | Robot  # with frozen monitors
    fuse: str  # the block
    verdict: Verdict
    inputs: Mapping[str, Any]
    each: Each

    @cached_property
    def _drives(self) -> list[str]:
        return self.bound.heaters(self.fuse)

    @property
    def kind(self) -> Any:
        """What is the same for fuses that one attack serves."""
        owner, plant = self.bound.fuses[self.fuse], self.bound.plant
        if owner not in self._drives:
            return self.fuse
        drive, path = parameter(self.system, fuse_paths(self.system)[owner]), plant.bank_of(owner)
        return (
            (drive, path, tuple(plant.drives(owner)), len(plant.sharing(owner, 0))) if not drive.blocks else self.fuse
        )

    @cached_property
    def _period(self) -> float:
        return parameter(self.system, self.system._paths("drive")[self._drives[0]]).monitor.sample_time or 0.0

    @cached_property
    def _fields(self) -> dict[str, Any]:
        return {"ambient": self.verdict.ambient, "inputs": other_inputs(self.system, self.inputs)}

    @cached_property
    def _settled(self) -> float:
        """Seconds after which a steady driver does no more harm."""
        return 5 * slowest_time(self._case(0, [Step(1.0, 0.0)]).start(self.system, Effort.FULL))

    def _case(self, corner: int, history: Sequence[Step]) -> Case:
        real = self.bound.plant.systems[corner]
        return self._at(corner, histories.scenario_of(history, real, self._drives, self._period, **self._fields))

    def _at(self, corner: int, scenario: Scenario) -> Case:
        values = {**self.bound.plant.corners[corner], "ambient": self.verdict.ambient}
        return Case(scenario, self.fuse, values, ours=True, timed=True)

    def _try(self, cases: Iterable[Case]) -> list[Found]:
        cases = list(cases)
        runs = self.each(partial(Case.alone, system=self.system, effort=Effort.FULL), cases)
        return [Found(run.margins[self.fuse], case) for run, case in zip(runs, cases, strict=True)]

    def worst(self, enough: float) -> Found:
        """The worst driver that can be found, or the first who leaves less than `enough`."""
        verdict, worst = self.verdict, None
        enough = enough if verdict.doubts else max(enough, verdict.margin + _CLOSE)
        for found in self._planned():
            worst = _worse(worst, found)
            if worst.margin < enough:
                return worst
        if worst and not verdict.doubts:  # search only if that may yet show a trip, or the plan was a poor one
            poor = verdict.guards[0].limits.by_current and worst.margin > verdict.margin + 2 * _NEAR
            if worst.margin < 0 or not (poor or verdict.margin < 0):
                return worst
            enough = max(enough, 0.0)
        for found in self._searched():
            worst = _worse(worst, found)
            if worst.margin < enough:
                break
        assert worst
        return worst

    def _tables(self, circuit: Circuit, corner: int) -> Tables:
        """Of the first drive, as if the others did the same."""
        plant, name = self.bound.plant, self._drives[0]
        link, parts = plant.links(name)[corner], plant.parts(name, self.verdict.ambient)[corner]
        supply = next(one for one in circuit.supplies if one.link == link)

        def on(grid: Grid) -> Table:
            table = circuit.table(supply._replace(grid=grid, drops=(0.0,)), [parts])
            return table.behind(link.voltage, link.resistance * len(self._drives))

        whole = on(supply.grid)
        return Tables(whole, [on(grid) for grid in whole.edges(0, supply.finest)])

    def _planned(self) -> Iterator[Found]:
        """Drivers that follow the bound's own programme: by commands and jams, and then with loads."""
        if not self.verdict.lags:
            return
        guard = self.verdict.guards[0]
        plans = histories.plans(guard.limits, self.verdict.lags, guard.period)
        shared = (plan._replace(seen=plan.seen / len(guard.circuits) ** 2) for plan in plans)
        placed = [(*self._corner(guard, plan), plan) for plan in shared]
        for _, corner, tables, plan in sorted(placed, key=lambda one: one[0]):
            if plan.held:
                yield self._holding(plan, tables, corner, guard.period)
            else:
                yield from self._following(plan, tables, corner, guard.period)
        for corner in {corner for _, corner, *_ in placed}:  # where the tables mislead, a plain stall may do worse
            yield from self._try([self._case(corner, [Step(self._settled, 1.0)])])

    def _holding(self, plan: Plan, tables: Tables, corner: int, period: float) -> Found:
        """The cycle that warms the fuse most in a short trial, after a stall that engages the limiter."""
        table, cycles, seconds = tables.whole, histories.holding(plan, *tables, period), plan.edges[-1]
        stall = Step(period * round(seconds / 48 / period) if period else seconds / 48, table.grid.top_duty)

        def warmest(rivals: list[list[Step]]) -> list[Step]:
            brief = [self._case(corner, [stall, *histories.repeated(cycle, seconds / 16)]) for cycle in rivals]
            brief = [replace(case, scenario=replace(case.scenario, duration=seconds / 12)) for case in brief]
            runs = self.each(partial(Case.alone, system=self.system, effort=Effort.FULL), brief)
            return rivals[int(np.argmax([run.mean[f"{self.fuse}_temperature"] for run in runs]))]

        best = warmest(cycles)
        for share in _NUDGES:  # the best lies just beside a cliff, such as too little speed for the next ramp
            best = warmest([best, *histories.nudged(best, share, table.grid.top_speed, period)])
        return self._try([self._case(corner, [stall, *histories.repeated(best, seconds)])])[0]

    def _following(self, plan: Plan, tables: Tables, corner: int, period: float) -> Iterator[Found]:
        table = tables.whole
        cycles = histories.jam_cycles(table, period) if period else []
        for loads in ((), tables.edges):
            least = math.inf
            for share in _SHARES:
                scaled = plan._replace(seen=share * plan.seen)
                history = histories.following(scaled, table, [] if loads else cycles, period, loads)
                if loads and not any(step.speed for step in history):
                    break
                yield (found := self._try([self._case(corner, history)])[0])
                if period and plan.edges[0] and not (loads or plan.stall) and len(history) > 1:
                    yield (
                        found := min(
                            found, *self._try([self._case(corner, histories.reversing(history, table))]), key=_by_margin
                        )
                    )
                if found.margin > least + 0.01 and least < self.verdict.margin + _NEAR:
                    break
                least = min(least, found.margin)

    def _corner(self, guard: Guard, plan: Plan) -> tuple[float, int, Tables]:
        """The least margin that a plan leaves, by the tables; the corner at which it does; and its tables."""
        plant, name, ambient, found, known = self.bound.plant, self._drives[0], self.verdict.ambient, [], {}
        circuits = zip(plant.parts(name, ambient), plant.links(name), strict=True)
        for corner, (circuit, fuse) in enumerate(zip(circuits, self.bound.real(self.fuse), strict=True)):
            if circuit not in known:
                tables = self._tables(guard.circuits[name], corner)
                seen, heating = points_of([tables.whole, *tables.edges])
                order = np.argsort(seen)
                heats = np.maximum.accumulate(heating[order]) ** 2
                # What a stall draws decides between corners that are otherwise alike, and more so between samples.
                heat = np.interp(plan.seen, seen[order] ** 2, heats) * heats[-1] ** (0.1 if guard.period else 1e-3)
                known[circuit] = tables, heat, heats[-1]
            (tables, heat, most), lags = known[circuit], lags_of(fuse)
            rise = fuse._thermal_at(ambient).gain * (
                most * lags.step(plan.edges[0]) - np.diff(lags.older(plan.edges)) @ heat
            )
            found.append((fuse.trip_temperature - rise, corner, tables))
        return min(found, key=lambda one: one[0])

    def _searched(self) -> Iterator[Found]:
        """Steady stalls, bursts, held speeds, random drivers and timed jams, at a stall's worst corner."""
        plant, name = self.bound.plant, self._drives[0]
        seconds = self._settled
        speed = min(top_speed(link, plant.parts(name, self.verdict.ambient)) for link in plant.links(name))
        stall, corners = self._case(0, [Step(seconds, 1.0)]).scenario, range(len(plant.corners))
        stalls = self._try(replace(self._at(corner, stall), timed=False) for corner in corners)
        at = int(np.argmin([found.margin for found in stalls]))
        found = self._try([self._at(at, stall)])

        def tried(family: Iterable[list[Step]]) -> list[float]:
            new = self._try(self._case(at, steps) for steps in family)
            found.extend(new)
            return [one.margin for one in new]

        def close_in(make: Callable[[float], list[Step]], start: list[float]) -> None:
            """Much lies just under a threshold, so halve the steps of a geometric series about its best."""
            margins = dict(zip(start, tried(map(make, start)), strict=True))
            for ratio in (start[1] / start[0]) ** (0.5 ** np.arange(1, 7)):
                best = min(margins, key=margins.__getitem__)
                near = [x for x in (best * ratio, best / ratio) if x <= 1]
                margins |= dict(zip(near, tried(map(make, near)), strict=True))

        close_in(lambda duty: [Step(seconds, duty), Step(seconds / 20, 1.0)], np.geomspace(1.0, 0.04, 10).tolist())
        yield min(found, key=_by_margin)
        grain = self._period or 1e-3
        widths = grain * np.unique(np.ceil(np.array([0.004, 0.02, 0.3, 3.0]) / grain))
        bursts: dict[tuple[float, float, float], float] = {}
        for width, held in product(widths.tolist(), (0.0, -speed)):
            shapes = [(width, held, share) for share in (0.3, 0.1, 0.03, 0.01)]
            bursts |= dict(zip(shapes, tried(histories.pulses(seconds, *shape) for shape in shapes), strict=True))
            yield min(found, key=_by_margin)
        width, held, share = min(bursts, key=bursts.__getitem__)
        close_in(partial(histories.pulses, seconds, width, held), [share, share / 3])
        tried([Step(seconds, duty, part * speed)] for duty, part in product((0.01, 0.4, 0.8), (-0.3, 0.3, 1.0)))
        generator = np.random.default_rng(0)
        tried(histories.at_random(seconds, 0.0 if self._period else speed, generator) for _ in range(_RANDOM))
        if self._period:
            table = self._tables(plant.circuit(name, self.verdict.ambient, RMS, RMS), at).whole
            edges = np.array([0.0, self._period * round(seconds / self._period)])
            cycles, levels = (
                histories.jam_cycles(table, self._period),
                table.seen.max() ** 2 * np.geomspace(1e-3, 0.03, 6),
            )
            jams = (histories.following(Plan(edges, level), table, cycles, self._period) for level in levels[:, None])
            found += self._try(self._case(at, history) for history in jams)
        yield (best := min(found, key=_by_margin))
        yield min(self._try(self._at(corner, best.case.scenario) for corner in corners), key=_by_margin)


def _worse(earlier: Found | None, later: Found) -> Found:
    """The earlier is the simpler, and so the easier to believe."""
    return earlier if earlier and earlier.margin < later.margin + 0.01 else later


def _by_margin(found: Found) -> float:
    return found.margin
